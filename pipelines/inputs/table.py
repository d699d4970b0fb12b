"""A table from a file, whose columns are read as the type that the caller needs."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from estimation.errors import suggest
from estimation.formula import Expression
from pipelines.common.errors import InputError
from pipelines.inputs import values
from pipelines.inputs.formats import header_key, read_raw

Floats = NDArray[np.float64]
# Official codes, with the width of their digits. Each is a category even if it looks like a number.
CODES = {"region": 2, "woj": 2, "wojewodztwo": 2, "województwo": 2, "voivodeship": 2}
CODES |= dict.fromkeys(("nace", "pkd", "teryt", "powiat", "gmina", "regon", "nip"), 0)


@dataclass(frozen=True)
class Distinct:
    texts: list[str | None]
    of_row: np.ndarray

    def counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for text, count in zip(
            self.texts, np.bincount(self.of_row, minlength=len(self.texts)), strict=True
        ):
            if text is not None:
                counts[text] += int(count)
        return counts


class Table:
    def __init__(
        self,
        path: Path,
        required: Collection[str],
        headers: Mapping[str, str] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        """`headers` maps our name for a column to the file's."""
        self.path, self._headers, self._decimal = path, dict(headers or {}), decimal
        self._raw = read_raw(path, [self._headers.get(name, name) for name in required], encoding)
        self.keys = [header_key(header) for header in self._raw.headers]
        self._distinct: dict[str, Distinct] = {}
        for name in required:
            self._position(name)
        filled = np.zeros(len(self._raw.columns[0]), dtype=bool)
        for column in self._raw.columns:
            if not filled.all():
                filled |= (
                    pc.not_equal(pc.utf8_trim_whitespace(column), "").fill_null(False).to_numpy()
                )
        self._filled = None if filled.all() else pa.array(filled)
        self.row_numbers = np.flatnonzero(filled) + self._raw.first_row
        if not filled.any():
            raise InputError(f"{path} has a header but no rows.")

    def __contains__(self, name: str) -> bool:
        return self._key(name) in self.keys

    def text(self, name: str) -> pa.ChunkedArray:
        column = self._raw.columns[self._position(name)]
        return column if self._filled is None else column.filter(self._filled)

    def numbers(self, name: str) -> Floats:
        """Flags count as 0 and 1. An empty cell is NaN."""
        column = self.distinct(name)
        texts = [text for text in column.texts if text is not None]
        if all(values.flag(text) is not None for text in texts):
            parsed = {text: values.flag(text) for text in texts}
        else:
            mark = self._decimal_mark(name, texts)
            parsed = {text: values.number(text, mark) for text in texts}
            if self._raw.delimiter is None:  # stored numbers have a point, whatever typed ones have
                parsed |= {text: values.number(text, ".") for text in texts if parsed[text] is None}
        for text, number in parsed.items():
            if number is None or not np.isfinite(number):
                raise self.error(
                    name, self.first_row_with(name, text), f"'{text[:60]}' is not a number"
                )
        return np.array(
            [np.nan if text is None else parsed[text] for text in column.texts], dtype=float
        )[column.of_row]

    def distinct(self, name: str) -> Distinct:
        if name not in self._distinct:
            encoded = self.text(name).fill_null("").combine_chunks().dictionary_encode()
            texts = [values.tidy(text) for text in encoded.dictionary.to_pylist()]
            self._distinct[name] = Distinct(texts, encoded.indices.to_numpy())
        return self._distinct[name]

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

    def _key(self, name: str) -> str:
        """A header typed as words, such as "Occupied posts", stands for occupied_posts."""
        key = header_key(self._headers.get(name, name))
        return key if key in self.keys else key.replace("_", " ")

    def _position(self, name: str) -> int:
        header = self._headers.get(name, name)
        if (count := self.keys.count(self._key(name))) != 1:
            problem = "more than one column" if count else "no column"
            hint = "" if count else f" {suggest(header, [key for key in self.keys if key])}"
            raise InputError(f"{self.path} has {problem} '{header}'.{hint}")
        return self.keys.index(self._key(name))

    def _decimal_mark(self, name: str, texts: list[str]) -> str:
        """Other columns can show that a mark is decimal, but never that it separates thousands."""
        marks = values.decimal_marks(texts)
        if self._raw.delimiter is None:
            marks -= {"."}  # a stored number says nothing of how its neighbours were typed
        if self._decimal or marks:
            return self._decimal or min(marks)
        doubtful = [text for text in texts if values.is_ambiguous(text)]
        if not doubtful:
            return "."
        used = {text[-4] for text in doubtful}
        samples = (
            text
            for key, column in zip(self.keys, self._raw.columns, strict=True)
            if key not in CODES  # the point in PKD 62.01 is no decimal mark
            for text in column[:1000].to_pylist()
            if text
        )
        elsewhere = values.decimal_marks(samples)
        if self._raw.delimiter is None:
            elsewhere -= {"."}
        elif self._raw.delimiter == "," and not elsewhere:
            elsewhere = {"."}
        if len(used) == 1 and used == elsewhere:
            return used.pop()
        cause = (
            f"'{doubtful[0]}' could have a decimal mark or a thousands separator. "
            "Set `decimal` to say which mark is decimal"
        )
        raise self.error(name, self.first_row_with(name, doubtful[0]), cause)


