"""The difference between two periods, with the covariance that recurring units bring."""

import numpy as np
import pandas as pd

from estimation.arrays import Floats
from estimation.errors import OptionError
from estimation.results.result import FIGURE, Result
from estimation.results.table import interval


def change(later: Result, earlier: Result) -> pd.DataFrame:
    """Later minus earlier, for each figure that both results have.

    Both must come from the bootstrap with one seed and replicate count, and with `key=` on the
    `SurveyDesign` and the `Donors`, so that a recurring unit is resampled alike in both.
    """
    if not (later.keyed and earlier.keyed):
        raise OptionError(
            "change() needs key= on both the SurveyDesign and the Donors of each period."
        )
    if later.seed != earlier.seed or later.deviations().shape[1] != earlier.deviations().shape[1]:
        raise OptionError("change() needs the same seed and number of replicates in both periods.")
    return compare(
        (later.to_frame(overall=True), later.deviations()),
        (earlier.to_frame(overall=True), earlier.deviations()),
        later.confidence,
    )


def compare(
    later: tuple[pd.DataFrame, Floats | None],
    earlier: tuple[pd.DataFrame, Floats | None],
    confidence: float,
) -> pd.DataFrame:
    """From stored tables and their deviations. Without those, the periods count as independent."""
    now, before = (
        table[[*FIGURE, "estimate", "se"]].assign(row=range(len(table)))
        for table, _ in (later, earlier)
    )
    both = now.merge(before, on=FIGURE, suffixes=("", "_before"))
    correlation = np.zeros(len(both))
    if later[1] is not None and earlier[1] is not None:
        first, second = later[1][both["row"]], earlier[1][both["row_before"]]
        usable = np.isfinite(first) & np.isfinite(second)
        first, second = np.where(usable, first, 0), np.where(usable, second, 0)
        spread = np.sqrt(np.sum(first**2, axis=1) * np.sum(second**2, axis=1))
        np.divide(np.sum(first * second, axis=1), spread, out=correlation, where=spread > 0)
    se_now, se_before = both["se"].to_numpy(), both["se_before"].to_numpy()
    se = np.sqrt(np.maximum(se_now**2 + se_before**2 - 2 * correlation * se_now * se_before, 0))
    difference = (both["estimate"] - both["estimate_before"]).to_numpy()
    low, high = interval(difference, se, confidence)
    return both[FIGURE].assign(
        change=difference, se=se, ci_low=low, ci_high=high, correlation=correlation
    )
