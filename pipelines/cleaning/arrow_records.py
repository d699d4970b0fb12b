"""Letting Arrow parse a download's files, once Python has shown what their records look like.

Arrow is never left to guess: it would take dates for times, and round long numbers. It gets the
shape of the records so far, and refuses a file that departs from that in any way. Python then reads
that file, or says what is wrong with it, and the shape grows. So the texts are the same either way.
"""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from types import NoneType
from typing import Any

import pyarrow as pa
import pyarrow.json

from pipelines.cleaning.records import Batch, batches, single_text, trimmed
from pipelines.common import limits
from pipelines.registers.downloads import plain_list, read_records
from pipelines.settings.project import Settings

_SMALLEST = 100_000  # bytes; smaller files are read faster by Python, several to a batch
_PATIENCE = 10  # Arrow is given up when it has refused this many more files than it has read
_MOST_FIELDS, _MOST_CELLS = 1_000, 200_000_000  # Arrow stores every field of every record
_MOST_QUOTED = 4  # keys; each costs a search of the whole file
_EXACT = 2**53  # a float holds every whole number below this
_FLAG_OR_NUMBER = rb"(true|false|-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?![0-9.eE]))"


def read_batches(
    settings: Settings, files: Sequence[Path], paths: Iterable[str]
) -> Iterator[Batch]:
    """Yield a download's records in order, in batches from which the `paths` can be read."""
    reader = _Reader(set(paths), cache(settings.register.is_personal))
    items = read_records(settings, files, reader.read)
    for is_batch, run in itertools.groupby(items, lambda item: type(item) is _ArrowBatch):
        if is_batch:
            yield from run
        else:
            yield from batches(run, settings.register)


class _UnfitError(Exception):
    """Arrow cannot hold these records as Python reads them."""


@dataclass
class _Shape:
    """The kinds of value that have stood in one place, and the shapes of what was inside them."""

    key: str = ""
    kinds: set[type] = field(default_factory=set)
    inside: dict[str, "_Shape"] = field(default_factory=dict)  # a list's items are under ""

    def learn(self, values: list[Any], depth: int = 0) -> None:
        self.kinds |= {float if kind is int else kind for kind in set(map(type, values))}
        self.kinds.discard(NoneType)
        if not self.kinds & {dict, list}:
            return
        if len(self.kinds) > 1 or depth > limits.JSON_DEPTH:
            raise _UnfitError
        values = list(filter(None, values))
        if list in self.kinds:
            items = self.inside.setdefault("", _Shape())
            items.learn(list(itertools.chain.from_iterable(values)), depth + 1)
            return
        if len(keys := set().union(*values)) > _MOST_FIELDS:
            raise _UnfitError
        for key in keys:
            shape = self.inside.setdefault(key, _Shape(key))
            shape.learn(list(map(dict.get, values, itertools.repeat(key))), depth + 1)

    def at(self, path: str) -> "_Shape":
        section, _, key = path.rpartition(".")
        return (self.at(section) if section else self).inside.get(key, _Shape())

    def walk(self) -> Iterator["_Shape"]:
        yield self
        for each in self.inside.values():
            yield from each.walk()

    def arrow_type(self, quoted: set[str]) -> pa.DataType:
        if dict in self.kinds:
            return pa.struct({key: each.arrow_type(quoted) for key, each in self.inside.items()})
        if list in self.kinds:
            return pa.list_(self.inside[""].arrow_type(quoted))
        # A field that has always been empty is likeliest to hold text.
        if self.key in quoted or self.kinds <= {str}:
            return pa.string()
        return pa.bool_() if bool in self.kinds else pa.float64()


