"""Sampling schemes. Each gives the variance of a total, and bootstrap factors with that variance.

`values` are weighted contributions, with one row for each sampled unit and one column a statistic.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy import sparse, special

from estimation.arrays import Bools, Floats, Ints, ratio, summing_matrix
from estimation.design.resampling import Keys, by_row, keyed_uniforms, multinomial_counts
from estimation.errors import DesignError

_POISSON_CDF = special.pdtr(np.arange(20), 1.0)


@dataclass(frozen=True, eq=False)
class Layout:
    """The units that were drawn independently, from which degrees of freedom follow."""

    primary_of_row: Ints
    stratum_of_primary: Ints
    certain: Bools  # by primary unit: it adds no sampling variance
    max_degrees: float = np.inf

    @classmethod
    def of_rows(cls, certain: Bools, max_degrees: float = np.inf) -> "Layout":
        """Every row is a primary unit, in one stratum."""
        rows = len(certain)
        return cls(np.arange(rows), np.zeros(rows, dtype=np.int64), certain, max_degrees)


class Scheme(Protocol):
    """How a sample was drawn, as far as its variance depends on that."""

    def layout(self) -> Layout: ...

    def variance(self, values: Floats) -> Floats: ...

    def own_share(self) -> Floats:
        """How much of a unit's own squared value `variance` counts: 1 less the sampled fraction."""
        ...

    def factors(self, seeds: Keys, rows: Ints) -> Floats:
        """Multipliers of the weights of `rows` (rows by replicates)."""
        ...


