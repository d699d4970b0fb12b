"""A table in a user's file, whose columns are read as the caller needs them."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from estimation.errors import listing, suggest
from pipelines.common.errors import InputError
from pipelines.inputs import labels, values
from pipelines.inputs.formats import read_raw
from pipelines.inputs.labels import Labels
from pipelines.inputs.raw import header_key
from pipelines.inputs.rows import DoubtfulRowError, Rows

Floats = NDArray[np.float64]
# A file has semicolons between its fields because the comma is its decimal mark.
_DECIMAL_OF_DELIMITER = {",": ".", ";": ","}


@dataclass(frozen=True)
class Cells:
    """A column as its distinct texts, in which None is a missing value."""

    texts: list[str | None]
    of_row: np.ndarray  # each row's place in `texts`
    labels: Labels = field(default_factory=dict)
    order: list[str] = field(default_factory=list)  # of its categories, if the file gives one
    missing: list[str] = field(default_factory=list)  # the texts that became None

    def counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for text, count in zip(
            self.texts, np.bincount(self.of_row, minlength=len(self.texts)), strict=True
        ):
            if text is not None:
                counts[text] += int(count)
        return counts

    def as_floats(self, numbers: Mapping[str, float]) -> Floats:
        """Return each row's number, which is NaN if its text is not among the `numbers`."""
        return np.array([numbers.get(text or "", np.nan) for text in self.texts])[self.of_row]


@dataclass(frozen=True)
class Reading:
    """How a column was read, as its user is told."""

    kind: str
    rule: str
    missing: int  # rows
    missing_marks: list[str]


