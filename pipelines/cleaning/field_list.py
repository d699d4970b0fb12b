"""A snapshot's fields, how full each is, and those of its values that are safe to show."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from pipelines.cleaning.offers import standard_columns
from pipelines.cleaning.readers import bare, elements
from pipelines.cleaning.records import ParsedBatch, batches, without_garbage_collection
from pipelines.inputs.input_file import InputFile
from pipelines.inputs.raw import header_key
from pipelines.inputs.values import flag
from pipelines.settings.register import PRIVATE_ROLES, Register, may_hold_contact

_DEEPEST = 4  # sections within sections
_MOST_COUNTED = 20_000  # distinct values of one field
# Words in a field that wakat does not know are shown only if they look like a dictionary's: there
# are few of them, and several employers use each.
MOST_ENTRIES, _FEWEST_EMPLOYERS = 50, 5


@dataclass
class FieldTally:
    path: str
    is_private: bool
    is_dictionary: bool
    filled: int = 0  # offers in which it has a value
    is_list: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    _employers: dict[str, set[str | None]] = field(default_factory=lambda: defaultdict(set))

    def add(self, texts: list[str | None], employers: list[str | None]) -> None:
        self.filled += len(texts) - texts.count(None)
        if self.is_private:
            return
        for text, count in Counter(filter(None, texts)).items():
            self.is_list |= elements(text) != [text]
            for value in dict.fromkeys(elements(text)):
                if value in self.counts or len(self.counts) < _MOST_COUNTED:
                    self.counts[value] += count
        if (
            not self.is_dictionary
            and len(self.counts) <= MOST_ENTRIES
            and any(map(is_words, self.counts))
        ):
            for each, employer in set(zip(texts, employers, strict=True)):
                for value in elements(each) if each else ():
                    self._employers[value].add(employer)

    def commonest(self) -> list[tuple[str, int]]:
        """Return values with their numbers of offers. Free text, and what may be, is left out."""
        values = [each for each in self.counts.most_common() if not may_hold_contact(each[0])]
        if self.is_dictionary:
            return values
        words = [value for value in self.counts if is_words(value)]
        is_typed = len(self.counts) > MOST_ENTRIES or any(map(_may_be_a_name, words))
        if len(values) < len(self.counts) or (words and is_typed):
            return []
        rare = {word for word in words if len(self._employers[word]) < _FEWEST_EMPLOYERS}
        return [each for each in values if each[0] not in rare]


@without_garbage_collection()
def tally_offers(offers: Iterable[Any], register: Register) -> tuple[int, list[FieldTally]]:
    """Return the number of offers, and a tally of every field by its dotted path."""
    identifiers = filter(None, (register.fields.employer, register.fields.tax_number))
    employer_paths = [path for each in identifiers for path in register.paths(each)]
    tallies: dict[str, FieldTally] = {}
    count = 0
    for batch in batches(offers, register):
        count += batch.size
        employers = batch.texts(employer_paths).to_pylist()
        for path, texts in _fields(batch, ""):
            if path not in tallies:
                tallies[path] = _tally(path, register)
            tallies[path].add(texts, employers)
    return count, sorted(tallies.values(), key=lambda each: (each.path.count(".") > 0, each.path))


def tally_table(
    table: InputFile, headers: dict[str, str], register: Register
) -> tuple[int, list[FieldTally]]:
    """Tally a flat table's columns, under their names in `headers`, inputs.offer_columns."""

    def texts(name: str) -> list[str | None]:
        column = table.distinct(name)
        return [column.texts[place] for place in column.of_row]

    mapped = set(map(header_key, headers.values()))
    others = [key for key in table.keys if key and key not in mapped and table.keys.count(key) == 1]
    standard = standard_columns(headers)
    employers = texts(standard.get("employer") or standard["tax_number"])
    roles = {name: role for role, name in standard.items()}
    tallies = [_tally(name, register, roles.get(name)) for name in (*headers, *others)]
    for tally in tallies:
        tally.add(texts(tally.path), employers)
    return len(table.row_numbers), tallies


def _tally(path: str, register: Register, role: str | None = None) -> FieldTally:
    if role:
        return FieldTally(path, role in PRIVATE_ROLES, role not in PRIVATE_ROLES)
    return FieldTally(path, register.is_private(path), register.is_dictionary(path))


def _may_be_a_name(value: str) -> bool:
    """Tell whether two capitalised words follow each other."""
    return any(a.istitle() and b.istitle() for a, b in pairwise(re.findall(r"[^\W\d]{2,}", value)))


def _fields(batch: ParsedBatch, section: str) -> Iterator[tuple[str, list[str | None]]]:
    for key in batch.keys(section):
        if not key or "." in key or may_hold_contact(key):  # no outcome could name it
            continue
        path = f"{section}.{key}".lstrip(".")
        if path.count(".") < _DEEPEST and dict in map(type, batch.values(path)):
            yield from _fields(batch, path)
        else:
            yield path, batch.texts([path]).to_pylist()


def is_words(value: str) -> bool:
    """Tell words from a flag, a number, a date or a dictionary's code."""
    return flag(value) is None and bare(value) == value and any(map(str.isalpha, value))
