"""The time now. It is read only here."""

from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

POLAND = ZoneInfo("Europe/Warsaw")


def now(zone: tzinfo = UTC) -> datetime:
    return datetime.now(zone)
