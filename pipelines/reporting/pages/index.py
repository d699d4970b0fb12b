"""The index page: every period and its releases, once in each of the bulletin's languages."""

from typing import NamedTuple

from pipelines.common.periods import Period
from pipelines.releases.release import Release, earlier_report_folder, report_folder
from pipelines.reporting import filenames
from pipelines.reporting.pages.page import render
from pipelines.reporting.text.language import SOURCE_LANGUAGE, Language
from pipelines.settings.project import Settings


class Link(NamedTuple):
    name: str
    address: str
    language: str | None


class Entry(NamedTuple):
    """A release, and the files that its folder has. An older wakat wrote fewer."""

    release: Release
    folder: str
    files: set[str]

    def links(self, language: Language) -> list[Link]:
        """Link to each publication in this language if it is there, and otherwise in English."""
        _, period, codes = language.gettext, self.release.period, (language.code, SOURCE_LANGUAGE)
        versions: dict[str, dict[str | None, str]] = {
            _("Bulletin"): {code: filenames.bulletin_name(code) for code in codes},
            _("Local vacancies"): {code: filenames.small_areas_name(code) for code in codes},
            _("Data tables (XLSX)"): {c: filenames.workbook_name(period, c) for c in codes},
            _("Quality report"): {SOURCE_LANGUAGE: filenames.REPORT},
            "SDMX-CSV": {None: filenames.SDMX_DATA},
            "CSV": {None: filenames.FLASH_DATA},
        }
        links = []
        for name, files in versions.items():
            if written := [code for code, file in files.items() if file in self.files]:
                code = written[0]
                is_foreign = code not in (None, language.code)
                label = _("{name}, in English", name=name) if is_foreign else name
                links.append(Link(label, f"{self.folder}/{files[code]}", code))
        return links


def render_index(releases: list[Release], settings: Settings) -> str:
    periods: dict[Period, list[Entry]] = {}
    for release in sorted(releases, key=lambda each: (each.period, each.number), reverse=True):
        if release.period in periods:
            folder = earlier_report_folder(settings.root, release.period, release.number)
        else:
            folder = report_folder(settings.root, release.period)
        files = {path.name for path in folder.glob("*")}
        periods.setdefault(release.period, []).append(Entry(release, folder.name, files))
    return render(
        "index.html",
        periods=periods,
        languages=[Language(code) for code in settings.publication.languages],
        office=settings.labels.office,
        is_synthetic=any(each.manifest.synthetic for each in releases),
    )
