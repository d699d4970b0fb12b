"""Reading any supported file into columns of text. Types are decided later, in one place."""

import bz2
import csv
import gzip
import itertools
import lzma
import mmap
import re
import struct
import unicodedata
import zipfile
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from pipelines.common import limits
from pipelines.common.encodings import detect_encoding
from pipelines.common.errors import InputError, LimitError
from pipelines.inputs.values import flag

_TITLE_ROWS = 50
_DELIMITERS = ",;\t|"
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_R_DATA = re.compile(rb"RD[ABX][23]\n|[BX]\n\0\0\0[\2\3]")
_STATISTICAL = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


@dataclass(frozen=True)
class RawTable:
    headers: list[str]
    columns: list[pa.ChunkedArray]
    first_row: int  # its number as an editor shows it
    delimiter: str | None = None  # None if the file stores numbers as numbers


def header_key(header: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(header)).replace("\ufeff", "").lower().split())


def read_raw(path: Path, expected: Collection[str], encoding: str | None) -> RawTable:
    """`expected` headers tell the header row from title rows, and the sheet from other sheets."""
    if not path.is_file():
        raise InputError(f"{path} {'is a folder' if path.is_dir() else 'does not exist'}.")
    with path.open("rb") as file:
        start = file.read(8)
    wanted = {header_key(name) for name in expected}
    try:
        _refuse_known_unreadable(path, start)
        if start.startswith(b"PAR1"):
            return _from_arrow(pyarrow.parquet.ParquetFile(path).read())
        if path.suffix.lower() in _STATISTICAL:
            return _statistical(path, encoding)
        if start.startswith((_ZIP, _OLE)):
            return _spreadsheet(path, wanted)
        return _delimited(path, wanted, detect_encoding(path, encoding))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise InputError(
            f"{path} cannot be read: "
            f"{str(error).splitlines()[0][:200] if str(error) else 'it is damaged'}"
        ) from None


def _refuse_known_unreadable(path: Path, start: bytes) -> None:
    unpack = next((how for mark, how in _COMPRESSED.items() if start.startswith(mark)), None)
    if unpack:
        with unpack(path) as file:
            start = file.read(8)
    if _R_DATA.match(start) or path.suffix.lower() in (".rds", ".rda", ".rdata"):
        raise InputError(
            f"{path} is an R data file, which wakat does not read. Save it as CSV or Parquet."
        )
    if unpack:
        raise InputError(f"{path} is compressed. Unpack it first.")
    if start.startswith((_ZIP, _OLE)) and _is_encrypted(path, start):
        raise _password_error(path)


def _is_encrypted(path: Path, start: bytes) -> bool:
    if start.startswith(_OLE):  # Excel wraps an encrypted xlsx in its older container
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as view:
            return view.find("EncryptedPackage".encode("utf-16-le")) >= 0
    with zipfile.ZipFile(path) as archive:
        return "encrypted-package" in archive.namelist() or any(
            member.flag_bits & 1 for member in archive.infolist()
        )


def _password_error(path: Path) -> InputError:
    return InputError(f"{path} is protected by a password. Save a copy without one.")


def _find_header(rows: Sequence[Sequence[Any]], wanted: set[str]) -> tuple[tuple[int, int], int]:
    """How well the best row fits, and its position."""
    fits = [
        (len(wanted & set(map(header_key, row))), sum(cell != "" for cell in row)) for row in rows
    ]
    best = max(fits, default=(0, 0))
    return best, fits.index(best) if fits else 0


