"""Streaming offers out of zips and text files. Nothing is extracted, so no name can escape."""

import errno
import gzip
import io
import json
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

from pydantic_core import from_json

from pipelines.common import limits
from pipelines.common.encodings import code_page, marked_encoding
from pipelines.common.errors import InputError, LimitError

if TYPE_CHECKING:
    from pipelines.settings.project import Settings

_GZIP = b"\x1f\x8b"
_IN_MEMORY = 64 * limits.MIB
_PARSED_AT_ONCE = 8 * limits.MIB
_CHUNK = limits.MIB
_SPACE = re.compile(r"[ \t\r\n]*")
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


def read_records(settings: "Settings", files: Sequence[Path]) -> Iterator[Any]:
    """Yield the records of a download of the project's register."""
    register = settings.register
    key = register.fields.key.lstrip(".").partition(".")[0]
    return read_offers(files, settings.inputs.encoding, register.records, key)


def check_fields(settings: "Settings", files: Sequence[Path]) -> None:
    """Refuse a download in which no record has a field that wakat.toml maps."""
    register = settings.register
    lacking = {
        name: field
        for name, field in register.fields.mapped.items()
        if register.is_described_by_user and not settings.cleaning.is_known_absent(field)
    }
    for record in read_records(settings, files):
        lacking = {
            name: field
            for name, field in lacking.items()
            if not any(_has(record, path) for path in register.paths(field))
        }
        if not lacking:
            return
    for name, field in lacking.items():
        raise InputError(
            f"No record has '{field}', which register.fields.{name} names. Correct that, or list "
            "it in cleaning.absent_fields."
        )


def _has(record: Any, path: str) -> bool:
    key, _, rest = path.partition(".")
    return isinstance(record, dict) and key in record and (not rest or _has(record[key], rest))


def read_offers(
    files: Sequence[Path],
    encoding: str | None = None,
    records: str | None = None,
    key: str | None = None,
) -> Iterator[Any]:
    """Yield each item of each list of offers, in order. An item need not be a valid offer.

    `encoding` is that of any file that is not in Unicode. Without it, that is detected. `records`
    is the dotted path of the list in a file that wraps it. A file of one object holds an offer
    only if that has the `key`.
    """
    reader = _Reader(encoding, records, key)
    for path in files:
        with path.open("rb") as file:
            yield from reader.offers(file, path.name, 0)


class _Reader:
    def __init__(self, encoding: str | None, records: str | None, key: str | None) -> None:
        self._bytes = self._members = 0
        self._encoding, self._records, self._key = encoding, records, key

    def offers(self, file: IO[bytes], name: str, depth: int) -> Iterator[Any]:
        try:
            is_gzip = file.read(2) == _GZIP  # a browser may unpack one, and leave its name
            file.seek(0)
            if is_gzip:
                yield from self._gzip(file, name, depth + 1)
            elif name.lower().endswith(".zip"):
                yield from self._zip(file, name, depth + 1)
            elif (offers := _plain_list(file)) is not None:
                yield from offers
            else:
                yield from _JsonLists(file, name, self._encoding).items(self._records, self._key)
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
        """It declares no size that can be trusted, so it is measured before it is read."""
        if depth > limits.ZIP_DEPTH:
            raise LimitError(f"{name} nests zips deeper than the limit of {limits.ZIP_DEPTH}.")
        with gzip.GzipFile(fileobj=file, mode="rb") as content:
            try:
                while chunk := content.read(_CHUNK):
                    self._count(len(chunk), name)
                    self._refuse_bomb(content.tell(), file.tell(), name)
            except (gzip.BadGzipFile, zlib.error, EOFError) as error:
                raise InputError(f"{name} is a corrupt gzip file: {error}.") from None
            content.seek(0)
            unpacked = cast("IO[bytes]", content)
            yield from self.offers(unpacked, re.sub(r"(?i)(?<=\.zip)\.gz$", "", name), depth)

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
                    if base.startswith("._") or not is_download(base):
                        continue
                    if base.endswith(_TEXT) and member.file_size > _IN_MEMORY:
                        yield from self.offers(content, inner, depth)
                        continue
                    # Reading a zip, or telling a text's encoding, needs to seek.
                    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as copy:
                        shutil.copyfileobj(content, copy)
                        copy.seek(0)
                        yield from self.offers(copy, inner, depth)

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


def _plain_list(file: IO[bytes]) -> list[Any] | None:
    """Parse a small list of offers in UTF-8 at once, which is twice as quick as streaming it.

    Any other file gives None, and is left to `_JsonLists`, which says what is wrong with it.
    """
    content = file.read(_PARSED_AT_ONCE + 1)
    file.seek(0)
    try:
        items = from_json(content) if len(content) <= _PARSED_AT_ONCE else None
    except ValueError:
        return None
    return items if type(items) is list and list not in set(map(type, items)) else None


class _JsonLists:
    """Reads a list of offers, lists of such lists, or an offer or a list to a line.

    It reads one offer at a time, whatever the file's size.
    """

    def __init__(self, file: IO[bytes], name: str, declared: str | None) -> None:
        encoding = marked_encoding(file.read(4)) or code_page(file, name, declared)
        file.seek(0)
        self._file, self._name, self._encoding = io.TextIOWrapper(file, encoding), name, encoding
        self._text, self._at = "", 0
        self._decoder = json.JSONDecoder(strict=False)

    def items(self, records: str | None, key: str | None) -> Iterator[Any]:
        is_lines = self._name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson"))
        if self._peek() not in ("[", "{"):
            raise InputError(f"{self._name} is not a JSON list of offers, nor JSON Lines.")
        if records and not is_lines and self._peek() == "{":
            yield from self._wrapped(records.split("."), records)
            if self._peek():
                raise self._invalid("text follows the list")
        while opening := self._peek():
            if opening == "[":
                yield from self._list(1)
                if not is_lines and self._peek():
                    raise self._invalid("text follows the list")
                continue
            offer = self._value()
            # One object alone may as well be a wrapper around the list, or an error message.
            if not (is_lines := is_lines or bool(self._peek()) or key in offer):
                raise InputError(f"{self._name} is not a JSON list of offers, nor JSON Lines.")
            yield offer

    def _wrapped(self, keys: list[str], path: str) -> Iterator[Any]:
        """Read the object that starts here, and yield the items of its list at `keys`."""
        self._at += 1
        is_found = False
        while self._peek() != "}":
            key = self._value()
            if self._peek() != ":":
                raise self._invalid("an object is cut short")
            self._at += 1
            if self._peek() == ("{" if keys[1:] else "[") and key == keys[0]:
                yield from self._wrapped(keys[1:], path) if keys[1:] else self._list(1)
                is_found = True
            else:
                self._value()
            if (following := self._peek()) not in (",", "}"):
                raise self._invalid("an object is cut short")
            self._at += following == ","
        self._at += 1
        if not is_found:
            raise InputError(f"{self._name} has no list at '{path}', which register.records names.")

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
            raise self._invalid(f"it is not all in {self._encoding.upper()}") from None
        if more:
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

    def _invalid(self, reason: str) -> InputError:
        return InputError(f"{self._name} is not valid JSON: {reason}.")

    def _too_deep(self) -> LimitError:
        return LimitError(f"{self._name} nests JSON deeper than the limit of {limits.JSON_DEPTH}.")
