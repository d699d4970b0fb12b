"""What the text in a cell means: a number, a yes or a no, a date or nothing."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from datetime import datetime

from pipelines.inputs import words

_SPACED_GROUP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.A,
    )
    for mark, other in (".,", ",.")
}
_LETTERS = f"[{words.STATUS_LETTERS}]{{1,2}}"
_STATUS = re.compile(rf"(?<=\d)(?: {_LETTERS}| ?[(\[]{_LETTERS}[)\]]| ?\*+)$")
_MISSING_WITH_STATUS = re.compile(rf": ?\(?{_LETTERS}\)?|\[[cxz]\]")
_CURRENCY = "|".join(map(re.escape, words.CURRENCIES))
_BESIDE_A_NUMBER = re.compile(
    rf"^(?:[<>~≤≥]=?|(?i:{_CURRENCY})) ?| ?(?:%|(?i:{_CURRENCY})|[a-z]{{1,4}}\.?)$| [A-Z]$"
)
_DATE = re.compile(
    r"(\d{4}|\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d?)"
    r"(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?"
)
_ENOUGH_VALUES = 10  # for a pattern in their last digit to be no accident


def tidy(text: str | None) -> str | None:
    """Remove stray spaces and a spreadsheet's text markers. Return None if nothing is left."""
    text = " ".join(unicodedata.normalize("NFC", text or "").replace("\u200b", "").split())
    return re.sub(r"""^=?"(.*)"$|^'(?=\d)""", r"\1", text).strip() or None


def is_missing_number(text: str) -> bool:
    """Tell whether the text stands for a missing value where a number or a date is due."""
    return _is_missing_mark(text) or text.lower() in words.MISSING_AMONG_NUMBERS


def missing_categories(texts: Collection[str]) -> set[str]:
    """Return those of a column's distinct texts that stand for a missing value.

    A short one is a code if most of the others look like it, as NA does beside PL and DE.
    """
    marks = {text for text in texts if _is_missing_mark(text)}
    if not marks:
        return marks
    shapes = [_shape(text) for text in texts if text not in marks]
    return {
        mark
        for mark in marks
        if not (mark.isalpha() and mark.istitle())  # a name, such as Nan or Null
        and not (len(mark) <= 2 and 2 * shapes.count(_shape(mark)) > len(shapes))
    }


def _is_missing_mark(text: str) -> bool:
    return text.lower() in words.MISSING or bool(_MISSING_WITH_STATUS.fullmatch(text))


def _shape(text: str) -> str:
    if flag(text) is not None:  # NO beside NA is an answer, unless other codes say otherwise
        return "flag"
    return "".join(
        "A" if sign.isupper() else "a" if sign.islower() else "0" if sign.isdigit() else "+"
        for sign in text[:3]
    )


def flag(text: str) -> float | None:
    return 1.0 if text.lower() in words.YES else 0.0 if text.lower() in words.NO else None


def are_flags(texts: Iterable[str]) -> bool:
    """Tell whether all are yes or no. F beside N, or T beside Y, are two categories instead."""
    lower = {text.lower() for text in texts}
    return all(flag(text) is not None for text in lower) and not (
        {"f", "n"} <= lower or {"t", "y"} <= lower
    )


def number(text: str, decimal: str) -> float | None:
    """Read a number whose decimal mark is `decimal`. The other mark may separate thousands."""
    text = _SPACED_GROUP.sub("", text.replace("−", "-"))
    if not _NUMBERS[decimal].fullmatch(text):
        return None
    return float(text.replace("," if decimal == "." else ".", "").replace(",", "."))


def is_number(text: str) -> bool:
    return any(number(text, mark) is not None for mark in ".,")


def without_status(text: str) -> str:
    """Remove the flag from a figure such as `40.5 p`, `12 (e)` or `7*`."""
    return _STATUS.sub("", text)


def without_zero_fraction(text: str) -> str:
    """Return 120 for 120.0 or 120,00, as a program writes a code that it took for a number."""
    return re.sub(r"(?<=[0-9])[.,]00?$", "", text)


def number_within(text: str) -> str | None:
    """Return the number in a text such as `40.5 p`, `5400 PLN`, `12%` or `<5`, if it has one."""
    inner = _BESIDE_A_NUMBER.sub("", without_status(text))
    return inner if is_number(inner) else None


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the marks that some text can only be using as its decimal mark."""
    marks: set[str] = set()
    for text in texts:
        if "." in text or "," in text:
            possible = [mark for mark in ".," if number(text, mark) is not None]
            marks.update(possible if len(possible) == 1 else ())
    return marks


def is_ambiguous(text: str) -> bool:
    """Tell whether the text's one mark could be decimal or separate thousands, as in 5.400."""
    return bool(_COULD_BE_THOUSANDS.fullmatch(text))


def look_like_thousands(texts: Collection[str]) -> bool:
    """Tell whether a column of numbers such as 5.400 shows signs that they are whole.

    A program that writes decimals either drops their last zeros, or gives every number three.
    And if it gives three, some number needs the third.
    """
    doubtful = [text for text in texts if is_ambiguous(text)]
    round_ones = sum(text.endswith("0") for text in doubtful)
    has_plain = any(text.isdigit() and text != "0" for text in texts)
    return bool(round_ones and has_plain) or round_ones == len(doubtful) >= _ENOUGH_VALUES


def is_padded_code(text: str) -> bool:
    """Tell whether the text has a leading zero that no number needs, as 02 and 01.11 have."""
    return bool(re.fullmatch(r"0[0-9]+(\.[0-9]+)?", text))


def is_date(text: str) -> bool:
    parts = _DATE.fullmatch(text)
    return bool(parts and (len(parts[1]) == 4) != (len(parts[4]) == 4))


def dates(texts: Collection[str]) -> dict[str, datetime] | None:
    """Read a column's texts as dates and times by the clock. Return None if any is in doubt.

    The day comes before the month. With slashes the month may be first, so only one order must fit.
    """
    if not all(map(is_date, texts)):
        return None
    readings = []
    for slashes_have_month_first in (False, True):
        try:
            readings.append({text: _date(text, slashes_have_month_first) for text in texts})
        except ValueError:
            continue
    return readings[0] if readings and readings[0] == readings[-1] else None


def _date(text: str, slashes_have_month_first: bool) -> datetime:
    parts = _DATE.fullmatch(text)
    assert parts
    first, separator, second, third, *clock = parts.groups("0")
    year, month, day = (first, second, third) if len(first) == 4 else (third, second, first)
    if len(first) < 4 and separator == "/" and slashes_have_month_first:
        month, day = day, month
    hour, minute, seconds = map(int, clock)
    return datetime(int(year), int(month), int(day), hour, minute, seconds)
