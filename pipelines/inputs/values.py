"""What the text in a cell means: a number, a flag, a category or nothing."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

MISSING = {"", "na", "n/a", "nan", "null", "#n/a", "#n/d", "#n/d!", ".", "-", "b.d.", "b/d"}
TRUE = ("true", "tak", "yes", "prawda", "t", "y", "1")
FALSE = ("false", "nie", "no", "fałsz", "f", "n", "0")
_SPACED_GROUP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.A,
    )
    for mark, other in (".,", ",.")
}


def tidy(text: str | None) -> str | None:
    """Without stray spaces or a spreadsheet's text markers. None if it stands for nothing."""
    text = " ".join(unicodedata.normalize("NFC", text or "").replace("\u200b", "").split())
    text = re.sub(r"""^=?"(.*)"$|^'(?=\d)""", r"\1", text).strip()
    return None if text.lower() in MISSING else text


def flag(text: str) -> float | None:
    return 1.0 if text.lower() in TRUE else 0.0 if text.lower() in FALSE else None


def number(text: str, decimal: str) -> float | None:
    text = _SPACED_GROUP.sub("", text.replace("−", "-"))
    if not _NUMBERS[decimal].fullmatch(text):
        return None
    return float(text.replace("," if decimal == "." else ".", "").replace(",", "."))


def is_number(text: str) -> bool:
    return any(number(text, mark) is not None for mark in ".,")


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some text can only be using as its decimal mark."""
    marks: set[str] = set()
    for text in texts:
        if "." in text or "," in text:
            possible = [mark for mark in ".," if number(text, mark) is not None]
            marks.update(possible if len(possible) == 1 else ())
    return marks


def is_ambiguous(text: str) -> bool:
    return bool(_COULD_BE_THOUSANDS.fullmatch(text))


def is_padded_code(text: str) -> bool:
    return bool(re.fullmatch(r"0[0-9]+", text))


def canonical_categories(
    counts: Mapping[str, int], width: int = 0, upper: bool = False
) -> dict[str, str]:
    """One spelling for each category: the commonest, and for codes, with their zeros restored."""
    digits = {
        text: match[1]
        for text in counts
        if (match := re.fullmatch(r"0*([0-9]+?)(?:[.,]00?)?", text))
    }
    width = width or min((len(text) for text in digits if is_padded_code(text)), default=0)
    spellings: dict[str, Counter[str]] = {}
    for text in sorted(counts):
        spellings.setdefault(text.casefold(), Counter())[text] = counts[text]
    return {
        text: digits[text].zfill(width)
        if text in digits
        else text.upper()
        if upper
        else spellings[text.casefold()].most_common(1)[0][0]
        for text in counts
    }
