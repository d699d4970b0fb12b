"""The studies by name, and their results beside the paper's."""

from collections.abc import Mapping
from importlib import resources

import pandas as pd

from estimation.errors import OptionError, suggest
from estimation.simulation import (
    appendix_studies,
    bridged_study,
    coverage_study,
    heaps_study,
    intervals_study,
    main_study,
    matching_study,
    overlap_study,
)
from estimation.simulation.study import CELL, Study

STUDIES: dict[str, Study] = {
    "main": main_study.STUDY,
    "choose_k": appendix_studies.CHOOSE_K,
    "selection": appendix_studies.SELECTION,
    "nonparametric": appendix_studies.NONPARAMETRIC,
    "positivity": appendix_studies.POSITIVITY,
    "multiply_robust": appendix_studies.MULTIPLY_ROBUST,
    "coverage": coverage_study.STUDY,
    "intervals": intervals_study.STUDY,
    "matching": matching_study.STUDY,
    "bridged": bridged_study.STUDY,
    "overlap": overlap_study.STUDY,
    "heaps": heaps_study.STUDY,
}


def find_study(name: str, among: Mapping[str, Study] = STUDIES) -> Study:
    if name not in among:
        raise OptionError(f"Unknown study '{name}'. {suggest(name, among)}")
    return among[name]


def beside_paper(name: str, summary: pd.DataFrame) -> pd.DataFrame:
    """Add the figures of Czerniawska, Chlebicki, Chrostowski and Beręsewicz, if there are any."""
    with (resources.files(__package__) / "paper_results.csv").open(encoding="utf-8") as file:
        paper = pd.read_csv(file).query("study == @name").drop(columns="study")
    return summary if paper.empty else summary.merge(paper, on=CELL, how="left")
