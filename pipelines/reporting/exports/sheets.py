"""Writing sheets to an xlsx file. Text is always stored as text, and never as a formula."""

import io
import textwrap
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xlsxwriter

from pipelines.reporting.exports.data_sheets import with_rows

_NAVY = "#12305C"
_LINE_HEIGHT = 14  # points
_NUMBER_WIDTH, _WIDEST, _WIDEST_PROSE = 14, 80, 110  # characters


class Number(NamedTuple):
    value: float
    pattern: str


class Link(NamedTuple):
    sheet: str


Cell = str | Number | Link


class Column(NamedTuple):
    name: str
    is_numeric: bool = False


class Sheet(NamedTuple):
    """A title, a few lines about it, and one table."""

    name: str
    title: str
    lines: list[str]
    columns: list[Column]
    rows: list[list[Cell]]


def write_sheets(
    path: Path, sheets: list[Sheet], data: dict[str, pd.DataFrame], about: dict[str, Any]
) -> None:
    content = io.BytesIO()
    options = {
        "in_memory": True,
        "default_format_properties": {"font_name": "Arial", "font_size": 10},
    }
    with xlsxwriter.Workbook(content, options) as workbook:
        workbook.set_properties(about)
        style = cache(lambda **properties: workbook.add_format(properties))
        for sheet in sheets:
            _write_table(workbook.add_worksheet(sheet.name), sheet, style)
        for name, table in data.items():
            _write_heading(workbook.add_worksheet(name), table, style)
    path.write_bytes(with_rows(content, dict(enumerate(data.values(), len(sheets) + 1))))


def _write_table(worksheet: Any, sheet: Sheet, style: Any) -> None:
    worksheet.write_string(0, 0, sheet.title, style(bold=True, font_size=15, font_color=_NAVY))
    for place, line in enumerate(sheet.lines, 1):
        worksheet.write_string(place, 0, line)
    top = len(sheet.lines) + 1
    aligned, widths = [], _widths(sheet)
    for place, column in enumerate(sheet.columns):
        # An indent keeps a column of text off the numbers to its left.
        side = (
            {"align": "right"} if column.is_numeric else {"align": "left", "indent": int(place > 0)}
        )
        aligned.append(style(text_wrap=True, valign="top", **side))
        header = style(
            bold=True, font_color="white", bg_color=_NAVY, text_wrap=True, valign="top", **side
        )
        worksheet.write_string(top, place, column.name, header)
        worksheet.set_column(place, place, widths[place])
    worksheet.set_row(top, _height([column.name for column in sheet.columns], widths))
    for number, row in enumerate(sheet.rows, top + 1):
        # LibreOffice does not make a row taller to fit its wrapped text.
        if (height := _height(row, widths)) > _LINE_HEIGHT + 2:
            worksheet.set_row(number, height)
        for place, cell in enumerate(row):
            if isinstance(cell, Number):
                shown = style(num_format=cell.pattern, valign="top")
                worksheet.write_number(number, place, cell.value, shown)
            elif isinstance(cell, Link):
                worksheet.write_url(number, place, f"internal:'{cell.sheet}'!A1", string=cell.sheet)
            elif cell:
                worksheet.write_string(number, place, cell, aligned[place])
    if any(column.is_numeric for column in sheet.columns):
        worksheet.autofilter(top, 0, top + len(sheet.rows), len(sheet.columns) - 1)
        worksheet.freeze_panes(top + 1, 0)
        worksheet.repeat_rows(top)
    else:
        worksheet.hide_gridlines(2)
    worksheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})  # codes such as 02
    worksheet.set_landscape()
    worksheet.set_paper(9)  # A4
    worksheet.fit_to_pages(1, 0)


def _widths(sheet: Sheet) -> list[int]:
    """Make each column as wide as its longest text, up to a limit past which the text wraps."""
    widest = _WIDEST if any(column.is_numeric for column in sheet.columns) else _WIDEST_PROSE
    widths = []
    for place, column in enumerate(sheet.columns):
        cells = {row[place] for row in sheet.rows if len(row) > place and not column.is_numeric}
        texts = [each.sheet if isinstance(each, Link) else str(each) for each in cells]
        # The indent and the filter's button take four more characters.
        longest = max(map(len, [*texts, *column.name.split()])) + 4
        widths.append(max(_NUMBER_WIDTH * column.is_numeric, min(longest, widest)))
    return widths


def _height(row: Sequence[Cell], widths: list[int]) -> int:
    lines = [
        len(textwrap.wrap(cell, width - 2))
        for cell, width in zip(row, widths, strict=False)
        if isinstance(cell, str) and len(cell) > width - 2
    ]
    return max(lines, default=1) * _LINE_HEIGHT + 2


def _write_heading(worksheet: Any, table: pd.DataFrame, style: Any) -> None:
    worksheet.write_row(0, 0, table.columns, style(bold=True))
    worksheet.freeze_panes(1, 0)
    worksheet.set_column(0, table.shape[1], 14)
    worksheet.set_tab_color("#8A96A5")
