"""A formula's factors, evaluated on both samples with shared categories."""

from dataclasses import dataclass, replace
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
    """One factor's values in both samples: numbers, or for a category, positions in `levels`."""

    name: str
    donors: NDArray[Any]
    survey: NDArray[Any]
    levels: list[str] | None = None
    is_offset: bool = False

    def at(self, donor_rows: NDArray[Any], survey_rows: NDArray[Any]) -> "Factor":
        return replace(self, donors=self.donors[donor_rows], survey=self.survey[survey_rows])

    def only_in(self, sample: str) -> list[str]:
        """The categories that `sample` ("donors" or "survey") has and the other lacks."""
        if self.levels is None:
            return []
        own, other = (self.survey, self.donors)[:: 1 if sample == "survey" else -1]
        in_own, in_other = (np.bincount(each, minlength=len(self.levels)) for each in (own, other))
        return [self.levels[code] for code in np.flatnonzero((in_own > 0) & (in_other == 0))]


def evaluate_factor(
    expression: Expression, donors: pd.DataFrame, survey: pd.DataFrame | None
) -> Factor:
    """`survey` is None when population totals stand in for it."""
    name = expression.text
    in_donors = expression.argument(donors, columns.DONORS)
    in_survey = in_donors[:0] if survey is None else expression.argument(survey, columns.SURVEY)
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
    return _factor(expression, in_donors, in_survey)


def factor_of_one_sample(expression: Expression, frame: pd.DataFrame, source: str) -> Factor:
    """The factor with `frame` in the donors' place, and no survey."""
    values = expression.argument(frame, source)
    return _factor(expression, values, values[:0])


def _factor(expression: Expression, in_donors: pd.Series, in_survey: pd.Series) -> Factor:
    name = expression.text
    if columns.is_numeric(in_donors):
        values = in_donors.to_numpy(), in_survey.to_numpy()
        if basis := expression.basis:
            values = basis.evaluate(*values)
        return Factor(name, *values, is_offset=expression.is_offset)
    levels, (donor_codes, survey_codes) = columns.shared_codes(in_donors, in_survey)
    if len(levels) > MAX_LEVELS:
        raise DataError(
            f"Column '{name}' has {len(levels)} categories, above the limit of {MAX_LEVELS}. "
            "Is it an identifier, or a number stored as text?"
        )
    return Factor(name, donor_codes.astype(np.int32), survey_codes.astype(np.int32), levels)
