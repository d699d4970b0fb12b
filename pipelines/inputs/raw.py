"""A file's table as columns of text, which is what the reader of every format gives."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.common.errors import InputError

TITLE_ROWS = 50  # the header is looked for among this many


@dataclass(frozen=True)
class RawTable:
    headers: list[str]
    columns: list[pa.ChunkedArray]
    first_row: int  # its number as an editor shows it
    delimiter: str | None = None  # None if the file stores numbers as numbers
    # What the file says about a column, by its position.
    labels: dict[int, dict[str, str]] = field(default_factory=dict)
    orders: dict[int, list[str]] = field(default_factory=dict)  # categories, the lowest first


def header_key(header: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(header)).replace("\ufeff", "").lower().split())


def find_header(rows: Sequence[Sequence[Any]], wanted: set[str]) -> tuple[tuple[int, int], int]:
    """Return the fit of the likeliest header, and its position.

    A row's fit is the number of `wanted` names in it, and then the number of all its names.
    """
    keys = [set(map(header_key, row)) - {""} for row in rows]
    fits = [
        (len(wanted & (own | {key.replace(" ", "_") for key in own})), len(own)) for own in keys
    ]
    best = max(fits)
    return best, fits.index(best)


def password_error(path: Path) -> InputError:
    return InputError(f"{path} is protected by a password. Save a copy without one.")


def from_arrow(table: pa.Table) -> RawTable:
    orders = {
        place: [cell_text(level) for level in column.chunk(0).dictionary.to_pylist()]
        for place, column in enumerate(table.unify_dictionaries().columns)
        if pa.types.is_dictionary(column.type) and column.type.ordered and column.num_chunks
    }
    return RawTable(table.column_names, list(map(_as_text, table.columns)), 1, orders=orders)


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    # Through its own shortest text, a single-precision 28.1 stays 28.1 and not 28.100000381.
    if pa.types.is_decimal(column.type) or pa.types.is_float32(column.type):
        column = column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_floating(column.type):
        return pa.chunked_array(
            [map(cell_text, chunk.to_pylist()) for chunk in column.chunks], pa.string()
        )
    if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
        return pa.chunked_array([pa.nulls(len(column), pa.string())])
    if pa.types.is_timestamp(column.type):
        column = pc.local_timestamp(column)
    return column.cast(pa.string())


def cell_text(value: Any) -> str:
    """Write a stored value as text that has only one reading."""
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", repr(value)):
        return f"{value!r}0"  # so that its point cannot pass for a thousands separator
    return value.isoformat() if isinstance(value, date) else str(value)
