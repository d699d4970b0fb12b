"""Linear programs that tell whether the public figures leave a withheld one uncertain enough.

The proof is a *shift*: a change to the finest cells that moves the withheld figure far enough,
leaves every published cell as it is, and makes nothing negative. No reader can rule it out, unless
it takes a cell below what that reader's own company contributes. So a figure is safe once each
legal unit, and a reader with none, has a shift that it cannot rule out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, product

import numpy as np
import scipy  # which imports its slow `optimize` only when that is used
from scipy import sparse

from pipelines.disclosure.cells import Cell, Tabulation
from pipelines.disclosure.rules import Flags, Floats, Ints

Limits = tuple[Floats, Floats]  # the lower and the upper
OUTSIDER = -1  # a reader who contributes to no cell
_SLACK = 1e-6  # the relative error that the solver is allowed
_TRIFLE = 1e-4  # a cost that only decides between shifts of one price
_FEW_GOALS = 4  # up to this many goals are quicker to solve one at a time


@dataclass(frozen=True, eq=False)
class Goal:
    """A sum of finest cells that must be able to move by `width`, upwards if that is positive."""

    finest: Ints
    width: float
    least: float  # what must do if `width` cannot be had
    against_insiders: bool  # whether a reader may know its own company's parts
    owner: int = OUTSIDER  # a legal unit from which it needs no protection
    cell: Cell | None = None  # if it is a sensitive cell of a table


class Bounds:
    """Finds shifts in one tabulation. `room` is always how far each cell may move."""

    def __init__(self, table: Tabulation) -> None:
        self._table, self._parts = table, table.amounts.tocoo()
        self._members = table.members.tocsc()
        self._sizes = table.amounts.sum(axis=0)

    def unmet(self, goals: Sequence[Goal], room: Floats) -> list[Goal]:
        """Meet many goals with each shift, and return those that need a program of their own."""
        met: set[Goal] = set()
        for sign, against_insiders in product((1, -1), (True, False)):
            floor = self._floor(np.full(len(self._sizes), against_insiders))
            pending = [
                goal
                for goal in goals
                if goal.width * sign > 0 and goal.against_insiders == against_insiders
            ]
            while len(pending) > _FEW_GOALS:
                reached = self._meet_together(pending, room, floor)
                met.update(compress(pending, reached))
                pending = list(compress(pending, ~reached)) if reached.sum() > 1 else []
        return [goal for goal in goals if goal not in met]

    def moved_cells(
        self, goal: Goal, width: float, room: Floats, prices: Floats | None = None
    ) -> Flags | None:
        """Return the cells that the cheapest shifts for a goal move, or None if there are none.

        A price is that of withholding a cell, and so 0 for one that is withheld already. With
        no prices, nothing more can be withheld, and only the goal's surroundings are searched.
        """
        moved = np.zeros(len(room), dtype=bool)
        costs = np.zeros(len(room)) if prices is None else prices
        scopes = self._table.neighbourhoods(goal.finest, (costs == 0) & (room > 0))
        scopes = scopes[:1] if prices is None else scopes
        units, reader = np.arange(len(self._sizes)), OUTSIDER
        doubters = (units != goal.owner) & goal.against_insiders
        while True:
            # Each shift must convince one reader, and tries to convince the other doubters.
            floors = self._floor(units == reader), self._floor(doubters)
            shifts = (
                self._cheapest(goal.finest, width, scope, *floors, room, costs * ~moved)
                for scope in scopes
            )
            if (shift := next((each for each in shifts if each is not None), None)) is None:
                return None
            moved |= np.abs(self._table.members @ shift) > _SLACK * abs(width)
            doubters &= self._ruling_out(shift) & (units != reader)
            if not doubters.any():
                return moved
            reader = int(np.argmax(self._sizes * doubters))

    def _meet_together(self, goals: list[Goal], room: Floats, floor: Floats) -> Flags:
        """Find the shift that goes furthest towards all the goals. Mark those that it meets."""
        table, count = self._table, len(goals)
        widths = np.array([goal.width for goal in goals])
        sums = _marking([goal.finest for goal in goals], len(floor))
        bound = np.isfinite(room)
        # A variable for each goal is how far it moves, counted up to its width and no further.
        matrix = sparse.block_array(
            [[table.members[bound], None], [sums * np.sign(widths[0]), -sparse.eye_array(count)]],
            format="csc",
        )
        found = _solve(
            np.concatenate([np.zeros(len(floor)), -1 / np.abs(widths)]),
            matrix,
            rows=(np.append(-room[bound], [0] * count), np.append(room[bound], [np.inf] * count)),
            variables=(
                np.append(floor - table.values, [-np.inf] * count),
                np.append([np.inf] * len(floor), np.abs(widths)),
            ),
        )
        shift = np.zeros(len(floor)) if found is None else found[: len(floor)]
        return sums @ shift / widths > 1 - _SLACK

    def _cheapest(
        self,
        finest: Ints,
        width: float,
        scope: Ints,
        floor: Floats,
        wish: Floats,
        room: Floats,
        prices: Floats,
    ) -> Floats | None:
        """Find the cheapest shift of the finest cells in `scope` that moves `finest` by `width`.

        None of them falls below `floor`, and as few as may be below `wish`.
        """
        table, size, count = self._table, abs(width), len(scope)
        members, values = self._members[:, scope], table.values[scope]
        # A cell that reaches beyond the scope is a margin, which a wider search may spare.
        inside = np.bincount(members.indices, minlength=len(room))
        is_inside = inside == np.diff(table.members.indptr)
        priced = np.flatnonzero(is_inside & (prices > 0) & (room > 0))
        # Withholding costs the same however far a cell moves, so one that is too small to take
        # the whole shift costs more for each unit of it.
        rise, fall = room[priced], np.minimum(room, table.totals)[priced]
        # The rows are the cells, and then the goal.
        sums = sparse.vstack([members, sparse.csc_array(np.isin(scope, finest)[None] * 1.0)])
        moves = _marking(priced[:, None], len(room) + 1).T
        variables = [  # each with its effect on the rows, its cost and its limit
            (sums, np.full(count, _TRIFLE), np.full(count, np.inf)),
            (-sums, np.full(count, _TRIFLE), values - wish[scope]),
            (-sums, np.full(count, 10 * _TRIFLE), (wish - floor)[scope]),
            (-moves, prices[priced] / np.minimum(rise / size, 1), rise),
            (moves, prices[priced] / np.minimum(fall / size, 1), fall),
        ]
        effects, costs, limits = zip(*variables, strict=True)
        free = np.where(prices > 0, 0, room / size)
        found = _solve(
            np.concatenate(costs),
            sparse.hstack(effects, format="csc"),
            rows=(np.append(-free, np.sign(width)), np.append(free, np.sign(width))),
            variables=(np.zeros(sum(map(len, limits))), np.concatenate(limits) / size),
        )
        if found is None:
            return None
        shift = np.zeros(len(floor))
        shift[scope] = size * (found[: 3 * count].reshape(3, -1).T @ [1, -1, -1])
        return shift

    def _floor(self, knows: Flags) -> Floats:
        """Return the largest part of each finest cell that one of these legal units has."""
        floor, parts = np.zeros(len(self._table.values)), self._parts
        np.maximum.at(floor, parts.row, parts.data * knows[parts.col])
        return floor

    def _ruling_out(self, shift: Floats) -> Flags:
        """Mark the legal units that have more in some finest cell than the shift leaves there."""
        parts, values = self._parts, self._table.values
        too_low = parts.data > (values + shift + _SLACK * np.abs(shift))[parts.row] * (1 + 1e-12)
        return np.bincount(parts.col[too_low], minlength=len(self._sizes)) > 0


def _marking(sets: Sequence[Ints] | Ints, size: int) -> sparse.csr_array:
    """Return a matrix that has a row for each set of places, with ones in those places."""
    starts, places = np.cumsum([0, *map(len, sets)]), np.concatenate([np.zeros(0, int), *sets])
    return sparse.csr_array((np.ones(len(places)), places, starts), (len(sets), size))


def _solve(
    costs: Floats, matrix: sparse.csc_array, rows: Limits, variables: Limits
) -> Floats | None:
    """Minimise with HiGHS. A failure of the solver proves nothing, so it counts as no solution."""
    used = np.flatnonzero(variables[1] > variables[0])  # the others are 0, and would only take time
    # Unlike `linprog`, `milp` takes rows with two limits. No variable here is an integer.
    result = scipy.optimize.milp(
        costs[used],
        constraints=scipy.optimize.LinearConstraint(matrix[:, used], *rows),
        bounds=scipy.optimize.Bounds(variables[0][used], variables[1][used]),
        options={"presolve": False},  # it takes longer than these programs do
    )
    return np.bincount(used, result.x, len(costs)).astype(float) if result.success else None
