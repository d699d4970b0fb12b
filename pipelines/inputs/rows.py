"""Finds the rows of a table that are no units: further headers, and totals."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pipelines.inputs import labels, values, words
from pipelines.inputs.raw import header_key

_MOST_HEADERS = 3  # further headers under the first
_SAMPLE = 100  # rows that show what a column holds
_LONG, _AT_EACH_END = 50_000, 5  # rows; in a longer table, totals are looked for only at the ends
_MOST_TOTALS = 500
_CONVINCING = 10  # so many values do not add up to another by chance
_EXACT, _ROUNDED = 1e-6, 2e-3  # how near a sum must be; its parts may be rounded for printing
_WORD = "|".join(words.TOTALS)
_SAYS_TOTAL = rf"^\s*(?:{_WORD})(?:[\s:]|$)|\s(?:{_WORD}):?\s*$"
_NUMBERING = re.compile(r"\(?([0-9]{1,3})[.)]?")


class DoubtfulRowError(Exception):
    """A row may or may not be a unit."""

    def __init__(self, row: int, column: int, cause: str) -> None:
        self.row, self.column, self.cause = row, column, cause


class _Sums(NamedTuple):
    """How far a row's numbers are the sums of other rows."""

    columns: int  # how many of its numbers are sums
    parts: int  # the most values that one of them adds up
    are_most: bool  # whether most of its numbers are sums

    @property
    def is_convincing(self) -> bool:
        return self.parts >= _CONVINCING or (self.parts > 2 and self.columns > 1 and self.are_most)


