"""Releases: each publication of a quarter, kept unchanged. The database is built from them.

A draft is a release that has not been published yet, and lies apart from them. A withdrawal is a
file beside the release's folder.
"""

import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.common import files
from pipelines.common.quarters import Quarter
from pipelines.settings.project import Settings

MANIFEST = "release.json"


@dataclass(frozen=True)
class Withdrawal:
    at: datetime  # in UTC, with no time zone
    by: str
    reason: str


@dataclass(frozen=True)
class Release:
    folder: Path
    quarter: Quarter
    number: int
    facts: dict[str, Any]
    withdrawal: Withdrawal | None = None

    @classmethod
    def read(cls, folder: Path) -> "Release":
        facts, record = files.read_json(folder / MANIFEST), withdrawal_file(folder)
        withdrawal = read_withdrawal(record) if record.exists() else None
        return cls(folder, Quarter.parse(facts["quarter"]), facts["release"], facts, withdrawal)

    @property
    def is_draft(self) -> bool:
        return self.facts.get("draft", False)

    @property
    def label(self) -> str:
        return f"release {self.number} of {self.quarter}"

    @property
    def predates_checksums(self) -> bool:
        """Made by wakat 0.1, which recorded no checksums of a release's files."""
        return "draft" not in self.facts

    @property
    def published_at(self) -> datetime:
        """In UTC, with no time zone, as the database holds it. For a draft, when it was made."""
        return _without_zone(self.facts["published_at"])

    @property
    def published_by(self) -> str | None:
        return self.facts.get("published_by")

    @property
    def reason(self) -> str | None:
        """What the person who published it wrote: why it was revised, or why it is plausible."""
        return self.facts.get("reason")

    @property
    def held(self) -> list[str]:
        """For a draft, the findings of the plausibility checks that failed."""
        return self.facts.get("implausible", []) if self.is_draft else []

    @property
    def accepted(self) -> list[str]:
        """For a published release, the findings that `reason` overrode."""
        return [] if self.is_draft else self.facts.get("implausible", [])

    @property
    def sources(self) -> dict[str, str]:
        """The checksum of each input: the snapshot, the frame, the survey and any optional one."""
        return {
            key.removesuffix("_sha256"): checksum
            for key, checksum in self.facts.items()
            if key.endswith("_sha256") and key != "settings_sha256" and checksum
        }

    def has_settings(self, settings: Settings) -> bool:
        """Whether it was made with these, as far as they affect figures. Their order counts."""
        return self.facts["settings"] == json.dumps(
            settings.affecting_figures(), ensure_ascii=False
        )

    def path(self, table: str) -> Path:
        return self.folder / f"{table}.parquet"

    def table(self, name: str) -> pd.DataFrame:
        """Empty if this release has no such table."""
        return pd.read_parquet(self.path(name)) if self.path(name).exists() else pd.DataFrame()

    def figures(self) -> pd.DataFrame:
        return pd.concat(
            [self.table("estimates"), self.table("domain_estimates")], ignore_index=True
        )


def read_withdrawal(path: Path) -> Withdrawal:
    found = files.read_json(path)
    return Withdrawal(_without_zone(found["at"]), found["by"], found["reason"])


def release_folder(warehouse: Path, quarter: Quarter, number: int) -> Path:
    return warehouse / "releases" / str(quarter) / f"{number:04}"


def withdrawal_file(release: Path) -> Path:
    return release.with_name(f"{release.name}.withdrawn.json")


def draft_folder(warehouse: Path, quarter: Quarter) -> Path:
    return warehouse / "drafts" / str(quarter)


def report_folder(warehouse: Path, quarter: Quarter) -> Path:
    return warehouse / "reports" / str(quarter)


def earlier_report_folder(warehouse: Path, quarter: Quarter, number: int) -> Path:
    """Beside the current reports, so that its relative links still hold."""
    return warehouse / "reports" / f"{quarter}-r{number}"


def all_releases(warehouse: Path) -> list[Release]:
    """By quarter, then from the first to the latest. Withdrawn ones are among them."""
    return [
        Release.read(path.parent)
        for path in sorted(warehouse.glob(f"releases/2*/[0-9]*/{MANIFEST}"))
    ]


def latest(releases: list[Release]) -> list[Release]:
    """What is published: each quarter's last release, unless that was withdrawn."""
    last = {release.quarter: release for release in releases}
    return [release for release in last.values() if not release.withdrawal]


def current_releases(warehouse: Path) -> list[Release]:
    return latest(all_releases(warehouse))


def last_release(releases: list[Release], quarter: Quarter) -> Release | None:
    """The quarter's last one, even if it was withdrawn."""
    return next((each for each in reversed(releases) if each.quarter == quarter), None)


def previous_release(releases: list[Release], release: Release) -> Release | None:
    """The one that `release` replaces or, if it is a draft, would replace."""
    earlier = [each for each in releases if each.number < release.number]
    return last_release(earlier, release.quarter)


def _without_zone(moment: str) -> datetime:
    return datetime.fromisoformat(moment).replace(tzinfo=None)
