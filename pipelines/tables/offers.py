"""From the register's offers to their fates, their values and their employers."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd

from pipelines.cleaning import units
from pipelines.cleaning.fates import FlatOffers, clean_offers
from pipelines.cleaning.groups import group_sizes
from pipelines.cleaning.offers import READ_FOR_VALUES, Offers, field_column, flatten_offers
from pipelines.cleaning.values import offer_values
from pipelines.tables import offer_checks
from pipelines.tables.columns import UNIT
from pipelines.tables.input_files import READING
from pipelines.tables.stage import Build, Check, Facts, Stage, write_tables
from pipelines.tables.table import Table, count, flag, integer, text

OFFER_FATES = Table(
    "offer_fates",
    "What became of the downloaded offers. A fate that no offer had has no row.",
    {
        "fate": text("The first rule that applied."),
        "step": integer("The rule's place in the order."),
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
        "reason": text(
            "absent, unreadable, absurd (a number outside the outcome's limits), or ambiguous (pay "
            "with two plausible readings)."
        ),
        "offers": count("The number of offers."),
        "vacancies": count("Their vacant places."),
        "example": text("The commonest such value. NULL if it is empty or may hold personal data."),
    },
    key=("outcome", "field", "reason"),
    audience="report",
    disclosure="aggregate",
)
OFFER_GROUPS = Table(
    "offer_groups",
    "Overlapping groups of the eligible offers. One that the register cannot tell has no row.",
    {
        "name": text("agency, temporary, large, old, copy, unidentified or last_day."),
        "meaning": text("The group in words."),
        "counted": flag("False if the figures leave the group out."),
        "offers": count("Its offers that count as vacancies, or would but for cleaning.last_day."),
        "vacancies": count("Their vacant places."),
        "linked_offers": count("Those of the offers that are linked, or would be."),
        "linked_vacancies": count("Their vacant places."),
    },
    key=("name",),
    audience="report",
    disclosure="aggregate",
)
PAY_DECISIONS = Table(
    "pay_decisions",
    "How the pay of linked offers was read. Empty if no outcome reads pay.",
    {
        "decision": text("The reading that was taken, or the reason for taking none."),
        "meaning": text("The decision in words."),
        "kept": flag("True if the offers have a value of pay."),
        "offers": count("The number of offers."),
        "vacancies": count("Their vacant places."),
        "example": text("The commonest such amount, as it was written."),
    },
    key=("decision",),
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
        "linked_by": text(
            "How they were linked: by the employer's number, by its legal unit's or by the tax "
            "number. In Poland these are regon, regon_9 and nip."
        ),
    },
    key=("regon",),
)
OFFER_VALUES = Table(
    "offer_values",
    "The values of each linked offer, from which the figures can be computed again.",
    key=("key",),
    audience="internal",
)
UNLINKED_VALUES = Table(
    "unlinked_values",
    "The same values of each eligible offer that was not linked, with its fate.",
    key=("key",),
    audience="internal",
)


def _offers(build: Build, folder: Path) -> Facts:
    return asdict(flatten_offers(build.snapshot, build.settings, folder / "offers.parquet"))


def _cleaned_offers(build: Build, folder: Path) -> Facts:
    flat = FlatOffers(build.path("offers"), build.facts("offers")["columns"], build.snapshot.day)
    frame = build.path("frame")
    return {"unmatched": clean_offers(flat, frame, build.settings, build.period, folder)}


def _cbop_units(build: Build, folder: Path) -> Facts:
    # The offers' texts are let go before the frame is joined, which lowers the peak of memory.
    facts, linked = _write_values(build, folder)
    table = units.cbop_units(linked, build.path("frame"), build.files["frame"], build.settings)
    return facts | write_tables({"cbop_units": table}, folder)


def _write_values(build: Build, folder: Path) -> tuple[Facts, pd.DataFrame]:
    """Write the offers' values and counts. Return the facts, and what employers are made from."""
    settings = build.settings
    repeating = ["fate", "last_day_fate", "contract", "linked_by"]
    cleaned = pd.read_parquet(build.path("cleaned_offers"), read_dictionary=repeating)
    columns = [*READ_FOR_VALUES, *map(field_column, settings.offer_fields)]
    offers = Offers.read(build.path("offers"), settings.register, columns)
    read = offer_values(offers, cleaned, build.table("counties"), settings, build.period.last_day)
    is_linked = read.values["fate"] == "linked"
    values = read.values.drop(columns="linked_by")
    tables = {
        "offer_values": values.drop(columns="fate")[is_linked],
        "unlinked_values": values[~is_linked].astype({"fate": "str"}),
        "offer_groups": group_sizes(cleaned, read.values, build.facts("offers")["filled"]),
        "pay_decisions": read.pay_decisions,
        "missing_values": read.outcomes.missing,
    }
    write_tables(tables, folder)
    facts = {
        "linked_offers": int(is_linked.sum()),
        "unavailable": read.outcomes.unavailable,
        "unmatched": read.outcomes.unmatched,
    }
    return facts, read.values.loc[is_linked, units.columns_read(settings)]


STAGES = (
    Stage(
        "offers",
        "Every downloaded offer, with only the fields that rules and outcomes need.",
        _offers,
        upstream=("snapshot",),
        settings=(*READING, "inputs.offer_columns", "offer_fields", "of_register"),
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
        upstream=("offers", "cleaned_offers", "frame", "counties"),
        settings=("outcome_specs", "unit_columns", "analysis.fields"),
        tables=(
            CBOP_UNITS,
            MISSING_VALUES,
            OFFER_GROUPS,
            PAY_DECISIONS,
            OFFER_VALUES,
            UNLINKED_VALUES,
        ),
        checks=(
            Check(offer_checks.outcomes_listed, affects_headline=False),
            Check(offer_checks.outcomes_available, affects_headline=False),
            Check(offer_checks.named_values),
            Check(offer_checks.missing_values),
        ),
    ),
)
