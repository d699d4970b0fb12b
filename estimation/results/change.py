"""The difference between two periods, with the covariance that recurring units bring."""

import numpy as np
import pandas as pd

from estimation.arrays import Floats, ratio
from estimation.design.keys import refuse_respelt_keys
from estimation.design.survey import SurveyDesign
from estimation.errors import OptionError
from estimation.judging.caveats import CAVEATS, codes_of, with_caveats
from estimation.judging.intervals import student
from estimation.results.result import Result
from estimation.results.table import FIGURE
from estimation.samples import Samples

Stored = tuple[pd.DataFrame, Floats | None]


def change(later: Result, earlier: Result) -> pd.DataFrame:
    """Subtract the earlier from the later, for each figure that both results have.

    Args:
        later, earlier: Results of a bootstrap with one seed and replicate count, and with `key=`
            on the `SurveyDesign` and the `Donors`, so that a recurring unit is resampled alike.

    Returns:
        A table with `change`, its `se`, limits and `df`, the `correlation` of the two estimates,
        and the `caveats` of both.

    Raises:
        DataError: If a period spells the keys differently, such as without their leading zeros.

    Example:
        >>> units = pd.DataFrame({"id": range(40), "weight": 25, "y": range(40)})
        >>> before, now = (
        ...     survey_estimate("y", SurveyDesign(table, "weight", key="id"), variance="bootstrap")
        ...     for table in (units, units.assign(y=units["y"] + 2))
        ... )
        >>> change(now, before)[["change", "se"]].round(6).values.tolist()
        [[2.0, 0.0]]
    """
    if not (isinstance(later, Result) and isinstance(earlier, Result)):
        raise OptionError("change() needs two results of estimate().")
    if not (later.keyed and earlier.keyed):
        raise OptionError(
            "change() needs key= on both the SurveyDesign and the Donors of each period."
        )
    if later.seed != earlier.seed or later.deviations().shape[1] != earlier.deviations().shape[1]:
        raise OptionError("change() needs the same seed and number of replicates in both periods.")
    _refuse_unpaired(later._samples, earlier._samples)
    return compare(
        (later.to_frame(overall=True), later.deviations()),
        (earlier.to_frame(overall=True), earlier.deviations()),
        later.confidence,
    )


def _refuse_unpaired(later: Samples, earlier: Samples) -> None:
    """Refuse keys that are spelt anew, since a unit's draws follow from the text of its key."""
    now, before = later.donors, earlier.donors
    names = [name for name in now.clusters or filter(None, [now.key]) if name in before.data]
    sources = "the later period's donors", "the earlier period's"
    refuse_respelt_keys(now.data, before.data, names, sources)
    if isinstance(later.design, SurveyDesign) and isinstance(earlier.design, SurveyDesign):
        first, second = later.design.whole().data, earlier.design.whole().data
        names = [name for name in later.design.key_columns if name in second]
        refuse_respelt_keys(first, second, names, ("the later survey", "the earlier one"))


def compare(later: Stored, earlier: Stored, confidence: float) -> pd.DataFrame:
    """Compute `change` from results that were stored.

    Args:
        later, earlier: Each a result's `to_frame(overall=True)` and its `deviations()`. With None
            for the deviations, the periods count as independent.
        confidence: The level of the intervals.

    Returns:
        The table that `change` returns.

    Example:
        >>> names = {"outcome": "y", "estimator": "dr", "statistic": "mean"}
        >>> now = pd.DataFrame([names | {"estimate": 9.0, "se": 3.0}])
        >>> before = pd.DataFrame([names | {"estimate": 7.0, "se": 4.0}])
        >>> compare((now, None), (before, None), 0.95)[["change", "se"]].values.tolist()
        [[2.0, 5.0]]
    """
    for stored in (later, earlier):
        if not (
            isinstance(stored, tuple) and len(stored) == 2 and isinstance(stored[0], pd.DataFrame)
        ):
            raise OptionError("compare() needs a table and its deviations for each period.")
    names = [name for name in FIGURE if name in later[0] or name in earlier[0]]
    now, before = (
        table.reindex(columns=[*names, "estimate", "se", "df", "caveats"])
        .astype(dict.fromkeys([*names, "caveats"], "str"))
        .fillna({"df": np.inf, "caveats": ""})
        .assign(row=range(len(table)))
        for table, _ in (later, earlier)
    )
    both = now.merge(before, on=names, suffixes=("", "_before"))
    correlation = np.zeros(len(both))
    if later[1] is not None and earlier[1] is not None:
        first, second = later[1][both["row"]], earlier[1][both["row_before"]]
        usable = np.isfinite(first) & np.isfinite(second)
        first, second = (np.where(usable, each, 0).astype(float) for each in (first, second))
        spread = np.sqrt(np.sum(first**2, axis=1) * np.sum(second**2, axis=1))
        correlation = ratio(np.sum(first * second, axis=1), spread)
    se_now, se_before = both["se"].to_numpy(), both["se_before"].to_numpy()
    se = np.sqrt(np.maximum(se_now**2 + se_before**2 - 2 * correlation * se_now * se_before, 0))
    difference = (both["estimate"] - both["estimate_before"]).to_numpy()
    # Recurring units are behind both variances, so their degrees of freedom do not add up.
    degrees = np.minimum(both["df"], both["df_before"]).to_numpy(dtype=float)
    low, high = student(difference, se, degrees, confidence)
    earlier_codes = [codes_of(text) for text in both["caveats_before"]]
    seen = {code for codes in earlier_codes for code in codes} & CAVEATS.keys()
    caveats = with_caveats(both["caveats"], {c: [c in own for own in earlier_codes] for c in seen})
    return both[names].assign(
        change=difference,
        se=se,
        ci_low=low,
        ci_high=high,
        correlation=correlation,
        df=degrees,
        caveats=pd.array(caveats, dtype="str"),
    )
