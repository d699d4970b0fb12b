"""Writes a period's publications. The heavy imports wait until there is something to write."""

from pathlib import Path

from pipelines.common.periods import Month
from pipelines.releases.release import Release
from pipelines.reporting.filenames import (
    INDEX,
    REPORT,
    bulletin_name,
    small_areas_name,
    workbook_name,
)
from pipelines.settings.project import Settings

__all__ = ["INDEX", "write_index", "write_report"]


def write_report(
    folder: Path,
    release: Release,
    others: list[Release],
    settings: Settings,
    *,
    draft: bool = False,
    replaces: Release | None = None,
) -> None:
    """Fill the empty `folder`. `others` are the current releases of earlier periods."""
    from pipelines.reporting.content.edition import Edition
    from pipelines.reporting.exports.csv_files import export_tables, write_csv_files
    from pipelines.reporting.exports.sdmx import write_sdmx
    from pipelines.reporting.exports.workbook import write_workbook
    from pipelines.reporting.pages.bulletin import render_bulletin
    from pipelines.reporting.pages.flash import render_flash
    from pipelines.reporting.pages.page import Page
    from pipelines.reporting.pages.quality import render_quality_report
    from pipelines.reporting.pages.small_areas import render_small_areas
    from pipelines.reporting.text.wording import Wording

    edition = Edition(release, others, replaces, settings=settings, draft=draft)
    languages, tables = settings.publication.languages, export_tables(edition)
    for_excel = settings.labels.csv == "excel_pl"
    write_csv_files(tables, folder, Wording(edition, settings, "pl") if for_excel else None)
    render = render_flash if isinstance(release.period, Month) else render_bulletin
    for code in languages:
        bulletin = render(Page(edition, settings, code))
        (folder / bulletin_name(code)).write_text(bulletin, "utf-8")
        if edition.has_small_areas:
            areas = render_small_areas(Page(edition, settings, code))
            (folder / small_areas_name(code)).write_text(areas, "utf-8")
    if isinstance(release.period, Month):  # a flash has nothing but its page and its CSV file
        return
    write_sdmx(folder, edition)
    for code in dict.fromkeys(("en", *languages)):
        path = folder / workbook_name(release.period, code)
        write_workbook(path, Wording(edition, settings, code), tables if code == "en" else {})
    report = render_quality_report(Page(edition, settings, "en"), tables)
    (folder / REPORT).write_text(report, "utf-8")


def write_index(path: Path, releases: list[Release], settings: Settings) -> None:
    """List the periods. `releases` are all of them, the replaced and withdrawn ones too."""
    from pipelines.reporting.pages.index import render_index

    path.write_text(render_index(releases, settings), "utf-8")
