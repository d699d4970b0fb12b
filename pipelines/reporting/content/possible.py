"""Keeps impossible values, such as a negative number of vacancies, out of every publication.

A release stores them as they were estimated, so that the parts of a total add up for the office.
"""

import numpy as np
import pandas as pd

from pipelines.reporting.content.figures import IMPOSSIBLE, Unit

_NOISE = 1e-9  # floating-point error, which is no fault of the estimate
_BOUNDS: dict[Unit, tuple[float, float]] = {
    "share": (0, 1),
    "rate": (0, 1),
    "count": (0, float("inf")),
    "money": (0, float("inf")),
    "number": (float("-inf"), float("inf")),
}
_SEPARATOR = "; "


def only_possible(table: pd.DataFrame, units: list[Unit]) -> pd.DataFrame:
    """Empty each impossible estimate and all that would give it away, and add the caveat.

    `units` has the unit of each row. The other rows' limits are cut to what is possible.
    """
    low, high = np.array([_BOUNDS[unit] for unit in units], float).reshape(-1, 2).T
    estimate = table["estimate"].to_numpy(float)
    caveats = table.get("caveats", pd.Series("", table.index)).fillna("")
    is_marked = caveats.str.contains(IMPOSSIBLE)
    is_impossible = is_marked | (estimate < low - _NOISE) | (estimate > high + _NOISE)
    ranged = [name for name in ("estimate", "ci_low", "ci_high") if name in table]
    table = table.assign(**{name: table[name].to_numpy(float).clip(low, high) for name in ranged})
    if not is_impossible.any():
        return table
    errors = [name for name in table if name.partition("_")[0] in ("se", "cv", "z", "gap")]
    with_reason = (caveats + _SEPARATOR + IMPOSSIBLE).str.removeprefix(_SEPARATOR)
    return table.assign(
        **table[[*ranged, *errors]].mask(is_impossible, axis=0),
        caveats=caveats.mask(is_impossible & ~is_marked, with_reason),
    )
