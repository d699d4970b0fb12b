"""The raw archive: every download byte for byte. An entry is never changed or replaced."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any

from pipelines.common import files
from pipelines.common.errors import WarehouseError

_MANIFEST = "snapshot.json"
_READ_ONLY = 0o440


@dataclass(frozen=True)
class Snapshot:
    """An entry of the archive. `day` is the day whose offers it holds, if that is known."""

    folder: Path
    checksums: dict[str, str]  # by file name, in reading order
    day: date | None
    source: str  # "captured" or "saved"
    archived_at: datetime

    @property
    def paths(self) -> list[Path]:
        return [self.folder / name for name in self.checksums]

    @property
    def checksum(self) -> str:
        return combined_checksum(self.checksums)

    def holds(self, checksum: str, day: date | None) -> bool:
        """Tell whether it is that download, of that day."""
        return (self.checksum, self.day) == (checksum, day)

    def damage(self) -> list[str]:
        return [
            f"{path} {'no longer matches its checksum' if path.is_file() else 'is missing'}."
            for path, expected in zip(self.paths, self.checksums.values(), strict=True)
            if not path.is_file() or files.checksum(path) != expected
        ]

    def verify(self) -> None:
        if found := self.damage():
            raise WarehouseError(f"{found[0]} Restore it from a backup.")


def combined_checksum(checksums: Mapping[str, str]) -> str:
    """Return one checksum for several files. For one file, it is that file's own SHA-256."""
    values = list(checksums.values())
    return values[0] if len(values) == 1 else files.digest(values)


class Archive:
    """A project's downloads, on shelves.

    `FEED/2022-06-30` has those that were captured, `saved/2022Q2` those that `inputs.offers`
    matched, and `given/2022-07` those that were named in a command.
    """

    def __init__(self, warehouse: Path) -> None:
        self.root = warehouse / "archive"

    def shelf(self, *parts: object) -> list[Snapshot]:
        """Return a shelf's entries, the first archived first."""
        manifests = self.root.joinpath(*map(str, parts)).glob(f"[0-9]*/{_MANIFEST}")
        return [read_entry(manifest.parent) for manifest in sorted(manifests)]

    def entries(self) -> list[Path]:
        """Return the folder of every entry, whether or not its manifest is there."""
        shelves = ("[a-z]*/*", "rejected/*/*")
        found = (self.root.glob(f"{shelf}/[0-9][0-9][0-9][0-9]") for shelf in shelves)
        return sorted(folder for folders in found for folder in folders)

    def add(
        self,
        shelf: tuple[object, ...],
        content: Mapping[str, Path],
        day: date | None,
        moment: datetime,
        **details: Any,
    ) -> Snapshot:
        """Store files under their names, unless the shelf's last entry holds just the same."""
        with files.lock(self.root), files.scratch(self.root) as aside:
            entry = files.make_folder(aside / "entry")
            for name, source in content.items():
                files.make_folder((entry / name).parent)
                shutil.copyfile(source, entry / name)
            checksums = {name: files.checksum(entry / name) for name in content}
            earlier = self.shelf(*shelf)
            if earlier and earlier[-1].holds(combined_checksum(checksums), day):
                return earlier[-1]
            manifest = {
                "source": "saved" if shelf[0] in ("saved", "given") else "captured",
                "day": day and day.isoformat(),
                "archived_at": moment.isoformat(),
                "sha256": checksums,
                **details,
            }
            files.write_json(entry / _MANIFEST, manifest)
            number = int(earlier[-1].folder.name) + 1 if earlier else 1
            folder = self.root.joinpath(*map(str, shelf), f"{number:04}")
            files.move_into_place(entry, folder, _READ_ONLY)
        return read_entry(folder)


def read_entry(folder: Path) -> Snapshot:
    manifest = files.read_json(folder / _MANIFEST)
    day = date.fromisoformat(manifest["day"]) if manifest["day"] else None
    return Snapshot(
        folder,
        manifest["sha256"],
        day,
        manifest["source"],
        datetime.fromisoformat(manifest["archived_at"]),
    )
