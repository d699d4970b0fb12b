"""One spelling for each category, in one file or in several that must agree."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from pipelines.inputs.values import is_padded_code, without_zero_fraction

_CODE = re.compile(r"[0-9]+(\.[0-9]+)?")


class DoubtfulCodeError(Exception):
    """A code may or may not have lost its zeros."""

    def __init__(self, file: int, text: str, padded: str) -> None:
        self.file, self.text, self.padded = file, text, padded


def commonest_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    """Map each text to the commonest of those that differ from it only in case."""
    spellings: dict[str, Counter[str]] = {}
    for text in sorted(counts):
        spellings.setdefault(text.casefold(), Counter())[text] = counts[text]
    return {text: spellings[text.casefold()].most_common(1)[0][0] for text in counts}


def restored(columns: Sequence[Collection[str]], width: int = 0) -> list[dict[str, str]]:
    """Map each file's numeric codes to their spelling with any lost zeros.

    A file in which some code starts with a zero has kept them all, so its 011 and 11 stay apart,
    and it shows the other files how to spell theirs. A known `width` settles the matter.
    """
    files = [_numeric_codes(column) for column in columns]
    kept = [set(own.values()) for own in files if any(map(is_padded_code, own.values()))]
    shapes = {_shape(code) for own in kept for code in own}
    # Whole codes that have one length in each such file show the width. The shortest one counts.
    are_even = all(len(set(map(len, own))) == 1 for own in kept)
    if not width and shapes and are_even and not any(places for _, places in shapes):
        width = min(shapes)[0]
    if width or len(shapes) == 1:
        shape = (width, 0) if width else shapes.pop()
        return [{text: _padded(code, *shape) for text, code in own.items()} for own in files]

    # The codes differ in length, so each is looked up among those that kept their zeros.
    known: dict[str, set[str]] = {}
    for code in set().union(*kept):
        known.setdefault(_bare(code), set()).add(code)
    for place, own in enumerate(files):
        if set(own.values()) in kept:
            _refuse_if_half_lost(place, own)
            continue
        for text, code in own.items():
            own[text], *others = sorted(known.get(_bare(code), [code]))
            if others:
                raise DoubtfulCodeError(place, text, own[text])
    return files


def _numeric_codes(texts: Collection[str]) -> dict[str, str]:
    """Return the texts that are numbers. If all are whole, 120.0 is taken as 120."""
    codes = {text: text for text in texts if _CODE.fullmatch(text)}
    whole = {text: without_zero_fraction(text) for text in texts}
    if any("." in whole[text] for text in codes):
        return codes
    return {text: code for text, code in whole.items() if _CODE.fullmatch(code)}


def _refuse_if_half_lost(file: int, codes: Mapping[str, str]) -> None:
    """Doubt a column whose every short code is there with zeros too, as after pasting two files."""
    longest = max(map(len, codes.values()))
    full = {_bare(code): code for code in sorted(codes.values()) if len(code) == longest}
    short = {text: _bare(code) for text, code in sorted(codes.items()) if len(code) < longest}
    if short and all(code in full and "." not in full[code] for code in short.values()):
        text, code = next(iter(short.items()))
        raise DoubtfulCodeError(file, text, full[code])


def _shape(code: str) -> tuple[int, int]:
    """Return the numbers of digits before and after the point."""
    whole, _, fraction = code.partition(".")
    return len(whole), len(fraction)


def _bare(code: str) -> str:
    """Return what is left of a code that was stored as a number."""
    return _padded(code, 1, 0)


def _padded(code: str, width: int, places: int) -> str:
    whole, _, fraction = code.partition(".")
    fraction = fraction.rstrip("0").ljust(places, "0")
    return whole.lstrip("0").zfill(width) + (f".{fraction}" if fraction else "")
