"""The checksums of a release's files, recorded when it is made."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from pipelines.common import files
from pipelines.common.errors import WarehouseError
from pipelines.releases.older import has_own_checksums

if TYPE_CHECKING:
    from pipelines.releases.release import Release

_CHECKSUMS = "checksums.json"


def record_checksums(folder: Path) -> None:
    (folder / _CHECKSUMS).unlink(missing_ok=True)
    files.write_json(folder / _CHECKSUMS, {"sha256": files.checksums(folder)})


def record_older_checksums(releases: list["Release"]) -> None:
    """Record checksums for releases that were made without any, outside their own folders."""
    for release in releases:
        if not has_own_checksums(release.manifest) and not (path := _record(release)).exists():
            files.write_json(path, {"sha256": files.checksums(release.folder)})


def damage(release: "Release", names: Iterable[str] | None = None) -> list[str]:
    """Return a sentence for each file, or each of `names`, that is missing, changed or foreign."""
    if not (record := _record(release)).exists():
        return [f"{record} is missing."] * has_own_checksums(release.manifest)
    expected, found = files.read_json(record)["sha256"], []
    if names is None:
        names = sorted({*expected, *(path.name for path in release.folder.glob("*.parquet"))})
    for path in (release.folder / name for name in names):
        if not path.is_file():
            found += [f"{path} is missing."] * (path.name in expected)
        elif path.name not in expected:
            found.append(f"{path} is no part of the release.")
        elif files.checksum(path) != expected[path.name]:
            found.append(f"{path} no longer matches its checksum.")
    return found


def refuse_if_damaged(release: "Release", names: Iterable[str] | None = None) -> None:
    if found := damage(release, names):
        raise WarehouseError(f"{found[0]} Restore {release.folder} from a backup.")


def _record(release: "Release") -> Path:
    if not has_own_checksums(release.manifest):
        return release.folder.parents[1] / "checksums" / f"{release.period}-{release.number}.json"
    return release.folder / _CHECKSUMS
