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
_FAMILY = "<family>"
# Beyond so many finest cells, a search for complements begins with so many lines of the table.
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

    texts = table.reindex(columns=["domain", "level", "category"]).astype(object).fillna("")
    return [readings(*row) for row in texts.to_numpy().tolist()]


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
        rows = source.rows.assign(**{_FAMILY: 0 if source.families is None else source.families})
        rows = rows[rows["amount"] > 0]
        columns = list(dict.fromkeys(name for grouping in source.groupings for name in grouping))
        of_row = _numbered(rows, columns)
        finest = rows.iloc[np.unique(of_row, return_index=True)[1]]
        amount, unit = rows["amount"].to_numpy(float), pd.factorize(rows["legal_unit"])[0]
        known = unit >= 0
        self.source = source
        self.values: Floats = np.bincount(of_row, amount).astype(float)
        # Finest cells by legal units, with a spare column in case none is known.
        self.amounts = sparse.csr_array(
            (amount[known], (of_row[known], unit[known])), shape=(len(finest), unit.max() + 2)
        )
        self._anonymous = np.bincount(of_row, amount * ~known)
        self._family = pd.factorize(finest[_FAMILY])[0]
        # A line of the tables is a level of the column that has the most, such as a county.
        by_length = sorted(columns, key=lambda name: finest[name].nunique())
        self._line = _numbered(finest, by_length[-1:])
        self._across = _numbered(finest, by_length[:-1])
        self.cells: list[Cell] = []
        blocks = []
        for grouping in source.groupings:
            keys = list(zip(*(finest[name] for name in grouping), strict=True))
            keys = keys or [()] * len(finest)
            levels = {level: place for place, level in enumerate(sorted(set(keys)))}
            places = [levels[key] for key in keys], np.arange(len(keys))
            blocks.append(sparse.csr_array((np.ones(len(keys)), places)))
            self.cells += [(grouping, level) for level in levels]
        self.members = sparse.vstack(blocks, format="csr")  # cells by finest cells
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
        found = [self.members[:0]]
        for grouping in self.source.groupings:
            own = withheld & [cell[0] == grouping for cell in self.cells]
            inside = sparse.diags_array(self.members[own].sum(axis=0))
            sums = sparse.csr_array(self.members[~withheld] @ inside)
            sums.eliminate_zeros()
            found.append(sums[np.diff(sums.indptr) > 1])
        return sparse.vstack(found, format="csr")


def _numbered(rows: pd.DataFrame, columns: list[str]) -> Ints:
    """Number the rows by their combination of these columns."""
    return rows.groupby(columns).ngroup().to_numpy() if columns else np.zeros(len(rows), np.int64)
