"""What the UI shows about each materialisation. A row count and a schema are of the same table."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd
import pyarrow.parquet

from pipelines.common.periods import Quarter
from pipelines.orchestration.columns import describe_columns
from pipelines.orchestration.report_server import served_at
from pipelines.publishing.drafts import REPORT_FOLDER
from pipelines.publishing.publish import draft_lines
from pipelines.registers.archive import Snapshot
from pipelines.releases.release import Release, report_folder
from pipelines.reporting.filenames import REPORT, bulletin_name
from pipelines.reporting.formats import markdown
from pipelines.settings.project import Settings
from pipelines.stages.build import PeriodBuild
from pipelines.stages.lists import TABLES
from pipelines.tables.stage import Stage
from pipelines.tables.table import Table
from pipelines.warehouse.database import DATABASE

Metadata = dict[str, Any]
SCHEMA, ROWS = "dagster/column_schema", "dagster/row_count"
_MOST_ROWS = 300
_TOLD = ("columns_read", "notes", "with_vacancies", "also_in_cbop")  # among a stage's facts
# What a table of figures shows beside its key.
_FIGURES = ("estimate", "se", "survey_estimate", "z", "failed", "caveats")


def plain_schema(**descriptions: str) -> dg.TableSchema:
    return dg.TableSchema([dg.TableColumn(key, "text", text) for key, text in descriptions.items()])


ARCHIVED_FILES = plain_schema(
    file="A file as the register sent it.", day="The day of its offers.", sha256="Its checksum."
)
REPORT_FILES = plain_schema(file="A bulletin, the quality report or an export.")


def schema(table: Table) -> dg.TableSchema:
    columns = table.columns.items()
    return dg.TableSchema(
        [dg.TableColumn(key, each.type, each.description) for key, each in columns]
    )


def rows_of(table: str, rows: int) -> Metadata:
    return {"rows are of": f"{table}, for this period", ROWS: rows}


def snapshot_metadata(snapshots: list[Snapshot]) -> Metadata:
    rows = [
        {"file": each.folder / name, "day": each.day or "undated", "sha256": checksum}
        for each in snapshots
        for name, checksum in each.checksums.items()
    ]
    return {ROWS: len(rows)} | ({"files": _shown(pd.DataFrame(rows))} if rows else {})


def stage_metadata(build: PeriodBuild, stage: Stage) -> Metadata:
    """Describe a stage's main table, and show or count the others that it adds to a release."""
    settings, folder, found = build.settings, build.folder(stage.name), build.facts(stage.name)
    written = {path.stem: path for path in sorted(folder.glob("*.parquet"))}
    facts: Metadata = {"synthetic": settings.synthetic, "folder": dg.MetadataValue.path(folder)}
    declared = [table for table in stage.tables if table.name in written]
    names = (stage.name, *(table.name for table in declared), *written)
    if not (main := next((name for name in names if name in written), None)):
        if estimators := found.get("estimators"):
            return facts | _family_metadata(build, estimators)
        return facts | {ROWS: 0, "note": "With this project's settings, it has no table."}
    facts |= {name.replace("_", " "): found[name] for name in _TOLD if found.get(name)}
    facts |= _file_metadata(settings, written[main])
    if "estimate" in pyarrow.parquet.read_schema(written[main]).names:
        rows = build.table(stage.name, main)
        facts["figures"] = _figures(rows, TABLES.get(main, TABLES["estimates"]).key)
        if main == "estimates" and "estimator" in rows:
            facts |= headline_numbers(rows, settings.headline)
    others = [table for table in declared if table.name != main]
    for table in others:
        if table.disclosure == "aggregate" and "offers" in table.columns:  # an account of offers
            facts[table.name] = _shown(build.table(stage.name, table.name))
    if others:
        listed = [(each.name, _count(written[each.name]), each.description) for each in others]
        facts["other tables"] = _shown(pd.DataFrame(listed, columns=["table", "rows", "holds"]))
    return facts


