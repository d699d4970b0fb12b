"""Moving the areas' figures so that they add up to given totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimation import columns
from estimation.arrays import Floats, Ints
from estimation.errors import DataError, OptionError, listing
from estimation.small_areas.scales import SCALES, Scale

TABLE = "the table of areas"
_MOST_ROUNDS = 2_000


@dataclass(frozen=True)
class Margin:
    """A grouping of the areas, and the total that each group must reach."""

    column: str
    levels: list[str]
    of_area: Ints
    totals: Floats

    def add_up(self, values: Floats) -> Floats:
        return np.bincount(self.of_area, values).astype(float)


def read_margins(totals: Any, table: pd.DataFrame, sizes: Floats, scale: Scale) -> list[Margin]:
    """Check `totals` against the table. One number is the total of all areas."""
    if totals is None:
        return []
    if not isinstance(totals, Mapping):
        table, totals = table.assign(**{"<all>": "all"}), {"<all>": {"all": totals}}
    return [_margin(table, column, given, sizes, scale) for column, given in totals.items()]


def _margin(table: pd.DataFrame, column: str, given: Any, sizes: Floats, scale: Scale) -> Margin:
    levels, (codes,) = columns.shared_codes(columns.complete(table, column, TABLE))
    try:
        by_level = {columns.label(level): float(total) for level, total in given.items()}
    except (AttributeError, TypeError, ValueError):
        raise OptionError(
            "totals must be one number, or a column's totals by level, such as "
            "{'region': {'north': 120, 'south': 80}}."
        ) from None
    if lacking := [level for level in levels if not np.isfinite(by_level.get(level, np.nan))]:
        raise DataError(f"totals has no number for {listing(lacking)} of column '{column}'.")
    if unknown := sorted(by_level.keys() - set(levels)):
        raise DataError(f"totals has {listing(unknown)}, but column '{column}' of {TABLE} has not.")
    margin = Margin(column, levels, codes, np.array([by_level[level] for level in levels]))
    size = margin.add_up(sizes)
    mean = margin.totals / np.where(size > 0, size, 1)
    if (bad := (mean < scale.lowest) | (mean > scale.highest) | ((size == 0) & (mean != 0))).any():
        raise DataError(
            f"The areas of {listing(np.array(levels)[bad])} in column '{column}' cannot add up to "
            f"their total, with figures from {scale.lowest:g} to {scale.highest:g} and their sizes."
        )
    return margin


def added_up(estimates: Floats, sizes: Floats, margins: Sequence[Margin], scale: Scale) -> Floats:
    """Move each group's figures by one step on the scale, margin after margin, until all agree.

    That step is a difference on the linear scale, a ratio for counts and an odds ratio for shares.
    """
    for _ in range(_MOST_ROUNDS):
        is_settled = True
        for margin in margins:
            gap = margin.totals - margin.add_up(sizes * estimates)
            is_settled &= bool((np.abs(gap) <= 1e-10 * margin.add_up(sizes * abs(estimates))).all())
            reach = margin.add_up(sizes * scale.slope(estimates))
            step = np.divide(gap, reach, out=np.zeros_like(gap), where=reach > 0)
            # Newton's step is exact for amounts and counts. It could carry a share past 0 or 1.
            step = step.clip(-1, 1) if scale is SCALES["logit"] else step
            moved = estimates + step[margin.of_area] * scale.slope(estimates)
            estimates = moved.clip(scale.lowest, scale.highest)
        if is_settled:
            return estimates
    raise DataError(
        f"The totals by {listing(margin.column for margin in margins)} contradict each other: "
        "no figures add up to all of them."
    )
