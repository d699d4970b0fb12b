"""From a snapshot to a flat table of the fields that the rules and outcomes need.

No other field is copied, so contact details never leave the raw archive.
"""

import itertools
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from estimation.errors import suggest
from pipelines.cleaning.nips import garbling, read_nips
from pipelines.cleaning.readers import LIST_MARK
from pipelines.common.errors import InputError, SettingsError
from pipelines.inputs.table import Table
from pipelines.registers.archive import Snapshot
from pipelines.registers.downloads import is_download, read_offers
from pipelines.settings.fields import OCCUPATION, OTHER_NAMES, is_personal, last_name
from pipelines.settings.project import Settings

FIELDS = {
    "id": "hash",
    "offer_type": "typOferty",
    "valid": "czyWazna",
    "abroad": "zagranicznaEures",
    "regon": "danePracodawcy.regon",
    "nip": "danePracodawcy.nip",
    "contract": "warunkiPracyIPlacy.rodzajZatrudnienia",
    "title": "warunkiPracyIPlacy.stanowisko",
    "country": "warunkiPracyIPlacy.kraj",
    "pay": "warunkiPracyIPlacy.wynagrodzenieBrutto",
    "vacancies": "pozostaleDane.lWolnychMiejsc",
    "received": "pozostaleDane.dataPrzyjZglosz",
    "expires": "pozostaleDane.ofertaWaznaDo",
}
# Where a field that is given by its bare name is looked for, in order.
_SECTIONS = ("", "warunkiPracyIPlacy", "pozostaleDane", "wymagania", "wymagania.wymaganiaKonieczne")
_BATCH = 2_000
_NOTHING: dict[str, Any] = {}


@dataclass(frozen=True)
class Inventory:
    offers: int
    source_fields: list[str]  # every field name in the download
    columns: list[str]  # those of the flat table that the download has at all
    filled: list[str]  # those with a value in some offer
    is_table: bool = False  # a flat table has only the fields that were mapped


def field_column(field: str) -> str:
    return "field_" + field.encode().hex()  # DuckDB would take names that differ in case as one


def paths_of(field: str) -> list[str]:
    """The dotted paths that may hold a field. The first that has a value counts."""
    name = last_name(field)
    own = [field] if "." in field else [f"{section}.{name}".lstrip(".") for section in _SECTIONS]
    return own + (paths_of(OTHER_NAMES[name]) if name in OTHER_NAMES else [])


def flatten_offers(snapshot: Snapshot, settings: Settings, target: Path) -> Inventory:
    fields = settings.offer_fields
    if table := flat_table(snapshot, settings):
        return _from_table(table, settings.inputs.offer_columns, fields, target)
    routes = {name: paths_of(path) if "." in path else [path] for name, path in FIELDS.items()}
    routes |= {field_column(field): paths_of(field) for field in fields}
    schema = pa.schema([("position", pa.int64()), *((name, pa.string()) for name in routes)])
    names: set[str] = set()
    present, filled, count = set(), set(), 0
    with pyarrow.parquet.ParquetWriter(target, schema) as writer:
        for batch in batches(read_offers(snapshot.paths, settings.inputs.encoding)):
            columns = {name: batch.texts(paths) for name, paths in routes.items()}
            names |= batch.field_names()
            present |= {name for name, paths in routes.items() if any(map(batch.has, paths))}
            filled |= {name for name, texts in columns.items() if any(texts)}
            positions = range(count, count := count + batch.size)
            writer.write_table(pa.table({"position": positions, **columns}, schema=schema))
    if not count:
        raise InputError(f"{snapshot.paths[0].name} holds no offers.")
    shown = sorted({as_text(name) or "" for name in names})
    return Inventory(count, shown, sorted(present), sorted(filled))


class Batch:
    """Some offers, read a field at a time."""

    def __init__(self, offers: list[Any]) -> None:
        self.size = len(offers)
        self._sections = {"": _tables(offers)}
        self._keys: dict[str, set[str]] = {}

    def keys(self, section: str) -> set[str]:
        """Those that any offer has in the section, which is "" for the top level."""
        if section not in self._keys:
            self._keys[section] = set().union(*self._section(section))
        return self._keys[section]

    def field_names(self) -> set[str]:
        """Those at the top level and one below it."""
        top = self.keys("")
        return top | {
            f"{section}.{key}" for section in top if section for key in self.keys(section)
        }

    def has(self, path: str) -> bool:
        section, _, key = path.rpartition(".")
        return key in self.keys(section)

    def values(self, path: str) -> list[Any]:
        section, _, key = path.rpartition(".")
        return [each.get(key) for each in self._section(section)]

    def texts(self, paths: list[str]) -> list[str | None]:
        """Each offer's value at the first of `paths` where it has one."""
        found: list[str | None] = [None] * self.size
        for path in filter(self.has, paths):
            found = [old or as_text(new) for old, new in zip(found, self.values(path), strict=True)]
        return found

    def _section(self, path: str) -> list[dict[str, Any]]:
        if path not in self._sections:
            self._sections[path] = _tables(self.values(path))
        return self._sections[path]


