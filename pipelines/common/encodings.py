"""Telling a text file's encoding."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from pipelines.common.errors import InputError

_POLISH = "ąćęłńóśźżĄĆĘŁŃÓŚŹŻ"
_LEGACY = ("cp1250", "iso-8859-2")
# Latin letters in UTF-8 are pairs of bytes that no Polish text in a code page has.
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]")


def marked_encoding(start: bytes) -> str | None:
    """What a byte-order mark, or the zero bytes of UTF-16, give away."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:4]:
        return "utf-16-le" if start.index(b"\0") % 2 else "utf-16-be"
    return None


def detect_encoding(path: Path, declared: str | None = None) -> str:
    """What the file shows, else `declared`, else the code page that yields more Polish letters.

    The two differ in six of those letters, which settles it where a statistical detector would
    guess. One `declared` serves several files, so it does not override valid UTF-8.
    """
    with path.open("rb") as file:
        if not (marked := marked_encoding(file.read(4))):
            return code_page(file, str(path), declared)
        if _count_polish(file, marked) is None:
            raise InputError(f"{path} is not valid text in {marked}. Save it as UTF-8.")
    return marked


def code_page(file: IO[bytes], name: str, declared: str | None) -> str:
    """As `detect_encoding`, for an open file that has no byte-order mark."""
    if _count_polish(file, "utf-8", letters="") is not None:
        return "utf-8"
    if any(_UTF8_LETTER.search(chunk) for chunk in _chunks(file)):
        raise InputError(f"{name} mixes UTF-8 with another encoding. Save it as UTF-8.")
    candidates = (declared,) if declared else _LEGACY
    scores = {each: n for each in candidates if (n := _count_polish(file, each)) is not None}
    if not scores:
        raise InputError(f"{name} is not valid text in {declared}. Save it as UTF-8.")
    return max(scores, key=scores.__getitem__)


def decode(path: Path) -> str:
    return path.read_bytes().decode(detect_encoding(path))


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    return iter(lambda: file.read(2**20), b"")


def _count_polish(file: IO[bytes], encoding: str, letters: str = _POLISH) -> int | None:
    """None if the file is not valid in this encoding."""
    try:
        texts = codecs.iterdecode(_chunks(file), encoding)
        return sum(sum(map(text.count, letters)) for text in texts if not text.isascii())
    except UnicodeError:
        return None
    except LookupError:
        raise InputError(f"'{encoding}' is not a known encoding.") from None
