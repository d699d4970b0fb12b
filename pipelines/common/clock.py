"""The time now, and the day that a download belongs to."""

import re
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from pipelines.common.periods import Quarter

POLAND = ZoneInfo("Europe/Warsaw")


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
