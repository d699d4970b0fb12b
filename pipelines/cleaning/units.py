"""The two samples: the register's employers and the survey's, each with the frame's covariates."""

from pathlib import Path

import pandas as pd
import pyarrow.parquet

from estimation.errors import listing
from pipelines.cleaning.outcomes import value_column
from pipelines.cleaning.statements import statement
from pipelines.cleaning.unit_files import OCCUPIED_POSTS
from pipelines.common import sql
from pipelines.common.errors import InputError
from pipelines.settings.project import Settings


def design_column(name: str, available: pd.Index) -> str:
    """Name the survey file's own version of a column, where the frame's is a covariate too."""
    return f"survey_{name}" if f"survey_{name}" in available else name


def columns_read(settings: Settings) -> list[str]:
    """Name the columns of the linked offers that `cbop_units` needs."""
    return ["regon", "vacancies", "linked_by", *map(value_column, settings.conditions)]


def cbop_units(
    linked_offers: pd.DataFrame, frame: Path, frame_file: Path, settings: Settings
) -> pd.DataFrame:
    values = {name: sql.name(value_column(name)) for name in settings.conditions}
    shares = (
        f", sum(vacancies * {value}) / sum(vacancies) FILTER ({value} IS NOT NULL) "
        f"AS {sql.name(name)}"
        for name, value in values.items()
    )
    covariates = "".join(f", frame.{sql.name(name)}" for name in _covariates(frame, settings))
    # A flag for each route takes a fraction of the memory of a sorted list for each employer.
    used = map(sql.text, sorted(linked_offers["linked_by"].unique()))
    routes = "".join(f", CASE WHEN bool_or(linked_by = {each}) THEN {each} END" for each in used)
    query = statement("cbop_units", routes=routes, shares="".join(shares), covariates=covariates)
    units = _run(query, frame, linked_offers=pyarrow.table(linked_offers))
    headers, which = settings.inputs.frame_columns, f"with offers in {settings.register.name}"
    _refuse_gaps(units, _never_blank(settings), frame_file, headers, which, settings)
    return units


def survey_units(
    survey: Path, frame: Path, linked: Path, files: dict[str, Path], settings: Settings
) -> pd.DataFrame:
    in_survey, in_frame = (pyarrow.parquet.read_schema(path).names for path in (survey, frame))
    sources = {name: f"frame.{sql.name(name)}" for name in _covariates(frame, settings)}
    from_survey, from_frame = [], []
    design = settings.survey.columns_among(name for name in in_survey if name != "row")
    for name in design:
        if name in ("regon", "weight", "vacancies"):
            continue
        if name in in_survey:
            from_survey.append(f"survey_{name}" if name in sources else name)
            sources[from_survey[-1]] = f"survey.{sql.name(name)}"
        elif name in in_frame:
            from_frame.append(name)
            sources[name] = f"frame.{sql.name(name)}"
        else:
            raise InputError(
                f"[survey] names the column '{name}', but neither {files['survey']} nor "
                f"{files['frame']} has it."
            )
    if settings.survey.joint_probabilities:
        sources["survey_row"] = 'survey."row"'
    if OCCUPIED_POSTS in in_survey:
        sources.setdefault(OCCUPIED_POSTS, f"survey.{OCCUPIED_POSTS}")
    columns = "".join(f", {source} AS {sql.name(name)}" for name, source in sources.items())
    units = _run(
        statement("survey_units", columns=columns), frame, survey=survey, cbop_units=linked
    )
    if (absent := units["regon"][~units["in_frame"]]).size:
        raise InputError(
            f"{files['survey']}, column '{settings.country.employer_column}': {len(absent)} "
            f"unit(s) are not in the frame {files['frame']}: {listing(absent, 3)}."
        )
    headers = {"frame": settings.inputs.frame_columns, "survey": settings.inputs.survey_columns}
    for rows, names, file in (
        (units[units["in_population"]], _never_blank(settings), "frame"),
        (units, from_frame, "frame"),
        (units, from_survey, "survey"),
    ):
        _refuse_gaps(rows, names, files[file], headers[file], "in the survey", settings)
    return units.drop(columns="in_frame")


def _never_blank(settings: Settings) -> list[str]:
    """Return the frame's columns that both samples need. Under "drop", models can do without."""
    may_drop = settings.survey.missing == "drop"
    return [x for x in settings.unit_columns if not may_drop or x in settings.domain_columns]


def _covariates(frame: Path, settings: Settings) -> list[str]:
    has_region = "region" in pyarrow.parquet.read_schema(frame).names
    return list(dict.fromkeys([*settings.unit_columns, *(["region"] if has_region else [])]))


def _run(query: str, frame: Path, **tables: Path | pyarrow.Table) -> pd.DataFrame:
    with sql.connect(frame.parent.parent) as connection:
        for name, table in {"frame": frame, **tables}.items():
            if isinstance(table, Path):
                connection.execute(f"CREATE VIEW {name} AS FROM {sql.parquet(table)}")
            else:
                connection.register(name, table)
        return connection.sql(query).to_arrow_table().to_pandas()


def _refuse_gaps(
    units: pd.DataFrame,
    columns: list[str],
    file: Path,
    headers: dict[str, str],
    which: str,
    settings: Settings,
) -> None:
    for name in columns:
        if (lacking := units["regon"][units[name].isna()]).size:
            raise InputError(
                f"{file}, column '{headers.get(name, name)}': the value is missing for "
                f"{len(lacking)} unit(s) {which}: {settings.country.employer_id} "
                f"{listing(lacking, 3)}."
            )
