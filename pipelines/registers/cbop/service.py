"""CBOP's service: a zip for each language, from 17:00 to 07:00, for a registered partner."""

import os
import re
from pathlib import Path
from zoneinfo import ZoneInfo

from pipelines.registers.service import Calls, Download, Service
from pipelines.settings.project import Settings
from pipelines.settings.service import Cbop

TIMEZONE = ZoneInfo("Europe/Warsaw")
_WHOLE = re.compile(
    r"(wszystkie(_[0-9]+){5}|[0-9_]{10}_full)(\.jsonl?|\.ndjson)?(\.zip|\.gz)?", re.I
)


class CbopService(Service):
    name, section, timezone, main_feed = "CBOP", "cbop", TIMEZONE, "pl"
    options: Cbop
    # Every hour that it is open. That makes 14 tries, which leaves calls for the other feeds.
    hours = (*range(17, 24), *range(7))
    day_starts = 12  # it serves the afternoon's stock all night

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.options = settings.cbop

    @property
    def feeds(self) -> tuple[str, ...]:
        listed = dict.fromkeys(self.options.feeds)
        return tuple(sorted(listed, key=lambda feed: feed != self.main_feed))

    def lacks(self) -> str | None:
        return None if self._partner else "cbop.partner or WAKAT_CBOP_PARTNER"

    def is_whole(self, name: str) -> bool:
        return bool(_WHOLE.fullmatch(name))

    def fetch(self, feed: str, folder: Path, calls: Calls) -> Download:
        from pipelines.registers.cbop.client import call_service  # requests is slow to import

        calls.spend()
        reply = call_service(self, self._partner, feed)
        is_safe = reply.name and re.fullmatch(r"\w[\w.-]*", reply.name, re.A)
        path = folder / (str(reply.name) if is_safe else "offers.zip")
        path.write_bytes(reply.content)
        days = (self.day_in_name(text or "") for text in (reply.name, reply.generated))
        return Download(path, next(filter(None, days), None), {"generated": reply.generated})

    @property
    def _partner(self) -> str:
        given = self.options.partner
        name = os.environ.get("WAKAT_CBOP_PARTNER") or (given.get_secret_value() if given else "")
        return name.strip()


SERVICE = CbopService
