"""The frame and the survey file: checked, typed and keyed by employer."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines.cleaning.identifiers import (
    employer_column,
    garbling,
    read_employers,
    read_tax_numbers,
    repeated_rows,
    tax_column,
)
from pipelines.common.errors import InputError
from pipelines.inputs.input_file import InputFile
from pipelines.inputs.meanings import inferred, may_be_codes, refuse_other_spellings
from pipelines.settings.methods import columns_of
from pipelines.settings.project import Settings

OCCUPIED_POSTS = "occupied_posts"
GARBLED_TAX_NUMBERS = "garbled_tax_numbers.txt"  # a message, for when a link needs them
_MOST_GARBLED = 0.05  # of the tax numbers given; typing errors are far rarer
UNKNOWN = "unknown"  # the level of a blank, where survey.missing allows one
_ALWAYS_CATEGORIES = ("size",)
_ALWAYS_NUMBERS = ("employees",)


def open_file(
    path: Path, required: list[str], headers: dict[str, str], settings: Settings
) -> InputFile:
    """Open one of the office's files, to be read as [inputs] says."""
    how = settings.inputs
    return InputFile(
        path, required, headers, how.encoding, how.decimal, how.missing_codes, how.as_written
    )


def read_frame(path: Path, settings: Settings, folder: Path) -> dict[str, Any]:
    """Write the frame into `folder`, and return how it was read."""
    needed = [*settings.unit_columns, *settings.area_columns]
    required = [name for name in needed if name != "occupation"]
    table = open_file(path, required, settings.inputs.frame_columns, settings)
    if "occupation" in settings.unit_columns and "occupation" not in table:
        raise InputError(
            f"{path} has no column 'occupation'. For figures by the vacancies' occupation, set "
            "inputs.occupations."
        )
    extra = [name for name in ("region", *settings.survey.columns) if name in table]
    columns = {name: _typed(table, name, settings) for name in dict.fromkeys([*needed, *extra])}
    if "employees" in table and "employees" not in columns:
        with contextlib.suppress(InputError):  # only the check of returns uses it, if it can
            columns["employees"] = table.numbers("employees")
    terms = settings.terms
    refuse_other_spellings(terms, columns)
    for name in columns_of(term for term in terms if term.is_column):
        if name in columns and name not in _ALWAYS_NUMBERS and may_be_codes(columns[name]):
            raise InputError(
                f"{path}, column '{name}': its few whole numbers may be codes. List it in "
                f"inputs.categories or, to fit it as a number, write I({name}) in the formula."
            )
    columns["nip"] = pd.array([None] * len(table.row_numbers), "str")
    tax = tax_column(table, settings.country)
    if tax in table or settings.register.fields.tax_number:
        table.refuse_scientific(tax)
        numbers = read_tax_numbers(table.text(tax), settings.country)
        if found := garbling(numbers, settings.country, _MOST_GARBLED):
            (folder / GARBLED_TAX_NUMBERS).write_text(str(table.error(tax, *found)), "utf-8")
        columns["nip"] = numbers["number"]
    _write(table, columns, settings, folder / "frame.parquet")
    return table.report()


def read_survey(path: Path, settings: Settings, folder: Path) -> dict[str, Any]:
    """Write the survey's respondents into `folder`, and return how they were read."""
    inputs = settings.inputs
    table = open_file(path, ["weight", "vacancies"], inputs.survey_columns, settings)
    # A row with a weight of 0 and no answer is a non-respondent, for whom the others stand.
    table.keep((table.numbers("weight") != 0) | ~np.isnan(table.numbers("vacancies")))
    weight, vacancies = table.numbers("weight"), counts(table, "vacancies")
    _refuse(table, "weight", weight, ~(weight >= 0), "a weight must be positive or zero")
    columns = {
        name: _typed(table, name, settings) for name in settings.survey.columns if name in table
    }
    replicates = settings.survey.replicate_columns(table.keys)
    columns |= {name: table.numbers(name) for name in replicates if name in table}
    if "nip" in columns:
        table.refuse_scientific("nip")
        columns["nip"] = read_tax_numbers(table.text("nip"), settings.country)["number"]
    is_mapped = OCCUPIED_POSTS in inputs.survey_columns
    if is_mapped or (OCCUPIED_POSTS in table and any(table.distinct(OCCUPIED_POSTS).texts)):
        posts = table.numbers(OCCUPIED_POSTS)
        _refuse(table, OCCUPIED_POSTS, posts, ~(posts >= 0), "occupied posts must be 0 or more")
        columns.setdefault(OCCUPIED_POSTS, posts)
    columns |= {"weight": weight, "vacancies": vacancies}
    if settings.survey.probabilities:
        for name in {"weight", settings.survey.design_weights or "weight"} & columns.keys():
            chances = columns[name]
            _refuse(table, name, chances, chances > 1, "a probability must be at most 1")
            columns[name] = np.divide(1, chances, out=np.zeros(len(chances)), where=chances != 0)
    _write(table, columns, settings, folder / "survey.parquet")
    return table.report()


def counts(table: InputFile, name: str) -> np.ndarray:
    """Read a column in which every row must have a whole number, 0 or more."""
    column = table.numbers(name)
    bad = ~(column >= 0) | (column != np.round(column))
    _refuse(table, name, column, bad, f"{name} must be a whole number, 0 or more")
    return column.astype(np.int64)


def _refuse(table: InputFile, name: str, column: np.ndarray, bad: np.ndarray, rule: str) -> None:
    if bad.any():
        found = "missing" if np.isnan(column[bad][0]) else f"{column[bad][0]:g}"
        raise table.error(
            name, int(bad.argmax()), f"{rule}, but it is {found} ({bad.sum()} such row(s))"
        )


def _typed(table: InputFile, name: str, settings: Settings) -> Any:
    """Read a column as its use in the settings demands, or else as its values suggest."""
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
    # Even under "drop" a domain keeps its blanks, or published totals would lose those employers.
    filled = {"category": settings.unit_columns, "drop": settings.domain_columns}
    if name in filled.get(survey.missing, ()) and isinstance(column, pd.Categorical):
        column = pd.Categorical(pd.Series(column).astype("str").fillna(UNKNOWN))
    if merges := inputs.merge.get(name):
        into = {level.casefold(): whole for whole, levels in merges.items() for level in levels}
        merged = pd.Series(column).map(lambda x: into.get(x.casefold(), x), na_action="ignore")
        return pd.Categorical(merged)
    return column


def _write(table: InputFile, columns: dict[str, Any], settings: Settings, target: Path) -> None:
    keys = read_employers(table, settings.country)
    if (rows := repeated_rows(keys, settings.country)).size:
        first, *_, last = table.row_numbers[rows]
        raise InputError(
            f"{table.path}, column '{employer_column(table, settings.country)}': "
            f"{keys[rows[0]]} is in both row {first} and row {last}."
        )
    pd.DataFrame({"row": keys.index, **columns, "regon": keys}).to_parquet(target, index=False)
