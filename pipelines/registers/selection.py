"""Which snapshot stands for a quarter. The service has no history, so its date must fit."""

import glob
import re
from datetime import date, timedelta
from pathlib import Path

from pipelines.common import clock, files
from pipelines.common.errors import InputError
from pipelines.common.periods import Period
from pipelines.registers.archive import Archive, Snapshot, combined_checksum
from pipelines.registers.downloads import is_download, natural_order
from pipelines.settings.project import Settings

_WHOLE = re.compile(
    r"(wszystkie(_[0-9]+){5}|[0-9_]{10}_full)(\.jsonl?|\.ndjson)?(\.zip|\.gz)?", re.I
)


def saved_downloads(settings: Settings, quarter: Period) -> list[Path]:
    """The files and folders that `inputs.offers` matches."""
    if not settings.inputs.offers:
        return []
    pattern = str(Path(settings.inputs.offers.replace("{quarter}", str(quarter))).expanduser())
    names = glob.glob(pattern, root_dir=settings.path.parent, recursive=True)
    return [settings.resolve(name) for name in sorted(names, key=natural_order)]


def find_snapshot(settings: Settings, quarter: Period) -> Snapshot:
    """A saved download, archived first; else the captured night nearest the quarter's end."""
    found = _locate(settings, quarter)
    if isinstance(found, Snapshot):
        return found
    return Archive(settings.root).add(("saved", quarter), *found, clock.now())


def snapshot_checksum(settings: Settings, quarter: Period) -> str:
    """That of `find_snapshot`, with nothing archived."""
    found = _locate(settings, quarter)
    return found.checksum if isinstance(found, Snapshot) else _checksum(found[0])


def _checksum(content: dict[str, Path]) -> str:
    return combined_checksum({name: files.checksum(path) for name, path in content.items()})


def _locate(settings: Settings, quarter: Period) -> Snapshot | tuple[dict[str, Path], date | None]:
    """An entry of the archive, or the files and the day of a download that it lacks."""
    archive, tolerance = Archive(settings.root), settings.cbop.tolerance_days
    earlier = [
        each for each in archive.shelf("saved", quarter) if _fits(each.day, quarter, tolerance)
    ]
    saved = _downloads(saved_downloads(settings, quarter))
    if chosen := _choose(saved, quarter, settings):
        day, content = _day(chosen[0]), _content(chosen)
        if earlier and (earlier[-1].checksum, earlier[-1].day) == (_checksum(content), day):
            return earlier[-1]
        return content, day
    if earlier and settings.inputs.offers and not saved:
        return earlier[-1]

    for offset in sorted(range(-45, 46), key=lambda days: (abs(days), days)):
        if captured := archive.shelf("pl", quarter.last_day + timedelta(days=offset)):
            if abs(offset) <= tolerance:
                return captured[0]
            raise InputError(
                _too_far(
                    f"The nearest snapshot, of {captured[0].day},", abs(offset), quarter, tolerance
                )
            )
    if dated := [(path, day) for path in saved if (day := _day(path))]:
        path, day = min(dated, key=lambda pair: abs(pair[1] - quarter.last_day))
        raise InputError(
            _too_far(
                f"{path}, with the offers of {day},",
                abs((day - quarter.last_day).days),
                quarter,
                tolerance,
            )
        )
    pattern = settings.inputs.offers and settings.resolve(
        settings.inputs.offers.replace("{quarter}", str(quarter))
    )
    raise InputError(
        f"No offers for {quarter}: no snapshot was captured on the night of {quarter.last_day}"
        + (
            f", and no file matches {pattern}."
            if pattern
            else ", and inputs.offers names no saved download."
        )
        + " CBOP has no history, so today's offers cannot stand in."
    )


def _fits(day: date | None, quarter: Period, tolerance: int) -> bool:
    return day is None or abs((day - quarter.last_day).days) <= tolerance


def _too_far(subject: str, days: int, quarter: Period, tolerance: int) -> str:
    return (
        f"{subject} is {days} day(s) from the end of {quarter}, "
        f"and cbop.tolerance_days is {tolerance}."
    )


def _choose(saved: list[Path], quarter: Period, settings: Settings) -> list[Path]:
    """Those of the nearest day. Several are parts of one download, unless one is the whole."""
    days = {path: _day(path) for path in saved}
    if undated := [path for path, day in days.items() if day is None]:
        if len(undated) < len(saved):
            raise InputError(
                f"inputs.offers matches both dated files and {undated[0]}. Narrow the pattern."
            )
        if "{quarter}" not in (settings.inputs.offers or ""):
            raise InputError(
                f"Nothing ties {undated[0]} to a quarter: put {{quarter}} in inputs.offers, or a "
                "date in its name."
            )
        return saved
    fitting = [
        day for day in days.values() if day and _fits(day, quarter, settings.cbop.tolerance_days)
    ]
    nearest = min(fitting, key=lambda day: (abs(day - quarter.last_day), day), default=None)
    chosen = [path for path in saved if days[path] == nearest]
    return [path for path in chosen if _WHOLE.fullmatch(path.name)][:1] or chosen


def _day(path: Path) -> date | None:
    """From its name, or from that of the unzipped download that it lies in."""
    names = (path.name, *(each.name for each in path.parents if _WHOLE.fullmatch(each.name)))
    return next(filter(None, map(clock.date_in_name, names)), None)


def _downloads(saved: list[Path]) -> list[Path]:
    """An undated folder stands for its files, whose names may show them to be of other days."""
    opened = (_files(each) if each.is_dir() and not _day(each) else [each] for each in saved)
    return list(dict.fromkeys(path for paths in opened for path in paths)) or saved


def _files(folder: Path) -> list[Path]:
    return [
        path
        for path in sorted(folder.rglob("*"), key=lambda path: natural_order(str(path)))
        if path.is_file() and not path.name.startswith(".") and is_download(path.name)
    ]


def _content(chosen: list[Path]) -> dict[str, Path]:
    found = dict.fromkeys(
        path for each in chosen for path in (_files(each) if each.is_dir() else [each])
    )
    if not found:
        raise InputError(f"{chosen[0]} holds no JSON or zip file.")
    return {f"files/{number}/{path.name}": path for number, path in enumerate(found, 1)}
