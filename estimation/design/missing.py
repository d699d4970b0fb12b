"""Missing values: refused, dropped, or made a category."""

import copy
from collections.abc import Collection, Sequence
from functools import partial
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
    filled: list[str] = []
    gaps = _gaps(donors, [*covariate_columns, *outcome_columns], donor_rule, DONORS)
    if donor_rule == "drop" and not gaps.empty:
        kept = ~gaps.any(axis=1).to_numpy()
        warnings.append(_dropping_donors(gaps, kept))
        donors = donors[kept]
    elif not gaps.empty:
        warnings.append(_as_category(donors, gaps, categories, DONORS))
        filled += list(gaps.columns)

    if isinstance(design, SurveyDesign):
        gaps = _gaps(design.data, covariate_columns, design.missing, SURVEY)
        if design.missing == "drop" and not gaps.empty:
            lost = gaps.any(axis=1).to_numpy()
            warnings.append(_dropping_survey_rows(gaps, lost, design))
            design = design.keeping(~lost)
        elif not gaps.empty:
            warnings.append(_as_category(design.data, gaps, categories, SURVEY))
            filled += list(gaps.columns)

    # Both samples' values become labels, so that their categories still match.
    for name in dict.fromkeys(filled):
        if name in donors.columns:
            donors = donors.assign(**{name: _labelled(donors[name], donor_rule, DONORS)})
        if isinstance(design, SurveyDesign) and name in design.data.columns:
            design = design.recoded(name, partial(_labelled, rule=design.missing, source=SURVEY))
    return donors, kept, design, warnings


def measured(
    design: SurveyDesign, names: Sequence[str], categories: Collection[str]
) -> SurveyDesign:
    """The design once its rule is applied to `names`, with what the rule did among its warnings."""
    _, _, left, warnings = usable(pd.DataFrame(), design, names, [], "error", categories)
    assert isinstance(left, SurveyDesign)
    left = copy.copy(left)
    left.warnings = [*design.warnings, *warnings]
    return left


def _gaps(frame: pd.DataFrame, names: Sequence[str], rule: str, source: str) -> pd.DataFrame:
    """Where values are missing, for those of `names` that miss any."""
    wanted = frame.loc[:, frame.columns.isin([] if rule == "error" else names)]
    gaps = {
        name: columns.plain(column, source).isna().to_numpy() for name, column in wanted.items()
    }
    return pd.DataFrame({name: rows for name, rows in gaps.items() if rows.any()})


def _dropping_donors(gaps: pd.DataFrame, kept: Bools) -> MissingValuesWarning:
    if kept.sum() < 2:
        raise DataError(f"Fewer than two donors have a value in all of {listing(gaps.columns)}.")
    return MissingValuesWarning(
        f"{(~kept).sum()} of {len(kept)} donors were dropped for missing values in "
        f"{listing(gaps.columns)}. The rest stand in for them."
    )


def _dropping_survey_rows(
    gaps: pd.DataFrame, lost: Bools, design: SurveyDesign
) -> MissingValuesWarning:
    if lost.all():
        raise DataError(f"No survey row has a value in all of {listing(gaps.columns)}.")
    share = design.weights[lost].sum() / design.weights.sum()
    return MissingValuesWarning(
        f"{lost.sum()} of {len(lost)} survey rows were dropped for missing values in "
        f"{listing(gaps.columns)}. They carry {share:.1%} of the weight: totals leave that "
        "part of the population out, and means describe the rest."
    )


def _as_category(
    frame: pd.DataFrame, gaps: pd.DataFrame, categories: Collection[str], source: str
) -> MissingValuesWarning:
    for name in gaps.columns:
        present = columns.complete(frame[~gaps[name].to_numpy()], name, source)
        if name not in categories and (columns.is_numeric(present) or columns.is_time(present)):
            raise DataError(
                f"Column '{name}' of {source} is used as a number, so its {gaps[name].sum()} "
                f"missing value(s) cannot be a category. Write C({name}), or use missing='drop'."
            )
    counts = ", ".join(f"{count} in '{name}'" for name, count in gaps.sum().items())
    return MissingValuesWarning(
        f"Missing values of {source} are the category '{MISSING}': {counts}."
    )


def _labelled(column: pd.Series, rule: str, source: str) -> pd.Series:
    column = columns.plain(column, source)
    if pd.api.types.is_bool_dtype(column.dtype) and columns.is_numeric(column):
        column = column.astype("Float64")  # flags with gaps are often stored as 0 and 1
    labels = column.astype(object).map(columns.label, na_action="ignore").astype(object)
    return labels.fillna(MISSING) if rule == "category" else labels
