"""The bridged estimator: A + (B - C), three imputations from three sets of donors.

A has the precision of all donors. B and C differ only in what the survey tells about a donor, so
their difference is the bias of not knowing it. This is the validation-sample idea of Chen and
Chen (2000).

Few small units are in both samples, and B and C cancel each other's noise only as far as they have
the same donors. So B is fitted to all surveyed donors, with terms of their own for those outside
the target population. Unless those terms are shrunk, that is the fit to the target alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from estimation import columns
from estimation.arrays import Floats
from estimation.design.survey import SurveyDesign
from estimation.errors import FormulaError
from estimation.estimators.estimator import Estimator
from estimation.estimators.imputers import Imputer, ModelImputer, Reaction, predictive_matching
from estimation.estimators.methods import PMM, Bridged
from estimation.formula.covariates import Covariates
from estimation.formula.factors import Factor
from estimation.formula.parse import parse_terms
from estimation.formula.writing import without_columns
from estimation.models.identification import identified
from estimation.models.options import FamilyName
from estimation.models.overlap import Overlap, common_key
from estimation.models.shrunk import Balance, Regressors, ShrunkModel
from estimation.samples import Block, Samples

_SIGNS = (1, 1, -1)
_BARELY = 1e-6  # shrinkage that only keeps A solvable when a replicate loses a category
_LEAST_POOLING, _MOST_POOLING = 2.0, 3000.0  # imaginary donors in each category
_SHRINKAGE_OF_POOLING = 1 / 100
_HALVINGS = 6  # of that range, in logarithms
_EFFECTIVE_PER_UNIT_IN_BOTH = 0.6  # about what an even overlap gives with no pooling
# A's weights balance closely. B and C have few donors, and only their difference counts.
_SLACK_OF_ALL, _SLACK_OF_SURVEYED = 5.0, 300.0


class BridgedImputer(Imputer):
    """`parts` are A, B and C, or A alone if too few units are in both samples."""

    def __init__(
        self, models: Sequence[ShrunkModel], parts: Sequence[Imputer], carries_values: bool
    ) -> None:
        self.models, self.parts, self.carries_values = models, parts, carries_values
        self.model = models[min(1, len(models) - 1)]  # the one that is meant to be right
        self.reuses_donors = parts[0].reuses_donors
        self._last = parts[min(1, len(parts) - 1)]

    @property
    def is_corrected(self) -> bool:
        return len(self.parts) > 1

    @cached_property
    def noise(self) -> Floats:
        return self.parts[0].noise

    def impute(self, block: Block, *, for_donors: bool = False) -> Floats:
        each = [
            sign * part.impute(model.samples.own_block(block))
            for sign, part, model in zip(_SIGNS, self.parts, self.models, strict=False)
        ]
        return sum(each[1:], each[0])

    def react(self, on_survey: Floats, on_donors: Floats | None = None) -> Reaction:
        (weights, errors), *corrections = self._reactions(on_survey)
        for sign, model, own in zip(_SIGNS[1:], self.models[1:], corrections, strict=False):
            weights[model.samples.rows] += sign * own.weights
            errors[model.samples.rows] += sign * own.errors
        return Reaction(weights, errors)

    def counted_by_survey(self, squared_weights: Floats) -> Floats | float:
        return sum(part.counted_by_survey(squared_weights) for part in self.parts)

    def noise_variance(self, on_survey: Floats) -> Floats:
        return self._last.noise_variance(on_survey)

    def _reactions(self, on_survey: Floats) -> list[Reaction]:
        if not isinstance(self.parts[0], ModelImputer):
            return [part.react(on_survey) for part in self.parts]
        directions = [model.direction(on_survey) for model in self.models]
        for sign, model, own in zip(_SIGNS[1:], self.models[1:], directions[1:], strict=False):
            directions[0] += sign * model.through_anchor(own)
        weights = [model.on_donors(own) for model, own in zip(self.models, directions, strict=True)]
        return [
            Reaction(own, own * model.noise[:, None])
            for model, own in zip(self.models, weights, strict=True)
        ]


def bridged_estimator(
    samples: Samples, outcome: str, method: Bridged, times: str | None
) -> Estimator:
    assert isinstance(samples.design, SurveyDesign)
    key = common_key(samples.donors, samples.design, method.key)
    overlap = samples.shared(("overlap", key), lambda: Overlap(samples, key))
    weighted = aims_at_statistic(samples, outcome, method)
    regressors = samples.shared(("bridge", method), lambda: _regressors(samples, overlap, method))
    if weighted:
        regressors = samples.shared((regressors[0], times), partial(_aimed, regressors, times))

    def model(part: int, name: str) -> ShrunkModel:
        anchor = model(0, name) if part else None
        family = _family(samples, name, method)
        return samples.shared(
            (regressors[part], name), lambda: ShrunkModel(regressors[part], name, family, anchor)
        )

    parts: list[Imputer] = [
        predictive_matching(
            own.samples,
            outcome,
            PMM(k=method.k),
            min(method.k, len(own.samples.donors)),
            partial(model, part),
        )
        if method.base == "pmm_a"
        else ModelImputer(model(part, outcome))
        for part, own in enumerate(regressors)
    ]
    models = [part.model for part in parts if isinstance(part.model, ShrunkModel)]
    imputer = BridgedImputer(models, parts, carries_values=weighted or method.base == "pmm_a")
    return Estimator(samples, outcome, imputer, overlap=overlap)


def aims_at_statistic(samples: Samples, outcome: str, method: Bridged) -> bool:
    """Whether it uses entropy weights, which differ with the column that weighs a statistic."""
    is_category = samples.responses[outcome].kind == "category"
    return method.base == "dr_entropy" or (method.base == "glm" and is_category)


def survey_only(samples: Samples, method: Bridged) -> list[str]:
    """The columns of the formula whose values come from the survey alone."""
    return [
        name
        for name in parse_terms(method.covariates or samples.formula).columns
        if name in method.survey_columns or name not in samples.donors.data.columns
    ]


def _family(samples: Samples, outcome: str, method: Bridged) -> FamilyName:
    response = samples.responses[outcome]
    if response.kind != "value":
        return "binomial" if response.kind == "threshold" and method.base == "glm" else "gaussian"
    lowest, highest = response.values.min(), response.values.max()
    if lowest >= 0 and highest <= 1:
        return method.family or "binomial"
    return method.family or ("poisson" if lowest > 0 else "gaussian")


def _regressors(samples: Samples, overlap: Overlap, method: Bridged) -> list[Regressors]:
    formula, own = method.covariates or samples.formula, tuple(survey_only(samples, method))
    if not parse_terms(formula).intercept:
        raise FormulaError("bridged needs a formula with an intercept.")
    shared = without_columns(formula, own)
    with_values = samples.shared((overlap, own), lambda: overlap.with_survey_values(own))
    everyone = _evenly(samples, identified(samples, samples.covariates(shared)), _BARELY)
    if len(np.unique(overlap.target_rows)) < method.min_overlap:
        return [everyone]
    surveyed = samples.shared(
        ("surveyed", overlap, own), lambda: samples.among(overlap.surveyed, with_values)
    )
    terms, departures = surveyed.terms(formula), []
    if overlap.outside_target.any():
        outside = Factor("(outside)", 1.0 * overlap.outside_target, np.zeros(len(samples.survey)))
        terms = [*terms, (outside,)]
        departures = [(outside, *term) for term in surveyed.terms(shared)]
    full = surveyed.build([*terms, *departures], intercept=True)

    def pooled_by(strength: float) -> list[Regressors]:
        shrinkage = method.shrinkage or max(_LEAST_POOLING, strength * _SHRINKAGE_OF_POOLING)
        strengths = [shrinkage] * len(terms) + [method.pooling or strength] * len(departures)
        return [
            everyone,
            Regressors(surveyed, full, tuple(strengths), everyone),
            _evenly(surveyed, surveyed.covariates(shared), shrinkage, everyone),
        ]

    wanted = _EFFECTIVE_PER_UNIT_IN_BOTH * len(np.unique(overlap.target_rows))
    return pooled_by(_least_pooling(lambda each: _effective_donors(pooled_by(each)) - wanted))


def _least_pooling(surplus: Callable[[float], float]) -> float:
    """Pooling risks a bias, so there is only as much as precision needs."""
    low, high = _LEAST_POOLING, _MOST_POOLING
    if surplus(low) >= 0:
        return low
    for _ in range(_HALVINGS):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if surplus(middle) >= 0 else (middle, high)
    return high


def _effective_donors(parts: list[Regressors]) -> float:
    """Kish's, for the overall mean by linear fits. It does not depend on any outcome."""
    everyone = parts[0].samples
    weights = np.zeros(len(everyone.donors))
    for sign, part in zip(_SIGNS, parts, strict=True):
        weights[part.samples.rows] += sign * part.weights_for_mean
    return 1 / float(np.sum(everyone.donors.by_cluster(weights) ** 2))


def _evenly(
    samples: Samples, covariates: Covariates, strength: float, anchor: Regressors | None = None
) -> Regressors:
    return Regressors(samples, covariates, (strength,) * len(covariates.terms), anchor)


def _aimed(regressors: list[Regressors], times: str | None) -> list[Regressors]:
    """B and C share their weights, so that their noise still cancels."""
    everyone, *corrections = regressors
    survey = everyone.samples.survey
    aim = np.abs(columns.numbers(survey, times, columns.SURVEY)) if times else np.ones(len(survey))
    # Weights must not single out the thin categories that pooling is there to spare.
    pooling = max((s for each in corrections for s in each.strengths), default=0)
    of_surveyed = Balance(regressors[-1].covariates, aim, _SLACK_OF_SURVEYED + 3 * pooling)
    return [
        replace(everyone, balance=Balance(everyone.covariates, aim, _SLACK_OF_ALL)),
        *(replace(each, balance=of_surveyed) for each in corrections),
    ]
