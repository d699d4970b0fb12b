"""The periods that figures are published for: quarters, and months for flashes."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import total_ordering
from typing import ClassVar, Self

from pipelines.common.errors import WakatError


@total_ordering
@dataclass(frozen=True)
class Period:
    """One of the equal parts of a year. Periods sort by their last day, the shorter first."""

    year: int
    number: int
    per_year: ClassVar[int]
    noun: ClassVar[str]
    command: ClassVar[str]  # the command that estimates it
    column: ClassVar[str]  # the column that names the period in its tables

    @classmethod
    def of(cls, day: date) -> Self:
        return cls(day.year, (day.month - 1) * cls.per_year // 12 + 1)

    @property
    def first_day(self) -> date:
        return date(self.year, (self.number - 1) * 12 // self.per_year + 1, 1)

    @property
    def last_day(self) -> date:
        return (self + 1).first_day - timedelta(days=1)

    @property
    def year_earlier(self) -> Self:
        return self - self.per_year

    @property
    def value(self) -> str | date:
        """What `column` holds."""
        return str(self)

    def through(self, last: Self) -> list[Self]:
        count = self.per_year * (last.year - self.year) + last.number - self.number + 1
        return [self + step for step in range(count)]

    def __add__(self, steps: int) -> Self:
        year, index = divmod(self.per_year * self.year + self.number - 1 + steps, self.per_year)
        return type(self)(year, index + 1)

    def __sub__(self, steps: int) -> Self:
        return self + -steps

    def __lt__(self, other: "Period") -> bool:
        return (self.last_day, other.per_year) < (other.last_day, self.per_year)


class Quarter(Period):
    per_year, noun, command, column = 4, "quarter", "wakat run", "quarter"

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (match := re.fullmatch(r"(20[0-9]{2})Q([1-4])", text.strip().upper())):
            raise WakatError(f"'{text}' is not a quarter. Write it like 2022Q2.")
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.year}Q{self.number}"


class Month(Period):
    per_year, noun, command, column = 12, "month", "wakat flash", "date"

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read 2022-07, or that month's last day."""
        if not (match := re.fullmatch(r"(20[0-9]{2})-(0[1-9]|1[0-2])(-[0-9]{2})?", text.strip())):
            raise WakatError(f"'{text}' is not a month's last day. Write it like 2022-07-31.")
        month = cls(int(match[1]), int(match[2]))
        if match[3] and match[0] != month.last_day.isoformat():
            raise WakatError(f"'{text}' is not a month's last day. That is {month.last_day}.")
        return month

    @property
    def value(self) -> date:
        return self.last_day

    def __str__(self) -> str:
        return f"{self.year}-{self.number:02}"


def parse_period(text: str) -> Period:
    """Read a quarter such as 2022Q2, or a month such as 2022-07 or 2022-07-31."""
    is_month = re.fullmatch(r"[0-9]{4}-[0-9]{2}(-[0-9]{2})?", text.strip())
    return Month.parse(text) if is_month else Quarter.parse(text)