def categories(tables: Sequence[Table], name: str) -> list[pd.Categorical]:
    """The column of each table, with every category spelled one way in all of them."""
    counts = sum((table.distinct(name).counts() for table in tables), Counter())
    key = header_key(name)
    spelling = values.canonical_categories(
        counts, CODES.get(key, 0), upper=key in ("nace", "pkd", "size")
    )
    levels = sorted(set(spelling.values()))
    position = {level: place for place, level in enumerate(levels)}
    columns = []
    for column in (table.distinct(name) for table in tables):
        codes = np.array(
            [-1 if text is None else position[spelling[text]] for text in column.texts], np.int32
        )
        columns.append(pd.Categorical.from_codes(codes[column.of_row], levels))
    return columns


def inferred(
    tables: Sequence[Table], name: str, as_category: bool = False
) -> list[pd.Categorical] | list[Floats]:
    """Numbers, unless it holds words or codes. A few words among numbers are an error."""
    counts = sum((table.distinct(name).counts() for table in tables), Counter())
    if as_category or header_key(name) in CODES or any(map(values.is_padded_code, counts)):
        return categories(tables, name)
    words = {text.lower() for text in counts}
    # F beside N, or T beside Y, are two categories, not two spellings of one answer.
    flags = all(values.flag(word) is not None for word in words) and not (
        {"f", "n"} <= words or {"t", "y"} <= words
    )
    if (
        flags
        or 2 * sum(count for text, count in counts.items() if values.is_number(text))
        > counts.total()
    ):
        return [table.numbers(name) for table in tables]
    return categories(tables, name)


def may_be_codes(column: Floats | pd.Categorical) -> bool:
    """Whole numbers with few values may be codes that never had, or lost, their leading zeros."""
    if not isinstance(column, np.ndarray) or column.dtype != float:
        return False
    levels = pd.unique(column[~np.isnan(column)])
    return 2 < len(levels) <= 100 and bool((levels % 1 == 0).all())


def refuse_other_spellings(terms: Iterable[Expression], columns: Mapping[str, Any]) -> None:
    """A term would be false everywhere if it named a category by a spelling that was unified."""
    for term in terms:
        known = (columns.get(name) for name in term.columns)
        levels = {x for each in known if isinstance(each, pd.Categorical) for x in each.categories}
        unified = {level.casefold().lstrip("0"): level for level in sorted(levels)}
        for _, text in re.findall(r"""(['"])(.*?)\1""", term.text):
            if text not in levels and (level := unified.get(text.strip().casefold().lstrip("0"))):
                raise InputError(f"In {term.text}, write '{text}' as '{level}', as it is read.")
