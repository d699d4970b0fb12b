"""Reads the files of SPSS, Stata and SAS, with their value labels."""

import re
import struct
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from pipelines.common import limits
from pipelines.inputs import labels, values
from pipelines.inputs.raw import RawTable, cell_text, from_arrow

READERS = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def read_statistical(path: Path, encoding: str | None) -> RawTable:
    import pyreadstat

    read = getattr(pyreadstat, READERS[path.suffix.lower()])
    if _names_its_encoding(path) or path.suffix.lower() == ".por":
        frame, meta = read(str(path))
    else:
        try:
            frame, meta = read(str(path), encoding="utf-8")
        except (UnicodeError, pyreadstat.ReadstatError):
            frame, meta = read(str(path), encoding=encoding or "cp1250")
    named = {}
    for place, name in enumerate(frame.columns):
        given = meta.variable_value_labels.get(name, {})
        own = labels.tidied({cell_text(code): str(label) for code, label in given.items()})
        codes = frame[name].map(cell_text, na_action="ignore") if own else None
        if codes is not None and all(
            values.is_number(own.get(x, "")) for x in codes.dropna().unique()
        ):
            frame[name] = codes.map(
                own
            )  # numbers that were turned into codes, as by Stata's encode
        elif own:
            named[place] = own
        elif meta.readstat_variable_types[name] == "float" and frame[name].dtype.kind == "f":
            frame[name] = frame[name].astype("float32")
    return replace(from_arrow(pa.Table.from_pandas(frame, preserve_index=False)), labels=named)


def _names_its_encoding(path: Path) -> bool:
    """Tell whether a file names its encoding. pyreadstat reports Windows-1252 if it does not."""
    with path.open("rb") as file:
        start = file.read(16 * limits.MIB)
    if start.startswith(b"$FL"):  # SPSS, whose record of machine details ends with a code page
        for order in "<>":
            if (at := start.find(struct.pack(f"{order}4i", 7, 3, 4, 8))) >= 0:
                return struct.unpack_from(f"{order}i", start, at + 44)[0] > 4  # else "ASCII"
    if stata := re.match(rb"<stata_dta><header><release>(\d+)", start):
        return int(stata[1]) >= 118  # always UTF-8
    return path.suffix.lower() == ".sas7bdat" and start[70:71] != b"\0"