def _family_metadata(build: PeriodBuild, estimators: list[str]) -> Metadata:
    """Describe a family's share of the table `fits`, since its stage copies nothing."""
    rows = build.table("fits")
    rows = rows[rows["estimator"].isin(estimators)]
    return _file_metadata(build.settings, build.path("fits")) | {
        **rows_of(f"fits, by {', '.join(estimators)}", len(rows)),
        "figures": _figures(rows, TABLES["estimates"].key),
    }


def headline_numbers(figures: pd.DataFrame, headline: str) -> Metadata:
    """Return the headline's national figures as numbers, which the UI plots across periods."""
    own = figures[(figures["estimator"] == headline) & figures["category"].isna()]
    return {
        f"{row.outcome}: {row.statistic} ({headline})": round(float(row.estimate), 5)
        for row in _national(own).dropna(subset="estimate").itertuples()
    }


def warehouse_metadata(settings: Settings, release: Release) -> Metadata:
    figures = release.table(release.national_table)
    return {
        **rows_of(release.national_table, len(figures)),
        **_links(settings, release),
        **headline_numbers(figures, release.manifest.headline),
        "database": dg.MetadataValue.path(settings.root / DATABASE),
        "release": release.number,
        "published by": release.published_by,
        "synthetic": settings.synthetic,
    }


def report_metadata(settings: Settings, release: Release) -> Metadata:
    folder = report_folder(settings.root, release.period)
    names = sorted(path.name for path in folder.glob("[!.]*"))
    return {
        ROWS: len(names),
        **_links(settings, release),
        "files": _shown(pd.DataFrame({"file": names})),
        "folder": dg.MetadataValue.path(folder),
    }


def draft_metadata(settings: Settings, draft: Release) -> Metadata:
    return {
        "draft": draft.manifest.draft_id,
        **_links(settings, draft),
        "to decide on": dg.MetadataValue.text("\n".join(draft_lines(settings, draft))),
        "folder": dg.MetadataValue.path(draft.folder / REPORT_FOLDER),
    }


def _links(settings: Settings, release: Release) -> Metadata:
    pages = {f"bulletin ({each})": bulletin_name(each) for each in settings.publication.languages}
    pages |= {"open the report": REPORT} if isinstance(release.period, Quarter) else {}
    address = served_at(settings, release)
    return {title: dg.MetadataValue.url(f"{address}/{name}") for title, name in pages.items()}


def _figures(rows: pd.DataFrame, key: Iterable[str]) -> dg.MetadataValue[Any]:
    """Show the national rows of a table of figures. Those that failed come first."""
    shown = _national(rows)[[name for name in dict.fromkeys((*key, *_FIGURES)) if name in rows]]
    if "failed" in shown:
        shown = shown.sort_values("failed", ascending=False, kind="stable")
    left_out = len(rows) - len(shown)
    note = f"Its {left_out:,} rows for domains are not shown." if left_out else ""
    return _shown(shown.dropna(axis="columns", how="all") if len(shown) else shown, note)


def _national(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["domain"].isna()] if "domain" in rows else rows


def _shown(rows: pd.DataFrame, note: str = "") -> dg.MetadataValue[Any]:
    """Show a table, under a notice of whatever is left out."""
    if len(rows) > _MOST_ROWS:
        note = f"Only the first {_MOST_ROWS} of {len(rows):,} rows are shown. {note}"
    return dg.MetadataValue.md(f"{note}\n\n{markdown(rows[:_MOST_ROWS].map(_cell_text))}".strip())


def _cell_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return format(value, ",.0f" if abs(value) >= 1000 else ".4g")
    return str(value)


def _count(path: Path) -> int:
    return pyarrow.parquet.read_metadata(path).num_rows


def _file_metadata(settings: Settings, path: Path) -> Metadata:
    fields = [
        each for each in pyarrow.parquet.read_schema(path) if not each.name.startswith("__index")
    ]
    described = describe_columns(settings, path.stem, [each.name for each in fields])
    columns = [
        dg.TableColumn(shown, str(field.type), description)
        for field, (shown, description) in zip(fields, described, strict=True)
    ]
    return {**rows_of(path.stem, _count(path)), SCHEMA: dg.TableSchema(columns)}
