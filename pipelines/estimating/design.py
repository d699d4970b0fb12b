"""A quarter's survey design, as [survey] in wakat.toml describes it."""

import re

import numpy as np
import pandas as pd

from estimation import SurveyDesign
from pipelines.cleaning.units import design_column
from pipelines.common.periods import Period
from pipelines.inputs.sample_files import read_matrix
from pipelines.settings.project import Settings


def by_regon(units: pd.DataFrame) -> pd.DataFrame:
    """Index employers by their number, so that the library's messages and microdata use it."""
    return units.set_index(units["regon"].to_numpy())


def survey_design(settings: Settings, quarter: Period, surveyed: pd.DataFrame) -> SurveyDesign:
    """Build the design of every respondent."""
    survey, units = settings.survey, by_regon(surveyed)

    def own(names: str | tuple[str, ...] | None) -> list[str]:
        listed = [names] if isinstance(names, str) else names or ()
        return [design_column(name, units.columns) for name in listed]

    calibrated_on = survey.calibrated_on
    for name in survey.calibration_columns:
        if (column := design_column(name, units.columns)) != name:
            whole_name = rf"""(?<![\w.'"]){re.escape(name)}(?![\w.'"(])"""
            calibrated_on = re.sub(whole_name, column, calibrated_on or "")
    return SurveyDesign(
        units,
        "weight",
        strata=own(survey.strata),
        clusters=own(survey.clusters),
        fpc=own(survey.fpc),
        stage_strata=own(survey.stage_strata),
        poisson=survey.poisson,
        joint_probabilities=_joint_probabilities(settings, quarter, units),
        replicate_weights=survey.replicate_weights,
        single_unit_strata=survey.single_unit_strata,
        key="regon",
        calibrated_on=calibrated_on,
        poststrata=own(survey.poststrata),
        design_weights=next(iter(own(survey.design_weights)), None),
        missing=survey.missing,
    )


def _joint_probabilities(
    settings: Settings, quarter: Period, units: pd.DataFrame
) -> np.ndarray | None:
    """Read the matrix, and put it from the survey file's order into that of the units."""
    if not (path := settings.survey.joint_probabilities):
        return None
    matrix = read_matrix(settings.resolve(path.replace("{quarter}", str(quarter))), len(units))
    return matrix[np.ix_(units["survey_row"], units["survey_row"])]
