"""Each eligible offer's value of each outcome, and why it has none where it has none.

Outcomes are read one by one after the fates are settled, so none can change another's figure.
"""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from pipelines.cleaning import conditions
from pipelines.cleaning.derived import DerivedFields, Gap, gaps_of
from pipelines.cleaning.offers import Offers
from pipelines.cleaning.readers import (
    commonest,
    elements,
    folded,
    number_reader,
    occupation_code,
    read_each,
    tidied,
)
from pipelines.countries.country import Country
from pipelines.settings.conditions import Condition
from pipelines.settings.outcomes import DERIVED_FIELDS, Category, Number, Outcome, Pay
from pipelines.settings.register import may_hold_contact

_MISSING_COLUMNS = {
    "outcome": "str",
    "field": "str",
    "reason": "str",
    "offers": "int64",
    "vacancies": "int64",
    "example": "str",
}


@dataclass(frozen=True)
class OutcomeValues:
    values: pd.DataFrame  # a row for each eligible offer
    missing: pd.DataFrame  # a row for each outcome, field and reason, counting linked offers
    unavailable: dict[str, str]  # by outcome, why no offer has a value
    unmatched: dict[str, list[str]]  # by outcome, the values that it names and no offer has


def value_column(outcome: str) -> str:
    return f"value_{outcome}"


def outcome_values(
    outcomes: dict[str, Outcome], snapshot: Offers, derived: DerivedFields
) -> OutcomeValues:
    """Read the outcomes of the eligible offers, which `derived` holds."""
    is_linked, places = derived.offers.table["fate"] == "linked", derived.offers.table["vacancies"]
    values, rows = pd.DataFrame(index=is_linked.index), []
    unavailable, unmatched = {}, {}
    for name, outcome in outcomes.items():
        offers = derived.with_fields(outcome.fields)
        column, gaps = _read(outcome, offers, derived, is_linked)
        # A field or a value exists if any offer has it, but only eligible ones have derived fields.
        seen = offers if set(outcome.fields) & set(DERIVED_FIELDS) else snapshot
        if reason := _why_unavailable(outcome, seen, column[is_linked], derived):
            unavailable[name] = reason
            column = column.where(pd.Series(False, column.index))
        elif clauses := _unmatched(outcome, seen, column[is_linked]):
            unmatched[name] = clauses
        values[value_column(name)] = column
        for gap in gaps:
            if (lacks := gap.offers & is_linked).any():
                shown = conditions.example(gap.field, commonest(gap.texts[lacks]), offers.register)
                rows.append((name, gap.field, gap.reason, lacks.sum(), places[lacks].sum(), shown))
    missing = pd.DataFrame(rows, columns=list(_MISSING_COLUMNS)).astype(_MISSING_COLUMNS)
    return OutcomeValues(values, missing, unavailable, unmatched)


def occupations(texts: pd.Series, country: Country, digits: int | None = None) -> pd.Series:
    """Read each occupation's code, or its first digits. A list has those that all of it shares."""

    def read(text: str) -> str | None:
        codes = {(occupation_code(each, country) or "")[:digits] for each in elements(text)}
        code = codes.pop()
        return code if not codes and len(code) >= (digits or 1) else None

    return read_each(texts, read, "str")


def _read(
    outcome: Outcome, offers: Offers, derived: DerivedFields, is_linked: pd.Series
) -> tuple[pd.Series, list[Gap]]:
    if isinstance(outcome, Condition):
        return _condition(outcome, offers, derived)
    if isinstance(outcome, Pay):
        read = derived.pay_within(outcome)
        return read["pay"], derived.pay_gaps(read)
    texts = offers[outcome.field]
    if isinstance(outcome, Number):
        return _number(outcome, texts, offers.register.words.units)
    if outcome.is_occupation:
        levels = occupations(texts, derived.country, outcome.digits or 6)
    else:
        levels = read_each(texts, partial(level_of, digits=outcome.digits), "str")
        levels = _one_spelling(levels, is_linked, outcome.levels or ())
    return levels, derived.gaps(outcome.field) or gaps_of(outcome.field, texts, levels)


def _condition(
    condition: Condition, offers: Offers, derived: DerivedFields
) -> tuple[pd.Series, list[Gap]]:
    met = conditions.meets(condition, offers)
    unexplained, gaps = met.isna(), []
    for test in condition.tests() if unexplained.any() else ():
        name, is_unread = test.field or "", conditions.meets(test, offers).isna()
        for gap in (*derived.gaps(name), Gap("unreadable", name, offers[name], is_unread)):
            gaps.append(Gap(gap.reason, gap.field, gap.texts, gap.offers & unexplained))
            unexplained = unexplained & ~gap.offers
    return met.astype(float), gaps


def _number(
    number: Number, texts: pd.Series, units: tuple[str, ...]
) -> tuple[pd.Series, list[Gap]]:
    read = number_reader(texts, units)
    # A list of one number is that number, and a longer list is unreadable.
    values = read_each(texts, lambda text: read("; ".join(elements(text))), float)
    is_absurd = values.notna() & ~values.between(*number.bounds)
    absurd = Gap("absurd", number.field, texts, is_absurd)
    return values.mask(is_absurd), [*gaps_of(number.field, texts, values), absurd]


def level_of(text: str, digits: int | None = None) -> str | None:
    """Read a category. A list of several is a level of its own, so that shares add up to 1."""
    parts = set(map(tidied, elements(text)))
    if "{}" in parts or any(map(may_hold_contact, parts)):
        return None
    return " + ".join(sorted({part[:digits] for part in parts}, key=folded)) or None


def _one_spelling(levels: pd.Series, is_linked: pd.Series, listed: tuple[str, ...]) -> pd.Series:
    """Spell levels that differ in case or spaces as listed, or else as most linked offers do."""
    counts = levels[is_linked].value_counts().sort_index(ascending=False).sort_values(kind="stable")
    # A later spelling replaces an earlier one.
    spellings = (*levels.dropna().unique(), *counts.index, *listed)
    spelling = {folded(level): level for level in spellings}
    return read_each(levels, lambda level: spelling[folded(level)], "str")


def _why_unavailable(
    outcome: Outcome, offers: Offers, column: pd.Series, derived: DerivedFields
) -> str | None:
    """A field that is empty in the whole snapshot says nothing; it does not say no."""
    if not isinstance(outcome, Condition) and column.notna().any():
        return None
    for name in outcome.fields:
        if offers[name].isna().all():
            return derived.why_empty(name) or f"no offer has a value in {name}"
    if isinstance(outcome, Condition) and (reason := conditions.why_untestable(outcome, offers)):
        return reason
    return None if column.notna().any() else f"no linked offer has a usable {outcome.fields[0]}"


def _unmatched(outcome: Outcome, offers: Offers, column: pd.Series) -> list[str]:
    if isinstance(outcome, Condition):
        return conditions.unmatched_values(outcome, offers)
    if not isinstance(outcome, Category) or not outcome.levels:
        return []
    real = list(column.dropna().unique())
    return [
        conditions.no_offer_has(outcome.field, level, real, offers.register)
        for level in outcome.levels
        if level not in real
    ]
