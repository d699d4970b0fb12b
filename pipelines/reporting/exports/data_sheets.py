"""The rows of the workbook's sheets for programs, written a column at a time.

They are nine tenths of its cells and have no styles, and XlsxWriter would take a second over them.
So it writes only their headings, and the rows are added to the file that it has made.
"""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from xml.sax.saxutils import escape

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from xlsxwriter.utility import xl_col_to_name

_MOST_ROWS, _MOST_CHARACTERS = 1_048_575, 32_767  # Excel's limits, below a heading and in a cell
_ROWS_AT_ONCE = 1000  # their XML takes many times the memory of the table
# XML cannot hold these characters, so Excel writes _x000D_, and escapes text that looks like that.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


def with_rows(workbook: io.BytesIO, tables: dict[int, pd.DataFrame]) -> bytes:
    """Return the workbook with each table's rows in the sheet of that number, counted from 1."""
    if not tables:
        return workbook.getvalue()
    parts = {f"xl/worksheets/sheet{number}.xml": table for number, table in tables.items()}
    filled = io.BytesIO()
    # The usual level of compression, 6, takes twice as long.
    target = zipfile.ZipFile(filled, "w", zipfile.ZIP_DEFLATED, compresslevel=3)
    with target, zipfile.ZipFile(workbook) as source:
        for name in source.namelist():
            with target.open(name, "w") as part:
                if name in parts:
                    texts = _filled(source.read(name).decode(), parts[name].head(_MOST_ROWS))
                    part.writelines(text.encode() for text in texts)
                else:
                    part.write(source.read(name))
    return filled.getvalue()


def _filled(sheet: str, table: pd.DataFrame) -> Iterator[str]:
    extent = f'<dimension ref="A1:{xl_col_to_name(table.shape[1] - 1)}{len(table) + 1}"/>'
    start, end = re.sub("<dimension [^>]*>", extent, sheet, count=1).split("</sheetData>")
    yield start
    for first in range(0, len(table), _ROWS_AT_ONCE):
        yield _rows(table.iloc[first : first + _ROWS_AT_ONCE], first + 2)
    yield f"</sheetData>{end}"


def _rows(table: pd.DataFrame, first: int) -> str:
    numbers = pa.array(range(first, first + len(table)), pa.int64()).cast(pa.string())
    # A cell with no value is null, and so is left out.
    cells = [
        _joined(f'<c r="{xl_col_to_name(place)}', numbers, '"', _contents(column), "</c>")
        for place, (_, column) in enumerate(table.items())
    ]
    rows = _joined('<row r="', numbers, '">', *(each.fill_null("") for each in cells), "</row>")
    return "".join(rows.to_pylist())


def _contents(column: pd.Series) -> pa.Array:
    """Return what follows each cell's address: its type and its value."""
    if column.dtype == "float64":
        values = pa.array(column.where(column.abs() < math.inf))  # a workbook has no infinity
        return _joined("><v>", values.cast(pa.string()), "</v>")
    codes, distinct = pd.factorize(column)
    contents = pa.array(map(_content, distinct.tolist()), pa.string())
    return contents.take(pa.array(codes, mask=codes < 0))


def _content(value: str | float) -> str | None:
    if isinstance(value, str):  # as text, so that nothing is taken for a formula
        text = _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", value[:_MOST_CHARACTERS])
        space = ' xml:space="preserve"' * (text != text.strip())
        return f' t="inlineStr"><is><t{space}>{escape(text)}</t></is>'
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    return f"><v>{value}</v>" if math.isfinite(value) else None


def _joined(*parts: str | pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")
