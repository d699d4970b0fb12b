"""From the register's offers to their fates, their values and their employers."""

from dataclasses import asdict
from pathlib import Path

from pipelines.cleaning import units
from pipelines.cleaning.fates import clean_offers
from pipelines.cleaning.offers import flatten_offers
from pipelines.cleaning.outcomes import offer_values
from pipelines.tables import offer_checks
from pipelines.tables.columns import UNIT
from pipelines.tables.input_files import READING
from pipelines.tables.stage import Build, Check, Facts, Stage
from pipelines.tables.table import Column, Table, count, text

OFFER_FATES = Table(
    "offer_fates",
    "What became of the downloaded offers. A fate that no offer had has no row.",
    {
        "fate": text("The first rule that applied."),
        "step": Column("INTEGER", "The rule's place in the order."),
        "meaning": text("The fate in words."),
        "offers": count("The number of offers."),
        "vacancies": count("Their vacant places."),
    },
    key=("fate",),
    audience="public",
    disclosure="aggregate",
)
MISSING_VALUES = Table(
    "missing_values",
    "Linked offers that have no value of an outcome. They are left out of that outcome only.",
    {
        "outcome": text("The outcome that they are left out of."),
        "field": text("The offer's field at fault."),
        "reason": text("absent, unreadable, or absurd (a number outside the outcome's limits)."),
        "offers": count("The number of offers."),
        "vacancies": count("Their vacant places."),
        "example": text("The commonest such value. NULL if it is empty or may hold personal data."),
    },
    key=("outcome", "field", "reason"),
    audience="report",
    disclosure="aggregate",
)
CBOP_UNITS = Table(
    "cbop_units",
    "Microdata: employers with linked offers, with a column for each condition and covariate.",
    {
        **UNIT,
        "offers": count("Its linked offers."),
        "vacancies": count("Their vacant places."),
        "linked_by": text("How they were linked: regon, regon_9 (its first nine digits) or nip."),
    },
    key=("regon",),
)


def _offers(build: Build, folder: Path) -> Facts:
    return asdict(flatten_offers(build.snapshot, build.settings, folder / "offers.parquet"))


def _cleaned_offers(build: Build, folder: Path) -> Facts:
    columns = build.facts("offers")["columns"]
    unmatched = clean_offers(
        build.path("offers"),
        build.path("frame"),
        columns,
        build.settings,
        build.period.last_day,
        folder,
    )
    return {"unmatched": unmatched}


def _cbop_units(build: Build, folder: Path) -> Facts:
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


STAGES = (
    Stage(
        "offers",
        "Every downloaded offer, with only the fields that rules and outcomes need.",
        _offers,
        upstream=("snapshot",),
        settings=(*READING, "inputs.offer_columns", "offer_fields"),
        checks=(
            Check(offer_checks.rule_fields),
            Check(offer_checks.source_fields, affects_headline=False),
            Check(offer_checks.offer_count),
        ),
    ),
    Stage(
        "cleaned_offers",
        "Every offer with its one fate and, if linked, its unit.",
        _cleaned_offers,
        upstream=("offers", "frame"),
        settings=("cleaning",),
        tables=(OFFER_FATES,),
        checks=(
            Check(offer_checks.snapshot_date),
            Check(offer_checks.fates_add_up),
            Check(offer_checks.unreadable_offers),
            Check(offer_checks.contract_types),
            Check(offer_checks.link_rate),
        ),
    ),
    Stage(
        "cbop_units",
        "The non-probability sample: employers with linked offers, and their outcomes.",
        _cbop_units,
        upstream=("offers", "cleaned_offers", "frame"),
        settings=("outcome_specs", "unit_columns"),
        tables=(CBOP_UNITS, MISSING_VALUES),
        checks=(
            Check(offer_checks.outcomes_listed, affects_headline=False),
            Check(offer_checks.outcomes_available),
            Check(offer_checks.named_values),
            Check(offer_checks.missing_values),
        ),
    ),
)
