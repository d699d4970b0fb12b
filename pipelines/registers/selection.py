"""Which snapshot stands for a period. A register has no history, so its date must fit."""

import glob
from datetime import date, timedelta
from pathlib import Path

from pipelines.common import clock, files
from pipelines.common.errors import InputError
from pipelines.common.periods import Period, Quarter
from pipelines.registers.archive import Archive, Snapshot, combined_checksum
from pipelines.registers.service import service_of
from pipelines.registers.unpacking import is_download, natural_order
from pipelines.settings.project import Settings

_Unarchived = tuple[dict[str, Path], date | None]  # a download's files by name, and its day
_FURTHEST_NAMED = 45  # days; a snapshot further off is not even mentioned


def saved_downloads(settings: Settings, period: Period) -> list[Path]:
    """Return the files and folders that `inputs.offers` matches."""
    return _Search(settings, period).matches()


def save_download(settings: Settings, period: Period, path: Path) -> Snapshot:
    """Archive a file or folder that a person gives for a period. It then stands for that period."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    search = _Search(settings, period)
    if (day := search.day_of(path)) and not search.fits(day):
        raise search.too_far(f"{path}, with the offers of {day},", day)
    return Archive(settings.root).add(("given", period), _content([path]), day, clock.now())


def find_snapshot(settings: Settings, period: Period) -> Snapshot:
    """Return a saved download, archiving it first; else the night nearest the period's end."""
    found = _Search(settings, period).locate()
    if isinstance(found, Snapshot):
        return found
    return Archive(settings.root).add(("saved", period), *found, clock.now())


def snapshot_checksum(settings: Settings, period: Period) -> str:
    """Return the checksum of what `find_snapshot` would give, and archive nothing."""
    found = _Search(settings, period).locate()
    return found.checksum if isinstance(found, Snapshot) else _checksum(found[0])


class _Search:
    """The search for one period's offers, among saved downloads and then in the archive."""

    def __init__(self, settings: Settings, period: Period) -> None:
        self.settings, self.period, self.service = settings, period, service_of(settings)
        self.tolerance = self.service.options.tolerance_days

    def matches(self) -> list[Path]:
        """Return the period's saved downloads or, failing those, its quarter's dated ones."""
        quarter = Quarter.of(self.period.last_day)
        if (own := self._matches(self.period)) or self.period == quarter:
            return own
        return list(filter(self.day_of, self._downloads(self._matches(quarter))))

    def locate(self) -> Snapshot | _Unarchived:
        """Prefer a download that was given, then a saved one, then the nearest captured night."""
        settings, period, archive = self.settings, self.period, Archive(self.settings.root)
        if given := archive.shelf("given", period):
            return given[-1]
        earlier = [each for each in archive.shelf("saved", period) if self.fits(each.day)]
        saved = self._downloads(self.matches())
        if chosen := self._choose(saved):
            day, content = self.day_of(chosen[0]), _content(chosen)
            if earlier and earlier[-1].holds(_checksum(content), day):
                return earlier[-1]
            return content, day
        if earlier and settings.inputs.offers and not saved:  # the saved file has been removed
            return earlier[-1]

        offsets = range(-_FURTHEST_NAMED, _FURTHEST_NAMED + 1)
        for offset in sorted(offsets, key=lambda days: (abs(days), days)):
            night = period.last_day + timedelta(days=offset)
            if captured := archive.shelf(self.service.main_feed, night):
                if self.fits(night):
                    return captured[0]
                raise self.too_far(f"The nearest snapshot, of {night},", night)
        if dated := [(path, day) for path in saved if (day := self.day_of(path))]:
            path, nearest = min(dated, key=lambda pair: self._distance(pair[1]))
            raise self.too_far(f"{path}, with the offers of {nearest},", nearest)
        unsaved = "inputs.offers names no saved download"
        if pattern := settings.inputs.offers:
            place = settings.resolve(pattern.replace("{quarter}", str(period)))
            unsaved = f"no file matches {place}"
        raise InputError(
            f"No offers for {period}: no snapshot was captured on the night of {period.last_day}, "
            f"and {unsaved}. {self.service.name} has no history, so today's offers cannot stand in."
        )

    def _matches(self, period: Period) -> list[Path]:
        if not (pattern := self.settings.inputs.offers):
            return []
        pattern = str(Path(pattern.replace("{quarter}", str(period))).expanduser())
        names = glob.glob(pattern, root_dir=self.settings.path.parent, recursive=True)
        return [self.settings.resolve(name) for name in sorted(names, key=natural_order)]

    def _distance(self, day: date) -> int:
        return abs((day - self.period.last_day).days)

    def fits(self, day: date | None) -> bool:
        return day is None or self._distance(day) <= self.tolerance

    def too_far(self, subject: str, day: date) -> InputError:
        return InputError(
            f"{subject} is {self._distance(day)} day(s) from the end of {self.period}, "
            f"and {self.service.section}.tolerance_days is {self.tolerance}."
        )

    def _choose(self, saved: list[Path]) -> list[Path]:
        """Return the saved files that are dated nearest the period's end.

        If one is named as a whole download, it stands alone. Otherwise they are its parts.
        """
        days = {path: self.day_of(path) for path in saved}
        if undated := [path for path, day in days.items() if day is None]:
            if len(undated) < len(saved):
                raise InputError(
                    f"inputs.offers matches both dated files and {undated[0]}. Narrow the pattern."
                )
            if "{quarter}" not in (self.settings.inputs.offers or ""):
                raise InputError(
                    f"Nothing ties {undated[0]} to a {self.period.noun}: put {{quarter}} in "
                    "inputs.offers, or a date in its name."
                )
            return saved
        fitting = [day for day in days.values() if day and self.fits(day)]
        nearest = min(fitting, key=lambda day: (self._distance(day), day), default=None)
        chosen = [path for path in saved if days[path] == nearest]
        return [path for path in chosen if self.service.is_whole(path.name)][:1] or chosen

    def day_of(self, path: Path) -> date | None:
        """Read a file's day from its name, or from that of the unzipped download that holds it."""
        folders = (each.name for each in path.parents if self.service.is_whole(each.name))
        return next(filter(None, map(self.service.day_in_name, (path.name, *folders))), None)

    def _downloads(self, saved: list[Path]) -> list[Path]:
        """Replace each undated folder by its files, whose own names may date them."""
        opened = (
            _files(each) if each.is_dir() and not self.day_of(each) else [each] for each in saved
        )
        return list(dict.fromkeys(path for paths in opened for path in paths)) or saved


def _checksum(content: dict[str, Path]) -> str:
    return combined_checksum({name: files.checksum(path) for name, path in content.items()})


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
