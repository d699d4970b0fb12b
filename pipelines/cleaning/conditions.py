"""Which offers meet a condition, and which of its values no offer has."""

import operator
from collections.abc import Callable
from difflib import get_close_matches
from functools import partial, reduce

import pandas as pd

from estimation.errors import listing
from pipelines.cleaning.offers import field_column
from pipelines.cleaning.readers import bare, elements, folded, lowered, quantity, read_each
from pipelines.inputs.values import flag
from pipelines.settings.conditions import Condition
from pipelines.settings.fields import is_private, may_hold_contact


def meets(condition: Condition, offers: pd.DataFrame) -> pd.Series:
    """True, false, or missing where the answer rests on an unreadable value. Empty is false."""
    if condition.field:
        texts = offers[field_column(condition.field)]
        return read_each(texts, partial(_passes, condition), "boolean") & texts.notna()
    parts = [meets(part, offers) for part in condition.parts]
    combined = reduce(operator.and_ if condition.all_of else operator.or_, parts)
    return ~combined if condition.none_of else combined


def why_untestable(condition: Condition, offers: pd.DataFrame) -> str | None:
    """Why its share would be 0% or 100% whatever the offers were, if so."""
    if not condition.field:
        reasons = [why_untestable(part, offers) for part in condition.parts]
        return next(filter(None, reasons), None) if condition.all_of or all(reasons) else None
    if condition.words:
        unmatched = unmatched_values(condition, offers)
        return "; ".join(unmatched) if len(unmatched) == len(condition.words) else None
    texts = offers[field_column(condition.field)].dropna().unique()
    if any(_passes(condition, text) is not None for text in texts):
        return None
    wanted, shown = (
        "a number" if condition.is_range else "yes or no",
        example(condition.field, texts[0]),
    )
    return f"no value of {condition.field} is {wanted}" + (f", such as '{shown}'" if shown else "")


def unmatched_values(condition: Condition, offers: pd.DataFrame) -> list[str]:
    """A clause for each value of the condition that no offer has, with the nearest real ones."""
    clauses = []
    for test in (test for test in condition.tests() if test.words):
        field = test.field or ""
        texts = offers[field_column(field)].value_counts().index
        real = list(dict.fromkeys(each for text in texts for each in elements(text)))
        clauses += [
            no_offer_has(field, word, real)
            for word in test.words
            if not any(_matches(test, word, each) for each in real)
        ]
    return clauses


def no_offer_has(field: str, value: str, real: list[str]) -> str:
    shown = {folded(text): text for each in real if (text := example(field, bare(each)))}
    nearest = [shown[key] for key in get_close_matches(folded(bare(value)), shown, 3, cutoff=0)]
    return f"no offer has '{value}' in {field}" + (
        f" (nearest: {listing(nearest)})" if nearest else ""
    )


def example(field: str, text: str) -> str | None:
    """The value as it may be shown to anyone, if it may."""
    shown = " ".join(", ".join(elements(text)).split())
    return None if is_private(field) or may_hold_contact(shown) else shown


def _passes(test: Condition, text: str) -> bool | None:
    """A list passes if any of its elements does."""
    answers = [_element_passes(test, each) for each in elements(text)]
    return True if any(answers) else None if None in answers else False


def _element_passes(test: Condition, text: str) -> bool | None:
    if test.words:
        return any(_matches(test, word, text) for word in test.words)
    if (number := quantity(text) if test.is_range else flag(text)) is None:
        return None
    if not test.is_range:
        return bool(number)
    return (test.at_least is None or number >= test.at_least) and (
        test.at_most is None or number <= test.at_most
    )


def _matches(test: Condition, word: str, text: str) -> bool:
    """A code is compared without its dictionary's name, unless `word` has the bar too."""
    text = text if "|" in word else bare(text)
    if test.contains:
        return lowered(word) in lowered(text)
    compare: Callable[[str, str], bool] = str.startswith if test.starts_with else operator.eq
    return compare(folded(text), folded(word))
