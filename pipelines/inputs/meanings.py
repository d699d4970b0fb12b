"""Decides what a column is: numbers, dates or categories, alike in every file that has it.

Only the column itself, its labels and the user's settings have a say. docs/inputs.md has the rules.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from estimation.errors import listing
from estimation.formula import Expression
from pipelines.common.errors import InputError
from pipelines.inputs import codes, labels, values, words
from pipelines.inputs.input_file import Floats, InputFile
from pipelines.inputs.raw import header_key

DATES = "dates"  # the kind of their `Reading`
_MANY = 20  # distinct numbers, which are too many to be the names of categories
_LIKE_A_CODE = re.compile(r"[A-Z0-9][A-Z0-9._-]{0,6}")

Names = dict[str, str]  # the category of each text in one file


def inferred(
    files: Sequence[InputFile], name: str, as_category: bool = False
) -> list[pd.Categorical] | list[Floats]:
    """Read the column as numbers, unless it holds words, dates or codes."""
    _share_labels(files, name)
    reason = "it is used as categories" if as_category else _why_categories(files, name)
    return _categories(files, name, reason) if reason else [file.numbers(name) for file in files]


def numbers(files: Sequence[InputFile], name: str) -> list[Floats]:
    """Read the column as numbers whatever it looks like. Dates count in days since 1970."""
    _share_labels(files, name)
    if not (moments := _dates(files, name)):
        return [file.numbers(name) for file in files]
    columns = []
    for file, own in zip(files, moments, strict=True):
        days = {text: (at - datetime(1970, 1, 1)) / timedelta(1) for text, at in own.items()}
        file.record(name, "number", "dates, in days since 1970", days)
        columns.append(file.distinct(name).as_floats(days))
    return columns


def identifiers(files: Sequence[InputFile], name: str) -> list[pd.Categorical]:
    """Read the column as keys, which match whether or not they kept their leading zeros."""
    for file in files:
        file.refuse_scientific(name)
    names = _spelt_alike(files, name, [_named(file, name, {}) for file in files])
    return _coded(files, name, names, "identifiers", "it is the key")


def _share_labels(files: Sequence[InputFile], name: str) -> None:
    """Lend one file's labels to another that has its codes and no labels."""
    given = next(filter(None, (file.labels(name) for file in files)), None)
    for file in files:
        if given and not file.labels(name):
            # Where 1 is yes and 0 is no, the column needs no other file to say so.
            texts = file.measures(name)
            if not (labels.as_flags(given) and values.are_flags(texts)):
                file.borrow_labels(name, given)


def _why_categories(files: Sequence[InputFile], name: str) -> str | None:
    """Return the reason to take the column as categories, or None if it holds numbers."""
    if header_key(name) in words.CODE_WIDTHS:
        return "it is named for an official code"
    counts = Counter[str]()
    for file in files:
        rows = file.distinct(name).counts()
        counts.update({text: rows[text] for text in file.measures(name)})
    labelled = [own for file in files if (own := labels.answers(file.distinct(name).labels))]
    # Labels on 0 and 1 leave them numbers, unless the files disagree about which is which.
    is_indicator = counts.keys() <= {"0", "1"} and all(own == labelled[0] for own in labelled)
    if not is_indicator and any(
        labels.name_categories(file.distinct(name).labels, file.measures(name)) for file in files
    ):
        return "its codes have labels"
    if padded := next(filter(values.is_padded_code, counts), None):
        return f"'{padded}' has a leading zero"
    if values.are_flags(counts) or _are_amounts(counts):
        return None
    return "it holds words"


def _are_amounts(counts: Counter[str]) -> bool:
    """Tell whether numbers were meant, so that any words among them are an error."""
    plain = {text for text in counts if values.is_number(text)}
    if 2 * sum(counts[text] for text in plain) > counts.total():
        return True
    within = {text: inner for text in counts if (inner := values.number_within(text))}
    if 10 * len(within) < 8 * len(counts):
        return False
    # Classes such as 1a or "<10" are few, and whole.
    is_measured = len(within) > _MANY or any(re.search(r"[.,]\d", x) for x in within.values())
    are_flagged = all(values.is_number(values.without_status(text)) for text in within)
    return is_measured or bool(plain and are_flagged)


def _dates(files: Sequence[InputFile], name: str) -> list[dict[str, datetime]] | None:
    found = [values.dates(file.measures(name)) for file in files]
    return [own for own in found if own] if all(found) else None


def _categories(files: Sequence[InputFile], name: str, reason: str) -> list[pd.Categorical]:
    if files[0].is_as_written(name):
        names = [_named(file, name, {}) for file in files]
        return _coded(files, name, names, "categories", "as written")
    if moments := _dates(files, name):
        has_time = any(at.time() != time() for own in moments for at in own.values())
        form = "%Y-%m-%d %H:%M:%S" if has_time else "%Y-%m-%d"
        names = [{text: f"{at:{form}}" for text, at in own.items()} for own in moments]
        return _coded(files, name, names, DATES, "every value is a date")
    named = [_named(file, name, _naming_labels(file, name)) for file in files]
    _refuse_renamed_codes(files, name)
    names = _spelt_alike(files, name, named)
    order = _order(files, name, names)
    return _coded(files, name, names, f"{'ordered ' if order else ''}categories", reason, order)


def _named(file: InputFile, name: str, given: labels.Labels) -> Names:
    """Name each text by its label or, if it has none, by itself."""
    return {text: given.get(text, text) for text in file.distinct(name).texts if text}


