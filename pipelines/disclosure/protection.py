"""Choosing the cells to withhold: the sensitive ones, and as few others as keep those uncertain."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pipelines.disclosure.bounds import OUTSIDER, Bounds, Goal
from pipelines.disclosure.cells import Cell, Source, Tabulation
from pipelines.disclosure.earlier import Precedent
from pipelines.disclosure.rules import Concentration, Flags, Floats, Ints
from pipelines.settings.publication import Publication

_NOT_EXACT = 1e-3  # a figure that can move by this share of itself cannot be worked out exactly


@dataclass(frozen=True)
class Protection:
    withheld: set[Cell]
    exposed: set[Cell]  # sensitive cells that the public figures narrow too far all the same


def protect(
    sources: Sequence[Source],
    rules: Publication,
    is_hidden: Callable[[Cell], bool] = lambda _: False,
    precedent: Precedent | None = None,
) -> Protection:
    """Choose one set of cells for all the sources. `is_hidden` marks those withheld elsewhere."""
    precedent = precedent or Precedent()
    tables = [Tabulation(source) for source in sources if (source.rows["amount"] > 0).any()]
    prices = _prices(tables)
    audits = [_Audit(table, rules, precedent, prices) for table in tables]
    sensitive = {cell for audit in audits for cell in audit.sensitive}
    by_amount = {cell for audit in audits if not audit.is_variance for cell in audit.sensitive}
    secret = sensitive | set(filter(is_hidden, prices))
    # An earlier release relies on the cells that it withholds, so none of them is shown now.
    withheld = secret | (prices.keys() & precedent.withheld)

    # The cells' upper bounds come first, since their complements meet most other goals too.
    withheld |= _complements(
        {each: each.upper_goals(secret, by_amount) for each in audits}, withheld
    )
    withheld |= _complements({each: each.other_goals(secret) for each in audits}, withheld)
    while more := _complements({each: each.remainder_goals(withheld) for each in audits}, withheld):
        withheld |= more
    return Protection(withheld, {cell for audit in audits for cell in audit.exposed})


@dataclass
class _Proof:
    """How a goal that needed a program of its own was met."""

    audit: "_Audit"
    goal: Goal
    width: float
    room: Floats
    cells: set[Cell]  # those that must be withheld for it


def _complements(goals: dict["_Audit", list[Goal]], withheld: set[Cell]) -> set[Cell]:
    """Return the further cells that these goals need."""
    proofs, chosen = [], set[Cell]()
    for audit, own in goals.items():
        for goal in audit.hard_goals(own, withheld):
            if proof := audit.prove(goal, withheld | chosen):
                proofs.append(proof)
                chosen |= proof.cells - withheld
    # A cell that was chosen early may have become needless through later ones.
    prices = {cell: each.audit.prices[cell] for each in proofs for cell in each.cells}
    for cell in sorted(chosen, key=lambda cell: (-prices[cell], cell)):
        others = withheld | (chosen - {cell})
        if all(each.audit.prove_again(each, others) for each in proofs if cell in each.cells):
            chosen.remove(cell)
    return chosen


def _prices(tables: list[Tabulation]) -> dict[Cell, float]:
    """Price each cell by its size, and a margin well above the cells that it adds up."""
    sizes: dict[Cell, float] = {}
    for table in tables:
        for cell, size in zip(table.cells, table.contributions, strict=True):
            sizes[cell] = max(sizes.get(cell, 0), size)
    return {cell: (size + 10) / 4 ** len(cell[0]) for cell, size in sizes.items()}


class _Audit:
    """What must stay uncertain in one source, and how far its cells may be supposed to move."""

    def __init__(
        self, table: Tabulation, rules: Publication, precedent: Precedent, prices: dict[Cell, float]
    ) -> None:
        source, share = table.source, rules.p_percent / 100
        self._table, self._rules, self._bounds = table, rules, Bounds(table)
        self.is_variance = source.is_variance
        self._share = (1 + share) ** 2 - 1 if source.is_variance else share
        self.prices = prices
        self._prices = np.array([prices[cell] for cell in table.cells])
        self._public = np.array([cell[0] in source.public for cell in table.cells])
        self._parts = table.concentration(table.members)
        self._guarded = self._breaks_rule(self._parts)
        self.sensitive = table.named(self._guarded & ~self._public)
        self.exposed: set[Cell] = set()
        self._insiders = not source.is_modelled
        self._seen: set[bytes] = set()
        # A room is how far each cell can move if it is withheld, and the rooms are tried in turn.
        # A cell that an earlier release shows is fixed in the first, moves as far as it was revised
        # in the second, and is free in the last, which ignores that release.
        shown, free = table.among(precedent.shown), np.full(len(table.cells), np.inf)
        self._rooms = [np.where(shown, 0, free)]
        if shown.any():
            revised = np.array([source.revised.get(cell, 0) for cell in table.cells])
            self._rooms += [np.where(shown, revised * table.totals, free), free]

    def upper_goals(self, secret: set[Cell], by_amount: set[Cell]) -> list[Goal]:
        """A cell whose amounts are sensitive must be able to be p% higher, and so must its error.

        Where only the variance is sensitive, it is enough to keep its largest part uncertain.
        """
        table, parts = self._table, self._parts
        in_full = table.among(by_amount) if self.is_variance else self._guarded
        least = self._least(parts)
        widths = np.maximum(self._share * parts.total * in_full, least)
        wanted = (in_full | self._guarded) & table.among(secret)
        cells = [cell if cell in self.sensitive else None for cell in table.cells]
        return [
            Goal(finest, widths[at], least[at], self._insiders, _sole_owner(parts, at), cells[at])
            for at, finest in self._unseen(table.members, wanted)
        ]

    def other_goals(self, secret: set[Cell]) -> list[Goal]:
        """It must be able to be p% lower too, and no other secret may be known exactly."""
        table, parts = self._table, self._parts
        if self.is_variance:
            return []
        least = _NOT_EXACT * parts.total
        widths = np.maximum(self._share * parts.total, least)
        lower = [
            Goal(_row(table.members, at), -widths[at], -least[at], self._insiders, parts.leader[at])
            for at in np.flatnonzero(self._guarded & table.among(secret)).tolist()
        ]
        # Differences between tables can isolate a finest cell that none of them shows.
        finest_cells = self._goals_of(sparse.eye_array(len(table.values), format="csr"), False)
        hidden = [
            Goal(finest, least[at], least[at], against_insiders=False)
            for at, finest in self._unseen(table.members, table.among(secret))
        ]
        return lower + finest_cells + hidden

    def remainder_goals(self, withheld: set[Cell]) -> list[Goal]:
        """The sum of a margin's withheld cells may be as sensitive as a cell."""
        return self._goals_of(self._table.remainders(self._table.among(withheld)), self._insiders)

    def hard_goals(self, goals: list[Goal], withheld: set[Cell]) -> list[Goal]:
        """Return those that may need more than these withheld cells, the widest first."""
        room = np.where(self._table.among(withheld), self._rooms[0], 0)
        return sorted(self._bounds.unmet(goals, room), key=lambda goal: -abs(goal.width))

    def prove(self, goal: Goal, withheld: set[Cell]) -> _Proof | None:
        """Find the cheapest cells that meet a goal, or note that none do."""
        is_withheld = self._table.among(withheld)
        for room in self._rooms:
            allowed = np.where(self._public & ~is_withheld, 0, room)
            for width in dict.fromkeys((goal.width, goal.least)):
                moved = self._bounds.moved_cells(goal, width, allowed, self._prices * ~is_withheld)
                if moved is not None:
                    if goal.cell and len(self._rooms) > 1 and room is self._rooms[-1]:
                        self.exposed.add(goal.cell)
                    return _Proof(self, goal, width, room, self._table.named(moved))
        # Margins that cannot be withheld bind a variance or a modelled figure only roughly.
        if goal.cell and self._insiders and not self.is_variance:
            self.exposed.add(goal.cell)
        return None

    def prove_again(self, proof: _Proof, withheld: set[Cell]) -> bool:
        """Tell whether these cells alone meet its goal and, if so, make it rest on them."""
        room = np.where(self._table.among(withheld), proof.room, 0)
        moved = self._bounds.moved_cells(proof.goal, proof.width, room)
        if moved is not None:
            proof.cells = self._table.named(moved)
        return moved is not None

    def _goals_of(self, sums: sparse.csr_array, against_insiders: bool) -> list[Goal]:
        """A sum that is in no table need only keep its largest part p% uncertain."""
        parts = self._table.concentration(sums)
        least = self._least(parts)
        return [
            Goal(finest, least[at], least[at], against_insiders, _sole_owner(parts, at))
            for at, finest in self._unseen(sums, self._breaks_rule(parts))
        ]

    def _unseen(self, sums: sparse.csr_array, marked: Flags) -> Iterator[tuple[int, Ints]]:
        """Yield the place and the finest cells of each marked sum that has had no goal yet."""
        for place in np.flatnonzero(marked).tolist():
            if (key := (finest := _row(sums, place)).tobytes()) not in self._seen:
                self._seen.add(key)
                yield place, finest

    def _breaks_rule(self, parts: Concentration) -> Flags:
        if self.is_variance:
            return parts.shortfall(self._share) > 0
        return parts.breaks(self._rules)

    def _least(self, parts: Concentration) -> Floats:
        return np.maximum(parts.shortfall(self._share), _NOT_EXACT * parts.total)


def _sole_owner(parts: Concentration, place: int) -> int:
    is_alone = parts.units[place] == 1 and not parts.anonymous[place]
    return int(parts.leader[place]) if is_alone else OUTSIDER


def _row(sums: sparse.csr_array, place: int) -> Ints:
    return np.sort(sums.indices[sums.indptr[place] : sums.indptr[place + 1]]).astype(np.int64)
