"""The table of eligible offers' values, and the counts of what was done to get them."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from pipelines.cleaning import pay
from pipelines.cleaning.conditions import example
from pipelines.cleaning.derived import DerivedFields
from pipelines.cleaning.fates import LINKING
from pipelines.cleaning.field_list import MOST_ENTRIES, is_words
from pipelines.cleaning.groups import group_flags
from pipelines.cleaning.offers import Offers
from pipelines.cleaning.outcomes import OutcomeValues, level_of, occupations, outcome_values
from pipelines.cleaning.places import Places
from pipelines.cleaning.readers import commonest, number_reader, read_each
from pipelines.common.errors import InputError
from pipelines.inputs.values import flag, is_padded_code
from pipelines.settings.outcomes import DERIVED_FIELDS, PAY, PAY_FIELDS, Pay
from pipelines.settings.project import Settings

_OF_CLEANING = ["key", "fate", "regon", "vacancies", "linked_by"]
_DECISION_COLUMNS = {
    "decision": "str",
    "meaning": "str",
    "kept": "bool",
    "offers": "int64",
    "vacancies": "int64",
    "example": "str",
}


@dataclass(frozen=True)
class OfferValues:
    values: pd.DataFrame  # a row for each eligible offer, under its position in the snapshot
    outcomes: OutcomeValues
    pay_decisions: pd.DataFrame


def analysis_column(field: str) -> str:
    return f"analysis_{field}"


def offer_values(
    snapshot: Offers, cleaned: pd.DataFrame, counties: pd.DataFrame, settings: Settings, day: date
) -> OfferValues:
    """Read the offers that count as vacancies, linked or not. `cleaned` has their fates."""
    is_eligible, country = cleaned["fate"].isin(LINKING), settings.country
    known = cleaned.loc[is_eligible, [*_OF_CLEANING, "received", "likeness"]]
    table = pd.concat([snapshot.table[is_eligible], known], axis=1)
    offers, places = Offers(table, snapshot.register), Places(country, counties)
    derived = DerivedFields(offers, country, places, day)
    outcomes = outcome_values(settings.outcome_specs, snapshot, derived)
    values = known[_OF_CLEANING].astype({"vacancies": "int64"})
    values = values.assign(
        occupation=occupations(table["occupation"], country, 1),
        occupation_code=occupations(table["occupation"], country),
        work_region=derived.work_place["region"],
        work_county=derived.work_place["county"],
        seat_county=places.read(table["seat_region"], table["seat_county"])["county"],
    )
    fields = list(settings.analysis.fields)
    further = derived.with_fields(fields)
    typed = {analysis_column(each): _typed(further, each, settings) for each in fields}
    values = pd.concat([values, outcomes.values, group_flags(table, day)], axis=1).assign(**typed)
    return OfferValues(values, outcomes, _pay_decisions(derived, settings))


def _typed(offers: Offers, field: str, settings: Settings) -> pd.Series:
    """Read a field as numbers if all its values are numbers or flags, and otherwise as text."""
    distinct = commonest(texts := offers[field])
    if all(flag(text) is not None for text in distinct):
        return read_each(texts, flag, float)
    levels = read_each(texts, level_of, "str")
    names = commonest(levels)
    number = number_reader(texts, offers.register.words.units)
    are_numbers = all(number(text) is not None for text in distinct)
    if are_numbers and not any(map(is_padded_code, names)):
        return read_each(texts, number, float).where(levels.notna())
    is_known = field in DERIVED_FIELDS or offers.register.is_dictionary(field)
    if not is_known and (worded := sum(map(is_words, names))) > MOST_ENTRIES:
        raise InputError(
            f"{settings.path}: analysis.fields: '{field}' has {worded:,} different texts, so it "
            "may be free text, which stays in the raw archive."
        )
    return levels


def _pay_decisions(derived: DerivedFields, settings: Settings) -> pd.DataFrame:
    """Count the linked offers by how their pay was read, if any outcome reads it."""
    specs, table, rows = settings.outcome_specs.values(), derived.offers.table, []
    outcome = next((each for each in specs if isinstance(each, Pay)), None)
    if outcome or any(field in PAY_FIELDS for each in specs for field in each.fields):
        decisions = derived.pay_within(outcome)["decision"]
        for decision, meaning in (pay.KEPT | pay.LEFT_OUT).items():
            if (made := (decisions == decision) & (table["fate"] == "linked")).any():
                shown = example(PAY, commonest(derived.pay_texts[made]), settings.register)
                counts = made.sum(), table["vacancies"][made].sum()
                rows.append((decision, meaning, decision in pay.KEPT, *counts, shown))
    return pd.DataFrame(rows, columns=list(_DECISION_COLUMNS)).astype(_DECISION_COLUMNS)
