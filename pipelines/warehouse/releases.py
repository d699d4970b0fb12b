"""Releases: each publication of a quarter, kept unchanged. The database is built from them."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.common import files
from pipelines.common.quarters import Quarter

MANIFEST = "release.json"


@dataclass(frozen=True)
class Release:
    folder: Path
    quarter: Quarter
    number: int
    facts: dict[str, Any]

    @classmethod
    def read(cls, folder: Path) -> "Release":
        facts = files.read_json(folder / MANIFEST)
        return cls(folder, Quarter.parse(facts["quarter"]), facts["release"], facts)

    @property
    def published_at(self) -> datetime:
        """In UTC, with no time zone, as the database holds it."""
        return datetime.fromisoformat(self.facts["published_at"]).replace(tzinfo=None)

    def path(self, table: str) -> Path:
        return self.folder / f"{table}.parquet"

    def table(self, name: str) -> pd.DataFrame:
        """Empty if this release has no such table."""
        return pd.read_parquet(self.path(name)) if self.path(name).exists() else pd.DataFrame()

    def figures(self) -> pd.DataFrame:
        return pd.concat(
            [self.table("estimates"), self.table("domain_estimates")], ignore_index=True
        )


def release_folder(warehouse: Path, quarter: Quarter, number: int) -> Path:
    return warehouse / "releases" / str(quarter) / f"{number:04}"


def report_folder(warehouse: Path, quarter: Quarter) -> Path:
    return warehouse / "reports" / str(quarter)


def all_releases(warehouse: Path) -> list[Release]:
    """By quarter, then from the first to the latest."""
    return [
        Release.read(path.parent)
        for path in sorted(warehouse.glob(f"releases/2*/[0-9]*/{MANIFEST}"))
    ]


def latest(releases: list[Release]) -> list[Release]:
    return list({release.quarter: release for release in releases}.values())


def current_releases(warehouse: Path) -> list[Release]:
    return latest(all_releases(warehouse))
