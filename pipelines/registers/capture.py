"""Capturing tonight's offers, within the service's budget of calls."""

import os
import re
import time
from collections.abc import Callable
from datetime import date, datetime, timedelta

from pipelines.common import files
from pipelines.common.clock import POLAND, date_in_name, days_from_quarter_end, now, stock_date
from pipelines.common.errors import (
    AddressRefusedError,
    InputError,
    LimitError,
    NoOffersError,
    ServiceError,
    SettingsError,
    TransientServiceError,
    WarehouseError,
)
from pipelines.registers.archive import Archive, Snapshot
from pipelines.registers.cbop.client import call_service
from pipelines.registers.cbop.protocol import Download
from pipelines.registers.downloads import read_offers
from pipelines.settings.project import Settings

Clock = Callable[[], datetime]
# Every hour that the service is open: 14 tries, which leaves calls for the other feeds.
CAPTURE_HOURS, CAPTURE_MINUTE = (*range(7), *range(17, 24)), 5
_LOGS = ("calls", "answered", "refused")


def partner_name(settings: Settings) -> str | None:
    given = settings.cbop.partner
    name = os.environ.get("WAKAT_CBOP_PARTNER") or (given.get_secret_value() if given else "")
    return name.strip() or None


class Night:
    """A night's calls and empty feeds, on disk so that they are counted across restarts."""

    def __init__(self, settings: Settings, moment: datetime) -> None:
        self.day = stock_date(moment)
        self._settings = settings
        self._path = Archive(settings.root).root / "calls" / f"{self.day}.json"

    @property
    def calls_left(self) -> int:
        return self._settings.cbop.calls_per_night - len(self._log("calls"))

    def missing_feeds(self) -> list[str]:
        done = self._log("answered")
        return [feed for feed in self._settings.cbop.feeds if feed not in done]

    @property
    def is_refused(self) -> bool:
        """Whether the service has turned this machine's address away tonight."""
        return bool(self._log("refused"))

    def spend(self, feed: str) -> None:
        """Count a call before it is made: a crash must not hand it back."""
        with files.lock(self._path.parent):
            if self.calls_left <= 0:
                raise ServiceError(
                    f"All {self._settings.cbop.calls_per_night} calls for the night of {self.day} "
                    "are used."
                )
            self.record("calls", feed)

    def record(self, kind: str, feed: str) -> None:
        with files.lock(self._path.parent):
            logs = {each: self._log(each) for each in _LOGS}
            files.write_json(self._path, logs | {kind: [*logs[kind], feed]})

    def _log(self, kind: str) -> list[str]:
        try:
            return files.read_json(self._path).get(kind, [])
        except (FileNotFoundError, WarehouseError):
            return []  # a damaged count must not cost the night, and the service keeps its own


def reason_not_to_capture(settings: Settings, night: Night) -> str | None:
    """Why the schedule makes no call in this night."""
    if days_from_quarter_end(night.day) > settings.cbop.nights_around:
        return f"{night.day} is not near a quarter's end."
    if settings.inputs.offers and not partner_name(settings):
        return "This project uses saved downloads, and has no partner name."
    if not night.missing_feeds():
        return f"The offers of {night.day} are archived."
    if night.is_refused:
        return "CBOP refused this machine's IP address. Once that is put right: wakat capture."
    return "Tonight's calls are used up." if night.calls_left <= 0 else None


def next_capture(settings: Settings, after: datetime) -> datetime | None:
    """When the schedule will next call the service. None if it never will."""
    midnight = after.astimezone(POLAND).replace(hour=0, minute=0, second=0, microsecond=0)
    ticks = (
        midnight + timedelta(days=day, hours=hour, minutes=CAPTURE_MINUTE)
        for day in range(100)  # a quarter's end is never further off
        for hour in CAPTURE_HOURS
    )
    return next(
        (
            at
            for at in ticks
            if at > after and not reason_not_to_capture(settings, Night(settings, at))
        ),
        None,
    )


def capture(
    settings: Settings,
    say: Callable[[str], None],
    *,
    only_missing: bool = False,
    clock: Clock = now,
) -> list[Snapshot]:
    """Archive each feed in turn. With `only_missing`, try once for those that tonight still lacks.

    A failure ends it, so that later feeds never use up the calls that `pl` needs.
    """
    if not (partner := partner_name(settings)):
        raise SettingsError(
            f"{settings.path}: set cbop.partner, or WAKAT_CBOP_PARTNER, to capture."
        )
    if settings.synthetic and not settings.cbop.is_local:
        raise SettingsError(f"{settings.path} is synthetic, so it never calls the real service.")
    night, snapshots = Night(settings, clock()), []
    feeds = night.missing_feeds() if only_missing else settings.cbop.feeds
    for feed in sorted(dict.fromkeys(feeds), key=lambda feed: feed != "pl"):
        try:
            snapshot = _with_retries(
                settings, partner, feed, 1 if only_missing else settings.cbop.attempts, say, clock
            )
        except AddressRefusedError:
            night.record("refused", feed)
            raise
        except NoOffersError as error:
            if feed == "pl":
                raise
            say(f"Feed {feed}: {error}")
        else:
            snapshots.append(snapshot)
            say(f"Feed {feed}: the offers of {snapshot.day} are in {snapshot.folder}")
            if snapshot.day != night.day and not settings.synthetic:
                say(
                    f"Warning: the service dates them {snapshot.day}, but this machine's clock "
                    f"says {night.day}."
                )
                if snapshot.day and snapshot.day < night.day:
                    continue  # tonight's stock may yet appear, so the feed is still missing
        night.record("answered", feed)
    return snapshots


def _with_retries(
    settings: Settings,
    partner: str,
    feed: str,
    attempts: int,
    say: Callable[[str], None],
    clock: Clock,
) -> Snapshot:
    cbop = settings.cbop
    verify = str(settings.resolve(cbop.ca_bundle)) if cbop.ca_bundle else True

    def attempt() -> Snapshot:
        Night(settings, clock()).spend(feed)
        return _archive(settings, feed, call_service(cbop, partner, feed, verify), clock())

    for retry in range(attempts - 1):
        try:
            return attempt()
        except TransientServiceError as error:
            say(f"Feed {feed}: {error} Trying again.")
            time.sleep(cbop.pause_seconds * 2**retry)
    return attempt()


def _archive(settings: Settings, feed: str, download: Download, moment: datetime) -> Snapshot:
    """A download that cannot be read is kept too, apart: it may be all there is of that night."""
    archive, day = Archive(settings.root), _stock_date(download, moment)
    name = (
        download.name
        if download.name and re.fullmatch(r"\w[\w.-]*", download.name, re.A)
        else "offers.zip"
    )
    with files.lock(archive.root / "incoming"), files.scratch(archive.root / "incoming") as aside:
        (path := aside / name).write_bytes(download.content)
        try:
            offers = sum(1 for _ in read_offers([path]))
        except InputError as error:
            kept = archive.add(
                ("rejected", feed, day), {name: path}, day, moment, reason=str(error)
            )
            kind = ServiceError if isinstance(error, LimitError) else TransientServiceError
            raise kind(f"{error} It is kept in {kept.folder}.") from None
        if not offers:
            raise NoOffersError("CBOP's download holds no offers.")
        return archive.add(
            (feed, day), {name: path}, day, moment, offers=offers, generated=download.generated
        )


def _stock_date(download: Download, moment: datetime) -> date:
    """The service's own date comes first, since the local clock may be wrong."""
    stamps = (date_in_name(text or "") for text in (download.name, download.generated))
    return next((day for day in stamps if day), stock_date(moment))
