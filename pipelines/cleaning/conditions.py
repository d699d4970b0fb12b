"""Which offers meet a condition, and which of its values no offer has."""

import operator
from collections.abc import Callable
from difflib import get_close_matches
from functools import partial, reduce

import pandas as pd

from estimation.errors import listing
from pipelines.cleaning.offers import Offers
from pipelines.cleaning.readers import (
    NumberReader,
    bare,
    commonest,
    elements,
    folded,
    lowered,
    number_reader,
    read_each,
)
from pipelines.inputs.values import flag
from pipelines.settings.conditions import Condition
from pipelines.settings.outcomes import DERIVED_FIELDS
from pipelines.settings.register import Register, may_hold_contact


def meets(condition: Condition, offers: Offers) -> pd.Series:
    """Return true, false, or missing where the answer rests on a value that cannot be read.

    An empty field does not meet a condition. A derived one is empty only where it is unknown.
    """
    if condition.field:
        texts = offers[condition.field]
        met = read_each(texts, _tester(condition, offers), "boolean")
        return met if condition.field in DERIVED_FIELDS else met & texts.notna()
    parts = [meets(part, offers) for part in condition.parts]
    combined = reduce(operator.and_ if condition.all_of else operator.or_, parts)
    return ~combined if condition.none_of else combined


def is_filled(texts: pd.Series) -> pd.Series:
    """Tell which offers have any value but a no."""
    return read_each(texts, _says_something, "boolean").fillna(False).astype(bool)


def with_marks_as_filled(condition: Condition, offers: Offers) -> Condition:
    """Make a field that stands alone mean "is filled" if most of its values are not yes or no."""
    if not condition.field:
        keys = ("all_of", "any_of", "none_of")
        parts = tuple(with_marks_as_filled(part, offers) for part in condition.parts)
        return condition.model_copy(update={key: parts for key in keys if getattr(condition, key)})
    if condition.words or condition.is_range:
        return condition
    is_unread = meets(condition, offers)[offers[condition.field].notna()].isna()
    return condition.model_copy(update={"filled": True}) if is_unread.mean() > 0.5 else condition


def why_untestable(condition: Condition, offers: Offers) -> str | None:
    """Say why its share would be 0% or 100% whatever the offers were, if it would."""
    if not condition.field:
        reasons = [why_untestable(part, offers) for part in condition.parts]
        return next(filter(None, reasons), None) if condition.all_of or all(reasons) else None
    if condition.words:
        unmatched = unmatched_values(condition, offers)
        return "; ".join(unmatched) if len(unmatched) == len(condition.words) else None
    field, texts = condition.field, commonest(offers[condition.field])
    if any(answer is not None for answer in map(_tester(condition, offers), texts)):
        return None
    shown = example(field, texts[:1], offers.register)
    such_as = f", such as '{shown}'" if shown else ""
    if condition.is_range:
        return f"no value of {field} is a number{such_as}"
    return f"no value of {field} is yes or no{such_as} (for any value, set filled = true)"


def unmatched_values(condition: Condition, offers: Offers) -> list[str]:
    """Return a clause for each of the condition's values that no offer has."""
    clauses = []
    for test in condition.tests():
        if not test.words:
            continue
        field = test.field or ""
        texts = commonest(offers[field])
        real = list(dict.fromkeys(each for text in texts for each in elements(text)))
        clauses += [
            no_offer_has(field, word, real, offers.register)
            for word in test.words
            if not any(_matches(test, word, each) for each in real)
        ]
    return clauses


def no_offer_has(field: str, value: str, real: list[str], register: Register) -> str:
    """Say that no offer has the value, and name the nearest of the real ones."""
    showable = () if register.is_private(field) else map(_shown, map(bare, real))
    shown = {folded(text): text for text in showable if text}
    nearest = [shown[key] for key in get_close_matches(folded(bare(value)), shown, 3, cutoff=0)]
    hint = f" (nearest: {listing(nearest)})" if nearest else ""
    return f"no offer has '{value}' in {field}{hint}"


def example(field: str, texts: list[str], register: Register) -> str | None:
    """Return the first of a field's values that may be shown to anyone."""
    return None if register.is_private(field) else next(filter(None, map(_shown, texts)), None)


def _shown(text: str) -> str | None:
    shown = " ".join(", ".join(elements(text)).split())
    return None if may_hold_contact(shown) else shown


def _says_something(text: str) -> bool:
    return any(flag(each) != 0 for each in elements(text))


def _tester(test: Condition, offers: Offers) -> Callable[[str], bool | None]:
    """Return a function that applies the test to one of its field's texts."""
    texts, units = offers[test.field or ""], offers.register.words.units
    return partial(_passes, test, number_reader(texts, units) if test.is_range else flag)


def _passes(test: Condition, read: NumberReader, text: str) -> bool | None:
    """A list passes if any of its elements does."""
    if test.filled:
        return _says_something(text)
    answers = [_element_passes(test, read, each) for each in elements(text)]
    return True if any(answers) else None if None in answers else False


def _element_passes(test: Condition, read: NumberReader, text: str) -> bool | None:
    if test.words:
        return any(_matches(test, word, text) for word in test.words)
    if (number := read(text)) is None:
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
