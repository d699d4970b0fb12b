"""The identifiers of units: their hashes, and spellings that would keep two tables apart."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimation import columns
from estimation.design.resampling import Keys
from estimation.errors import DataError, listing
from estimation.remembering import remembered

# These are spelt out, since with \s pandas would search in Python, which is five times slower.
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))
# What a program adds or loses when it takes an identifier for a number, or tidies it.
_DECORATION = rf"^[{_SPACES}0]+|\.0+$|[{_SPACES}]"


def hash_keys(labels: pd.DataFrame) -> Keys:
    """An identifier read as 7 in one period and as 7.0 in another is the same unit."""
    return _hash_texts(*(_as_text(each).array for _, each in labels.items())).copy()


def _as_text(column: pd.Series) -> pd.Series:
    return (column.map(columns.label) if column.dtype.kind == "f" else column).astype(str)


@remembered
def _hash_texts(*texts: pd.api.extensions.ExtensionArray) -> Keys:
    return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(texts))), index=False).to_numpy()


def identifiers(data: pd.DataFrame, names: Sequence[str], source: str) -> Keys:
    """A hash of each row's values in the columns `names`."""
    found = [columns.complete(data, name, source).reset_index(drop=True) for name in names]
    return hash_keys(pd.concat(found, axis=1))


def unit_keys(data: pd.DataFrame, key: str | None, source: str) -> Keys:
    """Return a hash of each unit's identifier, or of its position if it has none."""
    if key is None:
        return pd.util.hash_array(np.arange(len(data)))
    column = columns.complete(data, key, source)
    if (repeated := column[column.duplicated()]).size:
        raise DataError(f"Column '{key}' of {source} repeats {listing(repeated.unique(), 3)}.")
    return hash_keys(column.to_frame())


def refuse_respelt_keys(
    first: pd.DataFrame, second: pd.DataFrame, names: Sequence[str], sources: tuple[str, str]
) -> None:
    """Raise a `DataError` if keys are equal but for their leading zeros, case or spaces.

    A table that itself holds both 011 and 11 shows that such a difference has a meaning.
    """
    for name in names:
        own, other = (
            _as_text(columns.complete(frame, name, source).drop_duplicates(ignore_index=True))
            for frame, source in zip((first, second), sources, strict=True)
        )
        own, other = _respelt(own, other)
        if len(own):
            raise DataError(
                f"Column '{name}' has '{own.iloc[0]}' in {sources[0]} but "
                f"'{other.iloc[0]}' in {sources[1]}, so {len(own)} unit(s) would not "
                "be paired. Spell it alike in both: read it as text, with its leading zeros."
            )


@remembered
def _respelt(*tables: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return both tables' spellings of the keys that differ only in their decoration."""
    plain = [each.str.replace(_DECORATION, "", regex=True).str.upper() for each in tables]
    if not all(each.is_unique for each in plain):
        return tables[0][:0], tables[1][:0]
    own, other = (pd.DataFrame({"plain": plain[at], "key": tables[at]}) for at in (0, 1))
    both = own.merge(other, on="plain")
    both = both[both["key_x"] != both["key_y"]]
    return both["key_x"], both["key_y"]
