"""The two ways to impute: a model's prediction, and the outcomes of matched donors."""

from functools import cached_property
from typing import Protocol

import numpy as np

from estimation.arrays import Floats
from estimation.design.resampling import TIE_STREAM
from estimation.estimators.methods import Matching
from estimation.matching.matches import Matches
from estimation.matching.neighbours import Neighbours
from estimation.matching.spaces import PredictionSpace, Space
from estimation.models.algebra import gram, solve_information
from estimation.models.outcome import OutcomeModel
from estimation.samples import Block, Samples

_DISCRETE_SHARE = 0.1


class Imputer(Protocol):
    """To first order, a weighted sum of imputed values errs by the sum of sensitivity * noise."""

    @property
    def linearisable(self) -> bool: ...

    @property
    def noise(self) -> Floats: ...

    def impute(self, block: Block, *, for_donors: bool = False) -> Floats: ...

    def sensitivity(self, on_survey: Floats, on_donors: Floats | None = None) -> Floats: ...

    def counted_by_survey(self, squared_weights: Floats) -> Floats | float:
        """The part of each donor's squared sensitivity that V1 already holds."""
        ...


class ModelImputer:
    def __init__(self, model: OutcomeModel) -> None:
        self.model = model
        self.linearisable = model.linearisable
        self.sensitivity = model.sensitivity

    @property
    def noise(self) -> Floats:
        return self.model.residuals

    def impute(self, block: Block, *, for_donors: bool = False) -> Floats:
        predictions, covariates = self.model.predict(block), self.model.covariates
        if for_donors:
            return predictions.donors[covariates.donors.of_unit]
        return predictions.survey[covariates.survey.of_unit]

    def counted_by_survey(self, squared_weights: Floats) -> float:
        return 0.0


