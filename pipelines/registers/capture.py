"""Capturing tonight's offers from any register's service. A capture is whole or absent."""

from collections.abc import Callable
from datetime import datetime
from functools import partial

from pipelines.common import files
from pipelines.common.clock import now
from pipelines.common.errors import (
    AddressRefusedError,
    InputError,
    LimitError,
    NoOffersError,
    ServiceError,
    SettingsError,
    TransientServiceError,
)
from pipelines.registers.archive import Archive, Snapshot
from pipelines.registers.downloads import check_fields, read_records
from pipelines.registers.nights import Night
from pipelines.registers.service import Calls, Service, service_of
from pipelines.settings.project import Settings

Clock = Callable[[], datetime]


def capture(
    settings: Settings,
    say: Callable[[str], None],
    *,
    only_missing: bool = False,
    clock: Clock = now,
) -> list[Snapshot]:
    """Archive each feed in turn. With `only_missing`, try once for those that tonight still lacks.

    A failure ends it, so that later feeds never use up the calls that the main one needs.
    """
    service = service_of(settings)
    if lacking := service.lacks():
        raise SettingsError(f"{settings.path}: set {lacking} to capture.")
    if service.is_off_limits:
        raise SettingsError(f"{settings.path} is synthetic, so it never calls the real service.")
    night, snapshots = Night(settings, clock()), []
    attempts = 1 if only_missing else service.options.attempts
    for feed in night.missing_feeds() if only_missing else service.feeds:
        calls = _calls(service, feed, say, clock)
        try:
            snapshot = calls.retrying(partial(_archive, service, feed, calls, clock), attempts)
        except AddressRefusedError:
            night.record("refused", feed)
            raise
        except NoOffersError as error:
            if feed == service.main_feed:
                raise
            calls.say(str(error))
        else:
            snapshots.append(snapshot)
            calls.say(f"The offers of {snapshot.day} are in {snapshot.folder}")
            if snapshot.day != night.day and not settings.synthetic:
                say(
                    f"Warning: the service dates them {snapshot.day}, but this machine's clock "
                    f"says {night.day}."
                )
                if snapshot.day and snapshot.day < night.day:
                    continue  # tonight's stock may yet appear, so the feed is still missing
        night.record("answered", feed)
    for snapshot in snapshots:
        # It stays archived: a wrong path can be put right later, but the night cannot be had again.
        check_fields(settings, snapshot.paths)
    return snapshots


def _calls(service: Service, feed: str, say: Callable[[str], None], clock: Clock) -> Calls:
    prefix = f"Feed {feed}: " if len(service.feeds) > 1 else ""
    return Calls(
        service.options,
        spend=lambda: Night(service.settings, clock()).spend(feed),
        defer=lambda seconds: Night(service.settings, clock()).defer(seconds),
        say=lambda text: say(prefix + text),
    )


def _archive(service: Service, feed: str, calls: Calls, clock: Clock) -> Snapshot:
    """Fetch a feed and archive it. A download that cannot be read is kept too, apart."""
    archive, moment = Archive(service.settings.root), clock()
    with files.lock(archive.root / "incoming"), files.scratch(archive.root / "incoming") as aside:
        download = service.fetch(feed, aside, calls)
        # The service's own date comes first, since the local clock may be wrong.
        day = download.day or service.stock_date(moment)
        content, moment = {download.path.name: download.path}, clock()
        try:
            offers = sum(1 for _ in read_records(service.settings, [download.path]))
        except InputError as error:
            kept = archive.add(("rejected", feed, day), content, day, moment, reason=str(error))
            kind = ServiceError if isinstance(error, LimitError) else TransientServiceError
            raise kind(f"{error} It is kept in {kept.folder}.") from None
        if not offers:
            raise NoOffersError(f"{service.name}'s download holds no offers.")
        return archive.add((feed, day), content, day, moment, offers=offers, **download.details)
