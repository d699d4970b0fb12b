"""Where donors and recipients are placed for matching: by covariates, or by predictions."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from estimation.arrays import Bools, Floats, Ints, distinct_rows, summing_matrix
from estimation.formula.covariates import Covariates
from estimation.matching.line import impute_on_line, search_line
from estimation.matching.neighbours import Neighbours, tie_tolerance
from estimation.matching.tree import Tree
from estimation.models.outcome import OutcomeModel
from estimation.samples import Block, Samples


class Space(ABC):
    """Donors occupy sites. Queries are the distinct positions of the survey, then of the donors."""

    site_of_donor: Ints
    query_of_survey: Ints
    query_of_donor: Ints  # counted from the first donor query

    def __init__(self, samples: Samples, covariates: Covariates) -> None:
        self.samples, self.covariates = samples, covariates

    @cached_property
    def summing(self) -> sparse.csr_array:
        return summing_matrix(self.site_of_donor, int(self.site_of_donor.max()) + 1)

    def mass(self, block: Block) -> Floats:
        """How many donors each replicate has at each site (sites by replicates)."""
        return block.shared(("mass", self), lambda: self.summing @ block.donor_counts)

    @abstractmethod
    def search(
        self, block: Block, replicate: int, k: int, *, for_donors: bool = False
    ) -> Neighbours | None:
        """The survey's neighbours, or the donors' own. None if the replicate's model failed."""

    @abstractmethod
    def impute_quickly(
        self, block: Block, sums: Floats, k: int, by_distance: bool, for_donors: bool
    ) -> Floats:
        """Imputed values (queries by replicates), from each site's sum of outcomes.

        A replicate that has a NaN needs a `search` of its own.
        """


class CovariateSpace(Space):
    """Squared distance: squared gaps of numeric terms, plus 1 for each category that differs."""

    def __init__(self, samples: Samples, covariates: Covariates, used: Bools, scale: bool) -> None:
        super().__init__(samples, covariates)
        axes: dict[str, tuple[Floats, Floats, float]] = {}
        for term in (term for term, wanted in zip(covariates.terms, used, strict=True) if wanted):
            if any(factor.levels is not None for factor in term):
                axes |= {
                    f.name: (f.donors, f.survey, np.inf if f.levels is None else 1) for f in term
                }
            else:
                donors, survey = (
                    np.prod([getattr(f, s) for f in term], axis=0) for s in ("donors", "survey")
                )
                axes[":".join(factor.name for factor in term)] = donors, survey, np.inf
        if not axes:
            axes[""] = (
                np.zeros(covariates.donors.matrix.shape[0]),
                np.zeros(covariates.survey.matrix.shape[0]),
                1,
            )
        donors, survey, caps = (
            np.array(part, dtype=float).T for part in zip(*axes.values(), strict=True)
        )
        if scale:
            spread = donors[covariates.donors.of_unit].std(axis=0, ddof=1)
            spread[np.isfinite(caps) | (spread == 0)] = 1
            donors, survey = donors / spread, survey / spread
        # What each axis adds to a typical squared distance, halved.
        self.variances: Floats = np.array(
            [
                values.var()
                if cap > 1
                else (1 - np.sum((np.bincount(values.astype(int)) / len(values)) ** 2)) / 2
                for values, cap in zip(donors[covariates.donors.of_unit].T, caps, strict=True)
            ]
        )
        sites, site_of_cell = distinct_rows(list(donors.T), len(donors))
        queries, query_of_cell = distinct_rows(list(survey.T), len(survey))
        self.site_of_donor = self.query_of_donor = site_of_cell[covariates.donors.of_unit]
        self.query_of_survey = query_of_cell[covariates.survey.of_unit]
        self._queries = {False: survey[queries], True: donors[sites]}
        self._tree = Tree(donors[sites], caps)
        self._tolerance = tie_tolerance(donors)

    def search(
        self, block: Block, replicate: int, k: int, *, for_donors: bool = False
    ) -> Neighbours:
        mass = self.mass(block)[:, replicate].copy()
        return self._tree.search(mass, self._queries[for_donors], k, self._tolerance)

    def impute_quickly(
        self, block: Block, sums: Floats, k: int, by_distance: bool, for_donors: bool
    ) -> Floats:
        # Positions never move, so one deep search serves every replicate. One of them draws fewer
        # than k of this many donors about once in a hundred million.
        depth = int(k + 6 * np.sqrt(k) + 13)
        lists = self.samples.shared(
            (self, depth, for_donors),
            lambda: self.search(self.samples.block, 0, depth, for_donors=for_donors),
        )
        return lists.impute_all(self.mass(block), sums, k, by_distance)


