"""Reads the one sheet of a workbook that holds the table."""

import re
import zipfile
from pathlib import Path
from typing import Any

import pyarrow as pa

from pipelines.common import limits
from pipelines.common.errors import InputError, LimitError
from pipelines.inputs.raw import TITLE_ROWS, RawTable, cell_text, find_header, password_error


def read_workbook(path: Path, wanted: set[str]) -> RawTable:
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    if zipfile.is_zipfile(path):
        _admit_workbook(path)
    with path.open("rb") as file:
        try:
            workbook = CalamineWorkbook.from_filelike(file)
        except PasswordError:
            raise password_error(path) from None
    sheets = {
        sheet.name: _cells(workbook.get_sheet_by_name(sheet.name))
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet  # a chart sheet has no cells
    }
    found = {name: find_header(rows[:TITLE_ROWS], wanted) for name, rows in sheets.items() if rows}
    if not found:
        raise InputError(f"{path} is empty.")
    most = max(fit[0] for fit, _ in found.values())
    name, *others = [name for name, (fit, _) in found.items() if fit[0] == most]
    if others and most:
        raise InputError(
            f"{path}: sheets '{name}' and '{others[0]}' both look like the data. Keep one."
        )
    headers, *rows = sheets[name][found[name][1] :]
    columns = [
        pa.chunked_array([[cell_text(row[i]) for row in rows]], pa.string())
        for i in range(len(headers))
    ]
    return RawTable([cell_text(header) for header in headers], columns, found[name][1] + 2)


def _cells(sheet: Any) -> list[list[Any]]:
    """Return a sheet's rows, with a merged cell's value in each row that it spans.

    It stays in its first column, since a value that is spread across columns is a caption.
    """
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return rows


def _admit_workbook(path: Path) -> None:
    """Refuse a huge sheet. It is read as a rectangle, so one far-off cell could take all memory."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.SPREADSHEET_BYTES:
            raise LimitError(
                f"{path} unzips to more than the limit of "
                f"{limits.SPREADSHEET_BYTES // limits.MIB} MiB."
            )
        for name in archive.namelist():
            with archive.open(name) as member:
                corner = re.search(r'dimension ref="\w+:([A-Z]+)(\d+)"', str(member.read(4096)))
            if not corner:
                continue
            width = sum(26**i * (ord(letter) - 64) for i, letter in enumerate(corner[1][::-1]))
            if width * int(corner[2]) > limits.SPREADSHEET_CELLS:
                raise LimitError(
                    f"{path} has a sheet that reaches cell {corner[1]}{corner[2]}, above the "
                    f"limit of {limits.SPREADSHEET_CELLS:,} cells. Delete what lies outside the "
                    "table."
                )
