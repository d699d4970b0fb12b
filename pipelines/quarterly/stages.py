"""The stages of a quarter, in order. Each is a Dagster asset of the same name."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.cleaning import units
from pipelines.cleaning.fates import clean_offers
from pipelines.cleaning.offers import flatten_offers
from pipelines.cleaning.unit_files import read_frame, read_survey
from pipelines.common.quarters import Quarter
from pipelines.quarterly.build import QuarterBuild, Stage
from pipelines.quarterly.estimates import FAMILIES, combine_families, estimate_family
from pipelines.settings.project import Settings

Facts = dict[str, Any]


def _offers(build: QuarterBuild, folder: Path) -> Facts:
    return asdict(flatten_offers(build.snapshot, build.settings, folder / "offers.parquet"))


def _frame(build: QuarterBuild, folder: Path) -> Facts:
    read_frame(build.files["frame"], build.settings, folder)
    return {}


def _survey(build: QuarterBuild, folder: Path) -> Facts:
    read_survey(build.files["survey"], build.settings, folder)
    return {}


def _cleaned_offers(build: QuarterBuild, folder: Path) -> Facts:
    columns = build.facts("offers")["columns"]
    clean_offers(
        build.path("offers"),
        build.path("frame"),
        columns,
        build.settings,
        build.quarter.last_day,
        folder,
    )
    return {}


def _cbop_units(build: QuarterBuild, folder: Path) -> Facts:
    table = units.cbop_units(
        build.path("cleaned_offers"), build.path("frame"), build.files["frame"], build.settings
    )
    table.to_parquet(folder / "cbop_units.parquet")
    return {}


def _survey_units(build: QuarterBuild, folder: Path) -> Facts:
    survey, frame, linked = map(build.path, ("survey", "frame", "cbop_units"))
    table = units.survey_units(survey, frame, linked, build.files, build.settings)
    table.to_parquet(folder / "survey_units.parquet")
    in_population = table[table["in_population"]]
    return {
        "with_vacancies": len(in_population),
        "also_in_cbop": int(in_population["in_cbop"].sum()),
    }


STAGES: dict[str, Stage] = {
    "offers": Stage(
        _offers,
        ("snapshot",),
        "Every downloaded offer, with only the fields that rules and outcomes need.",
    ),
    "frame": Stage(_frame, (), "The sampling frame, checked and keyed by REGON.", file="frame"),
    "survey": Stage(
        _survey, (), "The survey's responding units, with weights and vacancies.", file="survey"
    ),
    "cleaned_offers": Stage(
        _cleaned_offers,
        ("offers", "frame"),
        "Every offer with its one fate and, if linked, its unit.",
    ),
    "cbop_units": Stage(
        _cbop_units,
        ("cleaned_offers", "frame"),
        "The non-probability sample: employers with linked offers, and their outcomes.",
    ),
    "survey_units": Stage(
        _survey_units,
        ("survey", "frame", "cbop_units"),
        "The probability sample: the survey joined to the frame.",
    ),
    **{
        f"estimates_{family}": Stage(
            partial(estimate_family, family), ("cbop_units", "survey_units"), description
        )
        for family, (_, description) in FAMILIES.items()
    },
    "estimates": Stage(
        combine_families,
        tuple(f"estimates_{family}" for family in FAMILIES),
        "Every estimator's figures, with quality and disclosure flags.",
    ),
}


def quarter_build(settings: Settings, quarter: Quarter) -> QuarterBuild:
    return QuarterBuild(settings, quarter, STAGES)