def batches(offers: Iterable[Any]) -> Iterator[Batch]:
    remaining = iter(offers)
    while some := list(itertools.islice(remaining, _BATCH)):
        yield Batch(some)


def _tables(values: list[Any]) -> list[dict[str, Any]]:
    return [each if type(each) is dict else _NOTHING for each in values]


def as_text(value: Any) -> str | None:
    """None for an empty value, which an empty list is too."""
    if type(value) is str:  # most values; this runs millions of times
        return (
            value if value.isascii() else value.encode(errors="replace").decode()
        ).strip() or None
    if value is None:
        return None
    if isinstance(value, dict):
        return "{}"  # no test reads a whole section, and it may hold contact details
    if isinstance(value, list):
        return "".join(LIST_MARK + text for text in _flattened(value)) or None
    if isinstance(value, int):
        return str(value).lower()
    return json.dumps(int(value) if value.is_integer() else value)


def _flattened(values: list[Any]) -> Iterator[str]:
    """The texts in a list, however deep. Of an entry with parts, all but contact details."""
    waiting = values[::-1]
    while waiting:
        if isinstance(value := waiting.pop(), dict):
            waiting += [each for key, each in value.items() if not is_personal(key)][::-1]
        elif isinstance(value, list):
            waiting += value[::-1]
        elif text := as_text(value):
            yield text


def flat_table(snapshot: Snapshot, settings: Settings) -> Table | None:
    """The snapshot's one table of offers, or None if it is a download in CBOP's format."""
    snapshot.verify()
    inputs, mapping, fields = settings.inputs, settings.inputs.offer_columns, settings.offer_fields
    if not mapping or snapshot.source != "saved":
        for path in snapshot.paths:
            if not is_download(path.name):
                raise InputError(
                    f"{path.name} is neither zip nor JSON. For a flat table of offers, set "
                    "inputs.offer_columns."
                )
        return None
    for name in mapping:
        if name not in (known := [*FIELDS, "occupation", *fields]):
            raise SettingsError(
                f"{settings.path}: inputs.offer_columns: unknown key '{name}'. "
                f"{suggest(name, known)}"
            )
    if "vacancies" not in mapping or not mapping.keys() & {"regon", "nip"}:
        raise SettingsError(
            f"{settings.path}: inputs.offer_columns must map vacancies, and regon or nip."
        )
    if len(snapshot.paths) > 1:
        raise InputError("inputs.offers matches several files, but a flat table of offers is one.")
    return Table(snapshot.paths[0], list(mapping), mapping, inputs.encoding, inputs.decimal)


def _from_table(
    table: Table, mapping: dict[str, str], fields: list[str], target: Path
) -> Inventory:
    count = len(table.row_numbers)
    sources = {name: name for name in FIELDS if name in mapping}
    keys = {last_name(path): name for name, path in FIELDS.items()} | {OCCUPATION: "occupation"}
    for field in fields:
        if field in table:
            sources[field_column(field)] = field
        elif (key := keys.get(last_name(field))) in mapping:
            sources[field_column(field)] = key
    columns = {name: pa.nulls(count, pa.string()) for name in (*FIELDS, *map(field_column, fields))}
    columns["id"] = pa.array(table.row_numbers).cast(pa.string())
    for name, source in sources.items():
        if name in ("regon", "nip"):
            table.refuse_scientific(name)
        # Employers type these, so only a column that is mostly wrong is garbled.
        if name == "nip" and (found := garbling(read_nips(table.text(name), target.parent), 0.5)):
            raise table.error(name, *found)
        distinct = table.distinct(source)
        columns[name] = pa.array(distinct.texts, pa.string()).take(distinct.of_row)
    pyarrow.parquet.write_table(pa.table({"position": range(count), **columns}), target)
    filled = [name for name in sorted(sources) if columns[name].null_count < count]
    return Inventory(count, sorted(mapping.values()), sorted(sources), filled, is_table=True)
