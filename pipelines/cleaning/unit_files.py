"""The frame and the survey file: checked, typed and keyed by REGON."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pipelines.cleaning.statements import statement
from pipelines.common import sql
from pipelines.common.errors import InputError
from pipelines.inputs.table import Table, inferred, may_be_codes, refuse_other_spellings
from pipelines.settings.project import Settings, columns_of, model_terms

_ALWAYS_CATEGORIES = ("size",)
_ALWAYS_NUMBERS = ("employees",)


def read_frame(path: Path, settings: Settings, folder: Path) -> None:
    inputs = settings.inputs
    table = Table(
        path,
        ["regon", "nip", *settings.unit_columns],
        inputs.frame_columns,
        inputs.encoding,
        inputs.decimal,
    )
    extra = [name for name in ("region", *settings.survey.columns) if name in table]
    columns = {name: _typed(table, name, settings) for name in (*settings.unit_columns, *extra)}
    terms = model_terms(settings.estimation.covariates, settings.methods)
    refuse_other_spellings(terms, columns)
    for name in columns_of(term for term in terms if term.is_column):
        if name in columns and name not in _ALWAYS_NUMBERS and may_be_codes(columns[name]):
            raise InputError(
                f"{path}, column '{name}': its few whole numbers may be codes. List it in "
                f"inputs.categories or, to fit it as a number, write I({name}) in the formula."
            )
    _write(table, {"nip": table.text("nip"), **columns}, folder / "frame.parquet")


def read_survey(path: Path, settings: Settings, folder: Path) -> None:
    inputs = settings.inputs
    table = Table(
        path,
        ["regon", "weight", "vacancies"],
        inputs.survey_columns,
        inputs.encoding,
        inputs.decimal,
    )
    weight, vacancies = table.numbers("weight"), table.numbers("vacancies")
    for name, column, bad, rule in (
        ("weight", weight, ~(weight > 0), "a weight must be positive"),
        (
            "vacancies",
            vacancies,
            ~(vacancies >= 0) | (vacancies != np.round(vacancies)),
            "vacancies must be a whole number, 0 or more",
        ),
    ):
        if bad.any():
            found = "missing" if np.isnan(column[bad][0]) else f"{column[bad][0]:g}"
            raise table.error(
                name, int(bad.argmax()), f"{rule}, but it is {found} ({bad.sum()} such row(s))"
            )
    design = {
        name: _typed(table, name, settings) for name in settings.survey.columns if name in table
    }
    _write(
        table,
        {**design, "weight": weight, "vacancies": vacancies.astype(np.int64)},
        folder / "survey.parquet",
    )


def _typed(table: Table, name: str, settings: Settings) -> Any:
    survey, inputs = settings.survey, settings.inputs
    grouping = (*survey.strata, *survey.clusters, *settings.domain_columns)
    forced = name in (*inputs.categories, *inputs.merge, *_ALWAYS_CATEGORIES) or (
        name in grouping and name not in settings.model_columns
    )
    if not forced and (
        name in _ALWAYS_NUMBERS or (name in survey.columns and name not in grouping)
    ):
        return table.numbers(name)
    column = inferred([table], name, forced)[0]
    if merges := inputs.merge.get(name):
        into = {level.casefold(): merged for merged, levels in merges.items() for level in levels}
        return pd.Categorical(
            pd.Series(column).map(
                lambda level: into.get(level.casefold(), level), na_action="ignore"
            )
        )
    return column


def _write(table: Table, columns: dict[str, Any], target: Path) -> None:
    arrays = {
        name: pa.array(column, from_pandas=True)
        if not isinstance(column, pa.ChunkedArray)
        else column
        for name, column in columns.items()
    }
    for name in ("regon", *(["nip"] if "nip" in columns else [])):
        table.refuse_scientific(name)
    with sql.connect(target.parent) as connection:
        connection.execute(statement("identifiers"))
        connection.register(
            "raw",
            pa.table(
                {"row": np.arange(len(table.row_numbers)), **arrays, "regon": table.text("regon")}
            ),
        )
        nip = ", digits(nip) AS nip" if "nip" in columns else ""
        sql.write(
            connection,
            f"SELECT * REPLACE (unit_regon(digits(regon)) AS regon{nip}) FROM raw",
            target,
        )
        written = sql.parquet(target)
        if found := connection.execute(
            f"SELECT row FROM {written} WHERE regon IS NULL ORDER BY row LIMIT 1"
        ).fetchone():
            text = table.text("regon")[found[0]].as_py() or ""
            raise table.error("regon", found[0], f"'{text[:40]}' is not a REGON of 9 or 14 digits")
        repeats = (
            f"SELECT regon, min(row), max(row) FROM {written} "
            "GROUP BY regon HAVING count(*) > 1 ORDER BY 2 LIMIT 1"
        )
        if found := connection.execute(repeats).fetchone():
            first, last = table.row_numbers[[found[1], found[2]]]
            raise InputError(
                f"{table.path}, column 'regon': {found[0]} is in both row {first} and row {last}."
            )