def _delimited(path: Path, wanted: set[str], encoding: str) -> RawTable:
    with path.open(encoding=encoding) as file:
        lines = list(
            itertools.islice(iter(lambda: file.readline(limits.MIB // 10), ""), _TITLE_ROWS)
        )
    if not "".join(lines).strip():
        raise InputError(f"{path} is empty.")
    split = {
        d: [next(csv.reader([line], delimiter=d, skipinitialspace=True), []) for line in lines]
        for d in _DELIMITERS
    }
    delimiter = max(_DELIMITERS, key=lambda each: _find_header(split[each], wanted)[0])
    position = _find_header(split[delimiter], wanted)[1]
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
    """The first value that holds whole rows, as opposed to a few lines of text."""
    for row in pc.indices_nonzero(pc.match_substring(column, "\n").combine_chunks()).to_pylist():
        text = column[row].as_py().rstrip()
        if text.count(delimiter) >= text.count("\n") * (width - 1) > 0:
            return row
    return None


def _spreadsheet(path: Path, wanted: set[str]) -> RawTable:
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    if zipfile.is_zipfile(path):
        _admit_workbook(path)
    with path.open("rb") as file:
        try:
            workbook = CalamineWorkbook.from_filelike(file)
        except PasswordError:
            raise _password_error(path) from None
    sheets = {
        sheet.name: workbook.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet  # a chart sheet has no cells
    }
    found = {
        name: _find_header(rows[:_TITLE_ROWS], wanted) for name, rows in sheets.items() if rows
    }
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
        pa.chunked_array([[_cell(row[i]) for row in rows]], pa.string())
        for i in range(len(headers))
    ]
    return RawTable([_cell(header) for header in headers], columns, found[name][1] + 2)


def _admit_workbook(path: Path) -> None:
    """A sheet is read as a full rectangle, so one far-off cell could take all memory."""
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


def _statistical(path: Path, encoding: str | None) -> RawTable:
    import pyreadstat

    read = getattr(pyreadstat, _STATISTICAL[path.suffix.lower()])
    if _names_its_encoding(path) or path.suffix.lower() == ".por":
        frame, meta = read(str(path))
    else:
        try:
            frame, meta = read(str(path), encoding="utf-8")
        except (UnicodeError, pyreadstat.ReadstatError):
            frame, meta = read(str(path), encoding=encoding or "cp1250")
    for name, labels in meta.variable_value_labels.items():
        if not frame[name].dropna().isin(list(labels)).all() or set(labels) <= {0, 1}:
            continue
        if {flag(str(labels[code]).strip()) for code in frame[name].dropna().unique()} <= {0, 1}:
            frame[name] = frame[name].map(labels)  # such as 1 for TAK and 2 for NIE
        else:
            # A labelled number is a code. The leading zero keeps it from being fitted as a number.
            frame[name] = frame[name].map(
                lambda code: re.sub(r"^(?=\d)", "0", _cell(code)), na_action="ignore"
            )
    return _from_arrow(pa.Table.from_pandas(frame, preserve_index=False))


def _names_its_encoding(path: Path) -> bool:
    """The reader cannot tell: it reports Windows-1252 for a file that names none."""
    with path.open("rb") as file:
        start = file.read(16 * limits.MIB)
    if start.startswith(b"$FL"):  # SPSS, whose record of machine details ends with a code page
        for order in "<>":
            if (at := start.find(struct.pack(f"{order}4i", 7, 3, 4, 8))) >= 0:
                return struct.unpack_from(f"{order}i", start, at + 44)[0] > 4  # else "ASCII"
    if stata := re.match(rb"<stata_dta><header><release>(\d+)", start):
        return int(stata[1]) >= 118  # always UTF-8
    return path.suffix.lower() == ".sas7bdat" and start[70:71] != b"\0"


def _from_arrow(table: pa.Table) -> RawTable:
    def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.string()).cast(pa.float64())
        if pa.types.is_floating(column.type):
            return pa.chunked_array(
                [map(_cell, chunk.to_pylist()) for chunk in column.chunks], pa.string()
            )
        if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
            return pa.chunked_array([pa.nulls(len(column), pa.string())])
        return column.cast(pa.string())

    return RawTable(table.column_names, [as_text(column) for column in table.columns], 1)


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", repr(value)):
        return f"{value!r}0"  # so that its point cannot pass for a thousands separator
    return value.isoformat() if isinstance(value, date) else str(value)
