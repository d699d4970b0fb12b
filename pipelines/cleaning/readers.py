"""What the text of an offer's field means. A reader gives None for what it cannot read."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

LIST_MARK = "\x1f"  # stands before each element of a list, once the list is flattened to text
_DICTIONARY = re.compile(r"^[A-Za-z][A-Za-z0-9_]*\|(?=\S+$)")
_QUANTITY = re.compile(r"(-?[0-9]{1,15}(?:[.,][0-9]+)?)(?:/([1-9][0-9]?))?(?:etatu?)?")
_FRACTIONS = str.maketrans({"½": "1/2", "¼": "1/4", "¾": "3/4"})


def read_each(texts: pd.Series, reader: Callable[[str], Any], dtype: Any = object) -> pd.Series:
    """`reader` of every text, called once for each distinct one. An empty field is missing."""
    codes, distinct = pd.factorize(texts)
    values = np.array([*map(reader, distinct.tolist()), None], dtype=object)
    return pd.Series(values, dtype=dtype).take(codes).set_axis(texts.index)


def elements(text: str) -> list[str]:
    """Those of a list, or else the one value."""
    return text.split(LIST_MARK)[1:] if text.startswith(LIST_MARK) else [text]


def bare(text: str) -> str:
    """A code without its dictionary's name: 522301, for RPd057|522301."""
    return _DICTIONARY.sub("", text)


def lowered(text: str) -> str:
    return unicodedata.normalize("NFC", text).lower()


def folded(text: str) -> str:
    """Without case or spaces, in which the manual and the data differ."""
    return "".join(lowered(text).split())


def quantity(text: str) -> float | None:
    """A number, also as working time is written: 0,5 or 1/2 or 1 etat."""
    if not (match := _QUANTITY.fullmatch(folded(bare(text)).translate(_FRACTIONS))):
        return None
    return float(match[1].replace(",", ".")) / int(match[2] or 1)


def occupation_code(text: str) -> str | None:
    """Its one to six digits, of which the first is the major group."""
    if not (match := re.fullmatch(r"([0-9]{1,6})(?:[.,]00?)?", bare(folded(text)))):
        return None
    # No level of the classification has five digits: this is the armed forces' lost zero.
    return f"0{match[1]}" if re.fullmatch("[123]1[0-9]{3}", match[1]) else match[1]
