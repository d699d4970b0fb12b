"""Keeping reports/ in step with the releases: what is rendered, kept, and taken down."""

import shutil
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from pipelines.common import files
from pipelines.common.errors import WarehouseError
from pipelines.common.periods import Period, Quarter
from pipelines.releases import older
from pipelines.releases.manifest import Withdrawal
from pipelines.releases.release import (
    Release,
    earlier_report_folder,
    latest,
    of_kind,
    previous_release,
    report_folder,
)
from pipelines.reporting.filenames import SDMX_WITHDRAWN
from pipelines.reporting.report import INDEX, write_index, write_report
from pipelines.settings.project import Settings

_STAMP = ".made-from.json"
_STYLE = {"labels", "publication", "classifications", "breaks", "country", "register"}
_PIPELINES = Path(__file__).parents[1]


def render(folder: Path, release: Release, releases: list[Release], settings: Settings) -> None:
    """Write a release's or a draft's report, with a record of what it was made from."""
    write_report(
        files.make_folder(folder),
        release,
        _earlier(release, releases),
        settings,
        draft=release.is_draft,
        replaces=previous_release(releases, release),
    )
    stamp = _wanted(release, releases, settings) | {"sha256": files.checksums(folder)}
    stamp["published_at"] = release.published_at.isoformat()
    files.write_json(folder / _STAMP, stamp)


def is_rendered(
    folder: Path, release: Release, releases: list[Release], settings: Settings
) -> bool:
    """Say whether `render` would change nothing."""
    stamp = _stamp(folder)
    return (
        stamp.items() >= _wanted(release, releases, settings).items()
        and files.checksums(folder).items() >= stamp["sha256"].items()
    )


def outdated_reports(settings: Settings, releases: list[Release], since: Period) -> list[Release]:
    """Return the releases whose report shows other figures or, from `since` on, is outdated."""
    found = []
    current = latest(releases)
    marks = list(map(_mark, current))  # made once, since each report depends on all before it
    for place, release in enumerate(current):
        folder = report_folder(settings.root, release.period)
        shows = _shows(release, marks[:place], releases)
        if (
            _shown(folder, release.period, releases) != release
            or _stamp(folder).get("shows", shows) != shows
            or (release.period >= since and not is_rendered(folder, release, releases, settings))
        ):
            found.append(release)
    return found


def newer_than_releases(root: Path, releases: list[Release]) -> list[str]:
    """Return a sentence for each report that shows more than releases/ knows of.

    That happens when releases/ is restored from an older backup. Such a report may be the only
    trace of what was published, so nothing may replace it.
    """
    known, found = {(str(each.period), each.number): each for each in releases}, []
    for folder in sorted([*root.glob("reports/2*"), *root.glob("withdrawn/2*")]):
        period, stamp = folder.name.partition("-r")[0], _stamp(folder)
        if not (number := stamp.get("release")):
            continue
        release = known.get((period, number))
        if not release or stamp.get("published_at") not in (None, release.published_at.isoformat()):
            found.append(f"{folder} reports release {number} of {period}, which releases/ lacks.")
        elif folder.parent.name == "withdrawn" and release in latest(releases):
            found.append(f"{folder} was taken down, but releases/ lacks that withdrawal.")
    return found


def install_reports(
    settings: Settings, releases: list[Release], rendered: dict[Period, Path], aside: Path
) -> None:
    """Swap in the `rendered` folders, and put away each report of figures that no longer stand."""
    root, current = settings.root, {each.period: each for each in latest(releases)}
    for period in dict.fromkeys(release.period for release in releases):
        folder = report_folder(root, period)
        shown = _shown(folder, period, releases)
        if shown and shown != current.get(period):
            if not (kept := _kept_at(root, shown, releases)).exists():
                files.move_into_place(shutil.copytree(folder, aside / kept.name), kept)
            if period not in rendered:
                files.discard(folder)
        elif shown and period in rendered:
            _carry_over(folder, rendered[period])
        if period in rendered:
            files.move_into_place(rendered[period], folder)
    for release in releases:
        public = earlier_report_folder(root, release.period, release.number)
        if public.exists() and (kept := _kept_at(root, release, releases)) != public:
            files.move_into_place(public, kept)
            shutil.rmtree(public, ignore_errors=True)  # the move may have swapped in an older copy


