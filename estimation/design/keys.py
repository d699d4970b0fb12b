"""Finds identifiers that two tables spell differently, so that their units would not be paired."""

from collections.abc import Sequence

import pandas as pd

from estimation import columns
from estimation.errors import DataError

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
            _spellings(columns.complete(frame, name, source))
            for frame, source in zip((first, second), sources, strict=True)
        )
        if not (own.index.is_unique and other.index.is_unique):
            continue
        own, other = own.align(other, join="inner")
        if (respelt := own != other).any():
            raise DataError(
                f"Column '{name}' has '{own[respelt].iloc[0]}' in {sources[0]} but "
                f"'{other[respelt].iloc[0]}' in {sources[1]}, so {respelt.sum()} unit(s) would not "
                "be paired. Spell it alike in both: read it as text, with its leading zeros."
            )


def _spellings(column: pd.Series) -> pd.Series:
    """Return the distinct keys as text, indexed by what is left of each without its decoration."""
    distinct = column.drop_duplicates()
    texts = (distinct.map(columns.label) if distinct.dtype.kind == "f" else distinct).astype(str)
    return texts.set_axis(pd.Index(texts.str.replace(_DECORATION, "", regex=True).str.upper()))
