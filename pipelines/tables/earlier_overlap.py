"""The employers that were in both sources in earlier quarters, from which `bridged` learns too.

They are copied from those quarters' releases, so that this release holds all that its figures need.
"""

import json
from pathlib import Path
from typing import Any

from estimation import Bridged
from pipelines.cleaning.outcomes import value_column
from pipelines.common import files
from pipelines.common.periods import Month, Period
from pipelines.estimating.fitting import stacked
from pipelines.estimating.samples import EARLIER_QUARTER, OCCUPATION, rows_of_employers
from pipelines.releases.release import Release
from pipelines.settings.breaks import NACE, breaks_between
from pipelines.tables.stage import Build, Facts, Stage, write_tables
from pipelines.tables.table import Table

_READ = ("offer_values", "cbop_units", "survey_units")
EARLIER_OFFERS = Table(
    "earlier_offers",
    "The linked offers of the employers that were in both sources in earlier quarters.",
    audience="internal",
)
EARLIER_EMPLOYERS = Table(
    "earlier_employers",
    "Those employers, with their covariates and both sources' counts of vacancies.",
    key=(EARLIER_QUARTER, "regon"),
    audience="internal",
)


def _usable_quarters(build: Build) -> dict[str, dict[str, Any]]:
    """Return each quarter to learn from: its comparable outcomes, and its tables' checksums."""
    settings = build.settings
    if not (build.earlier and any(isinstance(m, Bridged) for m in settings.methods.values())):
        return {}
    # A flash has the frame and the overlap of its base quarter, so it counts back from that one.
    base = build.earlier[-1].period if isinstance(build.period, Month) else build.period
    first = base - settings.estimation.overlap_quarters
    return {
        str(each.period): {
            "outcomes": _comparable_outcomes(each, build, base),
            "tables": [files.checksum(each.path(name)) for name in _READ],
        }
        for each in build.earlier
        if each.period >= first and each.path("offer_values").exists()
    }


def _comparable_outcomes(release: Release, build: Build, base: Period) -> list[str]:
    """Return the outcomes that were defined then as now, with no break since.

    A flash keeps its base quarter across a break, and carries the caveat instead.
    """
    settings, versions = build.settings, build.settings.classifications
    is_recoded = versions.nace_in(release.period) != versions.nace_in(base)
    if is_recoded and NACE in settings.model_columns:
        return []
    then, now = json.loads(release.manifest.settings), settings.affecting_figures()
    is_base = release.period == base
    breaks = [] if is_base else breaks_between(settings, release.period, build.period)

    def definition(record: dict[str, Any], name: str) -> dict[str, Any]:
        return record["outcomes"].get(name, {}) | {"label": None}

    return [
        name
        for name in settings.outcome_specs
        if name in release.manifest.outcomes
        and definition(then, name) == definition(now, name)
        and not any(each.touches(name) for each in breaks)
    ]


def _earlier_overlap(build: Build, folder: Path) -> Facts:
    usable = build.context("earlier_overlap")
    covariates = [name for name in build.settings.model_columns if name != "vacancies"]
    offers, employers = [], []
    for release in build.earlier:
        outcomes = usable.get(str(release.period), {}).get("outcomes")
        if not outcomes or not {*covariates} <= {*(units := release.table("cbop_units"))}:
            continue
        mark = {EARLIER_QUARTER: str(release.period)}
        reported = release.table("survey_units").set_index("regon")["vacancies"]
        units = rows_of_employers(units, reported.index)[["regon", "vacancies", *covariates]]
        employers.append(units.assign(reported=units["regon"].map(reported), **mark))
        values = release.table("offer_values")
        kept = ["regon", "vacancies", OCCUPATION, *map(value_column, outcomes)]
        offers.append(rows_of_employers(values, units["regon"])[kept].assign(**mark))
    return write_tables(
        {EARLIER_OFFERS.name: stacked(offers), EARLIER_EMPLOYERS.name: stacked(employers)}, folder
    )


STAGES = (
    Stage(
        "earlier_overlap",
        "The employers that were in both sources in the last estimation.overlap_quarters quarters.",
        _earlier_overlap,
        settings=("model_columns",),
        context=_usable_quarters,
        tables=(EARLIER_OFFERS, EARLIER_EMPLOYERS),
    ),
)
