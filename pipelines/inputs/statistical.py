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
        if meta.readstat_variable_types[name] == "float" and frame[name].dtype.kind == "f":
            frame[name] = frame[name].astype("float32")  # as it was stored, before being widened
        given = meta.variable_value_labels.get(name, {})
        if not (own := labels.tidied({cell_text(code): str(x) for code, x in given.items()})):
            continue
        meant = {
            code: own.get(cell_text(code), "") for code in frame[name].dropna().unique().tolist()
        }
        if all(map(values.is_number, meant.values())):
            frame[name] = frame[name].map(meant)  # numbers that Stata's encode turned into codes
        else:
            named[place] = own
    return replace(from_arrow(pa.Table.from_pandas(frame, preserve_index=False)), labels=named)


def _names_its_encoding(path: Path) -> bool:
    """Tell whether a file names its encoding. pyreadstat reports Windows-1252 if it does not."""
    with path.open("rb") as file:
        start = file.read(16 * limits.MIB)
    if start.startswith(b"$FL"):
        # SPSS's record of machine details ends with a code page. Codes up to 4 name none.
        for order in "<>":
            if (at := start.find(struct.pack(f"{order}4i", 7, 3, 4, 8))) >= 0:
                return struct.unpack_from(f"{order}i", start, at + 44)[0] > 4
    if stata := re.match(rb"<stata_dta><header><release>(\d+)", start):
        return int(stata[1]) >= 118  # always UTF-8
    return path.suffix.lower() == ".sas7bdat" and start[70:71] != b"\0"
