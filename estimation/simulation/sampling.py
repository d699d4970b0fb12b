"""Drawing samples from a synthetic population."""

import numpy as np
import pandas as pd

from estimation.arrays import Floats
from estimation.design.survey import SurveyDesign


def simple_random(population: pd.DataFrame, size: int, rng: np.random.Generator) -> SurveyDesign:
    sample = population.iloc[rng.choice(len(population), size, replace=False)]
    return SurveyDesign(sample.assign(weight=len(population) / size), "weight")


def self_selected(
    population: pd.DataFrame, propensity: str, rng: np.random.Generator
) -> pd.DataFrame:
    return population[rng.random(len(population)) < population[propensity].to_numpy()]


def stratified(population: pd.DataFrame, luck: Floats) -> pd.DataFrame:
    """From each `stratum`, the `sample_size` units whose `luck`, a uniform draw, is lowest.

    They get a `weight` and the `stratum_size`.
    """
    stratum = population["stratum"].to_numpy()
    order = np.argsort(stratum + luck)
    sizes = np.bincount(stratum)
    rank = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[stratum[order]]
    sample = population.iloc[order[rank < population["sample_size"].to_numpy()[order]]]
    size = sizes[sample["stratum"]]
    return sample.assign(stratum_size=size, weight=size / sample["sample_size"])
