"""Each linked offer's value of each outcome.

Outcomes are read one by one after the fates are settled, so none can change another's figure.
"""

import unicodedata
from dataclasses import dataclass
from functools import partial

import pandas as pd

from pipelines.cleaning import conditions, pay
from pipelines.cleaning.offers import field_column
from pipelines.cleaning.readers import bare, elements, folded, occupation_code, quantity, read_each
from pipelines.settings import fields
from pipelines.settings.conditions import Condition
from pipelines.settings.outcomes import Category, Number, Outcome

_MISSING_COLUMNS = {
    "outcome": "str",
    "field": "str",
    "reason": "str",
    "offers": "int64",
    "vacancies": "int64",
    "example": "str",
}
Gap = tuple[str, str, pd.Series]  # a reason, the field at fault, and the offers that it applies to


@dataclass(frozen=True)
class OfferValues:
    values: pd.DataFrame  # a row for each linked offer
    missing: pd.DataFrame  # a row for each outcome, field and reason
    unavailable: dict[str, str]  # outcomes that no offer has a value of, and why
    unmatched: dict[str, list[str]]  # outcomes that name values which no offer has


def value_column(outcome: str) -> str:
    return f"value_{outcome}"


def offer_values(
    offers: pd.DataFrame, cleaned: pd.DataFrame, outcomes: dict[str, Outcome]
) -> OfferValues:
    """`offers` is the whole flattened snapshot, and `cleaned` has its fates, in the same order."""
    is_linked = cleaned["fate"] == "linked"
    linked, values = offers[is_linked], cleaned.loc[is_linked, ["regon", "vacancies"]]
    values["occupation"] = read_each(
        linked[field_column(fields.OCCUPATION)], partial(_occupation, digits=1), "str"
    )
    missing, unavailable, unmatched = [], {}, {}
    for name, outcome in outcomes.items():
        column, gaps = _read(outcome, linked)
        if reason := _why_unavailable(outcome, offers, column):
            unavailable[name], column = reason, column.where(pd.Series(False, column.index))
        elif clauses := _unmatched(outcome, offers, column):
            unmatched[name] = clauses
        values[value_column(name)] = column
        missing += [
            (
                name,
                field,
                why,
                lacks.sum(),
                values["vacancies"][lacks].sum(),
                _example(field, linked[lacks]),
            )
            for why, field, lacks in gaps
            if lacks.any()
        ]
    return OfferValues(
        values.astype({"vacancies": "int64"}).reset_index(drop=True),
        pd.DataFrame(missing, columns=list(_MISSING_COLUMNS)).astype(_MISSING_COLUMNS),
        unavailable,
        unmatched,
    )


def _read(outcome: Outcome, offers: pd.DataFrame) -> tuple[pd.Series, list[Gap]]:
    if isinstance(outcome, Condition):
        return _condition(outcome, offers)
    if isinstance(outcome, Number):
        return _number(outcome, offers)
    texts = offers[field_column(outcome.field)]
    levels = _one_spelling(read_each(texts, partial(_level, outcome), "str"), outcome.levels or ())
    return levels, _gaps(outcome.field, texts.isna(), levels.isna())


def _gaps(field: str, is_empty: pd.Series, is_unread: pd.Series) -> list[Gap]:
    return [("absent", field, is_empty), ("unreadable", field, is_unread & ~is_empty)]


def _condition(condition: Condition, offers: pd.DataFrame) -> tuple[pd.Series, list[Gap]]:
    met = conditions.meets(condition, offers)
    unexplained, gaps = met.isna(), []
    for test in condition.tests() if unexplained.any() else ():
        at_fault = unexplained & conditions.meets(test, offers).isna()
        gaps.append(("unreadable", test.field or "", at_fault))
        unexplained &= ~at_fault
    return met.astype(float), gaps


def _number(number: Number, offers: pd.DataFrame) -> tuple[pd.Series, list[Gap]]:
    texts, *others = (offers[field_column(field)] for field in number.fields)
    if number.is_pay:
        values, written = pay.monthly_pay(texts, *others), texts.fillna(others[0])
        is_unread = read_each(written, pay.read_amount, float).isna()
        gaps = _gaps(number.field, written.isna(), is_unread)
        gaps.append(("unreadable", fields.WORKING_TIME, values.isna() & ~is_unread))
    else:
        values = read_each(texts, lambda text: quantity("; ".join(elements(text))), float)
        gaps = _gaps(number.field, texts.isna(), values.isna())
    is_absurd = values.notna() & ~values.between(*number.bounds)
    return values.mask(is_absurd), [*gaps, ("absurd", number.field, is_absurd)]


def _occupation(text: str, digits: int) -> str | None:
    codes = {(occupation_code(each) or "")[:digits] for each in elements(text)}
    return code if len(codes) == 1 and len(code := codes.pop()) == digits else None


def _level(category: Category, text: str) -> str | None:
    """A list of several values is a level of its own, so that shares still add up to 1."""
    if category.is_occupation:
        return _occupation(text, category.digits or 6)
    parts = {" ".join(unicodedata.normalize("NFC", bare(each)).split()) for each in elements(text)}
    if "{}" in parts or any(map(fields.may_hold_contact, parts)):
        return None
    return " + ".join(sorted({part[: category.digits] for part in parts}, key=folded)) or None


def _one_spelling(levels: pd.Series, listed: tuple[str, ...]) -> pd.Series:
    """Of those that differ in case or spaces: the listed spelling, or else the commonest."""
    counts = levels.value_counts().sort_index(ascending=False).sort_values(kind="stable")
    spelling = {folded(level): level for level in (*counts.index, *listed)}
    return read_each(levels, lambda level: spelling[folded(level)], "str")


def _why_unavailable(outcome: Outcome, offers: pd.DataFrame, column: pd.Series) -> str | None:
    """A field that is empty in the whole snapshot says nothing; it does not say no."""
    if not isinstance(outcome, Condition) and column.notna().any():
        return None
    for field in outcome.fields if isinstance(outcome, Condition) else outcome.fields[:1]:
        if offers[field_column(field)].isna().all():
            return f"no offer has a value in {field}"
    if isinstance(outcome, Condition) and (reason := conditions.why_untestable(outcome, offers)):
        return reason
    return None if column.notna().any() else f"no linked offer has a usable {outcome.fields[0]}"


def _unmatched(outcome: Outcome, offers: pd.DataFrame, column: pd.Series) -> list[str]:
    if isinstance(outcome, Condition):
        return conditions.unmatched_values(outcome, offers)
    if isinstance(outcome, Number) or not outcome.levels:
        return []
    real = list(column.dropna().unique())
    return [
        conditions.no_offer_has(outcome.field, x, real) for x in outcome.levels if x not in real
    ]


def _example(field: str, offers: pd.DataFrame) -> str | None:
    """The commonest value that may be shown."""
    texts = offers[field_column(field)].value_counts().index
    return next(filter(None, (conditions.example(field, text) for text in texts)), None)
