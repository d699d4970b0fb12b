"""Raking: the positive weights nearest to given ones that reproduce given means.

A target that no moderate weights can meet is relaxed. It gets some slack, which lets it be missed
in proportion to its multiplier, as in ridge calibration. All other targets are met exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from estimation.arrays import Bools, Floats, Ints, column_sums, distinct_rows, ratio
from estimation.formula.covariates import Cells
from estimation.models.algebra import gram, solve_each

# Where targets contradict each other, the one with more slack gives way. A loose one is always
# missed by a little, which is quicker for targets that are known to contradict others slightly.
FIRM, YIELDING, LOOSE = 1e-11, 1e-8, 2e-3
_LARGEST_MULTIPLIER = 6.0  # the logarithm of what one target may multiply a weight by
_LEAST_KEPT = 0.02  # of a category's weight, where its target is about zero or below
_LEAST_LOG_FACTOR = -25.0  # so that an outlier's weight stays above zero in single precision
_LARGEST_MOVE = 2.0  # of a log weight in one step
_SMALL_MOVE = 0.1  # after which the information has hardly changed, and serves again
_TOLERANCE = 1e-7
_STEPS, _ROUNDS = 25, 12


@dataclass(frozen=True, eq=False)
class Target:
    """The means of one variable, or the shares of its categories, among the rows that have it."""

    name: str
    levels: Sequence[str | None]  # [None] for a number
    level_of_row: Ints  # -1 where the variable is missing
    values: Floats  # by row; 1 for a category
    means: Floats  # levels by replicates; the first column is the estimate itself
    slack: float
    within: str | None = None  # the part of the population that it is of, if not the whole

    @cached_property
    def known(self) -> Bools:
        return self.level_of_row >= 0

    @cached_property
    def is_share(self) -> bool:
        return bool(np.isin(self.values[self.known], (0, 1)).all())

    def matrix(self, values: Floats) -> sparse.csr_array:
        """Return rows by levels, with each row's value in the column of its level."""
        rows = np.flatnonzero(self.known & (values != 0))
        shape = len(values), len(self.levels)
        return sparse.csr_array((values[rows], (rows, self.level_of_row[rows])), shape=shape)

    def achieved(self, weights: Floats) -> Floats:
        """Return the means that `weights` (rows by replicates) give."""
        sums = self.summing @ weights
        return ratio(sums[1:], sums[0], otherwise=np.nan)

    @cached_property
    def summing(self) -> sparse.csr_array:
        """The matrix that adds up the weight of the known rows, and then each level's values."""
        known = sparse.csr_array(1.0 * self.known[None])
        return sparse.vstack([known, self.matrix(self.values).T], format="csr")

    @cached_property
    def standard(self) -> tuple[float, float]:
        """A centre and a scale that make its multipliers comparable with a category's."""
        if self.is_share:
            return 0.0, 1.0
        values = self.values[self.known]
        centre = float(values.mean()) if len(self.levels) == 1 else 0.0
        return centre, float(np.sqrt(np.mean((values - centre) ** 2))) or 1.0