@dataclass(frozen=True, eq=False)
class Stratified:
    """Primary units drawn within strata. They are numbered so that each stratum is a run."""

    primary_of_row: Ints
    starts: Ints
    unsampled_share: Floats  # by stratum
    keys: Keys  # by primary unit
    averaged: Bools | None = (
        None  # by stratum: it has one unit, and the others' shares make up for it
    )

    @cached_property
    def _sizes(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def _stratum(self) -> Ints:
        return np.repeat(np.arange(len(self._sizes)), self._sizes)

    @cached_property
    def _variance_of_all(self) -> Callable[[Floats], Floats]:
        return self.variance_of(np.arange(len(self.primary_of_row)))

    def layout(self) -> Layout:
        return Layout(self.primary_of_row, self._stratum, self.unsampled_share[self._stratum] == 0)

    def variance(self, values: Floats) -> Floats:
        return self._variance_of_all(values)

    def within(self, rows: Ints) -> "Stratified":
        """Return the scheme of a subset, whose lone units take the average of its own strata."""
        if self.averaged is None:
            return self
        measured = ~self.averaged[np.unique(self._stratum[self.primary_of_row[rows]])]
        if not measured.any():
            raise DesignError(
                "Every stratum of the subset holds a single unit, so there is no variance to "
                "average. Choose another rule with single_unit_strata."
            )
        inflation = np.mean(~self.averaged) / measured.mean()
        return replace(self, unsampled_share=self.unsampled_share * inflation)

    def variance_of(self, rows: Ints) -> Callable[[Floats], Floats]:
        """Return `variance` for values of these rows alone. All other units count as zeros."""
        primaries, primary = np.unique(self.primary_of_row[rows], return_inverse=True)
        stratum = self._stratum[primaries]
        to_primary = summing_matrix(primary, len(primaries))
        to_stratum = summing_matrix(stratum, len(self._sizes))
        return partial(self._variance, to_primary, to_stratum, stratum)

    def _variance(
        self,
        to_primary: sparse.csr_array,
        to_stratum: sparse.csr_array,
        stratum: Ints,
        values: Floats,
    ) -> Floats:
        sizes, totals = self._sizes, to_primary @ values
        sums = to_stratum @ totals
        means = sums / sizes[:, None]
        means[sizes == 1] = sums.sum(axis=0) / len(self.keys)  # a lone unit's is the mean of all
        totals -= means.take(stratum, axis=0)
        factor = self.unsampled_share * sizes / np.maximum(sizes - 1, 1)
        zeros = sizes - np.bincount(stratum, minlength=len(sizes))
        return factor[stratum] @ np.square(totals, out=totals) + (factor * zeros) @ means**2

    def own_share(self) -> Floats:
        return self.unsampled_share[self._stratum[self.primary_of_row]]

    def factors(self, seeds: Keys, rows: Ints) -> Floats:
        """The rescaling bootstrap of Rao and Wu, with n - 1 draws in each stratum."""
        sizes, share, primary = self._sizes, self.unsampled_share, self.primary_of_row[rows]
        # A share above 1 (the rule "average") takes fewer draws, so that weights stay positive.
        draws = np.maximum((sizes - 1) // np.maximum(share, 1), sizes > 1).astype(np.int64)
        shrink = np.sqrt(share * np.where(sizes > 1, draws / np.maximum(sizes - 1, 1), 1))
        counts = multinomial_counts(self.keys, self.starts, draws, seeds)
        stratum, lone = self._stratum[primary], np.flatnonzero((sizes == 1) & (share > 0))
        doubled = keyed_uniforms(self.keys[self.starts[lone]], seeds) < 0.5
        counts[:, self.starts[lone]] = 2 * doubled
        # Holding the number of units fixed centres the lone ones on the mean of all.
        growth = 1 + np.sum((2.0 * doubled - 1) * shrink[lone], axis=1) / len(self.keys)
        slope, base = (shrink * sizes / np.maximum(draws, 1))[stratum], 1 - shrink[stratum]
        factors = by_row(counts, primary, slope, base, ratio(np.ones(1), growth))
        factors[:, growth <= 0] = 1
        return factors


@dataclass(frozen=True, eq=False)
class Multistage:
    """Several stages, each of whose strata lie within the units of the stage before.

    A stage's `unsampled_share` is already multiplied by the earlier stages' sampled fractions.
    """

    stages: tuple[Stratified, ...]

    def within(self, rows: Ints) -> "Multistage":
        return Multistage((self.stages[0].within(rows), *self.stages[1:]))

    def layout(self) -> Layout:
        """Within a unit that was taken with certainty, the next stage's units are the primaries."""
        layout, *later = (stage.layout() for stage in self.stages)
        for inner in later:
            opened = layout.certain[layout.primary_of_row]
            replaced = np.isin(np.arange(len(layout.certain)), layout.primary_of_row[opened])
            within = np.isin(
                inner.stratum_of_primary, inner.stratum_of_primary[inner.primary_of_row[opened]]
            )
            kept = np.concatenate([~replaced, within])
            of_row = np.where(opened, inner.primary_of_row + len(replaced), layout.primary_of_row)
            inner_strata = inner.stratum_of_primary + layout.stratum_of_primary.max() + 1
            strata = np.concatenate([layout.stratum_of_primary, inner_strata])[kept]
            layout = Layout(
                (np.cumsum(kept) - 1)[of_row],
                np.unique(strata, return_inverse=True)[1],
                np.concatenate([layout.certain, inner.certain])[kept],
            )
        return layout

    def variance(self, values: Floats) -> Floats:
        return np.sum([stage.variance(values) for stage in self.stages], axis=0)

    def own_share(self) -> Floats:
        return np.sum([stage.own_share() for stage in self.stages], axis=0)

    def factors(self, seeds: Keys, rows: Ints) -> Floats:
        """The product of the stages' factors, each damped by the spread of those before it."""
        factors, mean_square = np.ones((len(rows), len(seeds))), np.ones((len(rows), 1))
        for stage in self.stages:
            factors *= 1 + (stage.factors(seeds, rows) - 1) / np.sqrt(mean_square)
            mean_square += stage.own_share()[rows, None]
        return factors


@dataclass(frozen=True, eq=False)
class Poisson:
    """Every unit drawn independently."""

    probabilities: Floats
    keys: Keys

    def layout(self) -> Layout:
        return Layout.of_rows(self.own_share() < 1e-12)

    def variance(self, values: Floats) -> Floats:
        return self.own_share() @ values**2

    def own_share(self) -> Floats:
        return 1 - self.probabilities

    def factors(self, seeds: Keys, rows: Ints) -> Floats:
        counts = np.searchsorted(_POISSON_CDF, keyed_uniforms(self.keys[rows], seeds))
        return (1 + np.sqrt(self.own_share()[rows]) * (counts.astype(float) - 1)).T


@dataclass(frozen=True, eq=False)
class Pairwise:
    """Known joint inclusion probabilities: the Horvitz-Thompson variance, the paper's V1."""

    form: Floats  # 1 - p_i p_j / p_ij
    keys: Keys

    @cached_property
    def _root(self) -> Floats:
        values, vectors = np.linalg.eigh(self.form)
        return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

    def layout(self) -> Layout:
        return Layout.of_rows(self.own_share() < 1e-12)

    def variance(self, values: Floats) -> Floats:
        return np.sum(values * (self.form @ values), axis=0)

    def own_share(self) -> Floats:
        return np.diag(self.form)

    def factors(self, seeds: Keys, rows: Ints) -> Floats:
        """The generalised bootstrap: random signs, given the covariance of the design."""
        signs = np.where(keyed_uniforms(self.keys, seeds) < 0.5, -1.0, 1.0)
        return 1 + self._root[rows] @ signs.T


@dataclass(frozen=True, eq=False)
class Supplied:
    """The office's replicates. The variance is the sum of squared deviations times `scales`."""

    ratios: Floats  # replicate weight over weight
    scales: Floats  # by replicate
    degrees: float

    def layout(self) -> Layout:
        return Layout.of_rows(self.own_share() < 1e-12, self.degrees)

    def variance(self, values: Floats) -> Floats:
        return self.scales @ ((self.ratios - 1).T @ values) ** 2

    def own_share(self) -> Floats:
        return (self.ratios - 1) ** 2 @ self.scales

    def factors(self, seeds: Keys, rows: Ints) -> Floats:
        raise TypeError("Supplied replicates are used as they are, never drawn.")


class Census:
    """Known population totals, which have no sampling variance."""

    def layout(self) -> Layout:
        return Layout.of_rows(np.ones(1, dtype=bool))

    def variance(self, values: Floats) -> Floats:
        return np.zeros(values.shape[1])

    def own_share(self) -> Floats:
        return np.zeros(1)

    def factors(self, seeds: Keys, rows: Ints) -> Floats:
        return np.ones((1, len(seeds)))