class InputFile:
    """The units of a file: its filled rows, less further headers and totals.

    `headers` maps our name for a column to the file's. `missing_codes` gives, by column, further
    texts that stand for a missing value. The columns `as_written` are taken literally: with no
    labels, no usual marks of a missing value, and no spelling made uniform.
    """

    def __init__(
        self,
        path: Path,
        required: Collection[str],
        headers: Mapping[str, str] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        missing_codes: Mapping[str, Collection[object]] | None = None,
        as_written: Collection[str] = (),
    ) -> None:
        self.path, self._headers, self._decimal = path, dict(headers or {}), decimal
        self._raw = read_raw(path, [self._headers.get(name, name) for name in required], encoding)
        self.keys = [header_key(header) for header in self._raw.headers]
        self._missing_codes = {
            self._key(k): set(map(str, v)) for k, v in (missing_codes or {}).items()
        }
        self._as_written = set(map(self._key, as_written))
        self._labels = dict(self._raw.labels)
        self._cells: dict[str, Cells] = {}
        self.readings: dict[str, Reading] = {}
        self.notes: list[str] = []  # what was set aside, which the user should be told
        for name in required:
            self._position(name)
        self._columns = self._raw.columns
        self.row_numbers = np.arange(len(self._columns[0])) + self._raw.first_row
        self.keep(self._filled())
        self._leave_out_other_rows()

    def __contains__(self, name: str) -> bool:
        return self._key(name) in self.keys

    def text(self, name: str) -> pa.ChunkedArray:
        return self._columns[self._position(name)]

    def is_as_written(self, name: str) -> bool:
        return self._key(name) in self._as_written

    def labels(self, name: str) -> Labels:
        return {} if self.is_as_written(name) else self._labels.get(self._position(name), {})

    def borrow_labels(self, name: str, given: Labels) -> None:
        """Read the column's codes by another file's labels, since it has none of its own."""
        self._labels[self._position(name)] = dict(given)
        self._cells.pop(name, None)

    def distinct(self, name: str) -> Cells:
        """Return the column's tidied texts. Codes labelled yes and no become those words."""
        if name not in self._cells:
            encoded = self.text(name).fill_null("").combine_chunks().dictionary_encode()
            texts = [values.tidy(text) for text in encoded.dictionary.to_pylist()]
            present, own = set(filter(None, texts)), self.labels(name)
            missing = self._declared_missing(name, present)
            if not self.is_as_written(name):
                missing |= values.missing_categories(present) - own.keys()
            meant: dict[str, str | None] = dict.fromkeys(missing)
            if (flags := labels.as_flags(own)) and present - missing <= flags.keys():
                meant, own = flags | meant, {}
            self._cells[name] = Cells(
                [text and meant.get(text, text) for text in texts],
                encoded.indices.to_numpy(),
                own,
                self._raw.orders.get(self._position(name), []),
                sorted(text for text in present if meant.get(text, text) is None),
            )
        return self._cells[name]

    def measures(self, name: str) -> list[str]:
        """Return the distinct texts that do not stand for a missing number or date."""
        cells = self.distinct(name)
        return [
            text
            for text in dict.fromkeys(filter(None, cells.texts))
            if self.is_as_written(name)
            or not (
                values.is_missing_number(text) or labels.is_no_answer(cells.labels.get(text, ""))
            )
        ]

    def numbers(self, name: str) -> Floats:
        """Read the column as numbers, in which yes is 1, no is 0 and a missing value is NaN."""
        cells, texts = self.distinct(name), self.measures(name)
        if all(values.flag(text) is not None for text in texts):
            parsed = {text: float(values.flag(text) or 0) for text in texts}
            ones = [cells.labels.get(text, text) for text in texts if parsed[text]]
            kind, rule = "0 or 1", f"1 is {listing(ones)}" if ones else "none is 1"
        else:
            kind = "number"
            parsed, rule = self._parse(name, texts)
        if code := labels.doubtful_code(cells.labels, parsed):
            cause = (
                f"{code} is labelled '{cells.labels[code]}', so it may be no amount. List it in "
                "`missing_codes`, or the column in `as_written`"
            )
            raise self.error(name, self.first_row_with(name, code), cause)
        self.record(name, kind, rule, parsed)
        return cells.as_floats(parsed)

    def record(self, name: str, kind: str, rule: str, read: Collection[str]) -> None:
        """Note how a column was read. Its texts that are not among `read` were taken as missing."""
        cells = self.distinct(name)
        counts = cells.counts()
        lost = [text for text in counts if text not in read]
        marks = [
            f"{text} ({cells.labels[text]})" if text in cells.labels else text for text in lost
        ]
        missing = len(cells.of_row) - counts.total() + sum(counts[text] for text in lost)
        self.readings[name] = Reading(kind, rule, missing, [*cells.missing, *marks])

    def report(self) -> dict[str, Any]:
        """Return how each column was read, and the notes, in a form that fits in JSON."""
        columns = {name: f"{each.kind}: {each.rule}" for name, each in self.readings.items()}
        return {"columns_read": columns, "notes": list(dict.fromkeys(self.notes))}

    def keep(self, rows: NDArray[np.bool_]) -> None:
        """Leave out the other rows from here on."""
        if not rows.any():
            raise InputError(f"{self.path} has a header but no rows.")
        if not rows.all():
            self._columns = [column.filter(rows) for column in self._columns]
            self.row_numbers, self._cells = self.row_numbers[rows], {}

    def refuse_scientific(self, name: str) -> None:
        column = self.text(name)
        scientific = pc.match_substring_regex(column, r"^\s*[0-9]([.,][0-9]+)?[eE]\+?[0-9]+\s*$")
        if (row := pc.index(scientific, True).as_py()) >= 0:
            cause = (
                f"'{column[row].as_py()}' was saved in scientific notation, which destroyed its "
                "digits. Export the column as text"
            )
            raise self.error(name, row, cause)

    def first_row_with(self, name: str, text: str) -> int:
        column = self.distinct(name)
        return int(np.argmax(column.of_row == column.texts.index(text)))

    def error(self, name: str, row: int, cause: str) -> InputError:
        return InputError(
            f"{self.path}, column '{self._headers.get(name, name)}', row {self.row_numbers[row]}: "
            f"{cause}."
        )

    def _filled(self) -> NDArray[np.bool_]:
        filled = np.zeros(len(self.row_numbers), dtype=bool)
        for column in self._columns:
            if not filled.all():
                trimmed = pc.utf8_trim_whitespace(column)
                filled |= pc.not_equal(trimmed, "").fill_null(False).to_numpy()
        return filled

    def _leave_out_other_rows(self) -> None:
        try:
            found = Rows(self._raw.headers, self._columns).not_units()
        except DoubtfulRowError as doubt:
            raise self.error(self._raw.headers[doubt.column], doubt.row, doubt.cause) from None
        for kind in dict.fromkeys(found.values()):
            numbers = [str(self.row_numbers[row]) for row in found if found[row] == kind]
            self.notes.append(f"row {', '.join(numbers)} is left out as {kind}")
        self.keep(~np.isin(np.arange(len(self.row_numbers)), list(found)))

    def _key(self, name: str) -> str:
        """Return the header's key. One typed as words, "Occupied posts", is occupied_posts."""
        key = header_key(self._headers.get(name, name))
        return key if key in self.keys else key.replace("_", " ")

    def _position(self, name: str) -> int:
        header = self._headers.get(name, name)
        if (count := self.keys.count(self._key(name))) != 1:
            problem = "more than one column" if count else "no column"
            hint = "" if count else f" {suggest(header, [key for key in self.keys if key])}"
            raise InputError(f"{self.path} has {problem} '{header}'.{hint}")
        return self.keys.index(self._key(name))

    def _declared_missing(self, name: str, texts: Collection[str]) -> set[str]:
        """Return the texts that the user calls missing. The code -9 also matches -9.0 and -9,00."""
        if not (codes := self._missing_codes.get(self._key(name))):
            return set()
        return {text for text in texts if codes & {text, values.without_zero_fraction(text)}}

    def _parse(self, name: str, texts: list[str]) -> tuple[dict[str, float], str]:
        """Return the number in each text, and the rule by which they were read."""
        bare = {text: values.without_status(text) for text in texts}
        mark, rule = self._decimal_mark(name, bare)
        parsed = {}
        for text, digits in bare.items():
            number = values.number(digits, mark)
            if number is None and self._raw.delimiter is None:
                number = values.number(digits, ".")  # a stored number, among typed ones
            if number is None or not np.isfinite(number):
                cause = f"'{text[:60]}' is not a number"
                if number is None and values.number_within(text):
                    cause += ". Leave only the number, or list the column in `categories`"
                raise self.error(name, self.first_row_with(name, text), cause)
            parsed[text] = number
        if flagged := [text for text in texts if bare[text] != text]:
            self.notes.append(f"in '{name}', flags such as that of '{flagged[0]}' are ignored")
        return parsed, rule

    def _decimal_mark(self, name: str, bare: Mapping[str, str]) -> tuple[str, str]:
        """Return the decimal mark, and what shows it. No other column has a say."""
        if self._decimal:
            return self._decimal, f"the decimal mark is '{self._decimal}', as set"
        texts, delimiter = list(bare.values()), self._raw.delimiter
        marks = values.decimal_marks(texts)
        if delimiter is None:
            marks -= {"."}  # a stored number says nothing of how its neighbours were typed
        if marks:
            return min(marks), f"the decimal mark is '{min(marks)}', as its values show"
        if not (doubtful := [text for text in bare if values.is_ambiguous(bare[text])]):
            return ".", "every value is a plain number"
        usual = _DECIMAL_OF_DELIMITER.get(delimiter or "", "")
        used = {bare[text][-4] for text in doubtful}  # each has its mark before three digits
        if used == {usual} and not values.look_like_thousands(texts):
            return usual, f"the decimal mark is '{usual}', as is usual between '{delimiter}'"
        cause = (
            f"'{doubtful[0]}' could have a decimal mark or a thousands separator. "
            "Set `decimal` to say which mark is decimal"
        )
        raise self.error(name, self.first_row_with(name, doubtful[0]), cause)
