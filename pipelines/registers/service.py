"""What wakat needs to know of a register's web service in order to capture its offers."""

import importlib
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from pipelines.common.errors import ServiceError, TransientServiceError
from pipelines.settings.project import Settings
from pipelines.settings.register_service import Fetching

Result = TypeVar("Result")
_STAMP = re.compile(r"(20\d\d)[_-](\d\d)[_-](\d\d)(?:[_T ](\d\d)[_:-]?(\d\d))?")


class BusyError(TransientServiceError):
    """The service has said how many seconds to wait before the next call."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


@dataclass(frozen=True)
class Download:
    """One feed's offers, in a file that is ready to be archived."""

    path: Path
    day: date | None = None  # the service's own date for them, if it gives one
    details: dict[str, object] = field(default_factory=dict)  # for the archive's manifest


@dataclass(frozen=True)
class Calls:
    """A capture's way to count its calls, to try one again, and to tell the operator."""

    options: Fetching
    spend: Callable[[], None]  # to be called before each request
    defer: Callable[[float], None]  # keeps the schedule from calling for so many seconds
    say: Callable[[str], None]

    def retrying(self, action: Callable[[], Result], attempts: int) -> Result:
        """Return the result of `action`, trying again after a failure that may pass.

        The last failure is raised as a lasting one, so that nested retries do not multiply.
        """
        for attempt in range(1, attempts + 1):
            try:
                return action()
            except TransientServiceError as error:
                failure = str(error)
                asked = error.seconds if isinstance(error, BusyError) else 0
            if attempt == attempts or asked > self.options.deadline_seconds:
                break
            self.say(f"{failure} Trying again.")
            time.sleep(max(asked, self.options.pause_seconds * 2 ** (attempt - 1)))
        if asked:
            self.defer(asked)
        raise ServiceError(failure)


class Service(ABC):
    """A register's web service: when it is called, and how a download is fetched from it."""

    name: str
    section: str  # its table in wakat.toml
    options: Fetching
    timezone: ZoneInfo
    main_feed = "offers"  # figures are made from it, and it names a shelf of the archive
    hours: tuple[int, ...] = tuple(range(17, 24))  # the schedule tries in each of these
    day_starts = 0  # the hour before which a download holds the offers of the day before

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def lacks(self) -> str | None:
        """Name the setting or credential without which no call can be made, if one is missing."""

    @abstractmethod
    def fetch(self, feed: str, folder: Path, calls: Calls) -> Download:
        """Download all of a feed into `folder`, or raise ServiceError."""

    @property
    def feeds(self) -> tuple[str, ...]:
        """The lists of offers that a capture archives, with the main one first."""
        return (self.main_feed,)

    @property
    def is_off_limits(self) -> bool:
        """A synthetic project calls no service but a stand-in on this machine."""
        return self.settings.synthetic and not self.options.is_local

    @property
    def trusted(self) -> str | bool:
        """The file of certificates to trust, or True for the usual ones."""
        bundle = self.options.ca_bundle
        return str(self.settings.resolve(bundle)) if bundle else True

    def is_whole(self, name: str) -> bool:
        """Say whether a saved file's name marks it as a whole download, and not a part of one."""
        return False

    def stock_date(self, moment: datetime) -> date:
        """Return the day whose offers the service gives at that moment."""
        local = moment.astimezone(self.timezone)
        return local.date() - timedelta(days=local.hour < self.day_starts)

    def day_in_name(self, name: str) -> date | None:
        """Return the stock date of a file that is named by a date, with or without a time."""
        if not (match := _STAMP.search(name)):
            return None
        # A name without a time is taken for the evening's download.
        year, month, day, hour = map(int, match.groups(default="23")[:4])
        try:
            return self.stock_date(datetime(year, month, day, hour, tzinfo=self.timezone))
        except ValueError:
            return None


def service_of(settings: Settings) -> Service:
    """Return the project's service: the `SERVICE` in the folder of its register's kind."""
    module = importlib.import_module(f"{__package__}.{settings.register.kind}.service")
    return module.SERVICE(settings)
