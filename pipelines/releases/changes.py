"""Tables that span releases: changes between quarters, and figures that a rerun replaced."""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation import compare
from pipelines.common.periods import Period
from pipelines.common.replicates import unpacked
from pipelines.releases.release import Release
from pipelines.releases.revisions import causes

FIGURE = ["outcome", "estimator", "category", "statistic", "domain", "level"]
_KEPT = ["estimate", "se", "ci_low", "ci_high"]


def changes(current: list[Release], only: Period | None = None) -> pd.DataFrame:
    by_quarter, tables = {release.period: release for release in current}, []
    for later, span in itertools.product(current, ("quarter", "year")):
        base = later.period - 1 if span == "quarter" else later.period.year_earlier
        if only in (None, later.period) and (earlier := by_quarter.get(base)):
            paired = (
                later.manifest.replicate_key is not None
                and later.manifest.replicate_key == earlier.manifest.replicate_key
            )
            table = compare(
                _figures(later, paired), _figures(earlier, paired), later.manifest.confidence
            )
            tables.append(
                table.assign(
                    quarter=str(later.period),
                    synthetic=later.manifest.synthetic or earlier.manifest.synthetic,
                    period=span,
                    base_quarter=str(earlier.period),
                    paired=paired,
                    same_settings=later.shares_settings(earlier),
                )
            )
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _figures(release: Release, paired: bool) -> tuple[pd.DataFrame, NDArray[np.float64] | None]:
    if not paired:
        return _every_figure(release), None
    table = release.table("replicates")
    return _with_labels(table), unpacked(table["deviations"])


def _every_figure(release: Release) -> pd.DataFrame:
    tables = [release.figures(), release.table("survey_estimates")]
    return _with_labels(pd.concat([table for table in tables if len(table)], ignore_index=True))


def _with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Give the columns that name a figure one order and one type."""
    names = list(dict.fromkeys([*FIGURE, *table]))
    return table.reindex(columns=names).astype(dict.fromkeys(FIGURE, "str"))


def revisions(releases: list[Release]) -> pd.DataFrame:
    tables = []
    for old, new in itertools.pairwise(releases):
        if old.period == new.period:
            both = _every_figure(old)[FIGURE + _KEPT].merge(
                _every_figure(new)[FIGURE + _KEPT], on=FIGURE, how="left", suffixes=("", "_new")
            )
            before, after = (
                both[_KEPT].to_numpy(),
                both[[f"{name}_new" for name in _KEPT]].to_numpy(),
            )
            revised = both[~((before == after) | (np.isnan(before) & np.isnan(after))).all(axis=1)]
            tables.append(
                revised[FIGURE + _KEPT].assign(
                    quarter=str(old.period),
                    synthetic=old.manifest.synthetic,
                    release=old.number,
                    replaced_at=new.published_at,
                    new_estimate=revised["estimate_new"],
                    new_se=revised["se_new"],
                    cause=", ".join(causes(old, new)),
                )
            )
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
