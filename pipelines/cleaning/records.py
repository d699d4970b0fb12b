"""Reading the fields of a register's records as text, many records at a time."""

import gc
import itertools
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import NoneType
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.cleaning.readers import LIST_MARK
from pipelines.settings.register import Register

_BATCH = 1_000  # few enough to stay in the processor's cache while each field is read
_NOTHING: dict[str, Any] = {}
_EMPTY, _MISSING = pa.scalar(""), pa.scalar(None, pa.string())


class Batch(ABC):
    """Some records, which are read a field at a time. `as_text` decides what a value becomes."""

    def __init__(self, size: int, is_personal: Callable[[str], bool]) -> None:
        self.size, self._is_personal = size, is_personal
        self._texts: dict[str, pa.Array] = {}

    @abstractmethod
    def field_names(self) -> set[str]:
        """Return the paths at the top level and one below it, or at least those that are new."""

    @abstractmethod
    def has(self, path: str) -> bool:
        """Tell whether a record has the path. One of an earlier batch may count too."""

    @abstractmethod
    def _column(self, path: str) -> pa.Array:
        """Return each record's value at the path, as `as_text` writes it."""

    def texts(self, paths: Iterable[str]) -> pa.Array:
        """Return each record's value at the first of `paths` where it has one."""
        found = list(filter(self.has, paths))
        for path in set(found) - self._texts.keys():
            self._texts[path] = self._column(path)
        columns = [self._texts[path] for path in found] or [pa.nulls(self.size, pa.string())]
        return pc.coalesce(*columns) if columns[1:] else columns[0]

    def as_text(self, value: Any) -> str | None:
        """Write a value as text. An empty one, which an empty list is too, gives None."""
        if isinstance(value, list):
            return "".join(LIST_MARK + text for text in self._flattened(value)) or None
        return single_text(value)

    def _flattened(self, values: list[Any]) -> Iterator[str]:
        """Yield the texts in a list, however deep, without any contact details."""
        waiting = values[::-1]
        while waiting:
            if isinstance(value := waiting.pop(), dict):
                waiting += [each for key, each in value.items() if not self._is_personal(key)][::-1]
            elif isinstance(value, list):
                waiting += value[::-1]
            elif text := single_text(value):
                yield text


class ParsedBatch(Batch):
    """Records as Python's objects, which may be anything that JSON can hold."""

    def __init__(self, records: list[Any], is_personal: Callable[[str], bool]) -> None:
        super().__init__(len(records), is_personal)
        self._sections = {"": _tables(records)}
        self._keys: dict[str, set[str]] = {}

    def keys(self, section: str) -> set[str]:
        """Return the keys that any record has in the section, which is "" for the top level."""
        if section not in self._keys:
            self._keys[section] = set().union(*self._section(section))
        return self._keys[section]

    def field_names(self) -> set[str]:
        top = self.keys("")
        return top | {f"{section}.{key}" for section in top - {""} for key in self.keys(section)}

    def has(self, path: str) -> bool:
        section, _, key = path.rpartition(".")
        return key in self.keys(section)

    def values(self, path: str) -> list[Any]:
        section, _, key = path.rpartition(".")
        return list(map(dict.get, self._section(section), itertools.repeat(key)))

    def _column(self, path: str) -> pa.Array:
        values = self.values(path)
        kinds = set(map(type, values)) - {NoneType}
        if kinds <= {str}:
            with suppress(UnicodeError):  # half of a surrogate pair
                return trimmed(pa.array(values, pa.string()))
        # True equals 1, so flags and numbers must not share a dictionary.
        is_plain = not kinds & {list, dict} and (bool not in kinds or not kinds & {int, float})
        write = {each: self.as_text(each) for each in set(values)}.get if is_plain else self.as_text
        return pa.array(list(map(write, values)), pa.string())

    def _section(self, path: str) -> list[dict[str, Any]]:
        if path not in self._sections:
            self._sections[path] = _tables(self.values(path))
        return self._sections[path]


def single_text(value: Any) -> str | None:
    """Write a value that is not a list as text. An empty one gives None."""
    if type(value) is str:
        valid = value if value.isascii() else value.encode(errors="replace").decode()
        return valid.strip() or None
    if value is None:
        return None
    if isinstance(value, dict):
        return "{}"  # no test reads a whole section, and it may hold contact details
    if isinstance(value, int):
        return str(value).lower()
    return json.dumps(int(value) if value.is_integer() else value)


def trimmed(texts: pa.Array) -> pa.Array:
    """Do what `single_text` does to a text, but to a whole column of them at once."""
    texts = pc.utf8_trim_whitespace(texts)
    return pc.if_else(pc.equal(texts, _EMPTY), _MISSING, texts)


def batches(records: Iterable[Any], register: Register) -> Iterator[ParsedBatch]:
    remaining, is_personal = iter(records), cache(register.is_personal)
    while some := list(itertools.islice(remaining, _BATCH)):
        yield ParsedBatch(some, is_personal)


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Records have no cycles, and searching them for some would double the time of reading."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _tables(values: list[Any]) -> list[dict[str, Any]]:
    """Return the values that are sections, with an empty section in the place of any other."""
    if dict not in set(map(type, values)):
        return [_NOTHING] * len(values)
    return [each if type(each) is dict else _NOTHING for each in values]
