"""The index page: every quarter and its releases, in all the bulletin's languages at once."""

from itertools import groupby

from pipelines.releases.release import Release, earlier_report_folder, report_folder
from pipelines.reporting import filenames
from pipelines.reporting.pages.page import render
from pipelines.reporting.text.language import Language
from pipelines.settings.project import Settings


def render_index(releases: list[Release], settings: Settings) -> str:
    rows = []
    newest_first = sorted(releases, key=lambda each: (each.period, each.number), reverse=True)
    for _, own in groupby(newest_first, key=lambda each: each.period):
        rows += [
            {"release": each, "is_last": not place, **_links(each, not place, settings)}
            for place, each in enumerate(own)
        ]
    return render(
        "index.html",
        rows=rows,
        languages=[Language(code) for code in settings.publication.languages],
        office=settings.labels.office,
        is_synthetic=any(each.manifest.synthetic for each in releases),
        filenames=filenames,
    )


def _links(release: Release, is_last: bool, settings: Settings) -> dict[str, object]:
    """The files that are there: an older wakat wrote fewer, and a withdrawal removes them."""
    if is_last:
        folder = report_folder(settings.root, release.period)
    else:
        folder = earlier_report_folder(settings.root, release.period, release.number)
    found = [] if release.withdrawal else [path.name for path in folder.glob("*")]
    return {"folder": folder.name, "files": found}
