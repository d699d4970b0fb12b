"""Telling a garbled column of NIPs, whose links would be lost in silence, from a few slips."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pipelines.cleaning.statements import statement
from pipelines.common import sql

_DIGITS = 10


def read_nips(texts: pa.ChunkedArray, spill_to: Path) -> pd.DataFrame:
    """Each one's `text` and digits (`number`), and if it `is_valid` or `is_garbled`."""
    with sql.connect(spill_to) as connection:
        connection.execute(statement("identifiers"))
        connection.register("raw", pa.table({"nip": texts}))
        return connection.execute(statement("nips")).df().astype({"number": "str"})


def garbling(nips: pd.DataFrame, most: float) -> tuple[int, str] | None:
    """The first bad row and the cause, if more than that share of those given are not NIPs."""
    bad = np.flatnonzero(nips["is_garbled"])
    if len(bad) <= max(1, most * (len(bad) + nips["is_valid"].sum())):
        return None
    text, number = nips[["text", "number"]].iloc[bad[0]]
    if pd.isna(number):
        how = "It has no digits that can be read"
    elif len(number) != _DIGITS:
        how = f"It has {len(number)} digits, not {_DIGITS}: it was cut short, or is something else"
    else:
        how = "Its check digit is wrong, as when a spreadsheet has rounded it"
    return int(bad[0]), (
        f"'{text[:40]}' is not a NIP, nor are {len(bad) - 1:,} more. {how}. Export the column "
        "again as text, or empty it to link by REGON alone"
    )
