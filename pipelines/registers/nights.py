"""The nights on which offers are captured, and what has been done in each."""

from datetime import date, datetime, timedelta

from pipelines.common import files
from pipelines.common.errors import ServiceError, WarehouseError
from pipelines.common.periods import Month, Period, Quarter
from pipelines.registers.archive import Archive
from pipelines.registers.service import Service, service_of
from pipelines.settings.project import Settings

CAPTURE_MINUTE = 5
_LOGS = ("calls", "answered", "refused", "paused_until")


class Night:
    """A night's calls and their outcomes, on disk so that they are counted across restarts."""

    def __init__(self, settings: Settings, moment: datetime) -> None:
        self.service, self.moment = service_of(settings), moment
        self.day = self.service.stock_date(moment)
        self._path = Archive(settings.root).root / "calls" / f"{self.day}.json"

    @property
    def calls_left(self) -> float:
        return (self.service.options.calls_per_night or float("inf")) - len(self._log("calls"))

    def missing_feeds(self) -> list[str]:
        """Return the feeds that tonight still lacks. A month's end needs only the main one."""
        service, done = self.service, self._log("answered")
        wanted = feeds_due(service, self.day) or service.feeds
        return [feed for feed in wanted if feed not in done]

    def spend(self, feed: str) -> None:
        """Count a call before it is made: a crash must not hand it back."""
        if not (limit := self.service.options.calls_per_night):
            return
        with files.lock(self._path.parent):
            if self.calls_left <= 0:
                raise ServiceError(f"All {limit} calls for the night of {self.day} are used.")
            self.record("calls", feed)

    def defer(self, seconds: float) -> None:
        self.record("paused_until", (self.moment + timedelta(seconds=seconds)).isoformat())

    def record(self, kind: str, entry: str) -> None:
        with files.lock(self._path.parent):
            logs = {each: self._log(each) for each in _LOGS}
            files.write_json(self._path, logs | {kind: [*logs[kind], entry]})

    def reason_not_to_capture(self) -> str | None:
        """Say why the schedule makes no call at this moment, if it makes none."""
        name = self.service.name
        if reason := reason_never_to_capture(self.service):
            return reason
        if not feeds_due(self.service, self.day):
            return f"{self.day} is not near a quarter's end."
        if not self.missing_feeds():
            return f"The offers of {self.day} are archived."
        if self._log("refused"):
            return f"{name} refused this machine's IP address. When that is mended: wakat capture."
        if any(self.moment < datetime.fromisoformat(each) for each in self._log("paused_until")):
            return f"{name} has asked for a pause."
        return "Tonight's calls are used up." if self.calls_left <= 0 else None

    def _log(self, kind: str) -> list[str]:
        try:
            return files.read_json(self._path).get(kind, [])
        except (FileNotFoundError, WarehouseError):
            return []  # a damaged count must not cost the night, and the service keeps its own


def feeds_due(service: Service, day: date) -> tuple[str, ...]:
    """Return the feeds that the schedule captures on a day's night. Most nights have none."""
    options = service.options
    if _days_from_end(Quarter, day) <= options.nights_around:
        return service.feeds
    # A flash reads one feed, and no night that is further off than the tolerance.
    reach = min(options.nights_around, options.tolerance_days)
    is_due = service.settings.flash.enabled and _days_from_end(Month, day) <= reach
    return (service.main_feed,) if is_due else ()


def reason_never_to_capture(service: Service) -> str | None:
    lacking = service.lacks()
    if lacking and (service.settings.inputs.offers or service.options.url is None):
        return f"This project uses saved downloads, and lacks {lacking}."
    return None


def capture_times(service: Service, first: date, days: int) -> list[datetime]:
    """Return the times, in so many days from the first, at which the schedule may call."""
    dates = (first + timedelta(days=step) for step in range(days))
    times = (
        datetime(day.year, day.month, day.day, hour, CAPTURE_MINUTE, tzinfo=service.timezone)
        for day in dates
        for hour in sorted(service.hours)
    )
    return [at for at in times if feeds_due(service, service.stock_date(at))]


def next_capture(settings: Settings, after: datetime) -> datetime | None:
    """Return when the schedule will next call the service, or None if it never will."""
    service = service_of(settings)
    today = after.astimezone(service.timezone).date()
    times = capture_times(service, today, days=100)  # a quarter's end is never further off
    due = (at for at in times if at > after and not Night(settings, at).reason_not_to_capture())
    return next(due, None)


def describe_next_capture(settings: Settings, after: datetime) -> str:
    """Say when the next capture is, as `wakat status` and the UI both show it."""
    service = service_of(settings)
    if service.is_off_limits:
        return "none. A synthetic project never calls the service."
    if not (moment := next_capture(settings, after)):
        return f"none. {reason_never_to_capture(service)}"
    needs = f" It needs {lacking}." if (lacking := service.lacks()) else ""
    return f"{moment:%F %H:%M} in {service.timezone.key}, if the daemon is running.{needs}"


def _days_from_end(kind: type[Period], day: date) -> int:
    period = kind.of(day)
    return min((period.last_day - day).days, (day - (period - 1).last_day).days)
