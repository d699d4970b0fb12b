"""From a snapshot to a flat table of the standard fields and those that the settings name.

No other field is copied, so contact details never leave the raw archive.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from estimation.errors import suggest
from pipelines.cleaning.arrow_records import read_batches
from pipelines.cleaning.identifiers import garbling, read_tax_numbers
from pipelines.cleaning.records import Batch, single_text, without_garbage_collection
from pipelines.common.errors import InputError, SettingsError
from pipelines.inputs.input_file import InputFile
from pipelines.registers.archive import Snapshot
from pipelines.registers.unpacking import is_download
from pipelines.settings.project import Settings
from pipelines.settings.register import Register, StandardFields, last_name

STANDARD = tuple(StandardFields.model_fields)
DETAILS = "details"  # a checksum of the fields that register.details lists
_ROWS_A_GROUP = 50_000  # of the Parquet file, which is slow to read in small groups
# inputs.offer_columns also takes these names for standard fields.
_OTHER_NAMES = {
    "id": "key",
    "regon": "employer",
    "nip": "tax_number",
    "vacancies": "places",
    "received": "valid_from",
    "expires": "valid_to",
}
# The standard fields that describe the job. The others serve only to settle an offer's fate.
READ_FOR_VALUES = STANDARD[STANDARD.index("occupation") :]


@dataclass(frozen=True)
class Inventory:
    offers: int
    source_fields: list[str]  # every field name in the download
    columns: list[str]  # those of the flat table that the download has at all
    filled: list[str]  # those with a value in some offer
    is_table: bool = False  # a flat table has only the fields that were mapped


@dataclass(frozen=True, eq=False)
class Offers:
    """Flattened offers. `table` has the standard fields, and `offers[path]` gives any other."""

    table: pd.DataFrame
    register: Register

    @classmethod
    def read(cls, path: Path, register: Register, columns: Iterable[str]) -> Self:
        """Read these columns as categories, which take little memory since most values repeat."""
        names = list(dict.fromkeys(["position", *columns]))
        table = pyarrow.parquet.read_table(path, columns=names, read_dictionary=names[1:])
        return cls(table.to_pandas(), register)

    def __getitem__(self, field: str) -> pd.Series:
        return self.table[field_column(field)]

    def with_fields(self, texts: dict[str, pd.Series]) -> "Offers":
        columns = {field_column(field): each for field, each in texts.items()}
        return Offers(self.table.assign(**columns), self.register)


def field_column(field: str) -> str:
    return "field_" + field.encode().hex()  # DuckDB would take names that differ in case as one


@without_garbage_collection()
def flatten_offers(snapshot: Snapshot, settings: Settings, target: Path) -> Inventory:
    """Write the snapshot as a table of texts, and say which fields it had."""
    if table := flat_table(snapshot, settings):
        return _from_table(table, settings, target)
    register, mapped = settings.register, settings.register.fields.mapped
    routes = {name: register.paths(mapped[name]) if name in mapped else [] for name in STANDARD}
    routes |= {field_column(field): register.paths(field) for field in settings.offer_fields}
    types = {"position": pa.int64(), DETAILS: pa.int64(), **dict.fromkeys(routes, pa.string())}
    schema = pa.schema(types)
    names: set[str] = set()
    waiting: list[pa.Table] = []
    present, filled, count = set(), set(), 0
    wanted = chain(register.details, *routes.values())
    with pyarrow.parquet.ParquetWriter(target, schema) as writer:
        for batch in read_batches(settings, snapshot.paths, wanted):
            columns = {name: batch.texts(paths) for name, paths in routes.items()}
            names |= batch.field_names()
            present |= {name for name, paths in routes.items() if any(map(batch.has, paths))}
            filled |= {name for name, texts in columns.items() if texts.null_count < batch.size}
            own = {"position": count + np.arange(batch.size), DETAILS: _details(batch, register)}
            count += batch.size
            waiting.append(pa.table(own | columns, schema=schema))
            if sum(map(len, waiting)) >= _ROWS_A_GROUP:
                writer.write_table(pa.concat_tables(waiting))
                waiting.clear()
        writer.write_table(pa.concat_tables([schema.empty_table(), *waiting]))
    if not count:
        raise InputError(f"{snapshot.paths[0].name} holds no offers.")
    shown = sorted({single_text(name) or "" for name in names})
    return Inventory(count, shown, sorted(present), sorted(filled))


def _details(batch: Batch, register: Register) -> list[int]:
    texts = [batch.texts([path]).fill_null("") for path in register.details]
    joined = pc.binary_join_element_wise(pa.repeat("", batch.size), *texts, "|").cast(pa.binary())
    return list(map(zlib.crc32, joined.to_pylist()))


def flat_table(snapshot: Snapshot, settings: Settings) -> InputFile | None:
    """Return the snapshot's one table of offers, or None if it holds the register's records."""
    snapshot.verify()
    inputs, mapping = settings.inputs, settings.inputs.offer_columns
    if not mapping or snapshot.source != "saved":
        for path in snapshot.paths:
            if not is_download(path.name):
                raise InputError(
                    f"{path.name} is neither zip nor JSON. For a flat table of offers, set "
                    "inputs.offer_columns."
                )
        return None
    # A rule would not find a nested field by its last name alone, so that name is not offered.
    own_names = [
        last_name(path)
        for role, path in settings.register.fields.mapped.items()
        if role in READ_FOR_VALUES or settings.register.role(last_name(path))
    ]
    known = [*_OTHER_NAMES, *STANDARD, *settings.offer_fields, *own_names]
    for name in mapping:
        if name not in known:
            problem = f"unknown key '{name}'. {suggest(name, known)}"
            raise SettingsError(f"{settings.path}: inputs.offer_columns: {problem}")
    mapped = standard_columns(mapping)
    if "places" not in mapped or not mapped.keys() & {"employer", "tax_number"}:
        raise SettingsError(
            f"{settings.path}: inputs.offer_columns must map places, and employer or tax_number."
        )
    if len(snapshot.paths) > 1:
        raise InputError("inputs.offers matches several files, but a flat table of offers is one.")
    return InputFile(snapshot.paths[0], list(mapping), mapping, inputs.encoding, inputs.decimal)


def standard_columns(mapping: dict[str, str]) -> dict[str, str]:
    """Return the key of `inputs.offer_columns` that stands for each standard field that has one."""
    return {_OTHER_NAMES.get(key, key): key for key in mapping if key in (*_OTHER_NAMES, *STANDARD)}


def _has_one(table: InputFile, name: str) -> bool:
    return name in table and table.keys.count(name.lower()) <= 1


def _from_table(table: InputFile, settings: Settings, target: Path) -> Inventory:
    register, mapping = settings.register, settings.inputs.offer_columns
    headers = {name: last_name(path) for name, path in register.fields.mapped.items()}
    # These need no mapping if the header is the register's name. The seat's is the workplace's too.
    found = (name for name in READ_FOR_VALUES if name in headers and not name.startswith("seat"))
    sources = {name: headers[name] for name in found if _has_one(table, headers[name])}
    sources |= {role: name for name in mapping if (role := register.role(name))}
    sources |= standard_columns(mapping)
    for field in settings.offer_fields:
        if source := field if field in table else sources.get(register.role(field) or ""):
            sources[field_column(field)] = source

    count = len(table.row_numbers)
    names = (*STANDARD, *map(field_column, settings.offer_fields))
    columns = {name: pa.nulls(count, pa.string()) for name in names}
    columns["key"] = pa.array(table.row_numbers).cast(pa.string())
    for name, source in sources.items():
        # Rounded keys would pass for duplicates. Only the plus tells one from a hash such as 5e123.
        is_rounded = name == "key" and pc.any(pc.match_substring(table.text(source), "+")).as_py()
        if is_rounded or name in ("employer", "tax_number"):
            table.refuse_scientific(source)
        if name == "tax_number":
            numbers = read_tax_numbers(table.text(source), settings.country)
            # Employers type these, so only a column that is mostly wrong is garbled.
            if fault := garbling(numbers, settings.country, 0.5):
                raise table.error(source, *fault)
        distinct = table.distinct(source)
        columns[name] = pa.array(distinct.texts, pa.string()).take(distinct.of_row)
    own = {"position": range(count), DETAILS: pa.nulls(count, pa.int64())}
    pyarrow.parquet.write_table(pa.table(own | columns), target)
    filled = [name for name in sorted(sources) if columns[name].null_count < count]
    return Inventory(count, sorted(mapping.values()), sorted(sources), filled, is_table=True)
