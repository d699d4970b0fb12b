"""Missing values: refused, dropped, or made a category."""

from collections.abc import Collection, Sequence
from typing import get_args

import numpy as np
import pandas as pd

from estimation import columns
from estimation.arrays import Bools
from estimation.columns import DONORS, SURVEY
from estimation.design.survey import MissingRule, SurveyDesign
from estimation.design.totals import PopulationTotals
from estimation.errors import (
    DataError,
    EstimationWarning,
    MissingValuesWarning,
    OptionError,
    listing,
    suggest,
)

MISSING = "(missing)"


def usable(
    donors: pd.DataFrame,
    design: SurveyDesign | PopulationTotals,
    covariate_columns: Sequence[str],
    outcome_columns: Sequence[str],
    donor_rule: str,
    categories: Collection[str] = (),
) -> tuple[pd.DataFrame, Bools, SurveyDesign | PopulationTotals, list[EstimationWarning]]:
    """Apply each sample's rule: the donors that are left, which they are, the design, warnings.

    `categories` are the columns that are only used as categories, even if they hold numbers.
    Under the rule "error" nothing happens here: a column is refused when it is read.
    """
    if donor_rule not in (rules := get_args(MissingRule)):
        raise OptionError(f"missing: unknown rule '{donor_rule}'. {suggest(donor_rule, rules)}")
    warnings: list[EstimationWarning] = []
    kept = np.ones(len(donors), dtype=bool)
    gaps = _gaps(donors, [*covariate_columns, *outcome_columns], donor_rule)
    if donor_rule == "drop" and not gaps.empty:
        kept = ~gaps.any(axis=1).to_numpy()
        donors = donors[kept]
        message = (
            f"{(~kept).sum()} of {len(kept)} donors were dropped for missing values in "
            f"{listing(gaps.columns)}. The rest stand in for them."
        )
        if kept.sum() < 2:
            raise DataError(
                f"Fewer than two donors have a value in all of {listing(gaps.columns)}."
            )
        warnings.append(MissingValuesWarning(message))
    elif not gaps.empty:
        warnings.append(_as_category(donors, gaps, categories, DONORS))
        donors = donors.assign(**{name: _filled(donors[name]) for name in gaps.columns})

    if isinstance(design, PopulationTotals):
        return donors, kept, design, warnings
    gaps = _gaps(design.data, covariate_columns, design.missing)
    if design.missing == "drop" and not gaps.empty:
        lost = gaps.any(axis=1).to_numpy()
        if lost.all():
            raise DataError(f"No survey row has a value in all of {listing(gaps.columns)}.")
        share = design.weights[lost].sum() / design.weights.sum()
        message = (
            f"{lost.sum()} of {len(lost)} survey rows were dropped for missing values in "
            f"{listing(gaps.columns)}. They carry {share:.1%} of the weight: totals leave that "
            "part of the population out, and means describe the rest."
        )
        warnings.append(MissingValuesWarning(message))
        design = design.keeping(~lost)
    elif not gaps.empty:
        warnings.append(_as_category(design.data, gaps, categories, SURVEY))
        for name in gaps.columns:
            design = design.recoded(name, _filled)
    return donors, kept, design, warnings


def _gaps(frame: pd.DataFrame, names: Sequence[str], rule: str) -> pd.DataFrame:
    """Where values are missing, for those of `names` that miss any."""
    gaps = frame.loc[:, frame.columns.isin([] if rule == "error" else names)].isna()
    return gaps.loc[:, gaps.any().to_numpy()]


def _as_category(
    frame: pd.DataFrame, gaps: pd.DataFrame, categories: Collection[str], source: str
) -> MissingValuesWarning:
    for name in gaps.columns:
        present = columns.complete(frame[~gaps[name].to_numpy()], name, source)
        if name not in categories and columns.is_numeric(present):
            raise DataError(
                f"Column '{name}' of {source} is used as a number, so its {gaps[name].sum()} "
                f"missing value(s) cannot be a category. Write C({name}), or use missing='drop'."
            )
    counts = ", ".join(f"{count} in '{name}'" for name, count in gaps.sum().items())
    return MissingValuesWarning(
        f"Missing values of {source} are the category '{MISSING}': {counts}."
    )


def _filled(column: pd.Series) -> pd.Series:
    return column.astype(object).map(columns.label).mask(column.isna().to_numpy(), MISSING)
