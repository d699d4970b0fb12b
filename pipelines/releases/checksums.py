"""The checksums of a release's files, recorded when it is made."""

from pathlib import Path

from pipelines.common import files
from pipelines.common.errors import WarehouseError
from pipelines.releases.older import has_own_checksums
from pipelines.releases.release import Release

_CHECKSUMS = "checksums.json"


def record_checksums(folder: Path) -> None:
    files.write_json(folder / _CHECKSUMS, {"sha256": files.checksums(folder)})


def record_older_checksums(releases: list[Release]) -> None:
    """Record those of releases that were made without any. Their own folders stay as they are."""
    for release in releases:
        if not has_own_checksums(release.manifest) and not (path := _record(release)).exists():
            files.write_json(path, {"sha256": files.checksums(release.folder)})


def damage(release: Release) -> list[str]:
    """Return a sentence for each file that is missing, changed or does not belong."""
    if not (record := _record(release)).exists():
        return [f"{record} is missing."] * has_own_checksums(release.manifest)
    expected, found = files.read_json(record)["sha256"], files.checksums(release.folder)
    return [
        f"{release.folder / name} "
        + ("no longer matches its checksum." if name in found else "is missing.")
        for name in expected
        if found.get(name) != expected[name]
    ] + [
        f"{release.folder / name} is no part of the release."
        for name in sorted(found.keys() - expected)
        if name.endswith(".parquet")
    ]


def refuse_if_damaged(releases: list[Release]) -> None:
    for release in releases:
        if found := damage(release):
            raise WarehouseError(f"{found[0]} Restore {release.folder} from a backup.")


def _record(release: Release) -> Path:
    if not has_own_checksums(release.manifest):
        return release.folder.parents[1] / "checksums" / f"{release.period}-{release.number}.json"
    return release.folder / _CHECKSUMS
