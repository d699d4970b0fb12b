"""A quarter's report and exports, from its current release."""

from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from pipelines.common import files
from pipelines.common.errors import WarehouseError
from pipelines.common.quarters import Quarter
from pipelines.reporting import formats
from pipelines.reporting.exports import export_tables, withheld, write_exports
from pipelines.settings.project import Settings
from pipelines.warehouse import history
from pipelines.warehouse.releases import Release, current_releases, latest, report_folder

REPORT = "report.html"
INDEX = "index.html"


def bulletin_name(language: str) -> str:
    return f"bulletin.{language}.html"


def write_report(
    folder: Path,
    release: Release,
    others: list[Release],
    settings: Settings,
    *,
    draft: bool = False,
    replaces: Release | None = None,
) -> None:
    """Fill the empty `folder`. `others` are the current releases of earlier quarters."""
    changes = history.changes([*others[-4:], release], only=release.quarter)
    tables = export_tables(release, changes, others[-4:])
    write_exports(tables, folder, f"wakat_{release.quarter}.xlsx")
    (folder / REPORT).write_text(_render(release, others, tables), "utf-8")


def write_index(path: Path, releases: list[Release], settings: Settings) -> None:
    links = (
        f'<li><a href="{each.quarter}/{REPORT}">{each.quarter}</a></li>'
        for each in latest(releases)
    )
    path.write_text(f"<!doctype html><title>wakat</title><ul>{''.join(links)}</ul>", "utf-8")


def write_reports(warehouse: Path, quarter: Quarter) -> Path:
    """This quarter's, and those of later quarters, whose series and changes it is part of."""
    with files.lock(warehouse / "reports"):
        current = current_releases(warehouse)
        if quarter not in [release.quarter for release in current]:
            raise WarehouseError(f"{quarter} is not published yet, so it has no report.")
        for place, release in enumerate(current):
            if release.quarter >= quarter:
                _write(release, current[:place], report_folder(warehouse, release.quarter))
    return report_folder(warehouse, quarter) / REPORT


def _write(release: Release, earlier: list[Release], folder: Path) -> None:
    changes = history.changes([*earlier[-4:], release], only=release.quarter)
    tables = export_tables(release, changes, earlier[-4:])
    with files.scratch(folder.parent) as aside:
        write_exports(tables, aside, f"wakat_{release.quarter}.xlsx")
        (aside / REPORT).write_text(_render(release, earlier, tables), "utf-8")
        made = {path.name for path in aside.iterdir()}
        for name in made:
            files.move_into_place(aside / name, folder / name)
    for name in {"estimates", "domain_estimates", "changes", "paper_table"} - tables.keys():
        (folder / f"{name}.csv").unlink(missing_ok=True)


def _render(release: Release, earlier: list[Release], tables: dict[str, pd.DataFrame]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": formats.percent,
        "count": formats.count,
        "rows": lambda table: table.to_dict("records"),
    }
    estimates = release.table("estimates").query("not suppressed")
    past = pd.concat(
        [each.table("estimates").query("not suppressed") for each in (*earlier, release)]
    )
    fates = release.table("offer_fates")
    return environment.get_template(REPORT).render(
        facts=release.facts,
        last_day=f"{release.quarter.last_day.day} {release.quarter.last_day:%B %Y}",
        outcomes=[
            _outcome(name, release, estimates, past, tables)
            for name in estimates["outcome"].unique()
        ],
        fates=fates.assign(left=fates["offers"][::-1].cumsum()[::-1]),
        diagnostics=_diagnostics(release),
        checks=release.table("checks"),
        warnings=release.table("warnings"),
    )


def _outcome(
    name: str,
    release: Release,
    estimates: pd.DataFrame,
    past: pd.DataFrame,
    tables: dict[str, pd.DataFrame],
) -> dict[str, Any]:
    from pipelines.reporting import figures  # matplotlib is slow to import

    headline = release.facts["headline"]

    def own(table: pd.DataFrame) -> pd.DataFrame:
        return (
            table
            if table.empty
            else table[(table["outcome"] == name) & (table["estimator"] == headline)]
        )

    means = estimates[(estimates["outcome"] == name) & (estimates["statistic"] == "mean")]
    domains: dict[str, dict[str, dict[str, Any]]] = {}
    for row in own(withheld(release.table("domain_estimates"))).to_dict("records"):
        domains.setdefault(row["domain"], {}).setdefault(row["level"], {})[row["statistic"]] = row
    changes = own(tables.get("changes", pd.DataFrame()))
    return {
        "name": name,
        "label": release.facts["outcomes"][name] or f"meet the condition “{name}”",
        "headline": {row["statistic"]: row for row in own(estimates).to_dict("records")},
        "means": means,
        "changes": [
            row
            for row in changes.to_dict("records")
            if row["statistic"] in ("mean", "vacancy_share")
        ],
        "domains": domains,
        "estimators_plot": figures.estimators(means, headline),
        "series_plot": figures.series(own(past)),
    }


def _diagnostics(release: Release) -> dict[str, pd.DataFrame]:
    names = (
        "variance_components",
        "effective_sample_size",
        "overlap",
        "match_distances",
        "donor_reuse",
        "balance",
    )
    tables = {name: release.table(name) for name in names}
    tables = {
        name: table if table.empty else table[table["estimator"] != "naive"]
        for name, table in tables.items()
    }
    tables["variance_components"] = tables["variance_components"].query("statistic == 'mean'")
    if not (overlap := tables["overlap"]).empty:
        tables["overlap"] = overlap[overlap["sample"] == "survey"]
    if not (balance := tables["balance"]).empty:
        # The largest gaps alone: a category's share could describe a single employer.
        gaps = (
            balance[["gap_before", "gap_after"]]
            .abs()
            .groupby([balance["outcome"], balance["estimator"]], sort=False)
        )
        tables["balance"] = gaps.max().reset_index()
    order = list(release.facts["outcomes"]).index
    return {
        name: table
        if table.empty
        else table.sort_values("outcome", key=lambda names: names.map(order), kind="stable")
        for name, table in tables.items()
    }
