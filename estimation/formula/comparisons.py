"""Comparisons within a term, such as `I(size >= "medium")`, by what the two sides mean."""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from estimation import columns
from estimation.errors import listing, suggest

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")
_OTHER_DATE = re.compile(
    r"(\d\d?[./-]){1,2}\d{4}( .*)?|(\d\d?[./-]){2}\d\d|\d{4}[./]\d\d?[./]\d\d?"
)
_SECTIONS = re.compile(r"[A-Z](\W[A-Z])*")  # of a classification, perhaps merged: C, D.E
_SIZES = {"S", "M", "L"}


class ComparisonError(Exception):
    """The two sides cannot be compared. The message says why, and the caller names the term."""


def is_text(value: Any) -> bool:
    return isinstance(value, str | pd.Series | pd.Categorical)


def as_days(value: Any) -> Any:
    return columns.in_days(value) if columns.is_time(value) else value


def compared(compare: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """Return 1 where the comparison holds and 0 elsewhere.

    Comparing text with a number raises a `TypeError`, since it would be false for every row.
    """
    by_order = compare not in (operator.eq, operator.ne)
    if by_order and (order := _order_of(left) or _order_of(right)):
        left, right = _ranks(left, order), _ranks(right, order)
    elif _asks_for_dates(left, right, by_order) or _asks_for_dates(right, left, by_order):
        left, right = _dated(left, right), _dated(right, left)
    left, right = as_days(left), as_days(right)
    if is_text(left) != is_text(right):
        raise TypeError
    if is_text(left):
        left, right = np.asarray(left, dtype=str), np.asarray(right, dtype=str)
        if by_order:
            _require_alphabetical({*np.unique(left), *np.unique(right)})
    return np.asarray(compare(left, right), dtype=float)[()]


def _order_of(value: Any) -> list[str]:
    """Return the levels of an ordered category, lowest first. Anything else has none."""
    kind = getattr(value, "dtype", None)
    if isinstance(kind, pd.CategoricalDtype) and kind.ordered:
        return list(map(columns.label, kind.categories))
    return []


def _ranks(value: Any, order: list[str]) -> Any:
    if _order_of(value) not in ([], order):
        raise ComparisonError("its two sides order their categories differently")
    codes, distinct = pd.factorize(np.atleast_1d(np.asarray(value, dtype=object)))
    for level in (levels := list(map(columns.label, distinct))):
        if level not in order:
            raise ComparisonError(f"'{level}' is not a category. {suggest(level, order)[:-1]}")
    return np.array([order.index(level) for level in levels])[codes].reshape(np.shape(value))


def _are_dates(value: Any) -> bool:
    return columns.is_time(value) and value.dtype.kind == "M"


def _asks_for_dates(value: Any, other: Any, by_order: bool) -> bool:
    """Tell whether this side makes it a comparison of dates. A mere label may look like one."""
    if isinstance(value, str) and _ISO_DATE.fullmatch(value) and is_text(other):
        return by_order or not any(map(_ISO_DATE.fullmatch, np.unique(np.asarray(other, str))))
    return _are_dates(value)


def _dated(value: Any, other: Any) -> Any:
    """Read text that is compared with dates as dates, in the time zone of those."""
    if not is_text(value) or columns.is_time(value):
        return value
    texts = pd.Series(np.atleast_1d(np.asarray(value, dtype=str)))
    for text in texts.unique():
        if _ISO_DATE.fullmatch(text):
            continue
        if isinstance(value, str):
            raise ComparisonError(f"write the date '{text}' like '2022-06-30'")
        raise ComparisonError(f"'{text}' is text, not a date. Convert its column to dates first")
    try:
        moments = pd.to_datetime(texts, format="ISO8601")
    except ValueError:
        raise ComparisonError(f"{listing(texts.unique(), 2)} cannot be read as dates") from None
    if not _are_dates(other):
        return moments.dt.tz_localize(None)  # both are text, so compare them by the clock
    return moments if moments.dt.tz else moments.dt.tz_localize(other.dt.tz)


def _require_alphabetical(texts: set[str]) -> None:
    """Allow an order by the alphabet only among codes, such as 2022Q1, 01.11 or the section G."""
    examples = listing(sorted(texts), 3)
    if all(map(_OTHER_DATE.fullmatch, texts)):
        raise ComparisonError(f"{examples} are text. Convert their column to dates first")
    one_shape = len({re.sub(r"\d", "0", text) for text in texts}) == 1
    if not (one_shape or (all(map(_SECTIONS.fullmatch, texts)) and not texts <= _SIZES)):
        raise ComparisonError(
            f"the categories {examples} have no order. Name those that you mean with == and |, "
            "or store the column as an ordered category"
        )
