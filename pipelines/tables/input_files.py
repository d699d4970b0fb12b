"""The office's own files, read and checked: the frame, the survey and what goes with them."""

from pathlib import Path

from pipelines.cleaning.occupations import no_occupations, read_occupations
from pipelines.cleaning.places import no_counties, read_counties
from pipelines.cleaning.unit_files import read_frame, read_survey
from pipelines.tables.columns import UNIT
from pipelines.tables.stage import Build, Facts, Stage, write_tables
from pipelines.tables.table import Table, count, text

READING = (
    "inputs.encoding",
    "inputs.decimal",
    "inputs.missing_codes",
    "inputs.as_written",
    "country",
)
# What decides which columns the frame and the survey give, and their types.
_TYPING = (
    *READING,
    "inputs.categories",
    "inputs.merge",
    "survey",
    "term_texts",
    "domain_columns",
    "area_columns",
)

SURVEY_OCCUPATIONS = Table(
    "survey_occupations",
    "Microdata: the survey's vacancies by employer and occupation. Empty without "
    "inputs.occupations.",
    {
        **UNIT,
        "occupation": text("The major group: the first digit of the occupation's code."),
        "vacancies": count("The vacancies that it reported in that group."),
    },
    key=("regon", "occupation"),
)
COUNTIES = Table(
    "counties",
    "The counties of inputs.counties. Empty without it.",
    {"county": text("Its code."), "region": text("Its region's code."), "name": text("Its name.")},
    key=("county",),
    audience="report",
    disclosure="aggregate",
)


def _frame(build: Build, folder: Path) -> Facts:
    return read_frame(build.files["frame"], build.settings, folder)


def _survey(build: Build, folder: Path) -> Facts:
    return read_survey(build.files["survey"], build.settings, folder)


def _survey_occupations(build: Build, folder: Path) -> Facts:
    table = (
        read_occupations(build.files, build.table("survey"), build.settings)
        if "occupations" in build.files
        else no_occupations()
    )
    table.to_parquet(folder / "survey_occupations.parquet")
    return {}


def _counties(build: Build, folder: Path) -> Facts:
    path = build.files.get("counties")
    table = read_counties(path, build.settings) if path else no_counties()
    return write_tables({"counties": table}, folder)


STAGES = (
    Stage(
        "frame",
        "The sampling frame, checked and keyed by employer.",
        _frame,
        file="frame",
        settings=(*_TYPING, "inputs.frame_columns", "unit_columns", "register.fields.tax_number"),
        meanwhile=("offers",),
    ),
    Stage(
        "survey",
        "The survey's responding units, with weights and vacancies.",
        _survey,
        file="survey",
        settings=(*_TYPING, "inputs.survey_columns"),
    ),
    Stage(
        "survey_occupations",
        "The survey's vacancies by major occupation group. Empty without inputs.occupations.",
        _survey_occupations,
        upstream=("survey",),
        file="occupations",
        settings=(*READING, "inputs.occupation_columns"),
        tables=(SURVEY_OCCUPATIONS,),
    ),
    Stage(
        "counties",
        "The counties' codes, regions and names. Empty without inputs.counties.",
        _counties,
        file="counties",
        settings=READING,
        tables=(COUNTIES,),
    ),
)
