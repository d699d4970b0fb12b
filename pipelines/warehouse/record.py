"""What wakat last wrote to wakat.duckdb, by which it knows whether the file has changed since.

The file grows with every quarter, so publishing reads only its stamp and the blocks that are new.
"""

import hashlib
import os
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, NamedTuple

from pydantic import ValidationError

from pipelines.common import files
from pipelines.common.errors import WarehouseError
from pipelines.common.periods import Period, parse_period
from pipelines.releases.manifest import Record
from pipelines.releases.release import Release, settings_text, write_record
from pipelines.settings.project import Settings
from pipelines.stages.code import code_version

# DuckDB's file has three headers and then blocks. Each begins with a checksum of its own.
_HEADER, _BLOCK, _OWN_CHECKSUM = 4096, 262_144, 8
_READ_BY_THE_DATABASE: dict[str, Any] = {
    **dict.fromkeys(("labels", "classifications", "breaks"), True),
    **dict.fromkeys(("publication", "country", "register"), True),
    "inputs": {"merge"},
    "estimation": {"confidence"},
}


class Origin(NamedTuple):
    """One thing that the database is made from."""

    period: str  # empty if it bears on every period
    state: str


class Written(Record):
    """A database file as wakat left it."""

    origins: frozenset[Origin]
    stamp: str
    blocks: list[str]

    def changed_periods(self, now: frozenset[Origin]) -> set[Period] | None:
        """Return the periods whose rows are out of date, or None if all of them are."""
        names = {each.period for each in self.origins ^ now}
        return None if "" in names else set(map(parse_period, names))


class DatabaseRecord(Record):
    """What wakat last wrote. If its file is missing or damaged, nothing is taken on trust."""

    live: Written | None = None
    spare: Written | None = None
    code: str | None = None
    notes: list[str] = []  # what the office should be told of the database

    @classmethod
    def read(cls, warehouse: Path) -> "DatabaseRecord":
        try:
            return cls(**files.read_json(_path(warehouse)))
        except (FileNotFoundError, WarehouseError, ValidationError):
            return cls()

    def write(self, warehouse: Path) -> None:
        write_record(_path(warehouse), self)


def origins(settings: Settings, releases: list[Release]) -> frozenset[Origin]:
    read = settings.model_dump(mode="json", include=_READ_BY_THE_DATABASE)
    found = {Origin("", files.digest([read, code_version()]))}
    today = settings_text(settings)
    for each in releases:
        state = f"{each.number} {each.published_at} {today in each.settings_texts}"
        found.add(Origin(str(each.period), state))
        if each.withdrawal:
            found.add(Origin(str(each.period), files.digest([each.number, each.withdrawal])))
    return frozenset(found)


def stamp(file: IO[bytes]) -> str:
    """Return what any writer changes: the size, the time, and the headers, which count commits."""
    status = os.fstat(file.fileno())
    headers = hashlib.sha256(os.pread(file.fileno(), 3 * _HEADER, 0)).hexdigest()
    return f"{status.st_size} {status.st_mtime_ns} {headers}"


def block_checksums(file: IO[bytes], known: Sequence[str] = ()) -> list[str]:
    """Return each block's checksums: the one that DuckDB stored in it, and ours of all its bytes.

    A block is not read if DuckDB's is still the one in `known`.
    """
    descriptor, found = file.fileno(), []
    size = os.fstat(descriptor).st_size
    edges = [0, _HEADER, 2 * _HEADER, *range(3 * _HEADER, size, _BLOCK), size]
    for place, (start, end) in enumerate(pairwise(edges)):
        own = os.pread(descriptor, _OWN_CHECKSUM, start).hex()
        if place < len(known) and known[place].startswith(own):
            found.append(known[place])
        else:
            content = os.pread(descriptor, max(end - start, 0), start)
            found.append(f"{own} {hashlib.sha256(content).hexdigest()[:16]}")
    return found


def _path(warehouse: Path) -> Path:
    return warehouse / "stages" / "database.json"
