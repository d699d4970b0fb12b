"""Writing aside and renaming, so that a crash never leaves half of anything."""

import ctypes
import hashlib
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from filelock import FileLock

from pipelines.common.errors import WarehouseError

FORMAT = 1  # of the archive, the warehouse and wakat.toml
# Files hold microdata: the owner's group may read them, and nobody else.
FILE_MODE, FOLDER_MODE = 0o640, 0o750
_ASIDE = ".aside-"


def make_folder(path: Path) -> Path:
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(mode=FOLDER_MODE, exist_ok=True)
    return path


def lock(folder: Path) -> FileLock:
    """One writer for a folder. The system releases it when its process dies."""
    return FileLock(make_folder(folder) / ".lock", mode=FILE_MODE, is_singleton=True)


@contextmanager
def scratch(parent: Path) -> Iterator[Path]:
    """A temporary folder. The caller holds the lock, so any earlier one was left by a crash."""
    for abandoned in make_folder(parent).glob(f"{_ASIDE}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    folder = Path(tempfile.mkdtemp(prefix=_ASIDE, dir=parent))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def move_into_place(source: Path, target: Path, file_mode: int = FILE_MODE) -> None:
    """Flush a finished file or folder to disk, then rename it.

    A folder that it replaces is left beside `source`, which should be in a scratch folder.
    """
    for path in [*source.rglob("*"), source]:
        path.chmod(FOLDER_MODE if path.is_dir() else file_mode)
        _flush(path)
    make_folder(target.parent)
    if not (source.is_dir() and target.is_dir()):
        source.replace(target)
    elif not _exchange(source, target):
        target.rename(source.with_name(f"{source.name}.replaced"))
        source.rename(target)
    _flush(target.parent)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, which Linux can do on local disks. False if it cannot."""
    if not (rename := getattr(ctypes.CDLL(None), "renameat2", None)):
        return False
    sys.audit("os.rename", first, second, -1, -1)
    working_folder, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return rename(working_folder, bytes(first), working_folder, bytes(second), exchange) == 0


def discard(folder: Path) -> None:
    """Rename before deleting, so that a half-deleted folder never passes for a whole one."""
    with scratch(folder.parent) as aside:
        folder.rename(aside / "discarded")


def write_text(path: Path, text: str) -> None:
    """Replace `path` in one step."""
    aside = make_folder(path.parent) / f".{path.name}.new"
    aside.write_text(text, "utf-8")
    move_into_place(aside, path)


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Stamped with the format version."""
    write_text(path, json.dumps({"format": FORMAT, **content}, indent=1, ensure_ascii=False))


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text("utf-8"))
        is_newer = content["format"] > FORMAT
    except (ValueError, LookupError, TypeError):
        raise WarehouseError(f"{path} is damaged. Restore it from a backup.") from None
    if is_newer:
        raise WarehouseError(
            f"{path} has format {content['format']}, from a newer wakat. Upgrade wakat."
        )
    return content


def checksum(path: Path) -> str:
    status = path.stat()
    return _checksum(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def checksums(folder: Path) -> dict[str, str]:
    """Of the files directly in it, by name."""
    return {path.name: checksum(path) for path in sorted(folder.iterdir()) if path.is_file()}


def forget_checksums() -> None:
    """So that each file is read again."""
    _checksum.cache_clear()


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


@lru_cache(maxsize=4096)
def _checksum(path: Path, version: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
