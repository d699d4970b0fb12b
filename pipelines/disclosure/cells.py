"""The cells of a set of tables, each as a sum of the finest cells that the tables distinguish."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from estimation import CROSS
from pipelines.disclosure.rules import Concentration, Flags, Floats, Ints

Grouping = tuple[str, ...]  # the sorted columns that a table is broken down by; none for the whole
Cell = tuple[Grouping, tuple[str, ...]]
# With more finest cells than _LONG_TABLE, a search for complements begins with _FEW_LINES lines.
_LONG_TABLE, _FEW_LINES = 600, 20


def cell_of(levels: Mapping[str, str]) -> Cell:
    """Return the cell in which each of these columns has its level."""
    return tuple(sorted(levels)), tuple(levels[name] for name in sorted(levels))


def cells_of(table: pd.DataFrame, category: str | None = None) -> list[list[Cell]]:
    """Return the cell that each row of a table of figures is about.

    `category` is the column that the rows' categories are levels of, or None to ignore them. A row
    has several readings only if a level of a crossing itself holds the sign that joins levels.
    """

    @cache
    def readings(domain: str, level: str, own: str) -> list[Cell]:
        rest = {category: own} if category and own else {}
        if not domain:
            return [cell_of(rest)]
        names, words, found = domain.split(CROSS), level.split(CROSS), []
        for cuts in combinations(range(1, len(words)), len(names) - 1):
            levels = (CROSS.join(words[a:b]) for a, b in pairwise([0, *cuts, len(words)]))
            found.append(cell_of(rest | dict(zip(names, levels, strict=True))))
        return found

    texts = [
        table[name].to_numpy(object, na_value="") if name in table else [""] * len(table)
        for name in ("domain", "level", "category")
    ]
    return list(map(readings, *texts))


@dataclass(frozen=True)
class Source:
    """One quantity that published tables add up, such as the survey's weighted vacancies.

    `rows` have a `legal_unit`, an `amount` that is not negative, and as text every column of
    `groupings`. An amount with no legal unit is anonymous: it protects, and needs no protection.
    """

    rows: pd.DataFrame
    groupings: Sequence[Grouping]  # the tables that it contributes to
    public: Collection[Grouping] = ()  # those of them that are never withheld for its sake
    # A label for each row. Complements are sought under the same one first, which is far quicker.
    families: pd.Series | None = None
    # True if published cells only rest on the amounts, so that no employer can subtract its own.
    is_modelled: bool = False
    is_variance: bool = False  # its amounts are squares
    # By cell, the share by which it differs from what an earlier release still shows.
    revised: Mapping[Cell, float] = field(default_factory=dict)


class Tabulation:
    """A source, added up by finest cell and legal unit."""

    def __init__(self, source: Source) -> None:
        counts = source.rows["amount"].to_numpy() > 0
        rows = source.rows[counts]
        # The levels are numbered once, in their order, since numbers are far quicker to group.
        coded = {
            name: pd.factorize(rows[name], sort=True, use_na_sentinel=False)
            for name in dict.fromkeys(name for grouping in source.groupings for name in grouping)
        }
        of_row = _numbered([codes for codes, _ in coded.values()], len(rows))
        first_rows, size = _firsts(of_row), of_row.max() + 1
        finest = {name: codes[first_rows] for name, (codes, _) in coded.items()}
        levels = {name: found.to_numpy(object) for name, (_, found) in coded.items()}
        amount, unit = rows["amount"].to_numpy(float), pd.factorize(rows["legal_unit"])[0]
        known = unit >= 0
        self.source = source
        self.values: Floats = np.bincount(of_row, amount).astype(float)
        # Finest cells by legal units, with a spare column in case none is known.
        self.amounts = sparse.csr_array(
            (amount[known], (of_row[known], unit[known])), shape=(size, unit.max() + 2)
        )
        self._anonymous = np.bincount(of_row, amount * ~known)
        self._family = np.zeros(size, np.int64)
        if source.families is not None:
            self._family = pd.factorize(source.families[counts].iloc[first_rows])[0]
        # A line of the tables is a level of the column that has the most, such as a county.
        by_length = [finest[name] for name in sorted(finest, key=lambda name: len(levels[name]))]
        self._line, self._across = _numbered(by_length[-1:], size), _numbered(by_length[:-1], size)
        self.cells: list[Cell] = []
        self._places: list[Ints] = []  # for each table, the cell that each finest one is in
        for grouping in source.groupings:
            places = _numbered([finest[name] for name in grouping], size)
            self._places.append(len(self.cells) + places)
            named = [levels[name][finest[name][_firsts(places)]] for name in grouping]
            self.cells += [(grouping, key) for key in list(zip(*named, strict=True)) or [()]]
        self.members = self._sums_of(np.arange(size))  # cells by finest cells
        self.totals: Floats = self.members @ self.values
        self.contributions: Floats = self.members @ np.bincount(of_row)  # each cell's rows

    def among(self, cells: Collection[Cell]) -> Flags:
        return np.array([cell in cells for cell in self.cells], dtype=bool)

    def named(self, marked: Flags) -> set[Cell]:
        return {self.cells[place] for place in np.flatnonzero(marked)}

    def within(self, cells: Collection[Cell]) -> set[Cell]:
        """Return the cells that lie wholly inside one of these."""
        shared = sparse.coo_array(self.members @ self.members[self.among(cells)].T)
        is_whole = shared.data == np.diff(self.members.indptr)[shared.row]
        return {self.cells[place] for place in shared.row[is_whole]}

    def neighbourhoods(self, finest: Ints, withheld: Flags) -> list[Ints]:
        """Return ever wider sets of finest cells around these, and last of all every one.

        In a long table, the narrowest is their own lines and a few that are withheld beside them.
        """
        every = np.arange(len(self.values))
        family = every[np.isin(self._family, self._family[finest])]
        found = [family, every] if len(family) < len(every) else [every]
        if len(family) > _LONG_TABLE:
            beside = np.isin(self._across, self._across[finest]) & (withheld @ self.members > 0)
            largest = every[beside][np.argsort(-self.values[beside], kind="stable")[:_FEW_LINES]]
            lines = self._line[np.append(finest, largest)]
            found.insert(0, family[np.isin(self._line[family], lines)])
        return found

    def concentration(self, sums: sparse.csr_array) -> Concentration:
        """Describe each row of `sums`, which marks some finest cells."""
        return Concentration.of(sparse.csr_array(sums @ self.amounts), sums @ self._anonymous)

    def remainders(self, withheld: Flags) -> sparse.csr_array:
        """Return what is left of each published cell when a table's published cells are taken away.

        Only remainders of several finest cells are given.
        """
        found = []
        for places in self._places:
            sums = self._sums_of(np.flatnonzero(withheld[places]))
            found.append(sums[~withheld & (np.diff(sums.indptr) > 1)])
        return sparse.vstack(found, format="csr")

    def _sums_of(self, finest: Ints) -> sparse.csr_array:
        """Return a row for each cell, which marks those of these finest cells that are in it."""
        rows = np.concatenate([places[finest] for places in self._places])
        marks = np.ones(len(rows)), (rows, np.tile(finest, len(self._places)))
        return sparse.csr_array(marks, shape=(len(self.cells), len(self.values)))


def _numbered(columns: list[Ints], count: int) -> Ints:
    """Number `count` rows by their combination of codes in these columns, in sorted order."""
    numbers = np.zeros(count, np.int64)
    for codes in columns:
        numbers = pd.factorize(numbers * (codes.max() + 1) + codes, sort=True)[0]
    return numbers


def _firsts(numbers: Ints) -> Ints:
    """Return the place at which each number first comes."""
    return np.unique(numbers, return_index=True)[1]
