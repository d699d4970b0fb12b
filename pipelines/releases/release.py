"""Releases: each publication of a period, kept unchanged. The database is built from them.

A draft is a release that has not been published yet, and lies apart from them. Two files may lie
beside a release's folder: its withdrawal, and a confirmation that newer inputs or code gave the
very same tables.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import pandas as pd
import pyarrow.parquet
from pydantic import ValidationError

from pipelines.common import files
from pipelines.common.errors import WarehouseError
from pipelines.common.periods import Period, Quarter, parse_period
from pipelines.releases import older
from pipelines.releases.checksums import refuse_if_damaged
from pipelines.releases.manifest import Basis, Manifest, Record, Withdrawal
from pipelines.settings.project import Settings

MANIFEST = "release.json"
AnyRecord = TypeVar("AnyRecord", bound=Record)


@dataclass(frozen=True)
class Release:
    folder: Path
    manifest: Manifest
    withdrawal: Withdrawal | None = None
    confirmation: Basis | None = None

    @classmethod
    def read(cls, folder: Path) -> "Release":
        path = folder / MANIFEST
        try:
            manifest = Manifest(**older.upgraded_manifest(files.read_json(path), folder))
        except (LookupError, ValidationError):
            raise WarehouseError(f"{path} is damaged. Restore it from a backup.") from None
        withdrawal = _read_beside(withdrawal_file(folder), Withdrawal)
        return cls(folder, manifest, withdrawal, _read_beside(confirmation_file(folder), Basis))

    @cached_property
    def period(self) -> Period:
        return parse_period(self.manifest.period)

    @property
    def number(self) -> int:
        return self.manifest.release

    @property
    def is_draft(self) -> bool:
        return self.manifest.draft

    @property
    def label(self) -> str:
        return f"release {self.number} of {self.period}"

    @property
    def published_at(self) -> datetime:
        return self.manifest.published_at

    @property
    def published_by(self) -> str | None:
        return self.manifest.published_by

    @property
    def reason(self) -> str | None:
        return self.manifest.reason

    @property
    def held(self) -> list[str]:
        """The findings that hold a draft back."""
        return self.manifest.implausible if self.is_draft else []

    @property
    def accepted(self) -> list[str]:
        """The findings that a published release's `reason` overrode."""
        return [] if self.is_draft else self.manifest.implausible

    @property
    def basis(self) -> Basis:
        """The latest inputs, settings and code that are known to give these tables."""
        return self.confirmation or self.manifest

    @property
    def sources(self) -> dict[str, str]:
        return self.basis.sources

    @cached_property
    def settings_texts(self) -> set[str]:
        """Each `settings_text` that it may have been made with."""
        if self.confirmation:
            return {self.confirmation.settings}
        return older.settings_readings(self.manifest)

    def has_settings(self, settings: Settings) -> bool:
        """Say whether these settings, as far as they affect figures, are the release's."""
        return settings_text(settings) in self.settings_texts

    def changed(self, checksums: Mapping[str, str | None], settings: Settings) -> list[str]:
        """Name each of these inputs that is not the release's, and "settings" if those differ."""
        names = [name for name in checksums if checksums[name] != self.sources.get(name)]
        return names + ["settings"] * (not self.has_settings(settings))

    def shares_settings(self, other: "Release") -> bool:
        return bool(self.settings_texts & other.settings_texts)

    def came_before(self, withdrawal: Withdrawal) -> bool:
        if withdrawal.after is None:
            return older.came_before(self.manifest, withdrawal)
        return self.number <= withdrawal.after.get(str(self.period), 0)

    @property
    def national_table(self) -> str:
        """The name of its table of the estimators' national figures."""
        return "estimates" if isinstance(self.period, Quarter) else "flash_estimates"

    def path(self, table: str) -> Path:
        return self.folder / f"{table}.parquet"

    def checked_path(self, table: str) -> Path | None:
        """Return the file of a table that is about to be read, or None if it has no such table."""
        refuse_if_damaged(self, [(path := self.path(table)).name])
        return path if path.exists() else None

    def table(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        """Read a table, or those of `columns` that it has. It is empty if there is none."""
        if not (path := self.checked_path(name)):
            return pd.DataFrame()
        with pyarrow.parquet.ParquetFile(path) as file:
            rows = file.read(columns, use_threads=False).to_pandas()
        return older.upgraded_table(name, rows, self.manifest)

    @property
    def withholds_total(self) -> bool:
        """Whether its number of vacancies is withheld, so that no message may quote it."""
        if (table := self.table("survey_estimates")).empty:
            return False
        return bool(table.query("outcome == 'vacancies' and domain.isna()")["suppressed"].any())


def settings_text(settings: Settings) -> str:
    """Return the settings that affect figures, in their order, which decides an offer's fate."""
    return json.dumps(settings.affecting_figures(), ensure_ascii=False)


def write_record(path: Path, record: Record) -> None:
    files.write_json(path, record.model_dump(mode="json"))


def _read_beside(path: Path, kind: type[AnyRecord]) -> AnyRecord | None:
    try:
        return kind(**files.read_json(path)) if path.exists() else None
    except ValidationError:
        raise WarehouseError(f"{path} is damaged. Restore it from a backup.") from None


def release_folder(warehouse: Path, period: Period, number: int) -> Path:
    return warehouse / "releases" / str(period) / f"{number:04}"


def withdrawal_file(release: Path) -> Path:
    return release.with_name(f"{release.name}.withdrawn.json")


def confirmation_file(release: Path) -> Path:
    return release.with_name(f"{release.name}.confirmed.json")


def draft_folder(warehouse: Path, period: Period) -> Path:
    return warehouse / "drafts" / str(period)


def report_folder(warehouse: Path, period: Period) -> Path:
    return warehouse / "reports" / str(period)


def earlier_report_folder(warehouse: Path, period: Period, number: int) -> Path:
    """A replaced report stays beside the current ones, so that its relative links still hold."""
    return warehouse / "reports" / f"{period}-r{number}"


def all_releases(warehouse: Path) -> list[Release]:
    """Return every release of a quarter or a flash in order, the withdrawn ones too."""
    paths = warehouse.glob(f"releases/2*/[0-9]*/{MANIFEST}")
    return in_order(Release.read(path.parent) for path in paths)


def in_order(releases: Iterable[Release]) -> list[Release]:
    return sorted(releases, key=lambda each: (each.period, each.number))


def latest(releases: list[Release]) -> list[Release]:
    """Return what is published: each period's last release, unless that was withdrawn."""
    last = {release.period: release for release in releases}
    return [release for release in last.values() if not release.withdrawal]


def of_kind(releases: Iterable[Release], kind: type[Period]) -> list[Release]:
    """Keep the releases of quarters, or those of months."""
    return [each for each in releases if isinstance(each.period, kind)]


def current_releases(warehouse: Path) -> list[Release]:
    """Return the published release of each quarter."""
    return of_kind(latest(all_releases(warehouse)), Quarter)


def last_release(releases: list[Release], period: Period) -> Release | None:
    """Return the period's last release, even if it was withdrawn."""
    return next((each for each in reversed(releases) if each.period == period), None)


def previous_release(releases: list[Release], release: Release) -> Release | None:
    """Return the release that `release` replaces or, if it is a draft, would replace."""
    earlier = [each for each in releases if each.number < release.number]
    return last_release(earlier, release.period)
