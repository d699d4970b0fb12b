"""The survey's vacancies by major occupation group, reconciled with the survey file."""

import re
from pathlib import Path

import pandas as pd

from estimation.errors import listing
from pipelines.cleaning.identifiers import employer_column, read_employers
from pipelines.cleaning.readers import occupation_code
from pipelines.cleaning.unit_files import counts, open_file
from pipelines.common.errors import InputError
from pipelines.countries.country import Country
from pipelines.inputs.input_file import InputFile
from pipelines.settings.project import Settings

_COLUMNS = {"regon": "str", "occupation": "str", "vacancies": "int64"}


def no_occupations() -> pd.DataFrame:
    return pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS)


def read_occupations(
    files: dict[str, Path], survey: pd.DataFrame, settings: Settings
) -> pd.DataFrame:
    """Return a row for each employer and major group in which it has a vacancy."""
    country, headers = settings.country, settings.inputs.occupation_columns
    table = open_file(files["occupations"], ["occupation", "vacancies"], headers, settings)
    employers = read_employers(table, country)
    rows = pd.DataFrame({"regon": employers, "vacancies": counts(table, "vacancies")})
    codes = table.distinct("occupation")
    majors = [_major_group(text, country) for text in codes.texts]
    rows["occupation"] = pd.array(majors, "str")[codes.of_row]
    if (unread := rows["occupation"].isna() & (rows["vacancies"] > 0)).any():
        row = int(unread.argmax())
        text = codes.texts[codes.of_row[row]]
        cause = f"'{text[:40]}' is not an occupation's code" if text else "the code is missing"
        raise table.error("occupation", row, f"{cause} ({unread.sum()} such row(s))")
    _reconcile(rows, survey.set_index("regon")["vacancies"], table, files["survey"], country)
    groups = rows[rows["vacancies"] > 0].groupby(["regon", "occupation"], as_index=False)
    return groups[["vacancies"]].sum().astype(_COLUMNS)


def _major_group(text: str | None, country: Country) -> str | None:
    """Return a code's first digit, or None if it is no code.

    Group 0 has no codes beyond 03. So 05 is a padded 5, and is refused, since 01 in the same column
    would be misread.
    """
    code = occupation_code(text or "", country)
    return code[0] if code and not re.match("0[4-9]", code) else None


def _reconcile(
    rows: pd.DataFrame, reported: pd.Series, table: InputFile, survey_file: Path, country: Country
) -> None:
    if (unknown := reported.index.get_indexer(rows["regon"]) < 0).any():
        strangers = rows["regon"][unknown].unique()
        raise table.error(
            employer_column(table, country),
            int(unknown.argmax()),
            f"{len(strangers)} employer(s) are not in the survey {survey_file}: "
            f"{listing(strangers, 3)}",
        )
    sums = rows.groupby("regon")["vacancies"].sum().reindex(reported.index, fill_value=0)
    if (differing := reported.index[sums != reported]).size:
        examples = "; ".join(
            f"{country.employer_id} {regon} has {sums[regon]} here and {reported[regon]} there"
            for regon in differing[:3]
        )
        raise InputError(
            f"{table.path}, column 'vacancies': the sums of {len(differing)} employer(s) "
            f"contradict the survey {survey_file}: {examples}."
        )
