"""Tables that span releases: changes between quarters, and figures that a rerun replaced."""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation import compare, with_caveats
from pipelines.releases import older
from pipelines.releases.release import Release
from pipelines.releases.revisions import causes
from pipelines.settings.breaks import breaks_between
from pipelines.settings.project import Settings
from pipelines.settings.series import Break

FIGURE = ["outcome", "estimator", "category", "statistic", "domain", "level"]
_KEPT = ["estimate", "se", "ci_low", "ci_high"]


def changes(current: list[Release], settings: Settings) -> pd.DataFrame:
    """Compare each quarter's figures with the last quarter's and the last year's."""
    return _stacked_changes(current, current, settings, is_national=False)


def national_changes(release: Release, earlier: list[Release], settings: Settings) -> pd.DataFrame:
    """Return one quarter's changes, without those in domains, which are most of the work."""
    table = _stacked_changes([release], earlier, settings, is_national=True)
    return table.drop(columns=["domain", "level"], errors="ignore")


def _stacked_changes(
    ends: list[Release], bases: list[Release], settings: Settings, *, is_national: bool
) -> pd.DataFrame:
    by_quarter, tables = {release.period: release for release in bases}, []
    for later, span in itertools.product(ends, ("quarter", "year")):
        base = later.period - 1 if span == "quarter" else later.period.year_earlier
        if earlier := by_quarter.get(base):
            table = _change(later, earlier, is_national)
            breaks = breaks_between(settings, base, later.period)
            tables.append(_across_breaks(table, breaks).assign(period=span))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _change(later: Release, earlier: Release, is_national: bool) -> pd.DataFrame:
    key = later.manifest.replicate_key
    paired = key is not None and key == earlier.manifest.replicate_key
    now, before = (_figures(each, paired, is_national) for each in (later, earlier))
    table = compare(now, before, later.manifest.confidence)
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


def _figures(
    release: Release, paired: bool, is_national: bool
) -> tuple[pd.DataFrame, NDArray[np.float64] | None]:
    table = _stacked(release, "replicates") if paired else _every_figure(release)
    if is_national:
        table = table[table["domain"].isna()]
    return table, older.deviations(table["deviations"], release.manifest) if paired else None


def _every_figure(release: Release) -> pd.DataFrame:
    return _stacked(release, "estimates", "domain_estimates", "survey_estimates")


def _stacked(release: Release, *names: str) -> pd.DataFrame:
    tables = [release.table(name) for name in names]
    table = pd.concat([table for table in tables if len(table)], ignore_index=True)
    # The columns that name a figure get one order and one type.
    columns = list(dict.fromkeys([*FIGURE, *table]))
    return table.reindex(columns=columns).astype(dict.fromkeys(FIGURE, "str"))


def revisions(releases: list[Release]) -> pd.DataFrame:
    """Return each figure that the next release of its quarter changed or dropped."""
    tables = []
    for old, new in itertools.pairwise(releases):
        if old.period == new.period:
            both = _every_figure(old)[FIGURE + _KEPT].merge(
                _every_figure(new)[FIGURE + _KEPT], on=FIGURE, how="left", suffixes=("", "_new")
            )
            before = both[_KEPT].to_numpy()
            after = both[[f"{name}_new" for name in _KEPT]].to_numpy()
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
