"""Finds identifiers that two tables spell differently, so that their units would not be paired."""

from collections.abc import Sequence

import pandas as pd

from estimation import columns
from estimation.errors import DataError
from estimation.remembering import remembered

# What a program adds or loses when it takes an identifier for a number, or tidies it.
_DECORATION = r"^[\s0]+|\.0+$|\s"


def refuse_respelt_keys(
    first: pd.DataFrame, second: pd.DataFrame, names: Sequence[str], sources: tuple[str, str]
) -> None:
    """Raise a `DataError` if keys are equal but for their leading zeros, case or spaces.

    A table that itself holds both 011 and 11 shows that such a difference has a meaning.
    """
    for name in names:
        own, other = (
            _distinct_texts(columns.complete(frame, name, source))
            for frame, source in zip((first, second), sources, strict=True)
        )
        own, other = _respelt(own, other)
        if len(own):
            raise DataError(
                f"Column '{name}' has '{own.iloc[0]}' in {sources[0]} but "
                f"'{other.iloc[0]}' in {sources[1]}, so {len(own)} unit(s) would not "
                "be paired. Spell it alike in both: read it as text, with its leading zeros."
            )


def _distinct_texts(column: pd.Series) -> pd.Series:
    distinct = column.drop_duplicates().reset_index(drop=True)
    return (distinct.map(columns.label) if distinct.dtype.kind == "f" else distinct).astype(str)


@remembered
def _respelt(*tables: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return both tables' spellings of the keys that differ only in their decoration."""
    own, other = (
        texts.set_axis(pd.Index(texts.str.replace(_DECORATION, "", regex=True).str.upper()))
        for texts in tables
    )
    if not (own.index.is_unique and other.index.is_unique):
        return own[:0], other[:0]
    own, other = own.align(other, join="inner")
    return own[own != other], other[own != other]