def _naming_labels(file: InputFile, name: str) -> labels.Labels:
    """Return the labels that name the categories. An official code is kept, and not its name."""
    given = file.distinct(name).labels
    is_official = header_key(name) in words.CODE_WIDTHS
    if is_official and not all(map(_LIKE_A_CODE.fullmatch, labels.answers(given).values())):
        return {}
    return given


def _refuse_renamed_codes(files: Sequence[InputFile], name: str) -> None:
    """Refuse labels by which two files' categories can be matched neither by label nor by code."""
    first, *others = files
    ours = {code: label.casefold() for code, label in first.distinct(name).labels.items()}
    for file in others:
        given = file.distinct(name).labels
        theirs = {code: label.casefold() for code, label in given.items()}
        for code in filter(ours.__contains__, file.measures(name)):
            if code not in theirs or theirs[code] == ours[code]:
                continue
            is_moved = theirs[code] in ours.values() or ours[code] in theirs.values()
            # Official codes are matched as codes, and others by their labels.
            if is_moved != bool(_naming_labels(file, name)):
                cause = (
                    f"{code} is labelled '{given[code]}' here, but "
                    f"'{first.distinct(name).labels[code]}' in {first.path}. Label them alike or, "
                    "to match them by code, list the column in `as_written`"
                )
                raise file.error(name, file.first_row_with(name, code), cause)


def _spelt_alike(files: Sequence[InputFile], name: str, named: list[Names]) -> list[Names]:
    """Give each category one spelling: the commonest case, and a code's own zeros."""
    if files[0].is_as_written(name):
        return named
    key, counts = header_key(name), Counter[str]()
    for file, own in zip(files, named, strict=True):
        for text, count in file.distinct(name).counts().items():
            counts[own[text]] += count
    spelling = codes.commonest_spellings(counts)
    if values.are_flags(counts) and len(set(spelling.values())) > 2:  # yes is spelt several ways
        spelling = {level: f"{values.flag(level):g}" for level in spelling}
    if key in words.IN_UPPER_CASE:
        spelling = {level: level.upper() for level in spelling}
    try:
        restored = codes.restored(
            [set(own.values()) for own in named], words.CODE_WIDTHS.get(key, 0)
        )
    except codes.DoubtfulCodeError as doubt:
        file = files[doubt.file]
        text = next(text for text, level in named[doubt.file].items() if level == doubt.text)
        cause = (
            f"'{doubt.text}' may be '{doubt.padded}' without its zeros, or another code. Write "
            "the zeros or, if the codes differ, list the column in `as_written`"
        )
        raise file.error(name, file.first_row_with(name, text), cause) from None
    return [
        {text: padded.get(level) or spelling[level] for text, level in own.items()}
        for own, padded in zip(named, restored, strict=True)
    ]


def _order(files: Sequence[InputFile], name: str, names: list[Names]) -> list[str]:
    """Return the order that the files give their categories, if they agree on one for them all."""
    levels = {level.casefold(): level for own in names for level in own.values()}
    stated = [
        [levels.get(level.casefold(), level) for level in listed]
        for file in files
        if (listed := file.distinct(name).order or labels.order(_naming_labels(file, name)))
    ]
    longest: list[str] = max(stated, key=len, default=[])
    order = list(dict.fromkeys(longest))
    agree = all([level for level in order if level in own] == own for own in stated)
    return order if agree and set(levels.values()) <= set(order) else []


def _coded(
    files: Sequence[InputFile],
    name: str,
    names: list[Names],
    kind: str,
    rule: str,
    order: Sequence[str] = (),
) -> list[pd.Categorical]:
    levels = list(order) or sorted({level for own in names for level in own.values()})
    position = {level: place for place, level in enumerate(levels)}
    columns = []
    for file, own in zip(files, names, strict=True):
        respelt = [f"{text} is {level}" for text, level in sorted(own.items()) if text != level]
        file.record(name, kind, f"{rule}; {listing(respelt, 3)}" if respelt else rule, own)
        cells = file.distinct(name)
        places = [position[own[text]] if text in own else -1 for text in cells.texts]
        columns.append(
            pd.Categorical.from_codes(np.array(places, np.int32)[cells.of_row], levels, bool(order))
        )
    return columns


def may_be_codes(column: Floats | pd.Categorical) -> bool:
    """Tell whether it has few whole numbers, which may be codes without leading zeros."""
    if not isinstance(column, np.ndarray) or column.dtype != float:
        return False
    levels = pd.unique(column[~np.isnan(column)])
    return 2 < len(levels) <= 100 and bool((levels % 1 == 0).all())


def refuse_other_spellings(terms: Iterable[Expression], columns: Mapping[str, Any]) -> None:
    """Refuse a term that names a category otherwise than it is read, and so is false everywhere."""
    for term in terms:
        known = (columns.get(name) for name in term.columns)
        levels = {x for each in known if isinstance(each, pd.Categorical) for x in each.categories}
        unified = {level.casefold().lstrip("0"): level for level in sorted(levels)}
        for _, text in re.findall(r"""(['"])(.*?)\1""", term.text):
            if text in levels:
                continue
            if level := unified.get(text.strip().casefold().lstrip("0")):
                raise InputError(f"In {term.text}, write '{text}' as '{level}', as it is read.")
            if levels and text.isdigit() and not any(level[0].isdigit() for level in levels):
                raise InputError(
                    f"In {term.text}, '{text}' is no category. They are {listing(sorted(levels))}."
                )
