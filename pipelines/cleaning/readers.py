"""What the text of an offer's field means. A reader gives None for what it cannot read."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from pipelines.countries.country import Country

NumberReader = Callable[[str], float | None]
LIST_MARK = "\x1f"  # stands before each element of a list, once the list is flattened to text
_DICTIONARY = re.compile(r"^[A-Za-z][A-Za-z0-9_]*\|(?=\S+$)")
_QUANTITY = re.compile(r"(-?[0-9]{1,15}(?:[.,][0-9]+)?)(?:/([1-9][0-9]?))?(.*)")
_MIXED_NUMBER = re.compile(r"[0-9](\s*[½¼¾]|\s+[0-9]+\s*/)")  # without spaces, 1 1/2 is 11/2
_MAY_BE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2},[0-9]{3}(?![0-9])")
_FRACTIONS = str.maketrans({"½": "1/2", "¼": "1/4", "¾": "3/4"})


def read_each(texts: pd.Series, reader: Callable[[str], Any], dtype: Any = object) -> pd.Series:
    """Apply `reader` to every text, calling it once for each distinct one. Empty is missing."""
    codes, distinct = pd.factorize(texts)
    values = np.array([*map(reader, distinct.tolist()), None], dtype=object)
    return pd.Series(values, dtype=dtype).take(codes).set_axis(texts.index)


def read_rows(
    rows: pd.DataFrame, reader: Callable[..., tuple[Any, ...]], types: dict[str, Any]
) -> pd.DataFrame:
    """Apply `reader` to every row, calling it once for each distinct one.

    It gets each column as a keyword, None if it is empty, and returns the columns in `types`.
    """
    codes = rows.groupby(list(rows), dropna=False, sort=False, observed=True).ngroup().to_numpy()
    distinct = rows.iloc[np.unique(codes, return_index=True)[1]].astype(object)
    read = [reader(**row) for row in distinct.where(distinct.notna(), None).to_dict("records")]
    return pd.DataFrame(read, columns=list(types)).astype(types).take(codes).set_axis(rows.index)


def commonest(texts: pd.Series) -> list[str]:
    """Return the distinct texts, the commonest first."""
    codes, distinct = pd.factorize(texts)
    return distinct[np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")].tolist()


def elements(text: str) -> list[str]:
    """Return the elements of a flattened list, or else the one value."""
    return text.split(LIST_MARK)[1:] if text.startswith(LIST_MARK) else [text]


def bare(text: str) -> str:
    """Return a code without its dictionary's name: 522301, for RPd057|522301."""
    return _DICTIONARY.sub("", text)


def tidied(text: str) -> str:
    """Return a value as it is shown: without its dictionary's name or stray spaces."""
    return " ".join(unicodedata.normalize("NFC", bare(text)).split())


def lowered(text: str) -> str:
    return unicodedata.normalize("NFC", text).lower()


def folded(text: str) -> str:
    """Return the text without case or spaces, in which spellings of one value differ."""
    return "".join(lowered(text).split())


def quantity(text: str, units: Iterable[str] = ()) -> float | None:
    """Read a number such as 0,5 or 1/2, which one of `units` may follow."""
    match = _QUANTITY.fullmatch(folded(bare(text)).translate(_FRACTIONS))
    if not match or _MIXED_NUMBER.search(text) or (match[3] and match[3] not in map(folded, units)):
        return None
    return float(match[1].replace(",", ".")) / int(match[2] or 1)


def number_reader(texts: pd.Series, units: Iterable[str]) -> NumberReader:
    """Return a function that reads a number from any of a field's `texts`.

    2,500 may be two and a half or 2500. It is read only if another text shows a decimal comma.
    """
    numbers = [folded(bare(each)) for text in commonest(texts) for each in elements(text)]
    with_comma = (each for each in numbers if "," in each and quantity(each, units) is not None)
    is_decimal = not all(map(_MAY_BE_THOUSANDS.match, with_comma))

    def read(text: str) -> float | None:
        is_doubtful = not is_decimal and _MAY_BE_THOUSANDS.match(folded(bare(text)))
        return None if is_doubtful else quantity(text, units)

    return read


def occupation_code(text: str, country: Country) -> str | None:
    """Read a code of one to six digits, of which the first is the major group.

    A classification's name may stand before it, as in ISCO/7212.
    """
    pattern = r"(?:[a-z][a-z0-9_-]*[/:])?([0-9]{1,6})(?:[.,]00?)?"
    if not (match := re.fullmatch(pattern, bare(folded(text)))):
        return None
    # A code of the armed forces, such as 011101, loses its zero when it is saved as a number.
    is_short = len(match[1]) + 1 == country.occupation_digits
    return f"0{match[1]}" if is_short and re.match("[123]1", match[1]) else match[1]
