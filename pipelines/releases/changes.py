"""Tables that span releases: changes between quarters, and figures that a rerun replaced."""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation import compare, with_caveats
from pipelines.common.periods import Period
from pipelines.releases import older
from pipelines.releases.release import Release
from pipelines.releases.revisions import causes
from pipelines.settings.breaks import breaks_between
from pipelines.settings.project import Settings
from pipelines.settings.series import Break

FIGURE = ["outcome", "estimator", "category", "statistic", "domain", "level"]
_KEPT = ["estimate", "se", "ci_low", "ci_high"]


def changes(current: list[Release], settings: Settings, only: Period | None = None) -> pd.DataFrame:
    """Compare each quarter, or `only` one, with the last quarter and the last year."""
    by_quarter, tables = {release.period: release for release in current}, []
    for later, span in itertools.product(current, ("quarter", "year")):
        base = later.period - 1 if span == "quarter" else later.period.year_earlier
        if only in (None, later.period) and (earlier := by_quarter.get(base)):
            breaks = breaks_between(settings, base, later.period)
            tables.append(_across_breaks(_change(later, earlier), breaks).assign(period=span))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _change(later: Release, earlier: Release) -> pd.DataFrame:
    key = later.manifest.replicate_key
    paired = key is not None and key == earlier.manifest.replicate_key
    table = compare(_figures(later, paired), _figures(earlier, paired), later.manifest.confidence)
    # A change in a domain could give away a cell that is withheld, so only national ones leave.
    is_open = table["domain"].isna().to_numpy()
    for release in (later, earlier):
        ends = _stacked(release, "estimates", "survey_estimates")[[*FIGURE, "suppressed"]]
        is_open = is_open & table[FIGURE].merge(ends, how="left")["suppressed"].eq(False).to_numpy()
    return table.assign(
        quarter=str(later.period),
        synthetic=later.manifest.synthetic or earlier.manifest.synthetic,
        base_quarter=str(earlier.period),
        paired=paired,
        same_settings=later.shares_settings(earlier),
        suppressed=~is_open,
    )


def _across_breaks(table: pd.DataFrame, breaks: list[Break]) -> pd.DataFrame:
    """Mark the changes that a break touches. With no interval, none can pass for significant."""
    if not breaks:
        return table
    cells = table[["outcome", "domain", "level"]].fillna("").itertuples(index=False)
    touched = np.array([any(each.touches(*cell) for each in breaks) for cell in cells], dtype=bool)
    return table.assign(
        caveats=pd.array(with_caveats(table["caveats"], {"series_break": touched}), dtype="str"),
        ci_low=table["ci_low"].mask(touched),
        ci_high=table["ci_high"].mask(touched),
    )


def _figures(release: Release, paired: bool) -> tuple[pd.DataFrame, NDArray[np.float64] | None]:
    if not paired:
        return _every_figure(release), None
    table = release.table("replicates")
    return _with_labels(table), older.deviations(table["deviations"], release.manifest)


def _every_figure(release: Release) -> pd.DataFrame:
    return _stacked(release, "estimates", "domain_estimates", "survey_estimates")


def _stacked(release: Release, *names: str) -> pd.DataFrame:
    tables = [release.table(name) for name in names]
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