class Rows:
    """The filled rows under a header. A row is left out only if its own cells prove it no unit."""

    def __init__(self, headers: Sequence[str], columns: Sequence[pa.ChunkedArray]) -> None:
        self._headers, self._columns, self._count = headers, columns, len(columns[0])
        start = _MOST_HEADERS if self._count > 2 * _MOST_HEADERS else 1
        self._samples = [_tidy(column[start : start + _SAMPLE]) for column in columns]
        self._numeric = [at for at, sample in enumerate(self._samples) if _are_measures(sample)]
        self._numbers = cache(self._read_numbers)

    def not_units(self) -> dict[int, str]:
        """Return what each such row is, by its position."""
        headers = set(self._repeated_headers())
        for row in range(min(_MOST_HEADERS, self._count - 2)):
            if not (row in headers or self._numbers_the_columns(row) or self._describes(row)):
                break
            headers.add(row)
        totals = dict.fromkeys(self._totals(headers), "totals")
        return dict(sorted((dict.fromkeys(headers, "a further header") | totals).items()))

    def _cells(self, row: int) -> list[str | None]:
        return [values.tidy(column[row].as_py()) for column in self._columns]

    def _repeated_headers(self) -> Iterator[int]:
        """Find the header again, as where files were joined."""
        named = [at for at, header in enumerate(self._headers) if header.strip()]
        if len(named) > 1:
            same = pc.equal(self._columns[named[-1]], self._headers[named[-1]])
            for row in pc.indices_nonzero(same.combine_chunks()).to_pylist():
                cells = self._cells(row)
                if all(header_key(cells[at]) == header_key(self._headers[at]) for at in named):
                    yield row

    def _numbers_the_columns(self, row: int) -> bool:
        """Tell whether the row counts 1, 2, 3 across the table, where no unit could."""
        found = {at: _NUMBERING.fullmatch(cell or "") for at, cell in enumerate(self._cells(row))}
        counted = {at: int(number[1]) for at, number in found.items() if number}
        steps = {number - at for at, number in counted.items()}
        if len(counted) < max(len(found) - 1, 2) or len(steps) > 1 or min(counted.values()) > 1:
            return False
        for sample in (self._samples[at] for at in counted if at not in self._numeric):
            if any(sample) and not any(values.is_number(text or "") for text in sample):
                return True  # a number among words
        # Among numbers, it takes columns in which the row lies outside the range of all the others.
        others = {at: np.delete(self._numbers(at)[0], row) for at in counted if at in self._numeric}
        apart = sum(
            not (rest <= counted[at]).any() or not (rest >= counted[at]).any()
            for at, rest in others.items()
            if at and np.isfinite(rest).sum() >= _CONVINCING
        )
        return len(counted) > 2 and apart >= (2 if len(counted) < 5 else 1)

    def _describes(self, row: int) -> bool:
        """Tell whether the row has words where all others have numbers, as a header does."""
        cells = self._cells(row)
        if len(cells) > 2 and not "".join(filter(None, cells)).strip("-–—=_"):
            return True  # a rule under the header, or dashes in place of units of measure
        measured = [cell for at in self._numeric if (cell := cells[at])]
        if not all(map(_is_a_heading, measured)):
            return False
        filled = [at for at, cell in enumerate(cells) if cell and at not in self._numeric]
        # A column groups the units if its values repeat, so a unit's word there would recur.
        grouping = [
            at for at in filled if 5 * len(set(self._samples[at])) <= len(self._samples[at])
        ]
        for column in (self._columns[at] for at in (*grouping, *self._numeric) if cells[at]):
            if pc.index(column, column[row], start=_MOST_HEADERS).as_py() > 0:
                return False  # units have that word too
        if len(measured) > 1 or (measured and len(filled) == len(grouping)):
            return True
        if len(grouping) > 1 and len(filled) == len(grouping):
            cause = f"'{cells[grouping[0]]}' is in no other row. If this is a header, remove it"
            raise DoubtfulRowError(row, grouping[0], cause)
        return False

    def _totals(self, headers: set[int]) -> list[int]:
        units = np.ones(self._count, dtype=bool)
        units[list(headers)] = False
        named = {at: self._saying_total(column) for at, column in enumerate(self._columns)}
        # Subtotals go first, since a grand total in another column does not count them.
        for at in sorted(named, key=lambda at: -len(named[at])):
            units[self._named_totals([row for row in named[at] if units[row]], at, units)] = False
        units[self._unnamed_totals(units)] = False
        for at, rows in named.items():
            for row in (row for row in rows if units[row]):
                if at in self._numeric or (self._is_bare(row, at) and self._dwarfs(row, units)):
                    word = self._cells(row)[at]
                    cause = f"'{word}' looks like a row of totals, but not of these rows. Remove it"
                    raise DoubtfulRowError(row, at, cause)
        return sorted(set(np.flatnonzero(~units).tolist()) - headers)

    def _named_totals(self, rows: list[int], at: int, units: NDArray[np.bool_]) -> list[int]:
        """Return those of the `rows`, which say "total" in column `at`, that add up other rows."""
        unnamed, ends, sums = units.copy(), [-1, *rows, self._count], {}
        unnamed[rows] = False
        for before, row, after in zip(ends, rows, ends[2:], strict=False):
            blocks = slice(None), slice(before + 1, row), slice(row + 1, after)
            sums[row] = max(
                self._sums(row, units, slice(None), _ROUNDED),
                *(self._sums(row, unnamed, block, _ROUNDED) for block in blocks),
            )
        # An employer or a category that is called Total may happen to equal the few rows before
        # it. So a short sum counts only among others, or where the word stands alone.
        likely = [row for row in rows if sums[row].is_convincing or sums[row].are_most]
        if len(likely) >= 0.9 * len(rows) and any(
            sums[row].parts > 1 and (len(rows) > 1 or self._is_bare(row, at)) for row in likely
        ):
            return likely
        return [row for row in rows if sums[row].is_convincing]

    def _unnamed_totals(self, units: NDArray[np.bool_]) -> list[int]:
        """Find a first or last row that adds up the others, whatever it is called."""
        rest = np.flatnonzero(units).tolist()
        if len(rest) <= _CONVINCING:
            return []
        for row in filter(self._may_be_a_sum, (rest[-1], rest[0])):
            sums = self._sums(row, units, slice(None), _EXACT)
            if sums.parts >= _CONVINCING and (sums.are_most or self._has_gap(row)):
                return [row]
        return []

    def _saying_total(self, column: pa.ChunkedArray) -> list[int]:
        """Return the rows in which the column says "total", unless very many of them do."""
        rows: set[int] = set()
        length = self._count if self._count <= _LONG else _AT_EACH_END
        for start in {0, self._count - length}:
            part = column[start : start + length].combine_chunks()
            says = pc.match_substring_regex(part, _SAYS_TOTAL, ignore_case=True)
            rows.update(start + row for row in pc.indices_nonzero(says).to_pylist())
        return sorted(rows) if len(rows) <= min(self._count / 2, _MOST_TOTALS) else []

    def _is_bare(self, row: int, at: int) -> bool:
        """Tell whether the word for a total stands alone in its cell, and not in a longer name."""
        return str(self._cells(row)[at]).lower().rstrip(" :") in words.TOTALS

    def _may_be_a_sum(self, row: int) -> bool:
        """Tell cheaply whether some value is large enough, before whole columns are read."""
        cells = self._cells(row)
        numbers = (_as_numbers([cells[at], *self._samples[at]]) for at in self._numeric)
        return any((x[:, 0] > 0.4 * np.nansum(x[:, 1:], axis=1)).any() for x in numbers)

    def _sums(self, row: int, units: NDArray[np.bool_], block: slice, tolerance: float) -> _Sums:
        """Compare the row's numbers with the sums of the other units in `block`."""
        cells, lengths, units = self._cells(row), [], units & (np.arange(self._count) != row)
        given = [at for at in self._numeric if values.is_number(cells[at] or "")]
        for numbers in map(self._numbers, given):
            parts = np.nan_to_num(numbers[:, block][:, units[block]])
            within = tolerance if (parts % 1).any() else _EXACT
            if parts.any() and np.isclose(numbers[:, row], parts.sum(axis=1), within).any():
                lengths.append(int(np.count_nonzero(parts, axis=1).max()))
        return _Sums(len(lengths), max(lengths, default=0), 2 * len(lengths) > len(given))

    def _has_gap(self, row: int) -> bool:
        """Tell whether the row lacks a value that nearly every other has, such as an identifier."""
        return any(
            (not cell or (at in self._numeric and not _is_measure(cell)))
            and 0.9 * len(sample) <= sum(map(bool, sample))
            for at, (cell, sample) in enumerate(zip(self._cells(row), self._samples, strict=True))
        )

    def _dwarfs(self, row: int, units: NDArray[np.bool_]) -> bool:
        """Tell whether one of the row's numbers is over half the sum of the other units'."""
        readings = map(self._numbers, self._numeric)
        columns = (both[np.isfinite(both).sum(axis=1).argmax()] for both in readings)
        return units.sum() > _CONVINCING and any(
            3 * column[row] > np.nansum(np.abs(column[units])) > 0 for column in columns
        )

    def _read_numbers(self, at: int) -> NDArray[np.float64]:
        """Read a whole column as `_as_numbers` does."""
        encoded = self._columns[at].fill_null("").combine_chunks().dictionary_encode()
        texts = encoded.dictionary
        # Identifiers are many, and plain digits, which Arrow reads far faster.
        is_plain = pc.match_substring_regex(texts, "^[0-9]{1,18}$").to_numpy(zero_copy_only=False)
        numbers = np.empty((2, len(texts)))
        numbers[:, is_plain] = texts.filter(is_plain).cast(pa.float64()).to_numpy()
        numbers[:, ~is_plain] = _as_numbers(_tidy(texts.filter(~is_plain)))
        return numbers[:, encoded.indices.to_numpy()]


def _tidy(column: pa.Array | pa.ChunkedArray) -> list[str | None]:
    return [values.tidy(text) for text in column.to_pylist()]


def _as_numbers(texts: Sequence[str | None]) -> NDArray[np.float64]:
    """Return a row of numbers for each decimal mark. A text that is no number becomes NaN."""
    found = np.array([[values.number(text or "", mark) for text in texts] for mark in ".,"], float)
    return np.where(np.isfinite(found), found, np.nan)


def _is_measure(text: str) -> bool:
    text = values.without_status(text)
    return values.is_number(text) or values.flag(text) is not None or values.is_date(text)


def _are_measures(sample: Sequence[str | None]) -> bool:
    texts = [text for text in sample if text and not values.is_missing_number(text)]
    return 3 * sum(map(_is_measure, texts)) > 2 * len(texts)


def _is_a_heading(text: str) -> bool:
    is_value = _is_measure(text) or values.number_within(text) or values.is_missing_number(text)
    says_total = re.search(_SAYS_TOTAL, text, re.IGNORECASE)
    return not (is_value or labels.is_no_answer(text) or (says_total and " " not in text))