def install_index(settings: Settings, releases: list[Release], aside: Path) -> None:
    """Renew the index, and the SDMX message that deletes withdrawn quarters elsewhere."""
    folder, made = settings.root / "reports", [aside / INDEX]
    write_index(aside / INDEX, releases, settings)
    last = {each.period: each for each in of_kind(releases, Quarter)}
    if withdrawn := [period for period, each in last.items() if each.withdrawal]:
        from pipelines.reporting.exports.sdmx import withdrawal_message  # it is slow to import

        made.append(aside / SDMX_WITHDRAWN)
        made[-1].write_bytes(withdrawal_message(withdrawn, settings).encode())
    else:
        (folder / SDMX_WITHDRAWN).unlink(missing_ok=True)
    for new in made:
        if not ((old := folder / new.name).exists() and old.read_bytes() == new.read_bytes()):
            files.move_into_place(new, old)


def _kept_at(root: Path, release: Release, releases: list[Release]) -> Path:
    """Return a replaced report's place. It is not public if any part shows a withdrawn period."""
    public = earlier_report_folder(root, release.period, release.number)
    shows_withdrawn = any(
        each.withdrawal
        and each.period <= release.period
        and (
            release.came_before(each.withdrawal)
            or (each.period == release.period and release.number <= each.number)
        )
        for each in releases
    )
    return root / "withdrawn" / public.name if shows_withdrawn else public


def _carry_over(old: Path, new: Path) -> None:
    """Files that someone put beside a report stay there when it is rendered again."""
    own = _stamp(old).get("sha256", older.OPTIONAL_REPORT_FILES)
    for path in old.iterdir():
        if path.name not in own and not (new / path.name).exists():
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, new / path.name)


def _shown(folder: Path, period: Period, releases: list[Release]) -> Release | None:
    """Return the release that a folder reports."""
    if not folder.exists():
        return None
    own = {each.number: each for each in releases if each.period == period}
    unstamped = older.unstamped_report(each.manifest for each in own.values())
    return own.get(_stamp(folder).get("release") or unstamped or max(own, default=0))


def _earlier(release: Release, releases: list[Release]) -> list[Release]:
    return [each for each in latest(releases) if each.period < release.period]


def _mark(release: Release) -> tuple[str, str, Withdrawal | None]:
    return release.label, str(release.published_at), release.withdrawal


def _shows(release: Release, earlier: Sequence[object], releases: list[Release]) -> str:
    """Return a digest of the releases that a report shows. `earlier` has earlier periods' marks."""
    replaced = previous_release(releases, release)
    return files.digest([*earlier, replaced and _mark(replaced), _mark(release)])


def _wanted(release: Release, releases: list[Release], settings: Settings) -> dict[str, Any]:
    return {
        "release": release.number,
        "shows": _shows(release, list(map(_mark, _earlier(release, releases))), releases),
        "style": files.digest([settings.model_dump(mode="json", include=_STYLE), _code()]),
    }


def _stamp(folder: Path) -> dict[str, Any]:
    try:
        return files.read_json(folder / _STAMP)
    except (FileNotFoundError, WarehouseError):
        return {}


@cache
def _code() -> list[str]:
    paths = [*(_PIPELINES / "reporting").rglob("*"), *(_PIPELINES / "settings").glob("names.*")]
    paths += [*_PIPELINES.glob("countries/*/*.toml"), *_PIPELINES.glob("registers/*/*.toml")]
    sources = (path for path in paths if path.is_file() and path.parent.name != "__pycache__")
    return [files.checksum(path) for path in sorted(sources)]
