"""The time now."""

from datetime import UTC, datetime, tzinfo


def now(zone: tzinfo = UTC) -> datetime:
    return datetime.now(zone)
