"""Reads text files whose fields are separated by commas, semicolons, tabs or bars."""

import csv
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pipelines.common import limits
from pipelines.common.errors import InputError
from pipelines.inputs.raw import TITLE_ROWS, RawTable, find_header

_DELIMITERS = ",;\t|"
_LONGEST_HEADER = limits.MIB // 10  # characters


def read_delimited(path: Path, wanted: set[str], encoding: str) -> RawTable:
    with path.open(encoding=encoding) as file:
        lines = [file.readline(_LONGEST_HEADER) for _ in range(TITLE_ROWS)]
    if not "".join(lines).strip():
        raise InputError(f"{path} is empty.")
    split = {
        d: [next(csv.reader([line], delimiter=d, skipinitialspace=True), []) for line in lines]
        for d in _DELIMITERS
    }
    delimiter = max(_DELIMITERS, key=lambda each: find_header(split[each], wanted)[0])
    position = find_header(split[delimiter], wanted)[1]
    headers, ragged = split[delimiter][position], []
    names = [str(number) for number in range(len(headers))]

    def on_ragged_row(row: Any) -> str:
        if row.text.strip(f"{delimiter} \t\r\n\x1a"):
            ragged.append(row)
        return "error" if ragged else "skip"

    try:
        table = pyarrow.csv.read_csv(
            path,
            pyarrow.csv.ReadOptions(
                use_threads=False,
                skip_rows=position + 1,
                column_names=names,
                encoding=encoding.replace("utf-8-sig", "utf-8"),
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_ragged_row,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        if not ragged:
            raise
        raise InputError(
            f"{path}, row {ragged[0].number}: {ragged[0].actual_columns} field(s) where the header "
            f"has {len(headers)}. Is it a note, a cut-off line, or an unquoted {delimiter!r} in a "
            "value?"
        ) from None
    for column in table.columns:
        if (row := _swallowing_row(column, delimiter, len(headers))) is not None:
            raise InputError(
                f"{path}, row {position + 2 + row}: a quotation mark is not closed, so the rows "
                "after it would be read as one value."
            )
    return RawTable(headers, table.columns, position + 2, delimiter)


def _swallowing_row(column: pa.ChunkedArray, delimiter: str, width: int) -> int | None:
    """Return the first value that holds whole rows, as opposed to a few lines of text."""
    for row in pc.indices_nonzero(pc.match_substring(column, "\n").combine_chunks()).to_pylist():
        text = column[row].as_py().rstrip()
        if text.count(delimiter) >= text.count("\n") * (width - 1) > 0:
            return row
    return None
