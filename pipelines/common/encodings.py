"""Telling a text file's encoding."""

import codecs
import re
from pathlib import Path

from pipelines.common.errors import InputError

_POLISH = "ąćęłńóśźżĄĆĘŁŃÓŚŹŻ"
_LEGACY = ("cp1250", "iso-8859-2")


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
        marked = marked_encoding(file.read(4))
    if _count_polish(path, marked or "utf-8") is not None:
        return marked or "utf-8"
    if not marked and _holds_utf8_letters(path):
        raise InputError(f"{path} mixes UTF-8 with another encoding. Save it as UTF-8.")
    candidates = () if marked else (declared,) if declared else _LEGACY
    scores = {each: n for each in candidates if (n := _count_polish(path, each)) is not None}
    if not scores:
        raise InputError(f"{path} is not valid text in {marked or declared}. Save it as UTF-8.")
    return max(scores, key=scores.__getitem__)


def decode(path: Path) -> str:
    return path.read_bytes().decode(detect_encoding(path))


def _holds_utf8_letters(path: Path) -> bool:
    """Latin letters in UTF-8 are pairs of bytes that no Polish text in a code page has."""
    with path.open("rb") as file:
        chunks = iter(lambda: file.read(2**20), b"")
        return any(re.search(rb"[\xc3-\xc5][\x80-\xbf]", chunk) for chunk in chunks)


def _count_polish(path: Path, encoding: str) -> int | None:
    count = 0
    try:
        with path.open(encoding=encoding) as file:
            while chunk := file.read(2**20):
                count += 0 if chunk.isascii() else sum(map(chunk.count, _POLISH))
    except UnicodeError:
        return None
    except LookupError:
        raise InputError(f"'{encoding}' is not a known encoding.") from None
    return count
