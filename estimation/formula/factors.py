"""A formula's factors, evaluated on both samples with shared categories."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation import columns
from estimation.errors import DataError, listing
from estimation.formula.expressions import Expression

MAX_LEVELS = 1_000


@dataclass(frozen=True)
class Factor:
    """Numbers, or positions in `levels`, for the donors and for the survey."""

    name: str
    donors: NDArray[Any]
    survey: NDArray[Any]
    levels: list[str] | None = None

    def at(self, donor_rows: NDArray[Any], survey_rows: NDArray[Any]) -> "Factor":
        return Factor(self.name, self.donors[donor_rows], self.survey[survey_rows], self.levels)

    def only_in(self, sample: str) -> list[str]:
        """The categories that `sample` ("donors" or "survey") has and the other lacks."""
        if self.levels is None:
            return []
        own, other = (self.survey, self.donors)[:: 1 if sample == "survey" else -1]
        return [self.levels[code] for code in np.setdiff1d(own, other)]


def evaluate_factor(
    expression: Expression, donors: pd.DataFrame, survey: pd.DataFrame | None
) -> Factor:
    """`survey` is None when population totals stand in for it."""
    name = expression.text
    in_donors = expression.evaluate(donors, columns.DONORS)
    in_survey = in_donors[:0] if survey is None else expression.evaluate(survey, columns.SURVEY)
    if columns.is_numeric(in_donors) != columns.is_numeric(in_survey):
        numeric, text, example = (
            (columns.DONORS, columns.SURVEY, in_survey)
            if columns.is_numeric(in_donors)
            else (columns.SURVEY, columns.DONORS, in_donors)
        )
        raise DataError(
            f"Column '{name}' holds numbers in {numeric} but text in {text} "
            f"({listing(example.unique()[:3])}). Give it one type in both."
        )
    if columns.is_numeric(in_donors):
        return Factor(name, in_donors.to_numpy(), in_survey.to_numpy())
    levels, (donor_codes, survey_codes) = columns.shared_codes(in_donors, in_survey)
    if len(levels) > MAX_LEVELS:
        raise DataError(
            f"Column '{name}' has {len(levels)} categories, above the limit of {MAX_LEVELS}. "
            "Is it an identifier, or a number stored as text?"
        )
    return Factor(name, donor_codes, survey_codes, levels)
