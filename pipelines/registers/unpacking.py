"""Reading the texts inside zips and gzips. Nothing is extracted, so no name can escape."""

import errno
import gzip
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, cast

from pipelines.common import limits
from pipelines.common.errors import InputError, LimitError

ReadText = Callable[[IO[bytes], str], Iterator[Any]]  # takes an open file and its name
_GZIP = b"\x1f\x8b"
_IN_MEMORY = 64 * limits.MIB
_TEXT = (".json", ".jsonl", ".ndjson")


def is_download(name: str) -> bool:
    """Tell by its name whether a file holds offers as text, or a zip or gzip of them."""
    return name.lower().endswith((*_TEXT, ".zip", ".gz"))


def natural_order(name: str) -> list[tuple[int, int | str]]:
    """Sort page_2 before page_10, which decides the first copy of a duplicate."""
    return [
        (0, int(part)) if part.isdecimal() else (1, part)
        for part in re.split(r"([0-9]{1,18})", name)
    ]


def unpacked(files: Sequence[Path], read: ReadText) -> Iterator[Any]:
    """Yield all that `read` finds in each text, in order. The limits hold for all the files."""
    unpacker = _Unpacker(read)
    for path in files:
        with path.open("rb") as file:
            yield from unpacker.items(file, path.name, 0)


class _Unpacker:
    def __init__(self, read: ReadText) -> None:
        self._read = read
        self._bytes = self._members = 0

    def items(self, file: IO[bytes], name: str, depth: int) -> Iterator[Any]:
        try:
            is_gzip = file.read(2) == _GZIP  # a browser may unpack one, and leave its name
            file.seek(0)
            is_zip = name.lower().endswith(".zip")
            if (is_gzip or is_zip) and depth >= limits.ZIP_DEPTH:
                raise LimitError(f"{name} nests zips deeper than the limit of {limits.ZIP_DEPTH}.")
            if is_gzip:
                yield from self._gzip(file, name, depth + 1)
            elif is_zip:
                yield from self._zip(file, name, depth + 1)
            else:
                yield from self._read(file, name)
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            NotImplementedError,
            RuntimeError,
            ValueError,
            OSError,
        ) as error:
            # A damaged offset makes a seek invalid; any other OSError is the disk's fault.
            if isinstance(error, InputError) or (
                isinstance(error, OSError) and error.errno != errno.EINVAL
            ):
                raise
            raise InputError(f"{name} is a corrupt or unsupported zip: {error}.") from None

    def _gzip(self, file: IO[bytes], name: str, depth: int) -> Iterator[Any]:
        """A gzip declares no size that can be trusted, so it is measured before it is read."""
        with gzip.GzipFile(fileobj=file, mode="rb") as content:
            try:
                while chunk := content.read(limits.MIB):
                    self._count(len(chunk), name)
                    self._refuse_bomb(content.tell(), file.tell(), name)
            except (gzip.BadGzipFile, zlib.error, EOFError) as error:
                raise InputError(f"{name} is a corrupt gzip file: {error}.") from None
            content.seek(0)
            inner = re.sub(r"(?i)(?<=\.zip)\.gz$", "", name)
            yield from self.items(cast("IO[bytes]", content), inner, depth)

    def _zip(self, file: IO[bytes], name: str, depth: int) -> Iterator[Any]:
        with zipfile.ZipFile(file) as archive:
            members = sorted(archive.infolist(), key=lambda member: natural_order(member.filename))
            self._admit(members, name)
            for member in members:
                inner = f"{name}/{member.filename}"
                base = member.filename.rpartition("/")[2].lower()
                # Opening compares its two names, so a damaged one is not passed over.
                with archive.open(member) as content:
                    if base.startswith("._") or not is_download(base):
                        continue
                    if base.endswith(_TEXT) and member.file_size > _IN_MEMORY:
                        yield from self.items(content, inner, depth)
                        continue
                    # Reading a zip, or telling a text's encoding, needs to seek.
                    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as copy:
                        shutil.copyfileobj(content, copy)
                        copy.seek(0)
                        yield from self.items(copy, inner, depth)

    def _admit(self, members: list[zipfile.ZipInfo], name: str) -> None:
        """Declared sizes suffice: zipfile never reads past them."""
        self._members += len(members)
        if self._members > limits.ZIP_MEMBERS:
            raise LimitError(f"{name} has more than the limit of {limits.ZIP_MEMBERS:,} files.")
        self._count(sum(member.file_size for member in members), name)
        for member in members:
            if b"PK\x01\x02" in member.comment + member.extra:
                raise zipfile.BadZipFile("a damaged length hides some of its files")
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{name} uses a compression other than deflate. Zip it again.")
            self._refuse_bomb(member.file_size, member.compress_size, name)

    def _count(self, size: int, name: str) -> None:
        self._bytes += size
        if self._bytes > limits.UNZIPPED_BYTES:
            raise LimitError(
                f"{name} unzips to more than the limit of {limits.UNZIPPED_BYTES // limits.MIB:,} "
                "MiB."
            )

    @staticmethod
    def _refuse_bomb(size: int, compressed: int, name: str) -> None:
        if size > max(16 * limits.MIB, limits.COMPRESSION_RATIO * compressed):
            raise LimitError(
                f"{name} is compressed beyond the limit of {limits.COMPRESSION_RATIO} to 1."
            )
