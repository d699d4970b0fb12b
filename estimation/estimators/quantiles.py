"""Distribution functions over the donors' own values, and quantiles as their inverse."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from estimation.arrays import Bools, Floats, Ints, ratio
from estimation.errors import OptionError
from estimation.estimators.estimator import Estimator
from estimation.estimators.targets import Targets
from estimation.outcomes import Outcome

# Where a model must be fitted at each threshold: these shares of the donors, closer in the tails.
_GRID = special.expit(np.linspace(-5, 5, 25))
_HEAP_SHARE, _HEAP_DONORS = 0.04, 5  # a value that so many donors have is a heap
_MAX_ELEMENTS = 200_000_000


@dataclass(frozen=True)
class Curves:
    """For each figure, the share of its population that is at or below each of `values`."""

    values: Floats
    shares: Floats  # curves by values, never falling; NaN for an empty domain
    of_figure: Ints
    is_heap: Bools  # for each of `values`, whether many donors have exactly it

    def place(self, shares: Floats) -> Ints:
        """For each figure, the first of `values` at which its curve reaches a share."""
        found = [
            np.searchsorted(self.shares[curve], share - 1e-10)
            for curve, share in zip(self.of_figure, shares, strict=True)
        ]
        return np.minimum(found, len(self.values) - 1)

    def invert(self, shares: Floats) -> Floats:
        defined = np.isfinite(shares) & np.isfinite(self.shares[self.of_figure, -1])
        return np.where(defined, self.values[self.place(np.maximum(shares, 1e-9))], np.nan)

    def around(self, shares: Floats) -> tuple[Floats, Floats]:
        """Return each figure's curve just before and after the jump in which it reaches a share."""
        place = self.place(shares)
        before = np.where(place > 0, self.shares[self.of_figure, place - 1], 0)
        return before, self.shares[self.of_figure, place]

    def only(self, figures: Ints) -> "Curves":
        return replace(self, of_figure=self.of_figure[figures])


def distribution(
    outcome: Outcome, targets: Targets, estimator_at: Callable[[float], Estimator]
) -> tuple[Curves, Floats]:
    """The curves of figures that ask for quantiles, and the threshold nearest to each quantile.

    The variance of the curve at that threshold gives the quantile's (Woodruff 1952).
    """
    values, wanted = outcome.distinct, np.array([each.quantile for each in targets.statistics])
    # The quantiles of one domain, under one weighting, lie on one curve.
    weighting = np.unique([each.times or "" for each in targets.statistics], return_inverse=True)[1]
    _, first, of_figure = np.unique(
        weighting * len(targets.domains) + targets.domain, return_index=True, return_inverse=True
    )
    if len(first) * len(values) > _MAX_ELEMENTS:
        raise OptionError(
            f"Quantiles of '{outcome.name}' in {len(first):,} domains need too much memory. "
            "Round the outcome, or ask for fewer domains."
        )
    distinct = targets.only(first, sized=False)
    present = len(targets.samples.present.donors)
    mass = outcome.by_distinct[:, :present].sum(axis=1)
    among_donors = np.cumsum(mass) / present
    is_heap = mass >= max(_HEAP_SHARE * present, _HEAP_DONORS)
    # A heap's size differs between groups, so the curve is fitted on both of its sides.
    heaps = np.flatnonzero(is_heap)
    grid = np.concatenate([np.searchsorted(among_donors, _GRID), heaps, heaps - 1])
    grid = np.unique(np.clip(grid, 0, len(values) - 1))
    middle = estimator_at(values[grid[len(grid) // 2]])
    if middle.imputer is None or middle.imputer.carries_values or targets.samples.totals:
        shares, grid = _from_weights(outcome, distinct, middle), np.arange(len(values))
    else:
        grid = grid[grid < len(values) - 1]
        whole = targets.samples.block
        fitted = [distinct.evaluate(estimator_at(at).full_fit, whole)[:, 0] for at in values[grid]]
        shares = _between_thresholds(among_donors, grid, np.reshape(fitted, (-1, len(first))).T)
    # Negative weights can make a curve fall. Sorting mends that, and never makes it worse
    # (Chernozhukov, Fernández-Val and Galichon 2010).
    curves = Curves(values, np.sort(shares, axis=1), of_figure, is_heap)
    place = curves.place(wanted)
    # On a heap, take the side where the curve is further from 0 and 1, at which it shows no error.
    before, after = curves.around(wanted)
    place -= is_heap[place] & (before * (1 - before) > after * (1 - after))
    if 0 < len(grid) < len(values):
        place = grid[np.abs(among_donors[grid] - among_donors[place, None]).argmin(axis=1)]
    return curves, values[place]


def _from_weights(outcome: Outcome, targets: Targets, estimator: Estimator) -> Floats:
    parts = []
    for derivatives in targets.derivatives(estimator):
        weights = estimator.influence(derivatives).weights
        assert weights is not None or derivatives.donor_values is not None
        mass = outcome.by_distinct @ (derivatives.donor_values if weights is None else weights)
        parts.append(ratio(np.cumsum(mass, axis=0), mass.sum(axis=0), otherwise=np.nan).T)
    defined = np.isfinite(targets.evaluate(estimator.full_fit, targets.samples.block))
    return np.where(defined, np.vstack(parts), np.nan)


def _between_thresholds(among_donors: Floats, grid: Ints, fitted: Floats) -> Floats:
    """From one fitted threshold to the next, a curve rises as the donors' own does."""
    known = np.concatenate([[0], among_donors[grid], [1]])
    curves = np.array([np.interp(among_donors, known, [0, *np.sort(row), 1]) for row in fitted])
    return np.where(np.isnan(fitted).any(axis=1, keepdims=True), np.nan, curves)
