"""Tables that span releases: changes between quarters, and figures that a rerun replaced."""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation import compare
from pipelines.common.quarters import Quarter
from pipelines.common.replicates import unpacked
from pipelines.warehouse.releases import Release
from pipelines.warehouse.revisions import causes

FIGURE = ["outcome", "estimator", "category", "statistic", "domain", "level"]
_PERIODS = {"quarter": 1, "year": 4}
_KEPT = ["estimate", "se", "ci_low", "ci_high"]


def changes(current: list[Release], only: Quarter | None = None) -> pd.DataFrame:
    by_quarter, tables = {release.quarter: release for release in current}, []
    for later, (period, distance) in itertools.product(current, _PERIODS.items()):
        if only in (None, later.quarter) and (earlier := by_quarter.get(later.quarter - distance)):
            paired = (
                later.facts["replicate_key"] is not None
                and later.facts["replicate_key"] == earlier.facts["replicate_key"]
            )
            table = compare(
                _figures(later, paired), _figures(earlier, paired), later.facts["confidence"]
            )
            tables.append(
                table.assign(
                    quarter=str(later.quarter),
                    synthetic=later.facts["synthetic"] or earlier.facts["synthetic"],
                    period=period,
                    base_quarter=str(earlier.quarter),
                    paired=paired,
                    same_settings=later.facts["settings_sha256"]
                    == earlier.facts["settings_sha256"],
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
    """A release of format 1 has no categories."""
    names = list(dict.fromkeys([*FIGURE, *table]))
    return table.reindex(columns=names).astype(dict.fromkeys(FIGURE, "str"))


def revisions(releases: list[Release]) -> pd.DataFrame:
    tables = []
    for old, new in itertools.pairwise(releases):
        if old.quarter == new.quarter:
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
                    quarter=str(old.quarter),
                    synthetic=old.facts["synthetic"],
                    release=old.number,
                    replaced_at=new.published_at,
                    new_estimate=revised["estimate_new"],
                    new_se=revised["se_new"],
                    cause=", ".join(causes(old, new)),
                )
            )
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