class MatchingImputer:
    """NN if `model` is None, and PMM otherwise."""

    def __init__(
        self,
        samples: Samples,
        outcome: str,
        space: Space,
        options: Matching,
        k: int,
        model: OutcomeModel | None,
    ) -> None:
        self.samples, self.space, self.options, self.k, self.model = (
            samples,
            space,
            options,
            k,
            model,
        )
        self.y = samples.outcomes[outcome]
        self._outcome = outcome
        self._distance = space.distance if isinstance(space, PredictionSpace) else "covariates"

    @property
    def linearisable(self) -> bool:
        if self.model is None:
            return True
        alone = isinstance(self.space, PredictionSpace) and len(self.space.models) == 1
        tracks_prediction = (
            self._distance == "b" and alone and not is_discrete(self.samples, self._outcome)
        )
        return self.model.linearisable and (self._distance == "a" or tracks_prediction)

    @cached_property
    def matches(self) -> Matches:
        averaged = self._averaged(self.k, self.options.distance_weights, for_donors=False)
        if self.options.ties == "average":
            return averaged
        rng = np.random.default_rng([self.samples.seed, TIE_STREAM])
        return self.samples.shared(("random", averaged), lambda: averaged.break_ties(rng))

    def impute(self, block: Block, *, for_donors: bool = False) -> Floats:
        if block.replicates is None:
            return (self._among_donors if for_donors else self.matches).impute(self.y)[:, None]
        imputed = self._impute_replicates(block, for_donors)
        if self.options.ties == "random" and not for_donors:
            imputed += self._tie_noise(block.replicates, block.donors_resampled)
        return imputed

    @property
    def noise(self) -> Floats:
        if self.model and self._distance == "b":
            return self.model.residuals
        return self.samples.shared(("noise", self.space, self._outcome), self._local_noise)

    def sensitivity(self, on_survey: Floats, on_donors: Floats | None = None) -> Floats:
        if self.model and self._distance == "b":
            # The matched outcomes follow the prediction, and so does their error.
            return self.model.sensitivity(on_survey, on_donors)
        weights = self.matches.spread(on_survey)
        if on_donors is not None:
            weights += self._among_donors.spread(on_donors)
        if self.model is None:
            return weights
        # Matching balances the prediction only; an error in the model moves the rest.
        return weights + self.model.sensitivity(
            on_survey, -weights if on_donors is None else on_donors - weights
        )

    def counted_by_survey(self, squared_weights: Floats) -> Floats | float:
        return 0.0 if self._distance == "b" else self.matches.spread(squared_weights, squared=True)

    @property
    def _among_donors(self) -> Matches:
        return self._averaged(self.k, self.options.distance_weights, for_donors=True)

    def _averaged(self, k: int, by_distance: bool, *, for_donors: bool) -> Matches:
        space = self.space

        def find() -> Matches:
            # One search serves every k that a sensitivity table tries.
            tabulated = self.options.k == "auto" or self.options.sensitivity
            depth = max(k, self.options.max_k) if tabulated and not for_donors else k
            neighbours = self._search(self.samples.block, 0, depth, for_donors)
            assert neighbours is not None  # a model that fails on the full sample has raised
            queries = space.query_of_donor if for_donors else space.query_of_survey
            return Matches.find(neighbours, queries, space.site_of_donor, k, by_distance)

        return self.samples.shared((space, k, by_distance, for_donors), find)

    def _search(
        self, block: Block, replicate: int, depth: int, for_donors: bool
    ) -> Neighbours | None:
        if block.replicates is not None:
            return self.space.search(block, replicate, depth, for_donors=for_donors)
        key = "search", self.space, depth, for_donors
        return block.shared(key, lambda: self.space.search(block, 0, depth, for_donors=for_donors))

    def _local_noise(self) -> Floats:
        """Residuals less those of the nearest other donors, which removes what the model missed."""
        if self.model:
            residuals = self.model.residuals
        else:
            cells, y = self.space.covariates.donors, self.y[:, None]
            information = gram(cells.matrix, cells.add_up(np.ones_like(y)))[0]
            residuals = (y - cells.combine(solve_information(information, cells.totals(y))))[:, 0]
        return self._averaged(2, False, for_donors=True).own_noise(residuals)

    def _impute_replicates(self, block: Block, for_donors: bool) -> Floats:
        space, k, by_distance = self.space, self.k, self.options.distance_weights
        queries = space.query_of_donor if for_donors else space.query_of_survey
        mass, sums = (
            space.mass(block),
            (space.summing @ (block.donor_counts * self.y[:, None])).T.copy(),
        )
        imputed = np.full((block.width, queries.max() + 1), np.nan)
        reusable = space.reusable(k, for_donors=for_donors)
        for replicate in range(block.width):
            if reusable:
                imputed[replicate] = reusable.impute(
                    mass[replicate], sums[replicate], k, by_distance
                )
                if not np.isnan(imputed[replicate]).any():
                    continue
            if found := self._search(block, replicate, k, for_donors):
                by_group = found.by_group(mass[replicate]), found.by_group(sums[replicate])
                imputed[replicate] = found.impute(*by_group, k, by_distance)
        return np.ascontiguousarray(imputed.T)[queries]

    def _tie_noise(self, replicates: range, with_rest: bool) -> Floats:
        """The full-sample draw's departure from the average, so that resampling counts it once.

        Where the design resamples only a share of a unit's variance, random signs supply the rest.
        """
        averaged = self._averaged(self.k, self.options.distance_weights, for_donors=False)
        departure = self.matches.impute(self.y) - averaged.impute(self.y)
        if not with_rest:
            return departure[:, None]
        design = self.samples.design
        rest = np.sqrt(np.maximum(1 - design.scheme.own_share()[design.rows], 0))
        generators = (
            np.random.default_rng([self.samples.seed, TIE_STREAM, 1 + r]) for r in replicates
        )
        signs = np.column_stack([rng.choice([-1.0, 1.0], len(rest)) for rng in generators])
        return departure[:, None] * (1 + rest[:, None] * signs)


def is_discrete(samples: Samples, outcome: str) -> bool:
    """Whether one value is so common that the outcome cannot pass for continuous."""
    y = samples.outcomes[outcome]
    commonest = samples.shared(("mode", outcome), lambda: np.unique_counts(y).counts.max())
    return bool(commonest > max(1, _DISCRETE_SHARE * len(y)))