class _Reader:
    def __init__(self, paths: set[str], is_personal: Callable[[str], bool]) -> None:
        self._paths, self._is_personal = paths, is_personal
        self._patience, self._shape = _PATIENCE, _Shape()
        self._options: pyarrow.json.ParseOptions | None = None
        self._quoted: set[str] = set()  # the keys whose values are of several kinds
        self._width = 0

    def read(self, content: bytes) -> list[Any] | None:
        """Return a file as one batch, or else as `plain_list` does."""
        if len(content) < _SMALLEST or not self._patience:
            return plain_list(content)
        if (batch := self._by_arrow(content)) is not None:
            self._patience += 1
            return [batch]
        self._patience -= 1
        if records := plain_list(content):
            try:
                self._learn(records)
            except _UnfitError:
                self._patience = 0
        return records

    def _learn(self, records: list[Any]) -> None:
        self._shape.learn(records)
        shapes = list(self._shape.walk())
        self._width = len(shapes)
        self._quoted = {each.key for each in shapes if len(each.kinds) > 1}
        # Arrow forgets the order of a record's keys, in which a list of sections is written out.
        lists = (shape for shape in map(self._shape.at, self._paths) if list in shape.kinds)
        if (
            self._shape.kinds != {dict}
            or self._width > _MOST_FIELDS
            or len(self._quoted) > _MOST_QUOTED
            or any(len(each.inside) > 1 for shape in lists for each in shape.walk())
            or not all(re.fullmatch(r"\w+", key) for key in self._quoted)
        ):
            raise _UnfitError
        schema = pa.schema({"records": pa.list_(self._shape.arrow_type(self._quoted))})
        self._options = pyarrow.json.ParseOptions(schema, unexpected_field_behavior="error")

    def _by_arrow(self, content: bytes) -> Batch | None:
        if not self._options or content.count(b",") * self._width > _MOST_CELLS:
            return None
        for key in self._quoted:  # a column has one kind, so its other values are made texts first
            # A search that began with the quotation mark would stop at every key and text.
            pattern = rb'(%(key)b(?<="%(key)b)"\s*:\s*)' % {b"key": key.encode()} + _FLAG_OR_NUMBER
            content = re.sub(pattern, lambda found: found[1] + _in_quotes(found[2]), content)
        text = b"".join((b'{"records":', content, b"}\n"))
        whole = pyarrow.json.ReadOptions(use_threads=False, block_size=len(text))
        try:
            lists = pyarrow.json.read_json(pa.BufferReader(text), whole, self._options)["records"]
            lists.validate(full=True)  # which finds texts that are not in UTF-8
        except pa.ArrowException:
            return None
        if len(lists) != 1 or lists.null_count or not _is_exact(records := lists[0].values):
            return None
        return _ArrowBatch(records, self._is_personal)


class _ArrowBatch(Batch):
    def __init__(self, records: pa.StructArray, is_personal: Callable[[str], bool]) -> None:
        super().__init__(len(records), is_personal)
        self._sections = {"": _fields(records)}

    def field_names(self) -> set[str]:
        return set()  # Arrow refuses a file that has a new one

    def has(self, path: str) -> bool:
        return self._values(path) is not None

    def _column(self, path: str) -> pa.Array:
        values = self._values(path)
        if values.type == pa.string():
            return trimmed(values)
        if pa.types.is_nested(values.type):
            return pa.array(list(map(self.as_text, values.to_pylist())), pa.string())
        coded = values.dictionary_encode()
        texts = map(single_text, coded.dictionary.to_pylist())
        return pa.array(list(texts), pa.string()).take(coded.indices)

    def _values(self, path: str) -> Any:
        section, _, key = path.rpartition(".")
        if section not in self._sections:
            self._sections[section] = _fields(self._values(section))
        return self._sections[section].get(key)


def _fields(values: pa.Array | None) -> dict[str, pa.Array]:
    if not isinstance(values, pa.StructArray):
        return {}
    return dict(zip(values.type.names, values.flatten(), strict=True))


def _is_exact(values: pa.Array) -> bool:
    """Tell whether every number, however deep, is finite and has kept all its digits."""
    if isinstance(values, pa.StructArray):
        return all(map(_is_exact, values.flatten()))
    if isinstance(values, pa.ListArray):
        return _is_exact(values.values)
    if isinstance(values, pa.DoubleArray):
        return bool((abs(values.drop_null().to_numpy()) < _EXACT).all())
    return True


@lru_cache(1_000)
def _in_quotes(value: bytes) -> bytes:
    return json.dumps(single_text(json.loads(value))).encode()
