"""Tables that span flashes: each one beside its final figure, its checks and its provenance."""

from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from pipelines.common.periods import Month, Quarter
from pipelines.estimating.fitting import stacked
from pipelines.releases.release import Release, latest, of_kind
from pipelines.tables.columns import CATEGORY, FIGURE_KEY, FIT, STATISTIC, WITHHELD
from pipelines.tables.history import CHECKS, PROVENANCE, provenance
from pipelines.tables.table import Table, flag, number, text

_OF_FLASHES = ("base_quarter", "se", "drift", "ci_low", "ci_high")


def flash_revisions(releases: list[Release]) -> pd.DataFrame:
    """Set each published flash of a quarter's last day beside that quarter's published figures."""
    current = latest(releases)
    flashes = {each.period.last_day: each for each in of_kind(current, Month)}
    finals = [each for each in of_kind(current, Quarter) if each.period.last_day in flashes]
    if not finals:
        return pd.DataFrame()
    early = [flashes[each.period.last_day] for each in finals]
    both = _national(early, *_OF_FLASHES).merge(
        _national(finals), on=["quarter", *FIGURE_KEY], suffixes=("", "_final")
    )
    both = both.rename(columns={"estimate": "flash", "estimate_final": "final"})
    both = both.dropna(subset=["flash", "final"], ignore_index=True)
    return both[[*FIGURE_KEY, "base_quarter", "flash", "se", "drift", "final", "quarter"]].assign(
        revision=both["final"] - both["flash"],
        covered=both["final"].between(both["ci_low"], both["ci_high"]),
        suppressed=both["suppressed"] | both["suppressed_final"],
        synthetic=both["synthetic"] | both["synthetic_final"],
    )


def _national(releases: list[Release], *more: str) -> pd.DataFrame:
    """Stack releases' national figures. There may be decades of them, so Arrow does the work."""
    names, tables = [*FIGURE_KEY, "estimate", "suppressed", "synthetic", *more], []
    for release in releases:
        with pyarrow.parquet.ParquetFile(release.checked_path(release.national_table)) as file:
            rows = file.read(names, use_threads=False)
        quarter = str(Quarter.of(release.period.last_day))
        tables.append(rows.append_column("quarter", pa.repeat(quarter, len(rows))))
    table = pa.concat_tables(tables, promote_options="permissive").to_pandas()
    return table.reindex(columns=["quarter", *names]).astype(dict.fromkeys(FIGURE_KEY, "str"))


FLASH_REVISIONS = Table(
    "flash_revisions",
    "Each flash of a quarter's last day beside the quarter's final figure.",
    {
        **FIT,
        **CATEGORY,
        **STATISTIC,
        "base_quarter": text("The quarter whose survey the flash used."),
        "flash": number("The flash's estimate."),
        "se": number("Its standard error, the drift included."),
        "drift": number("The drift's part of that error."),
        "final": number("The quarter's published estimate."),
        "revision": number("The final figure minus the flash."),
        "covered": flag("True if the flash's interval holds the final figure."),
        **WITHHELD,
    },
    key=FIGURE_KEY,
    audience="report",
    from_releases=lambda releases, _: flash_revisions(releases),
)
FLASH_CHECKS = replace(
    CHECKS,
    name="flash_checks",
    description="The checks on each published flash.",
    period=Month,
    from_releases=lambda releases, _: stacked(
        each.table(CHECKS.name) for each in of_kind(latest(releases), Month)
    ),
)
FLASH_PROVENANCE = replace(
    PROVENANCE,
    name="flash_provenance",
    description="What each release of a flash, current, replaced or withdrawn, was made from.",
    period=Month,
    from_releases=lambda releases, settings: provenance(of_kind(releases, Month), settings),
)
TABLES = (FLASH_REVISIONS, FLASH_CHECKS, FLASH_PROVENANCE)
