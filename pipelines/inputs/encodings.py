"""Telling a text file's encoding."""

import codecs
from pathlib import Path

from pipelines.errors import InputError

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
    """Between the two legacy code pages, the one that yields more Polish letters.

    They differ in six of those letters, which settles it where a statistical detector would guess.
    """
    with path.open("rb") as file:
        given = marked_encoding(file.read(4)) or declared
    if _count_polish(path, given or "utf-8") is not None:
        return given or "utf-8"
    scores = {encoding: _count_polish(path, encoding) or 0 for encoding in _LEGACY}
    if given or not any(scores.values()):
        raise InputError(
            f"{path} is not valid text in {given or 'UTF-8, UTF-16, cp1250 or ISO-8859-2'}. Save "
            "it as UTF-8."
        )
    return max(scores, key=scores.__getitem__)


def decode(path: Path) -> str:
    return path.read_bytes().decode(detect_encoding(path))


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
