"""Quarters, and the day that a download belongs to."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from pipelines.common.errors import WakatError

POLAND = ZoneInfo("Europe/Warsaw")


@dataclass(frozen=True, order=True)
class Quarter:
    year: int
    number: int

    @classmethod
    def parse(cls, text: str) -> "Quarter":
        if not (match := re.fullmatch(r"(20[0-9]{2})Q([1-4])", text.strip().upper())):
            raise WakatError(f"'{text}' is not a quarter. Write it like 2022Q2.")
        return cls(int(match[1]), int(match[2]))

    @classmethod
    def of(cls, day: date) -> "Quarter":
        return cls(day.year, (day.month + 2) // 3)

    @property
    def last_day(self) -> date:
        following = self + 1
        return date(following.year, 3 * following.number - 2, 1) - timedelta(days=1)

    def through(self, last: "Quarter") -> list["Quarter"]:
        count = 4 * (last.year - self.year) + last.number - self.number + 1
        return [self + step for step in range(count)]

    def __add__(self, quarters: int) -> "Quarter":
        year, index = divmod(4 * self.year + self.number - 1 + quarters, 4)
        return Quarter(year, index + 1)

    def __sub__(self, quarters: int) -> "Quarter":
        return self + -quarters

    def __str__(self) -> str:
        return f"{self.year}Q{self.number}"


def now() -> datetime:
    return datetime.now(POLAND)


def stock_date(moment: datetime) -> date:
    """The service opens from 17:00 to 07:00 with the afternoon's stock, so a night ends at noon."""
    local = moment.astimezone(POLAND)
    return local.date() - timedelta(days=local.hour < 12)


def days_from_quarter_end(day: date) -> int:
    quarter = Quarter.of(day)
    return min((quarter.last_day - day).days, (day - (quarter - 1).last_day).days)


def date_in_name(name: str) -> date | None:
    """The stock date of `wszystkie_2022_06_30_17_30.zip` or `2022_06_30_full.json`."""
    match = re.search(r"(20\d\d)[_-](\d\d)[_-](\d\d)(?:[_T ](\d\d)[_:-]?(\d\d))?", name)
    if not match:
        return None
    try:
        year, month, day = map(int, match.groups()[:3])
        return stock_date(datetime(year, month, day, int(match[4] or 17), tzinfo=POLAND))
    except ValueError:
        return None
