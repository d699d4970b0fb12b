"""Reading the columns of the office's files that identify employers."""

from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from pipelines.cleaning.statements import statement
from pipelines.common import sql
from pipelines.countries.country import Country
from pipelines.inputs.input_file import InputFile

_ROWS_AT_ONCE = 250_000  # DuckDB holds a result twice while it hands it over


def employer_column(table: InputFile, country: Country) -> str:
    """Return the name under which a file has the employer's number. wakat's tables say `regon`."""
    names = (country.employer_column, "employer", "regon")
    return next((name for name in names if name in table), names[0])


def tax_column(table: InputFile, country: Country) -> str:
    """Return the name under which a file has the tax number. wakat's tables say `nip`."""
    names = (country.tax_column, "tax_number")
    return next((name for name in names if name in table), names[0])


def read_employers(table: InputFile, country: Country) -> pd.Series:
    """Read each row's employer, with its lost zeros restored where the country's rules allow."""
    name = employer_column(table, country)
    table.refuse_scientific(name)
    query = "SELECT office_employer(number) AS found FROM (SELECT compact(text) AS number FROM raw)"
    found = _run(query, table.text(name), country)["found"]
    if found.isna().any():
        row = int(found.isna().argmax())
        text = table.text(name)[row].as_py() or ""
        raise table.error(name, row, f"'{text[:40]}' is not {country.employer_form}")
    return found


def repeated_rows(employers: pd.Series, country: Country) -> np.ndarray:
    """Return the rows of the first employer that has several. Leading zeros do not count."""
    query = "SELECT hash(ltrim(text, '0')) AS number FROM raw"
    hashes = _run(query, pa.array(employers), country)["number"].to_numpy()
    # Comparing the texts of a whole frame would take several times its memory.
    in_order = np.sort(hashes)
    shared = in_order[1:][in_order[1:] == in_order[:-1]]
    suspects = employers[np.isin(hashes, shared)].str.lstrip("0")
    repeated = suspects[suspects.duplicated(keep=False)]
    return repeated.index[repeated.isin(repeated[:1])].to_numpy()


def read_tax_numbers(texts: pa.ChunkedArray, country: Country) -> pd.DataFrame:
    """Return each one's `text` and `number`, and whether it `is_valid` or `is_garbled`."""
    numbers = _run(statement("tax_numbers"), texts, country).astype({"number": "str"})
    return numbers.assign(text=pd.arrays.ArrowExtensionArray(texts))


def garbling(numbers: pd.DataFrame, country: Country, most: float) -> tuple[int, str] | None:
    """Return the first bad row and the cause, if more than that share of tax numbers are bad.

    A few are slips of typing. Many mean a garbled column, whose links would be lost in silence.
    """
    bad = np.flatnonzero(numbers["is_garbled"])
    if len(bad) <= max(1, most * (len(bad) + numbers["is_valid"].sum())):
        return None
    (text, number), digits = numbers[["text", "number"]].iloc[bad[0]], country.tax_digits
    if pd.isna(number) or not digits:
        how = "It has no digits that can be read"
    elif len(number) != digits:
        how = f"It has {len(number)} digits, not {digits}: it was cut short, or is something else"
    else:
        how = "Its check digit is wrong, as when a spreadsheet has rounded it"
    return int(bad[0]), (
        f"'{text[:40]}' is not a {country.tax_id}, nor are {len(bad) - 1:,} more. {how}. Export "
        f"the column again as text, or empty it to link by {country.employer_id} alone"
    )


def _run(query: str, texts: pa.ChunkedArray, country: Country) -> pd.DataFrame:
    parts = []
    with _with_macros(country.identifier_macros).cursor() as cursor:
        for start in range(0, len(texts), _ROWS_AT_ONCE):
            cursor.register("raw", pa.table({"text": texts[start : start + _ROWS_AT_ONCE]}))
            parts.append(cursor.sql(query).to_arrow_table())
    # Through Arrow, so that millions of numbers never become Python strings.
    return pa.concat_tables(parts).to_pandas()


@cache
def _with_macros(macros: str) -> sql.Connection:
    """Connecting costs more than reading a usual column. The queries stream, so nothing spills."""
    return sql.connect(None).execute(macros)
