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
from pipelines.cbop.archive import Snapshot
from pipelines.cbop.downloads import read_offers
from pipelines.common.errors import InputError, SettingsError
from pipelines.inputs.table import Table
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
_SECTIONS = ("warunkiPracyIPlacy", "pozostaleDane", "wymagania")
_BATCH = 20_000
_ABSENT = object()


@dataclass(frozen=True)
class Inventory:
    offers: int
    source_fields: list[str]  # every field name in the download
    columns: list[str]  # those of the flat table that the download has at all


def field_column(field: str) -> str:
    return "field_" + field.encode().hex()  # DuckDB would take names that differ in case as one


def flatten_offers(snapshot: Snapshot, settings: Settings, target: Path) -> Inventory:
    conditions = (*settings.conditions.values(), *settings.cleaning.exclude.values())
    fields = sorted(
        {test.field for condition in conditions for test in condition.tests() if test.field}
    )
    snapshot.verify()
    if settings.inputs.offer_columns and snapshot.source == "saved":
        return _from_table(snapshot, settings, fields, target)
    for path in snapshot.paths:
        if path.suffix.lower() not in (".zip", ".json"):
            raise InputError(
                f"{path.name} is neither zip nor JSON. For a flat table of offers, set "
                "inputs.offer_columns."
            )

    routes = {name: [path.split(".")] for name, path in FIELDS.items()}
    for field in fields:
        sections = () if "." in field else _SECTIONS
        routes[field_column(field)] = [
            field.split("."),
            *([section, field] for section in sections),
        ]
    schema = pa.schema([("position", pa.int64()), *((name, pa.string()) for name in routes)])
    shapes: set[tuple[str, tuple[str, ...]]] = set()
    present, count = set(), 0
    with pyarrow.parquet.ParquetWriter(target, schema) as writer:
        for batch in _batches(_rows(read_offers(snapshot.paths), list(routes.values()), shapes)):
            columns = dict(zip(routes, zip(*batch, strict=True), strict=True))
            present |= {
                name for name, values in columns.items() if any(v is not _ABSENT for v in values)
            }
            texts = [pa.array(map(_text, values), pa.string()) for values in columns.values()]
            writer.write_table(
                pa.table([pa.array(range(count, count + len(batch))), *texts], schema=schema)
            )
            count += len(batch)
    if not count:
        raise InputError(f"{snapshot.paths[0].name} holds no offers.")
    names = {
        _text(f"{section}.{key}".lstrip(".")) or "" for section, keys in shapes for key in keys
    }
    return Inventory(count, sorted(names), sorted(present))


def _rows(
    offers: Iterable[Any], routes: list[list[list[str]]], shapes: set[tuple[str, tuple[str, ...]]]
) -> Iterator[list[Any]]:
    for offer in offers:
        if isinstance(offer, dict):
            shapes.add(("", tuple(offer)))
            shapes.update(
                (key, tuple(value)) for key, value in offer.items() if type(value) is dict
            )
        yield [_look_up(offer, paths) for paths in routes]


def _look_up(offer: Any, paths: list[list[str]]) -> Any:
    for path in paths:
        value = offer
        for key in path:
            value = value.get(key, _ABSENT) if type(value) is dict else _ABSENT
        if value is not _ABSENT:
            return value
    return _ABSENT


def _batches(rows: Iterator[list[Any]]) -> Iterator[list[list[Any]]]:
    while batch := list(itertools.islice(rows, _BATCH)):
        yield batch


def _text(value: Any) -> str | None:
    if value is None or value is _ABSENT:
        return None
    if isinstance(value, dict):
        return "{}"  # no test reads a whole section, and it may hold contact details
    if type(value) is str and value.isascii():  # most values; this runs millions of times
        return value.strip() or None
    if isinstance(value, int):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text.encode(errors="replace").decode().strip() or None


def _from_table(
    snapshot: Snapshot, settings: Settings, fields: list[str], target: Path
) -> Inventory:
    inputs, mapping = settings.inputs, settings.inputs.offer_columns
    for name in mapping:
        if name not in (*FIELDS, *fields):
            raise SettingsError(
                f"{settings.path}: inputs.offer_columns: unknown key '{name}'. "
                f"{suggest(name, [*FIELDS, *fields])}"
            )
    if "vacancies" not in mapping or not mapping.keys() & {"regon", "nip"}:
        raise SettingsError(
            f"{settings.path}: inputs.offer_columns must map vacancies, and regon or nip."
        )
    if len(snapshot.paths) > 1:
        raise InputError("inputs.offers matches several files, but a flat table of offers is one.")
    table = Table(snapshot.paths[0], list(mapping), mapping, inputs.encoding, inputs.decimal)
    count = len(table.row_numbers)
    sources = {name: name for name in FIELDS if name in mapping} | {
        field_column(f): f for f in fields if f in table
    }
    columns = {name: pa.nulls(count, pa.string()) for name in (*FIELDS, *map(field_column, fields))}
    columns["id"] = pa.array(table.row_numbers).cast(pa.string())
    for name, source in sources.items():
        if name in ("regon", "nip"):
            table.refuse_scientific(name)
        distinct = table.distinct(source)
        columns[name] = pa.array(distinct.texts, pa.string()).take(distinct.of_row)
    pyarrow.parquet.write_table(pa.table({"position": range(count), **columns}), target)
    return Inventory(count, sorted(mapping.values()), sorted(sources))
