"""Streaming offers out of zips and JSON files. Nothing is extracted, so no name can escape."""

import errno
import io
import json
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from pipelines.common import limits
from pipelines.common.encodings import marked_encoding
from pipelines.common.errors import InputError, LimitError

_CHUNK = limits.MIB
_SPACE = re.compile(r"[ \t\r\n]*")


def natural_order(name: str) -> list[tuple[int, int | str]]:
    """oferty_2 comes before oferty_10, which decides the first copy of a duplicate."""
    return [
        (0, int(part)) if part.isdecimal() else (1, part)
        for part in re.split(r"([0-9]{1,18})", name)
    ]


def read_offers(files: Sequence[Path]) -> Iterator[Any]:
    """Each item of each list of offers, in order. An item need not be a valid offer."""
    reader = _Reader()
    for path in files:
        with path.open("rb") as file:
            yield from reader.offers(file, path.name, 0)


class _Reader:
    def __init__(self) -> None:
        self._bytes = self._members = 0

    def offers(self, file: IO[bytes], name: str, depth: int) -> Iterator[Any]:
        try:
            if name.lower().endswith(".zip"):
                yield from self._zip(file, name, depth + 1)
            else:
                yield from _JsonLists(file, name).items()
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

    def _zip(self, file: IO[bytes], name: str, depth: int) -> Iterator[Any]:
        if depth > limits.ZIP_DEPTH:
            raise LimitError(f"{name} nests zips deeper than the limit of {limits.ZIP_DEPTH}.")
        with zipfile.ZipFile(file) as archive:
            members = sorted(archive.infolist(), key=lambda member: natural_order(member.filename))
            self._admit(members, name)
            for member in members:
                inner, base = (
                    f"{name}/{member.filename}",
                    member.filename.rpartition("/")[2].lower(),
                )
                # Opening compares its two names, so a damaged one is not passed over.
                with archive.open(member) as content:
                    if base.startswith("._") or not base.endswith((".json", ".zip")):
                        continue
                    if base.endswith(".json"):
                        yield from self.offers(content, inner, depth)
                        continue
                    # Reading a zip needs to seek.
                    with tempfile.SpooledTemporaryFile(64 * limits.MIB) as copy:
                        shutil.copyfileobj(content, copy)
                        yield from self.offers(copy, inner, depth)

    def _admit(self, members: list[zipfile.ZipInfo], name: str) -> None:
        """Declared sizes suffice: zipfile never reads past them."""
        self._members += len(members)
        self._bytes += sum(member.file_size for member in members)
        if self._members > limits.ZIP_MEMBERS:
            raise LimitError(f"{name} has more than the limit of {limits.ZIP_MEMBERS:,} files.")
        if self._bytes > limits.UNZIPPED_BYTES:
            raise LimitError(
                f"{name} unzips to more than the limit of {limits.UNZIPPED_BYTES // limits.MIB:,} "
                "MiB."
            )
        for member in members:
            if b"PK\x01\x02" in member.comment + member.extra:
                raise zipfile.BadZipFile("a damaged length hides some of its files")
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{name} uses a compression other than deflate. Zip it again.")
            if member.file_size > max(
                16 * limits.MIB, limits.COMPRESSION_RATIO * member.compress_size
            ):
                raise LimitError(
                    f"{name} is compressed beyond the limit of {limits.COMPRESSION_RATIO} to 1."
                )


class _JsonLists:
    """A list of offers, or lists of such lists, read one offer at a time whatever its size."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        encoding = marked_encoding(file.read(4)) or "utf-8"
        file.seek(0)
        self._file, self._name = io.TextIOWrapper(file, encoding), name
        self._text, self._at = "", 0
        self._decoder = json.JSONDecoder(strict=False)

    def items(self) -> Iterator[Any]:
        if self._peek() != "[":
            raise InputError(f"{self._name} is not a JSON list of offers.")
        yield from self._list(1)
        if self._peek():
            raise self._invalid("text follows the list")

    def _list(self, depth: int) -> Iterator[Any]:
        if depth > limits.JSON_DEPTH:
            raise self._too_deep()
        self._at += 1
        while (opening := self._peek()) != "]":
            if opening == "[":
                yield from self._list(depth + 1)
            else:
                yield self._value()
            if (following := self._peek()) not in (",", "]"):
                raise self._invalid("a list is cut short")
            self._at += following == ","
        self._at += 1

    def _value(self) -> Any:
        while True:
            try:
                value, end = self._decoder.raw_decode(self._text, self._at)
            except RecursionError:
                raise self._too_deep() from None
            except ValueError as error:
                if len(self._text) - self._at > limits.OFFER_BYTES:
                    raise self._invalid(
                        "an offer is malformed or above the limit of "
                        f"{limits.OFFER_BYTES // limits.MIB} MiB"
                    ) from None
                if not self._refill():
                    raise self._invalid(getattr(error, "msg", "a number is too long")) from None
                continue
            if end < len(self._text) or not self._refill():
                self._at = end
                return value

    def _peek(self) -> str:
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._refill():
                return self._text[self._at : self._at + 1]

    def _refill(self) -> bool:
        try:
            more = self._file.read(_CHUNK)
        except UnicodeError:
            raise self._invalid("it is not in UTF-8") from None
        if more:
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

    def _invalid(self, reason: str) -> InputError:
        return InputError(f"{self._name} is not valid JSON: {reason}.")

    def _too_deep(self) -> LimitError:
        return LimitError(f"{self._name} nests JSON deeper than the limit of {limits.JSON_DEPTH}.")
