"""Which cells of a set of tables must be withheld, so that no sensitive one can be worked out.

A cell is sensitive if it has too few employers, or one dominant one. Every figure is a sum over
the finest cells, so a sensitive cell can be recovered exactly when its indicator is a linear
combination of released ones. Cells are released, largest first, unless they complete one.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from pipelines.settings.publication import Publication

Grouping = tuple[str, ...]  # the columns that a table is broken down by; none for the whole
Cell = tuple[Grouping, tuple[str, ...]]
_ZERO = 1e-7


@dataclass(frozen=True)
class Source:
    """`rows` have `regon`, the `amount` at stake, and as text every column of `groupings`."""

    rows: pd.DataFrame
    groupings: Sequence[Grouping]  # the tables that it contributes to


def withheld_cells(
    sources: Sequence[Source],
    rules: Publication,
    is_hidden: Callable[[Cell], bool] = lambda _: False,
    public: Collection[Grouping] = (),
) -> set[Cell]:
    """`is_hidden` marks cells that are withheld already. Other cells of `public` tables are out."""
    tables = [_Table(source, rules) for source in sources if len(source.rows)]
    size: dict[Cell, int] = {}
    sensitive = set()
    for table in tables:
        for cell, employers, risky in zip(table.cells, table.employers, table.risky, strict=True):
            size[cell] = size.get(cell, 0) + employers
            if is_hidden(cell) or (risky and cell[0] not in public):
                sensitive.add(cell)
    if not sensitive and not any(table.has_risky_part for table in tables):
        return set()
    audits, hidden = [table.audit(sensitive, public) for table in tables], set(sensitive)
    for cell in sorted(size.keys() - sensitive, key=lambda c: (c[0] not in public, -size[c], c)):
        steps = [(audit, step) for audit in audits if (step := audit.step(cell))]
        if cell[0] not in public and any(audit.would_disclose(step) for audit, step in steps):
            hidden.add(cell)
            continue
        for audit, step in steps:
            audit.release(step)
    return hidden


class _Table:
    """One source's cells, as sets of its finest cells."""

    def __init__(self, source: Source, rules: Publication) -> None:
        rows, self._rules = source.rows, rules
        columns = list(dict.fromkeys(name for grouping in source.groupings for name in grouping))
        of_row = rows.groupby(columns).ngroup().to_numpy() if columns else np.zeros(len(rows), int)
        finest = rows.iloc[np.unique(of_row, return_index=True)[1]]
        employer = pd.factorize(rows["regon"])[0]
        self._amounts = sparse.csr_array((rows["amount"].to_numpy(float), (of_row, employer)))
        self.cells: list[Cell] = []
        blocks = []
        for grouping in source.groupings:
            keys = list(zip(*(finest[name] for name in grouping), strict=True)) or [()] * len(
                finest
            )
            levels = {level: place for place, level in enumerate(sorted(set(keys)))}
            places = [levels[key] for key in keys], np.arange(len(keys))
            blocks.append(sparse.csr_array((np.ones(len(keys)), places)))
            self.cells += [(grouping, level) for level in levels]
        self._members = sparse.vstack(blocks, format="csr")
        self.employers, self.risky = self._judge(self._members)
        parts = sparse.eye_array(len(finest), format="csr")
        self._risky_parts = parts[self._judge(parts)[1]]
        self.has_risky_part = bool(self._risky_parts.shape[0])

    def audit(self, sensitive: set[Cell], public: Collection[Grouping]) -> "_Audit":
        is_sensitive = np.array([cell in sensitive for cell in self.cells])
        # Differences can also isolate a finest cell that is in no table, or the sum of a table's
        # sensitive cells within a margin, which may still hold too few employers.
        secrets = [self._members[is_sensitive], self._risky_parts]
        for grouping in dict.fromkeys(cell[0] for cell in self.cells):
            own = is_sensitive & [cell[0] == grouping for cell in self.cells]
            if own.any():
                inside = sparse.diags_array(self._members[own].sum(axis=0))
                sums = sparse.csr_array(self._members @ inside)
                secrets.append(sums[self._judge(sums)[1]])
        candidates = np.flatnonzero(~is_sensitive)
        cells = [self.cells[place] for place in candidates]
        return _Audit(cells, self._members[candidates], sparse.vstack(secrets, format="csr"))

    def _judge(self, groups: sparse.csr_array) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """The employers in each group of finest cells, and whether it is sensitive."""
        amounts = sparse.csr_array(groups @ self._amounts)
        amounts.eliminate_zeros()
        employers, largest = np.diff(amounts.indptr), amounts.max(axis=1).toarray().ravel()
        dominated = largest > self._rules.max_dominance * amounts.sum(axis=1)
        return employers, (employers > 0) & ((employers < self._rules.min_employers) | dominated)


Step = tuple[NDArray[np.float64], NDArray[np.float64]]


class _Audit:
    """Gram-Schmidt on inner products: what is left of each cell and secret beside those released.

    Row r of `_on_cells` and `_on_secrets` holds their coordinates along the r-th released cell.
    """

    def __init__(
        self, cells: list[Cell], members: sparse.csr_array, secrets: sparse.csr_array
    ) -> None:
        self._place = {cell: place for place, cell in enumerate(cells)}
        self._products = (members @ members.T).toarray()
        crossed, left = (members @ secrets.T).toarray(), secrets.sum(axis=1)
        # A secret that all the cells together do not determine is safe whatever is released.
        ridge = self._products + 1e-9 * np.eye(len(cells))
        at_risk = left - np.sum(crossed * np.linalg.solve(ridge, crossed), axis=0) < 1e-3
        self._crossed, self._left = crossed[:, at_risk], left[at_risk]
        self._on_cells = np.zeros((len(cells), len(cells)), order="F")
        self._on_secrets = np.zeros((len(cells), len(self._left)))
        self._rank = 0

    def step(self, cell: Cell) -> Step | None:
        """Coordinates along what this cell would add; None if it adds nothing."""
        if (place := self._place.get(cell)) is None:
            return None
        known = self._on_cells[: self._rank, place]
        if (size := self._products[place, place] - known @ known) < _ZERO:
            return None
        return (
            (self._products[place] - known @ self._on_cells[: self._rank]) / np.sqrt(size),
            (self._crossed[place] - known @ self._on_secrets[: self._rank]) / np.sqrt(size),
        )

    def would_disclose(self, step: Step) -> bool:
        return bool(((self._left > _ZERO) & (self._left - step[1] ** 2 < _ZERO)).any())

    def release(self, step: Step) -> None:
        self._on_cells[self._rank], self._on_secrets[self._rank] = step
        self._left = self._left - step[1] ** 2
        self._rank += 1
