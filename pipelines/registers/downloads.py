"""The records in a register's download."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from pydantic_core import from_json

from pipelines.common import limits
from pipelines.common.errors import InputError
from pipelines.registers.json_lists import JsonLists
from pipelines.registers.unpacking import unpacked

if TYPE_CHECKING:
    from pipelines.settings.project import Settings

ReadAtOnce = Callable[[bytes], list[Any] | None]
_READ_AT_ONCE = 8 * limits.MIB


def plain_list(content: bytes) -> list[Any] | None:
    """Parse a list of offers in UTF-8 at once, which is twice as quick as streaming it.

    Any other text gives None, and is left to `JsonLists`, which says what is wrong with it.
    """
    try:
        items = from_json(content)
    except ValueError:
        return None
    return items if type(items) is list and list not in set(map(type, items)) else None


def read_records(
    settings: "Settings", files: Sequence[Path], at_once: ReadAtOnce = plain_list
) -> Iterator[Any]:
    """Yield the records of a download of the project's register."""
    register = settings.register
    key = register.fields.key.lstrip(".").partition(".")[0]
    return read_offers(files, settings.inputs.encoding, register.records, key, at_once)


def read_offers(
    files: Sequence[Path],
    encoding: str | None = None,
    records: str | None = None,
    key: str | None = None,
    at_once: ReadAtOnce = plain_list,
) -> Iterator[Any]:
    """Yield each item of each list of offers, in order. An item need not be a valid offer.

    `encoding` is that of any file that is not in Unicode. Without it, that is detected. `records`
    is the dotted path of the list in a file that wraps it. A file of one object holds an offer
    only if that has the `key`. A small text is streamed only if `at_once` gives None for it.
    """

    def read(file: IO[bytes], name: str) -> Iterator[Any]:
        content = file.read(_READ_AT_ONCE + 1)
        if len(content) <= _READ_AT_ONCE and (items := at_once(content)) is not None:
            return iter(items)
        file.seek(0)
        return JsonLists(file, name, encoding).items(records, key)

    return unpacked(files, read)


def check_fields(settings: "Settings", files: Sequence[Path]) -> None:
    """Refuse a download in which no record has a field that wakat.toml maps."""
    register = settings.register
    lacking = {
        name: field
        for name, field in register.fields.mapped.items()
        if register.is_described_by_user and not settings.cleaning.is_known_absent(field)
    }
    for record in read_records(settings, files):
        lacking = {
            name: field
            for name, field in lacking.items()
            if not any(_has(record, path) for path in register.paths(field))
        }
        if not lacking:
            return
    if lacking:
        name, field = next(iter(lacking.items()))
        raise InputError(
            f"No record has '{field}', which register.fields.{name} names. Correct that, or list "
            "it in cleaning.absent_fields."
        )


def _has(record: Any, path: str) -> bool:
    key, _, rest = path.partition(".")
    return isinstance(record, dict) and key in record and (not rest or _has(record[key], rest))
