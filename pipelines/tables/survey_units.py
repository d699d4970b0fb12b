"""The probability sample, and checks that the register has donors for it."""

from pathlib import Path

import pandas as pd

from estimation.errors import listing
from pipelines.cleaning import units
from pipelines.inputs.sample_files import read_matrix
from pipelines.tables import series_checks
from pipelines.tables.columns import UNIT
from pipelines.tables.stage import Build, Check, Facts, Finding, Stage, at_most, not_checked
from pipelines.tables.table import Table, count, flag, number

SURVEY_UNITS = Table(
    "survey_units",
    "Microdata: every responding unit, with a column for each covariate and design variable.",
    {
        **UNIT,
        "weight": number("The survey weight."),
        "vacancies": count("The vacancies that it reported."),
        "in_population": flag("True if it has a vacancy, and so is in the target population."),
        "in_cbop": flag("True if it is in cbop_units too."),
    },
    key=("regon",),
)
JOINT_PROBABILITIES = Table(
    "joint_probabilities",
    "The matrix of survey.joint_probabilities, row after row, for `wakat verify --recompute`.",
    audience="internal",
)


def _survey_units(build: Build, folder: Path) -> Facts:
    survey, frame, linked = map(build.path, ("survey", "frame", "cbop_units"))
    table = units.survey_units(survey, frame, linked, build.files, build.settings)
    table.to_parquet(folder / "survey_units.parquet")
    if path := build.files.get(JOINT_PROBABILITIES.name):
        entries = pd.DataFrame({"probability": read_matrix(path, len(table)).ravel()})
        entries.to_parquet(folder / f"{JOINT_PROBABILITIES.name}.parquet")
    return overlap_facts(table)


def overlap_facts(table: pd.DataFrame) -> Facts:
    """Count the surveyed employers with a vacancy, and those of them that are in the register."""
    in_cbop = table["in_cbop"][table["in_population"]]
    return {"with_vacancies": len(in_cbop), "also_in_cbop": int(in_cbop.sum())}


def unique_keys(build: Build) -> Finding:
    """No employer repeats in either sample, and no linked offer repeats."""
    linked = build.table("cleaned_offers").query("fate == 'linked'")
    keys = linked["key"], build.table("cbop_units")["regon"], build.table("survey_units")["regon"]
    repeats = sum(int(column.duplicated().sum()) for column in keys)
    return Finding(not repeats, repeats, f"{repeats} keys repeat.")


def missing_regions(build: Build) -> Finding:
    """Every region of the survey has employers in the register."""
    if "region" not in build.table("cbop_units"):
        return not_checked("The frame has no region.")
    missing = _without_donor(build, "region")
    message = (
        f"No linked offer is in region {listing(missing, 16)}."
        if missing
        else "Every region has linked offers."
    )
    return at_most(len(missing), build.settings.checks.max_missing_regions, message)


def categories_without_donor(build: Build) -> Finding:
    """Every category of a covariate in the survey has an employer in the register."""
    linked = build.table("cbop_units")
    columns = [
        name
        for name in build.settings.model_columns
        if not pd.api.types.is_numeric_dtype(linked[name])
    ]
    lacking = {name: levels for name in columns if (levels := _without_donor(build, name))}
    if not lacking:
        return Finding(True, 0, "Every category has donors.")
    found = "; ".join(f"column '{name}', {listing(levels)}" for name, levels in lacking.items())
    return Finding(
        False,
        sum(map(len, lacking.values())),
        f"No donor has {found}. Join it to another with inputs.merge.",
    )


def _without_donor(build: Build, column: str) -> list[str]:
    survey = build.table("survey_units")
    surveyed = survey[column][survey["in_population"]].dropna().unique()
    return sorted(set(surveyed) - set(build.table("cbop_units")[column].unique()))


DONOR_CHECKS = (Check(unique_keys), Check(missing_regions), Check(categories_without_donor))
STAGES = (
    Stage(
        "survey_units",
        "The probability sample: the survey joined to the frame.",
        _survey_units,
        upstream=("survey", "frame", "cbop_units"),
        file="joint_probabilities",
        settings=("survey", "unit_columns"),
        tables=(SURVEY_UNITS, JOINT_PROBABILITIES),
        checks=(*DONOR_CHECKS, *series_checks.CHECKS),
    ),
)
