"""Imputing the outcomes of matched donors: NN and PMM."""

from collections.abc import Callable, Hashable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from estimation.arrays import Floats, column_sums, ratio
from estimation.design.resampling import TIE_STREAM
from estimation.estimators.imputers import Imputer, ModelImputer, Reaction
from estimation.estimators.methods import PMM, Matching
from estimation.matching.matches import Matches
from estimation.matching.neighbours import Neighbours
from estimation.matching.spaces import PredictionSpace, Space
from estimation.models.algebra import solve_information, unweighted_gram
from estimation.models.outcome import OutcomeModel, Predictions
from estimation.samples import Block, Memo, Samples

_DISCRETE_SHARE = 0.1
_MANY_NEIGHBOURS = 20


class MatchingImputer(Imputer):
    """NN if `model` is None, and PMM otherwise."""

    reuses_donors = True

    def __init__(
        self,
        samples: Samples,
        outcome: str,
        space: Space,
        options: Matching,
        k: int,
        model: OutcomeModel | None,
    ) -> None:
        self.samples, self.space, self.options, self.k = samples, space, options, k
        self.model, self.y, self._outcome = model, samples.outcomes[outcome], outcome
        self.distance = space.distance if isinstance(space, PredictionSpace) else "covariates"
        self.carries_values = self.distance in ("a", "covariates")
        if model:
            alone = isinstance(space, PredictionSpace) and len(space.models) == 1
            tracks_prediction = self.distance == "b" and alone and not is_discrete(samples, outcome)
            self.linearisable = model.linearisable and (self.distance == "a" or tracks_prediction)

    @cached_property
    def matches(self) -> Matches:
        averaged = self._averaged(self.k, self.options.distance_weights, for_donors=False)
        if self.options.ties == "average":
            return averaged
        rng = np.random.default_rng([self.samples.seed, TIE_STREAM])
        return self.samples.shared(("random", averaged), lambda: averaged.break_ties(rng))

    @property
    def weighing(self) -> Hashable:
        return self.matches if self.carries_values and self.linearisable else self

    def impute(self, block: Block, *, for_donors: bool = False) -> Floats:
        if block.replicates is None:
            return (self._among_donors if for_donors else self.matches).impute(self.y)[:, None]
        imputed = self._impute_directly(block, self.k, self.options.distance_weights, for_donors)
        if self.options.ties == "random" and not for_donors:
            imputed += self._tie_noise(block.replicates, block.donors_resampled)
        return imputed

    @property
    def noise(self) -> Floats:
        if self.model and self.distance == "b":
            return self.model.residuals
        return self.samples.shared(("noise", self.space, self._outcome), self._local_noise)

    def react(self, on_survey: Floats, on_donors: Floats | None, shared: Memo) -> Reaction:
        if self.model and self.distance == "b":
            # The matched outcomes follow the prediction, and so does their error.
            return ModelImputer(self.model).react(on_survey, on_donors, shared)

        def spread() -> Floats:
            weights = self.matches.spread(on_survey)
            return weights if on_donors is None else weights + self._among_donors.spread(on_donors)

        weights = shared("weights", spread)
        return Reaction(weights, self.errors(self.noise, weights, on_survey, on_donors))

    def errors(
        self, noise: Floats, weights: Floats, on_survey: Floats, on_donors: Floats | None = None
    ) -> Floats:
        """Each donor's part of the error, from its `noise` and its `weights` as a match."""
        errors = weights * noise[:, None]
        if self.model:
            # Matching balances the prediction only; an error in the model moves the rest.
            unbalanced = -weights if on_donors is None else on_donors - weights
            of_model = noise if self.model.outcome == self._outcome else self._threshold_noise
            errors += self.model.derivative(on_survey, unbalanced) * of_model[:, None]
        return errors

    @cached_property
    def lasting_noise(self) -> Floats:
        """As `noise`, but measured against many neighbours, which hardly change between periods."""
        if self.samples.donors.clusters:
            return self._residuals
        return self.among_donors(min(_MANY_NEIGHBOURS, len(self.y))).own_noise(self._residuals)

    def counted_by_survey(self, squared_weights: Floats) -> Floats | float:
        if self.distance == "b":
            return 0.0
        return self.noise**2 @ self.matches.spread(squared_weights, squared=True)

    def among_donors(self, k: int) -> Matches:
        """Each donor's own k nearest, itself included."""
        if self.model and self.samples.responses[self._outcome].kind == "value":
            return self._find(k, False, for_donors=True)  # no other response needs them
        return self._averaged(k, False, for_donors=True)

    def local_means(self, k: int) -> Floats:
        """Return the mean outcome of each donor's k nearest, without keeping who they are."""
        return self._impute_directly(self.samples.block, k, False, for_donors=True)[:, 0]

    @cached_property
    def linear_fit(self) -> Predictions:
        """A linear regression of the outcome on the covariates that are matched on."""
        covariates, y = self.space.covariates, self.y[:, None]
        cells = covariates.donors

        def invert() -> Floats:
            return solve_information(unweighted_gram(cells), np.eye(len(covariates.names)))

        coefficients = self.samples.shared(("least squares", cells), invert) @ cells.totals(y)
        return Predictions(covariates.survey.matrix @ coefficients, cells.matrix @ coefficients)

    @cached_property
    def _threshold_noise(self) -> Floats:
        """For a threshold the model is of the outcome itself, so its error counts in proportion."""
        assert self.model
        predicted = self.model.y - self.model.residuals
        covariance = np.cov(predicted, self.y)
        return self.model.residuals * ratio(covariance[0, 1], covariance[0, 0])

    @property
    def _among_donors(self) -> Matches:
        return self._averaged(self.k, self.options.distance_weights, for_donors=True)

    def _averaged(self, k: int, by_distance: bool, *, for_donors: bool) -> Matches:
        find = partial(self._find, k, by_distance, for_donors)
        return self.samples.shared((self.space, k, by_distance, for_donors), find)

    def _find(self, k: int, by_distance: bool, for_donors: bool) -> Matches:
        space, whole = self.space, self.samples.block
        if (self.options.k == "auto" or self.options.sensitivity) and not for_donors:
            # One search serves every k that a sensitivity table tries.
            neighbours = self._search(whole, 0, max(k, self.options.max_k), for_donors)
        else:
            neighbours = space.search(whole, 0, k, for_donors=for_donors)
        assert neighbours is not None  # a model that fails on the full sample has raised
        queries = space.query_of_donor if for_donors else space.query_of_survey
        return Matches.find(neighbours, queries, space.site_of_donor, k, by_distance)

    def _search(
        self, block: Block, replicate: int, depth: int, for_donors: bool
    ) -> Neighbours | None:
        search = partial(self.space.search, block, replicate, depth, for_donors=for_donors)
        if block.replicates is not None and self.samples.responses[self._outcome].kind == "value":
            return search()  # no other response needs it
        return block.shared(("search", self.space, replicate, depth, for_donors), search)

    @cached_property
    def _residuals(self) -> Floats:
        if self.model and self.model.outcome == self._outcome:
            return self.model.residuals
        return self.y - self.linear_fit.donors[self.space.covariates.donors.of_unit, 0]

    def _local_noise(self) -> Floats:
        """Residuals less those of the nearest other donors, which removes what the model missed."""
        # The nearest donor is often of the same cluster, and would cancel the noise they share.
        if self.samples.donors.clusters:
            return self._residuals
        return self.among_donors(2).own_noise(self._residuals)

    def _impute_directly(self, block: Block, k: int, by_distance: bool, for_donors: bool) -> Floats:
        """Impute in each replicate of a block, without recording the matches."""
        space = self.space
        queries = space.query_of_donor if for_donors else space.query_of_survey
        mass, sums = space.mass(block), self._summing_outcomes @ block.donor_counts
        imputed = space.impute_quickly(block, sums, k, by_distance, for_donors)
        for each in np.flatnonzero(np.isnan(column_sums(imputed))):
            if found := self._search(block, int(each), k, for_donors):
                by_group = found.by_group(mass[:, each]), found.by_group(sums[:, each])
                imputed[:, each] = found.impute(*by_group, k, by_distance)
        return imputed[queries]

    @cached_property
    def _summing_outcomes(self) -> sparse.csr_array:
        """Turns the donors' counts into each site's sum of outcomes."""
        summing = self.space.summing
        entries = self.y[summing.indices], summing.indices, summing.indptr
        return sparse.csr_array(entries, shape=summing.shape)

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


def predictive_matching(
    samples: Samples, outcome: str, method: PMM, k: int, model_of: Callable[[str], OutcomeModel]
) -> MatchingImputer:
    """PMM on the outcome's own prediction, which serves all its thresholds or categories alike."""
    variable = samples.responses[outcome].outcome
    own = matched = samples.names_of(variable)
    if method.joint and not variable.levels:
        matched = [each.name for each in samples.in_formula if not each.levels]
    settings = method.distance, method.mixing or float(np.log(len(samples.donors))), method.scale
    first = model_of(matched[0])
    space = samples.shared(
        (first, len(matched), *settings),
        lambda: PredictionSpace(samples, [first, *map(model_of, matched[1:])], *settings),
    )
    model = space.models[matched.index(outcome if outcome in own else own[0])]
    return MatchingImputer(samples, outcome, space, method, k, model)


def is_discrete(samples: Samples, outcome: str) -> bool:
    """Whether one value is so common that the outcome cannot pass for continuous."""
    y = samples.outcomes[outcome]
    commonest = samples.shared(("mode", outcome), lambda: np.unique_counts(y).counts.max())
    return bool(commonest > max(1, _DISCRETE_SHARE * len(y)))
