"""Tells a file's format, and reads it into columns of text. Their meaning is decided later."""

import bz2
import gzip
import lzma
import mmap
import re
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pyarrow.parquet

from pipelines.common.encodings import detect_encoding
from pipelines.common.errors import InputError
from pipelines.inputs import statistical
from pipelines.inputs.delimited import read_delimited
from pipelines.inputs.raw import RawTable, from_arrow, header_key, password_error
from pipelines.inputs.workbooks import read_workbook

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_R_DATA = re.compile(rb"RD[ABX][23]\n|[BX]\n\0\0\0[\2\3]")


def read_raw(path: Path, expected: Collection[str], encoding: str | None) -> RawTable:
    """Read a file. The `expected` names tell its header from titles, and its sheet from others."""
    if not path.is_file():
        raise InputError(f"{path} {'is a folder' if path.is_dir() else 'does not exist'}.")
    with path.open("rb") as file:
        start = file.read(8)
    wanted = {header_key(name) for name in expected}
    try:
        _refuse_known_unreadable(path, start)
        if start.startswith(b"PAR1"):
            return from_arrow(pyarrow.parquet.ParquetFile(path).read())
        if path.suffix.lower() in statistical.READERS:
            return statistical.read_statistical(path, encoding)
        if start.startswith((_ZIP, _OLE)):
            return read_workbook(path, wanted)
        return read_delimited(path, wanted, detect_encoding(path, encoding))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        cause = (str(error) or "it is damaged").splitlines()[0][:200]
        raise InputError(f"{path} cannot be read: {cause}") from None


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
        raise password_error(path)


def _is_encrypted(path: Path, start: bytes) -> bool:
    if start.startswith(_OLE):  # Excel wraps an encrypted xlsx in its older container
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as view:
            return view.find("EncryptedPackage".encode("utf-16-le")) >= 0
    with zipfile.ZipFile(path) as archive:
        return "encrypted-package" in archive.namelist() or any(
            member.flag_bits & 1 for member in archive.infolist()
        )
