"""A snapshot's fields, how full each is, and those of its values that are safe to show."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pipelines.cleaning.offers import FIELDS, Batch, as_text, batches
from pipelines.cleaning.readers import bare, elements
from pipelines.inputs.formats import header_key
from pipelines.inputs.table import Table
from pipelines.inputs.values import flag
from pipelines.settings.fields import DICTIONARIES, is_private, last_name, may_hold_contact

_DEEPEST = 4  # sections within sections
_MOST_COUNTED = 20_000  # distinct values of one field
# Words in a field that wakat does not know are shown only if they look like a dictionary's:
_MOST_ENTRIES = 50  # there are few of them,
_FEWEST_EMPLOYERS = 5  # and several employers use each.
_FULL_NAME = re.compile(r"\b[A-ZĆŁŚŹŻ][a-ząćęłńóśźż]+ [A-ZĆŁŚŹŻ][a-ząćęłńóśźż]+")


@dataclass
class FieldTally:
    path: str
    filled: int = 0  # offers in which it has a value
    is_list: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    _employers: dict[str, set[str | None]] = field(default_factory=lambda: defaultdict(set))

    def add(self, texts: list[str | None], employers: list[str | None]) -> None:
        self.filled += len(texts) - texts.count(None)
        if is_private(self.path):
            return
        for text, count in Counter(filter(None, texts)).items():
            self.is_list |= elements(text) != [text]
            for value in dict.fromkeys(elements(text)):
                if value in self.counts or len(self.counts) < _MOST_COUNTED:
                    self.counts[value] += count
        if (
            self._is_unknown
            and len(self.counts) <= _MOST_ENTRIES
            and any(map(_is_words, self.counts))
        ):
            for each, employer in set(zip(texts, employers, strict=True)):
                for value in elements(each) if each else ():
                    self._employers[value].add(employer)

    def commonest(self) -> list[tuple[str, int]]:
        """Values with their numbers of offers. Free text, and what may be, is left out."""
        values = [each for each in self.counts.most_common() if not may_hold_contact(each[0])]
        if not self._is_unknown:
            return values
        words = [value for value in self.counts if _is_words(value)]
        is_typed = len(self.counts) > _MOST_ENTRIES or any(map(_FULL_NAME.search, words))
        if len(values) < len(self.counts) or (words and is_typed):
            return []
        rare = {word for word in words if len(self._employers[word]) < _FEWEST_EMPLOYERS}
        return [each for each in values if each[0] not in rare]

    @property
    def _is_unknown(self) -> bool:
        return last_name(self.path) not in DICTIONARIES


def tally_offers(offers: Iterable[Any]) -> tuple[int, list[FieldTally]]:
    """The number of offers, and every field by its dotted path."""
    tallies: dict[str, FieldTally] = {}
    count = 0
    for batch in batches(offers):
        count += batch.size
        employers = batch.texts([FIELDS["regon"], FIELDS["nip"]])
        for path, texts in _fields(batch, ""):
            tallies.setdefault(path, FieldTally(path)).add(texts, employers)
    return count, sorted(tallies.values(), key=lambda each: (each.path.count(".") > 0, each.path))


def tally_table(table: Table, headers: dict[str, str]) -> tuple[int, list[FieldTally]]:
    """The same for a flat table. `headers` is inputs.offer_columns, whose names are shown."""

    def texts(name: str) -> list[str | None]:
        column = table.distinct(name)
        return [column.texts[place] for place in column.of_row]

    mapped = set(map(header_key, headers.values()))
    others = [key for key in table.keys if key and key not in mapped and table.keys.count(key) == 1]
    employers = texts("regon" if "regon" in headers else "nip")
    tallies = [FieldTally(name) for name in (*headers, *others)]
    for tally in tallies:
        tally.add(texts(tally.path), employers)
    return len(table.row_numbers), tallies


def _fields(batch: Batch, section: str) -> Iterator[tuple[str, list[str | None]]]:
    for key in batch.keys(section):
        if not key or "." in key or may_hold_contact(key):  # no outcome could name it
            continue
        path = f"{section}.{key}".lstrip(".")
        values = batch.values(path)
        if path.count(".") < _DEEPEST and dict in set(map(type, values)):
            yield from _fields(batch, path)
        else:
            yield path, list(map(as_text, values))


def _is_words(value: str) -> bool:
    """As opposed to a flag, a number, a date or a dictionary's code."""
    return flag(value) is None and bare(value) == value and any(map(str.isalpha, value))
