"""The stages of a quarter, in order. Each is a Dagster asset of the same name."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from pipelines.cleaning import units
from pipelines.cleaning.fates import clean_offers
from pipelines.cleaning.occupations import no_occupations, read_occupations
from pipelines.cleaning.offers import flatten_offers
from pipelines.cleaning.outcomes import offer_values
from pipelines.cleaning.unit_files import read_frame, read_survey
from pipelines.common.quarters import Quarter
from pipelines.quarterly import estimates
from pipelines.quarterly.build import QuarterBuild, Stage
from pipelines.quarterly.estimates import FAMILIES, SAMPLES
from pipelines.settings.project import Settings

Facts = dict[str, Any]
_READING = ("inputs.encoding", "inputs.decimal")
# What decides which columns the frame and the survey give, and their types.
_TYPING = (*_READING, "inputs.categories", "inputs.merge", "survey", "term_texts", "domain_columns")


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
    unmatched = clean_offers(
        build.path("offers"),
        build.path("frame"),
        columns,
        build.settings,
        build.quarter.last_day,
        folder,
    )
    return {"unmatched": unmatched}


def _cbop_units(build: QuarterBuild, folder: Path) -> Facts:
    cleaned = build.table("cleaned_offers")
    read = offer_values(build.table("offers"), cleaned, build.settings.outcome_specs)
    routes = cleaned["linked_by"][cleaned["fate"] == "linked"].array
    table = units.cbop_units(
        read.values.assign(linked_by=routes),
        build.path("frame"),
        build.files["frame"],
        build.settings,
    )
    table.to_parquet(folder / "cbop_units.parquet")
    read.values.to_parquet(folder / "offer_values.parquet")
    read.missing.to_parquet(folder / "missing_values.parquet")
    return {
        "linked_offers": len(read.values),
        "unavailable": read.unavailable,
        "unmatched": read.unmatched,
    }


def _survey_occupations(build: QuarterBuild, folder: Path) -> Facts:
    table = (
        read_occupations(build.files, build.table("survey"), build.settings, folder)
        if "occupations" in build.files
        else no_occupations()
    )
    table.to_parquet(folder / "survey_occupations.parquet")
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
        settings=(*_READING, "inputs.offer_columns", "offer_fields"),
    ),
    "frame": Stage(
        _frame,
        (),
        "The sampling frame, checked and keyed by REGON.",
        file="frame",
        settings=(*_TYPING, "inputs.frame_columns", "unit_columns"),
    ),
    "survey": Stage(
        _survey,
        (),
        "The survey's responding units, with weights and vacancies.",
        file="survey",
        settings=(*_TYPING, "inputs.survey_columns"),
    ),
    "survey_occupations": Stage(
        _survey_occupations,
        ("survey",),
        "The survey's vacancies by major occupation group. Empty without inputs.occupations.",
        file="occupations",
        settings=(*_READING, "inputs.occupation_columns"),
    ),
    "cleaned_offers": Stage(
        _cleaned_offers,
        ("offers", "frame"),
        "Every offer with its one fate and, if linked, its unit.",
        settings=("cleaning",),
    ),
    "cbop_units": Stage(
        _cbop_units,
        ("offers", "cleaned_offers", "frame"),
        "The non-probability sample: employers with linked offers, and their outcomes.",
        settings=("outcome_specs", "unit_columns"),
    ),
    "survey_units": Stage(
        _survey_units,
        ("survey", "frame", "cbop_units"),
        "The probability sample: the survey joined to the frame.",
        file="joint_probabilities",
        settings=("survey", "unit_columns"),
    ),
    "survey_estimates": Stage(
        estimates.estimate_survey,
        ("survey_units", "survey_occupations"),
        "The survey's own figures: vacancies, employers, occupations and the vacancy rate.",
        settings=("survey", "of_survey_estimates"),
    ),
    "source_agreement": Stage(
        estimates.compare_sources,
        ("cbop_units", "survey_units"),
        "How the two sources compare on the employers that are in both.",
        settings=("survey", "estimation.domains"),
    ),
    "fits": Stage(
        estimates.fit_estimators,
        SAMPLES,
        "Every estimator, fitted together so that they share models and replicates.",
        settings=("of_fits",),
        context=estimates.kept_levels,
    ),
    **{
        f"estimates_{family}": Stage(
            partial(estimates.select_family, family), ("fits",), description, settings=()
        )
        for family, (_, description) in FAMILIES.items()
    },
    "validation": Stage(
        estimates.validate,
        SAMPLES,
        "Occupations estimated from CBOP as if the survey lacked them, beside the survey's own.",
        settings=("of_fits",),
    ),
    "sensitivity": Stage(
        estimates.vary_assumptions,
        SAMPLES,
        "The headline's figures if what cannot be tested were otherwise.",
        settings=("of_fits",),
    ),
    "estimates": Stage(
        estimates.judge_figures,
        (
            *(f"estimates_{family}" for family in FAMILIES),
            *("survey_estimates", "source_agreement", "validation", "sensitivity"),
        ),
        "Every figure, with its caveats, quality and disclosure flag.",
    ),
}


def quarter_build(settings: Settings, quarter: Quarter) -> QuarterBuild:
    return QuarterBuild(settings, quarter, STAGES)
