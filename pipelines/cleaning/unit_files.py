"""The frame and the survey file: checked, typed and keyed by employer."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines.cleaning.identifiers import (
    employer_column,
    garbling,
    read_employers,
    read_tax_numbers,
    tax_column,
)
from pipelines.common.errors import InputError
from pipelines.inputs.table import Table, inferred, may_be_codes, refuse_other_spellings
from pipelines.settings.project import Settings, columns_of

OCCUPIED_POSTS = "occupied_posts"
GARBLED_TAX_NUMBERS = "garbled_tax_numbers.txt"  # a message, for when a link needs them
_MOST_GARBLED = 0.05  # of the tax numbers given; typing errors are far rarer
_ALWAYS_CATEGORIES = ("size",)
_ALWAYS_NUMBERS = ("employees",)


def read_frame(path: Path, settings: Settings, folder: Path) -> None:
    inputs = settings.inputs
    table = Table(
        path,
        [name for name in (*settings.unit_columns, *settings.area_columns) if name != "occupation"],
        inputs.frame_columns,
        inputs.encoding,
        inputs.decimal,
    )
    if "occupation" in settings.unit_columns and "occupation" not in table:
        raise InputError(
            f"{path} has no column 'occupation'. For figures by the vacancies' occupation, set "
            "inputs.occupations."
        )
    extra = [name for name in ("region", *settings.survey.columns) if name in table]
    names = dict.fromkeys([*settings.unit_columns, *settings.area_columns, *extra])
    columns = {name: _typed(table, name, settings) for name in names}
    terms = settings.terms
    refuse_other_spellings(terms, columns)
    for name in columns_of(term for term in terms if term.is_column):
        if name in columns and name not in _ALWAYS_NUMBERS and may_be_codes(columns[name]):
            raise InputError(
                f"{path}, column '{name}': its few whole numbers may be codes. List it in "
                f"inputs.categories or, to fit it as a number, write I({name}) in the formula."
            )
    columns["nip"] = pd.array([None] * len(table.row_numbers), "str")
    if (tax := tax_column(table, settings.country)) in table or settings.register.fields.tax_number:
        table.refuse_scientific(tax)
        numbers = read_tax_numbers(table.text(tax), settings.country, folder)
        if found := garbling(numbers, settings.country, _MOST_GARBLED):
            (folder / GARBLED_TAX_NUMBERS).write_text(str(table.error(tax, *found)), "utf-8")
        columns["nip"] = numbers["number"]
    _write(table, columns, settings, folder / "frame.parquet")


def read_survey(path: Path, settings: Settings, folder: Path) -> None:
    inputs = settings.inputs
    table = Table(
        path,
        ["weight", "vacancies"],
        inputs.survey_columns,
        inputs.encoding,
        inputs.decimal,
    )
    weight, vacancies = table.numbers("weight"), counts(table, "vacancies")
    _refuse(table, "weight", weight, ~(weight >= 0), "a weight must be positive or zero")
    columns = {
        name: _typed(table, name, settings) for name in settings.survey.columns if name in table
    }
    replicates = settings.survey.replicate_columns(table.keys)
    columns |= {name: table.numbers(name) for name in replicates if name in table}
    if "nip" in columns:
        table.refuse_scientific("nip")
        columns["nip"] = read_tax_numbers(table.text("nip"), settings.country, folder)["number"]
    is_mapped = OCCUPIED_POSTS in inputs.survey_columns
    if is_mapped or (OCCUPIED_POSTS in table and any(table.distinct(OCCUPIED_POSTS).texts)):
        posts = table.numbers(OCCUPIED_POSTS)
        _refuse(table, OCCUPIED_POSTS, posts, ~(posts >= 0), "occupied posts must be 0 or more")
        columns.setdefault(OCCUPIED_POSTS, posts)
    columns |= {"weight": weight, "vacancies": vacancies}
    _write(table, columns, settings, folder / "survey.parquet")


def counts(table: Table, name: str) -> np.ndarray:
    column = table.numbers(name)
    bad = ~(column >= 0) | (column != np.round(column))
    _refuse(table, name, column, bad, f"{name} must be a whole number, 0 or more")
    return column.astype(np.int64)


def _refuse(table: Table, name: str, column: np.ndarray, bad: np.ndarray, rule: str) -> None:
    if bad.any():
        found = "missing" if np.isnan(column[bad][0]) else f"{column[bad][0]:g}"
        raise table.error(
            name, int(bad.argmax()), f"{rule}, but it is {found} ({bad.sum()} such row(s))"
        )


def _typed(table: Table, name: str, settings: Settings) -> Any:
    survey, inputs = settings.survey, settings.inputs
    grouping = (*survey.grouping, *settings.domain_columns, *settings.area_columns[:2])
    forced = name in (*inputs.categories, *inputs.merge, *_ALWAYS_CATEGORIES) or (
        name in grouping and name not in settings.model_columns
    )
    if not forced and (
        name in (*_ALWAYS_NUMBERS, *settings.area_columns[2:])
        or (name in survey.columns and name not in (*grouping, *survey.calibration_columns))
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


def _write(table: Table, columns: dict[str, Any], settings: Settings, target: Path) -> None:
    keys = read_employers(table, settings.country, target.parent)
    numbers = keys.str.lstrip("0")  # offers are linked without the leading zeros
    if (repeated := numbers[numbers.duplicated(keep=False)]).size:
        first, *_, last = table.row_numbers[numbers == repeated.iloc[0]]
        raise InputError(
            f"{table.path}, column '{employer_column(table, settings.country)}': "
            f"{keys[repeated.index[0]]} is in both row {first} and row {last}."
        )
    pd.DataFrame({"row": keys.index, **columns, "regon": keys}).to_parquet(target, index=False)