class PredictionSpace(Space):
    """A recipient's predictions against a donor's (A), its outcomes (B), or a mixture of the two.

    With several models the outcomes are matched jointly, by Euclidean distance.
    """

    def __init__(
        self,
        samples: Samples,
        models: list[OutcomeModel],
        distance: str,
        mixing: float,
        scale: bool,
    ) -> None:
        super().__init__(samples, covariates := models[0].covariates)
        self.models, self.distance, self._mixing = models, distance, mixing
        self._is_scaled = scale
        self.query_of_survey, self.query_of_donor = (
            covariates.survey.of_unit,
            covariates.donors.of_unit,
        )
        y = np.column_stack([model.y for model in models])
        self._spread = np.where(scale & (y.std(axis=0) > 0), y.std(axis=0), 1)
        features = [self.query_of_donor] * (distance != "b") + list(y.T) * (distance != "a")
        examples, self.site_of_donor = distinct_rows(features, len(y))
        self._site_cell, self._site_y = self.query_of_donor[examples], y[examples] / self._spread
        self._tolerance = tie_tolerance(y / self._spread)

    def search(
        self, block: Block, replicate: int, k: int, *, for_donors: bool = False
    ) -> Neighbours | None:
        if not (positions := self._positions(block, replicate, for_donors)):
            return None
        (sites, queries), mass = positions, self.mass(block)[:, replicate].copy()
        if self._is_line:
            return search_line(sites[:, 0], mass, queries[:, 0], k, self._tolerance)
        if self.distance == "mixed":
            return Tree(sites, squared=False).search(mass, queries, k, self._tolerance)
        return Tree(sites @ self._axes).search(mass, queries @ self._axes, k, self._tolerance)

    def impute_quickly(
        self, block: Block, sums: Floats, k: int, by_distance: bool, for_donors: bool
    ) -> Floats:
        of_unit = self.query_of_donor if for_donors else self.query_of_survey
        imputed = np.full((block.width, of_unit.max() + 1), np.nan)
        if self._is_line and not by_distance:
            mass, sums = self.mass(block).T.copy(), sums.T.copy()
            for each in range(block.width):
                if positions := self._positions(block, each, for_donors):
                    sites, queries = (values[:, 0] for values in positions)
                    imputed[each] = impute_on_line(
                        sites, mass[each], sums[each], queries, k, self._tolerance
                    )
        return imputed.T.copy()

    @property
    def _is_line(self) -> bool:
        return len(self.models) == 1 and self.distance != "mixed"

    def _positions(
        self, block: Block, replicate: int, for_donors: bool
    ) -> tuple[Floats, Floats] | None:
        """Of the sites and of the queries. None if the replicate's model failed."""
        at_survey, at_donors = block.shared(
            (*self.models, self._is_scaled), lambda: self._predictions(block)
        )
        predicted, weight = at_donors[replicate], 1 / self._mixing
        queries = predicted if for_donors else at_survey[replicate]
        if not np.isfinite(predicted.sum() + queries.sum()):
            return None
        if self.distance in ("a", "b"):
            return predicted if self.distance == "a" else self._site_y, queries
        observed, predicted = weight * self._site_y, predicted[self._site_cell]
        if self.distance == "mixed":
            return np.hstack([observed, predicted]), np.hstack([weight * queries, queries])
        return observed + predicted, (1 + weight) * queries

    @cached_property
    def _axes(self) -> Floats:
        """A rotation onto the principal axes: it keeps distances, and suits the tree far better."""
        predicted = self._predictions(self.samples.block)[1][0]
        centred = predicted - predicted.mean(axis=0)
        return np.linalg.eigh(centred.T @ centred)[1]

    def _predictions(self, block: Block) -> tuple[Floats, Floats]:
        """Replicates by cells by outcomes."""
        fits = [model.predict(block) for model in self.models]
        survey = np.empty((block.width, len(fits[0].survey), len(fits)))
        donors = np.empty((block.width, len(fits[0].donors), len(fits)))
        for place, (fit, spread) in enumerate(zip(fits, self._spread, strict=True)):
            np.divide(fit.survey.T, spread, out=survey[:, :, place])
            np.divide(fit.donors.T, spread, out=donors[:, :, place])
        return survey, donors