class Raking:
    """Rakes one block of replicates after another. The first sets where the others start."""

    def __init__(self, targets: Sequence[Target], rows: int) -> None:
        self._targets = targets
        # Besides the targets, the weight of the rows that have each variable is held as it is.
        masks = {each.known.tobytes(): each.known for each in targets if not each.known.all()}
        self._masks = 1.0 * np.array([np.ones(rows, dtype=bool), *masks.values()])
        place = {key: number + 1 for number, key in enumerate(masks)}
        self._mask_of_target = [place.get(each.known.tobytes(), 0) for each in targets]
        blocks = [sparse.csr_array(mask[:, None]) for mask in self._masks]
        for each in targets:
            centre, scale = each.standard
            blocks.append(each.matrix((each.values - centre) / scale))
        examples, cell = distinct_rows(
            [column for each in targets for column in (each.level_of_row, each.values)], rows
        )
        matrix = sparse.hstack(blocks, format="csr")[examples]
        matrix.sort_indices()
        self._filled = np.flatnonzero(abs(matrix).sum(axis=0))  # no weight can fill the others
        self._cells = Cells(matrix[:, self._filled], cell)
        widths = [block.shape[1] for block in blocks]
        slack = [0.0, *[FIRM] * len(masks), *(each.slack for each in targets)]
        is_share = [*[True] * len(self._masks), *(each.is_share for each in targets)]
        self._is_share = np.repeat(is_share, widths)[self._filled, None]
        self._slack = np.repeat(slack, widths)[self._filled, None]
        self._multipliers = np.zeros_like(self._slack)
        self._is_started = False

    def rake(self, start: Floats, total: Floats, replicates: range) -> Floats:
        """Return weights (rows by replicates) that add up to `total` and meet those replicates."""
        shares = start / column_sums(start)
        wanted = list(self._masks @ shares)
        for each, mask in zip(self._targets, self._mask_of_target, strict=True):
            centre, scale = each.standard
            wanted += list((each.means[:, replicates] - centre) / scale * wanted[mask])
        multipliers, slack = self._solve(self._cells.add_up(shares), np.array(wanted)[self._filled])
        if not self._is_started:
            self._multipliers, self._slack = multipliers[:, :1], slack[:, :1]
            self._is_started = True
        factors = np.exp(np.maximum(self._cells.matrix @ multipliers, _LEAST_LOG_FACTOR))
        return shares * total * factors[self._cells.of_unit]

    def _solve(self, shares: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """Find the multipliers and the slack, which grows until no multiplier is too large."""
        matrix, width = self._cells.matrix, shares.shape[1]
        sizes = matrix.power(2).T @ shares
        wanted = np.where(self._is_share, np.maximum(wanted, _LEAST_KEPT * sizes), wanted)
        multipliers, slack = (np.tile(x, width) for x in (self._multipliers, self._slack))
        going = np.arange(width)
        for _ in range(_ROUNDS):
            own = (each[:, going] for each in (shares, wanted, slack * sizes, multipliers, sizes))
            multipliers[:, going], missed = _newton(matrix, *own)
            too_large = (np.abs(multipliers[:, going]) > _LARGEST_MULTIPLIER) & (self._slack > 0)
            if not too_large.any():
                break
            enough = np.abs(missed) / sizes[:, going] / (_LARGEST_MULTIPLIER / 2)
            slack[:, going] = np.maximum(slack[:, going], enough * too_large)
            going = going[too_large.any(axis=0)]
        return multipliers, slack


def _newton(
    matrix: sparse.csr_array,
    shares: Floats,
    wanted: Floats,
    ridge: Floats,
    multipliers: Floats,
    sizes: Floats,
) -> tuple[Floats, Floats]:
    """Find multipliers at which each target is missed by `ridge` times its own, and the misses."""
    diagonal, missed = np.arange(matrix.shape[1]), np.empty_like(wanted)
    weights = shares * np.exp(matrix @ multipliers)
    going, information, is_near = np.arange(shares.shape[1]), np.empty(0), False
    for steps in range(_STEPS + 1):
        missed[:, going] = wanted[:, going] - matrix.T @ weights
        score = (missed - ridge * multipliers)[:, going]
        unmet = (np.abs(score) > _TOLERANCE * sizes[:, going]).any(axis=0)
        if steps == _STEPS or not unmet.any():
            break
        if not unmet.all():
            going, score, weights = going[unmet], score[:, unmet], weights[:, unmet]
            information = information[unmet] if steps else information
        if not is_near:
            information = gram(matrix, weights)
            information[:, diagonal, diagonal] += ridge[:, going].T
        step = np.nan_to_num(solve_each(information, score))
        move = matrix @ step
        largest = np.maximum(move.max(axis=0), -move.min(axis=0))
        damping = _LARGEST_MOVE / np.maximum(largest, _LARGEST_MOVE)
        multipliers[:, going] += step * damping
        weights *= np.exp(np.multiply(move, damping, out=move), out=move)
        is_near = largest.max() < _SMALL_MOVE
    return multipliers, missed
