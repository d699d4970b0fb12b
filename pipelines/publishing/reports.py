"""Keeping reports/ in step with the releases: what is rendered, kept, and taken down."""

import shutil
from functools import cache
from pathlib import Path
from typing import Any

from pipelines.common import files
from pipelines.common.errors import WarehouseError
from pipelines.common.quarters import Quarter
from pipelines.reporting.report import INDEX, write_index, write_report
from pipelines.settings.project import Settings
from pipelines.warehouse.releases import (
    Release,
    earlier_report_folder,
    latest,
    previous_release,
    report_folder,
)

_STAMP = ".made-from.json"
_PIPELINES = Path(__file__).parents[1]


def render(folder: Path, release: Release, releases: list[Release], settings: Settings) -> None:
    """A release's or a draft's report, with a record of what it was made from."""
    write_report(
        files.make_folder(folder),
        release,
        _earlier(release, releases),
        settings,
        draft=release.is_draft,
        replaces=previous_release(releases, release),
    )
    stamp = _wanted(release, releases, settings) | {"sha256": files.checksums(folder)}
    files.write_json(folder / _STAMP, stamp)


def is_rendered(
    folder: Path, release: Release, releases: list[Release], settings: Settings
) -> bool:
    """Whether `render` would change nothing."""
    stamp = _stamp(folder)
    return (
        stamp.items() >= _wanted(release, releases, settings).items()
        and files.checksums(folder).items() >= stamp["sha256"].items()
    )


def outdated_reports(settings: Settings, releases: list[Release], since: Quarter) -> list[Release]:
    """Those whose report shows other figures or, from `since` on, is out of date in any way."""
    found = []
    for release in latest(releases):
        folder = report_folder(settings.root, release.quarter)
        shows = _wanted(release, releases, settings)["shows"]
        if (
            _shown(folder, release.quarter, releases) != release
            or _stamp(folder).get("shows", shows) != shows
            or (release.quarter >= since and not is_rendered(folder, release, releases, settings))
        ):
            found.append(release)
    return found


def install_reports(
    settings: Settings, releases: list[Release], rendered: dict[Quarter, Path], aside: Path
) -> None:
    """Swap in the `rendered` folders, and put away each report of figures that no longer stand."""
    root, current = settings.root, latest(releases)
    for quarter in dict.fromkeys(release.quarter for release in releases):
        folder = report_folder(root, quarter)
        shown = _shown(folder, quarter, releases)
        if shown and shown not in current:
            if not (kept := _kept_at(root, shown, releases)).exists():
                files.move_into_place(shutil.copytree(folder, aside / kept.name), kept)
            if quarter not in rendered:
                files.discard(folder)
        elif shown and quarter in rendered:
            _carry_over(folder, rendered[quarter])
        if quarter in rendered:
            files.move_into_place(rendered[quarter], folder)
    for release in releases:
        public = earlier_report_folder(root, release.quarter, release.number)
        if public.exists() and (kept := _kept_at(root, release, releases)) != public:
            files.move_into_place(public, kept)
            shutil.rmtree(public, ignore_errors=True)  # a copy that was there before


def install_index(settings: Settings, releases: list[Release], aside: Path) -> None:
    write_index(new := aside / INDEX, releases, settings)
    index = settings.root / "reports" / INDEX
    if not (index.exists() and index.read_bytes() == new.read_bytes()):
        files.move_into_place(new, index)


def _kept_at(root: Path, release: Release, releases: list[Release]) -> Path:
    """Among the reports, unless it shows a withdrawn quarter, even if only in its series."""
    public = earlier_report_folder(root, release.quarter, release.number)
    shows_withdrawn = any(
        each.withdrawal
        and each.quarter <= release.quarter
        and each.withdrawal.at >= release.published_at
        for each in releases
    )
    return root / "withdrawn" / public.name if shows_withdrawn else public


def _carry_over(old: Path, new: Path) -> None:
    """Files that someone put beside a report stay there when it is rendered again."""
    # wakat 0.1 left no list of its files, and wrote these only when it had rows for them.
    own = _stamp(old).get("sha256", ("domain_estimates.csv", "changes.csv", "paper_table.csv"))
    for path in old.iterdir():
        if path.name not in own and not (new / path.name).exists():
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, new / path.name)


def _shown(folder: Path, quarter: Quarter, releases: list[Release]) -> Release | None:
    """The release that a folder reports. With no stamp, it is the last that wakat 0.1 made."""
    own = [each for each in releases if each.quarter == quarter and folder.exists()]
    if number := _stamp(folder).get("release"):
        return next((each for each in own if each.number == number), None)
    older = [each for each in own if each.predates_checksums]
    return next(reversed(older or own), None)


def _earlier(release: Release, releases: list[Release]) -> list[Release]:
    return [each for each in latest(releases) if each.quarter < release.quarter]


def _wanted(release: Release, releases: list[Release], settings: Settings) -> dict[str, Any]:
    shown = [*_earlier(release, releases), previous_release(releases, release), release]
    return {
        "release": release.number,
        "shows": files.digest(
            [each and (each.label, each.published_at, each.withdrawal) for each in shown]
        ),
        "style": files.digest(
            [settings.model_dump(mode="json", include={"labels", "publication"}), _code()]
        ),
    }


def _stamp(folder: Path) -> dict[str, Any]:
    try:
        return files.read_json(folder / _STAMP)
    except (FileNotFoundError, WarehouseError):
        return {}


@cache
def _code() -> list[str]:
    paths = [*(_PIPELINES / "reporting").rglob("*"), *(_PIPELINES / "settings").glob("names.*")]
    return [files.checksum(p) for p in sorted(paths) if p.is_file() and p.suffix != ".pyc"]
