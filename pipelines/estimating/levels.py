"""Which levels of a categorical outcome are published, and which are pooled."""

from collections.abc import Collection

import pandas as pd

from pipelines.settings.outcomes import Category

OTHER = "other"
UNKNOWN = "unknown"  # the level of a domain for the offers or employers that have no value


def common_levels(values: pd.Series, employers: pd.Series, outcome: Category) -> list[str]:
    """Return the listed levels or, with no list, those that enough employers have."""
    if outcome.levels:
        return sorted(outcome.levels)
    counts = employers.groupby(values).nunique()
    is_major_group = outcome.is_occupation and outcome.digits == 1
    return sorted(counts.index[is_major_group | (counts >= outcome.min_employers)])


def pooled(values: pd.Series, kept: Collection[str], outcome: Category) -> pd.Series:
    """Pool the levels that are not kept. A kept one with no offer stays, and is estimated as 0."""
    rest = {value: rest_of(value, outcome) for value in values.dropna().unique()}
    named = values.where(values.isin(kept), values.map(rest))
    return named.astype(pd.CategoricalDtype(sorted({*kept, *named.dropna().unique()})))


def rest_of(value: str, outcome: Category) -> str:
    """Rare occupations stay in their major group, as `5x`, so that the groups still add up."""
    return value[0].ljust(outcome.digits or 6, "x") if outcome.is_occupation else OTHER
