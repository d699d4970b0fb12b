"""Synthetic samples for the tutorial and for the examples in the help."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

_EMPLOYERS = 30_000
_SIZES = pd.DataFrame(
    {
        "share": [0.7, 0.22, 0.08],
        "hiring": [0.25, 0.45, 0.7],
        "mean_vacancies": [2, 4, 9],
        "surveyed": [0.1, 0.3, 0.8],
    },
    index=["small", "medium", "large"],
)


class ExampleSamples(NamedTuple):
    donors: pd.DataFrame
    survey: pd.DataFrame
    population: pd.DataFrame


def example_samples(seed: int = 0) -> ExampleSamples:
    """A synthetic register of job offers and a survey of the same employers, which disagree.

    The register favours manual jobs, understates `vacancies`, and holds employers that tell the
    survey that they have none.

    Args:
        seed: Of the population and of both samples.

    Returns:
        Three tables with a row for each employer, and its `id`, `size`, `sector`, `vacancies` and
        main kind of `job`. `donors` adds the outcomes `single_shift` and `pay`. `survey` is
        stratified by size and adds a `weight`. `population` is the truth: every employer that
        has a vacancy.

    Example:
        >>> donors, survey, population = example_samples()
        >>> sorted(set(donors.columns) - set(survey.columns))
        ['pay', 'single_shift']
    """
    rng = np.random.default_rng(seed)
    sizes = _SIZES.sample(_EMPLOYERS, replace=True, weights="share", random_state=rng)
    hiring = rng.random(_EMPLOYERS) < sizes["hiring"].to_numpy()
    count = rng.geometric(1 / sizes["mean_vacancies"])
    sector = rng.choice(["industry", "trade", "services"], _EMPLOYERS)
    industry = sector == "industry"
    manual = rng.random(_EMPLOYERS) < 0.3 + 0.3 * industry
    one_shift = expit(2.2 - 0.8 * np.log(count) - 0.5 * industry - 1.2 * manual - 1.2 * ~hiring)
    employers = pd.DataFrame(
        {
            "id": np.arange(1, _EMPLOYERS + 1),
            "size": sizes.index,
            "sector": sector,
            "job": np.where(manual, "manual", "office"),
            "vacancies": count * hiring,
            "single_shift": (rng.random(_EMPLOYERS) < one_shift).astype(int),
            "pay": rng.lognormal(8.6 - 0.25 * manual + 0.1 * industry, 0.25).round(-1),
        }
    )

    posts = rng.random(_EMPLOYERS) < expit(-2.6 + 0.5 * np.log(count) + manual + 0.8 * hiring)
    donors = employers.assign(vacancies=1 + rng.binomial(count - 1, 0.3))[posts]
    survey = pd.concat(
        stratum.sample(frac=_SIZES["surveyed"][size], random_state=rng).pipe(
            _weighted, population=len(stratum)
        )
        for size, stratum in employers.drop(columns=["single_shift", "pay"]).groupby("size")
    )
    tables = donors, survey.sort_values("id"), employers[hiring]
    return ExampleSamples(*(table.reset_index(drop=True) for table in tables))


def _weighted(sample: pd.DataFrame, population: int) -> pd.DataFrame:
    return sample.assign(weight=population / len(sample))
