"""Finds the rows of a table that are no units: further headers, and totals."""

import re
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pipelines.inputs import labels, values, words
from pipelines.inputs.raw import header_key

_MOST_HEADERS = 3  # under the first
_SAMPLE = 100  # rows that show what a column holds
_SEARCHED = 20_000  # rows at either end; a longer table is no work of hands, with subtotals
_CONVINCING = 10  # values, which do not add up to another by chance
_WORD = "|".join(words.TOTALS)
_SAYS_TOTAL = rf"^\s*(?:{_WORD})(?:[\s:]|$)|\s(?:{_WORD}):?\s*$"
_NUMBERING = re.compile(r"\(?([0-9]{1,3})[.)]?")


class DoubtfulRowError(Exception):
    """A row may or may not be a unit."""

    def __init__(self, row: int, column: int, cause: str) -> None:
        self.row, self.column, self.cause = row, column, cause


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
            for row in pc.indices_nonzero(same.combine_chunks()).to_pylist()[:_SEARCHED]:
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
        others = {at: np.delete(self._numbers(at)[0], row) for at in counted if at in self._numeric}
        apart = sum(
            not (rest <= counted[at]).any() or not (rest >= counted[at]).any()
            for at, rest in others.items()
            if at and np.isfinite(rest).sum() >= _CONVINCING
        )
        return len(counted) > 2 and apart > (len(counted) < 5)

    def _describes(self, row: int) -> bool:
        """Tell whether the row has words where all others have numbers, as a header does."""
        cells = self._cells(row)
        measured = [cell for at in self._numeric if (cell := cells[at])]
        if not all(map(_is_a_heading, measured)):
            return False
        filled = [at for at, cell in enumerate(cells) if cell and at not in self._numeric]
        grouping = [
            at for at in filled if 5 * len(set(self._samples[at])) <= len(self._samples[at])
        ]
        for column in (self._columns[at] for at in grouping):
            if pc.index(column, column[row], start=_MOST_HEADERS).as_py() > 0:
                return False  # it has a category that other rows have too
        if len(measured) > 1 or (measured and len(filled) == len(grouping)):
            return True
        if len(grouping) > 1 and len(filled) == len(grouping):
            cause = f"'{cells[grouping[0]]}' is in no other row. If this is a header, remove it"
            raise DoubtfulRowError(row, grouping[0], cause)
        return False

    def _totals(self, headers: set[int]) -> Iterator[int]:
        named = {row: at for row, at in self._saying_total() if row not in headers}
        units = np.ones(self._count, dtype=bool)
        units[[*headers, *named]] = False
        ends = [-1, *sorted(named), self._count]
        for before, row, after in zip(ends, ends[1:], ends[2:], strict=False):
            blocks = slice(None), slice(before + 1, row), slice(row + 1, after)
            if any(self._adds_up(row, units, block, is_named=True) for block in blocks):
                yield row
            elif self._is_unlike_a_unit(row, named[row], units):
                cause = (
                    f"'{self._cells(row)[named[row]]}' looks like a row of totals, but not of the "
                    "rows that are there. Remove it"
                )
                raise DoubtfulRowError(row, named[row], cause)
        if (rest := np.flatnonzero(units)).size > _CONVINCING:
            for row in (int(rest[-1]), int(rest[0])):
                others = units & (np.arange(self._count) != row)
                if self._is_large(row) and self._adds_up(row, others, slice(None), is_named=False):
                    yield row
                    break

    def _saying_total(self) -> Iterator[tuple[int, int]]:
        """Find the cells that say "total", as rows and columns. Many such are a category."""
        for at, column in enumerate(self._columns):
            starts = {0, max(self._count - _SEARCHED, 0)}
            rows = {
                start + row
                for start in starts
                for row in pc.indices_nonzero(
                    pc.match_substring_regex(
                        column[start : start + _SEARCHED], _SAYS_TOTAL, ignore_case=True
                    ).combine_chunks()
                ).to_pylist()
            }
            if 2 * len(rows) < self._count and len(rows) <= _SAMPLE * 10:
                yield from ((row, at) for row in rows)

    def _is_large(self, row: int) -> bool:
        """Tell cheaply whether some value could be a sum, before whole columns are read."""
        cells = self._cells(row)
        for at in self._numeric:
            own, sample = _as_numbers([cells[at]]), _as_numbers(self._samples[at])
            if (own[:, 0] > 0.4 * np.nansum(sample, axis=1)).any() and np.nansum(sample) > 0:
                return True
        return False

    def _adds_up(self, row: int, units: NDArray[np.bool_], block: slice, is_named: bool) -> bool:
        """Tell whether the row holds sums of the units in `block`, beyond all chance."""
        cells, summed, longest = self._cells(row), 0, 0
        given = [at for at in self._numeric if values.is_number(cells[at] or "")]
        for at in given:
            numbers = self._numbers(at)
            parts = np.nan_to_num(numbers[:, block][:, units[block]])
            # Each part may have been rounded for printing.
            tolerance = 2e-3 if is_named and (parts % 1).any() else 1e-6
            if parts.any() and np.isclose(numbers[:, row], parts.sum(axis=1), tolerance).any():
                summed, longest = summed + 1, max(longest, int(np.count_nonzero(parts[0])))
        is_long, has_gap = longest >= _CONVINCING, self._has_gap(cells)
        if is_named:
            return is_long or (summed > 0 and (has_gap or (longest > 1 and summed == len(given))))
        return is_long and (has_gap or 2 * summed > len(given))

    def _has_gap(self, cells: Sequence[str | None]) -> bool:
        """Tell whether the row lacks a value that nearly every other has, such as an identifier."""
        return any(
            (not cell or (at in self._numeric and not _is_measure(cell)))
            and 0.9 * len(sample) <= sum(map(bool, sample))
            for at, (cell, sample) in enumerate(zip(cells, self._samples, strict=True))
        )

    def _is_unlike_a_unit(self, row: int, named_in: int, units: NDArray[np.bool_]) -> bool:
        """Tell a stale total from an employer, or a category, that is called Total."""
        cells = self._cells(row)
        if named_in in self._numeric:
            return True
        if str(cells[named_in]).lower().rstrip(" :") not in words.TOTALS:
            return False
        numbers = [self._numbers(at)[0] for at in self._numeric]
        return units.sum() >= _CONVINCING and any(
            column[row] > 0.5 * np.nansum(np.abs(column[units])) > 0 for column in numbers
        )

    def _read_numbers(self, at: int) -> NDArray[np.float64]:
        encoded = self._columns[at].fill_null("").combine_chunks().dictionary_encode()
        return _as_numbers(_tidy(encoded.dictionary))[:, encoded.indices.to_numpy()]


def _tidy(column: pa.Array | pa.ChunkedArray) -> list[str | None]:
    return [values.tidy(text) for text in column.to_pylist()]


def _as_numbers(texts: Sequence[str | None]) -> NDArray[np.float64]:
    """Read the texts under each decimal mark, one in a row. What is no number becomes NaN."""
    found = np.array([[values.number(text or "", mark) for text in texts] for mark in ".,"], float)
    return np.where(np.isfinite(found), found, np.nan)


def _is_measure(text: str) -> bool:
    return values.is_number(text) or values.flag(text) is not None or values.is_date(text)


def _are_measures(sample: Sequence[str | None]) -> bool:
    texts = [text for text in sample if text and not values.is_missing_number(text)]
    return 3 * sum(map(_is_measure, texts)) > 2 * len(texts)


def _is_a_heading(text: str) -> bool:
    is_value = _is_measure(text) or values.number_within(text) or values.is_missing_number(text)
    says_total = re.search(_SAYS_TOTAL, text, re.IGNORECASE)
    return not (is_value or labels.is_no_answer(text) or (says_total and " " not in text))
