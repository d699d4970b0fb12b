"""The bridged estimator: A + (B - C), three imputations from three sets of donors.

A has the precision of all donors. B and C differ only in what the survey tells about a donor, so
their difference is the bias of not knowing it. This is the validation-sample idea of Chen and
Chen (2000).
"""

from collections.abc import Hashable, Sequence
from functools import cached_property, partial

import numpy as np

from estimation.arrays import Floats
from estimation.design.survey import SurveyDesign
from estimation.estimators.bridge import Bridge, survey_only
from estimation.estimators.estimator import Estimator
from estimation.estimators.imputers import Imputer, ModelImputer, Reaction
from estimation.estimators.matched import predictive_matching
from estimation.estimators.methods import PMM, Bridged
from estimation.models.options import FamilyName
from estimation.models.overlap import common_key, overlap_of
from estimation.models.shrunk import ShrunkModel
from estimation.samples import Block, Memo, Samples

__all__ = ["BridgedImputer", "aims_at_statistic", "bridged_estimator", "survey_only"]

_SIGNS = (1, 1, -1)


class BridgedImputer(Imputer):
    """`parts` are A, B and C, or A alone if too few units are in both samples."""

    def __init__(
        self,
        bridge: Bridge,
        models: Sequence[ShrunkModel],
        parts: Sequence[Imputer],
        carries_values: bool,
    ) -> None:
        self.bridge = bridge
        self.models, self.parts, self.carries_values = models, parts, carries_values
        self.model = models[min(1, len(models) - 1)]  # the one that is meant to be right
        self.reuses_donors = parts[0].reuses_donors
        self._is_of_models = isinstance(parts[0], ModelImputer)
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

    @property
    def weighing(self) -> Hashable:
        return tuple(part.weighing for part in self.parts) if self._is_of_models else self

    def react(self, on_survey: Floats, on_donors: Floats | None, shared: Memo) -> Reaction:
        if not self._is_of_models:
            reactions = (part.react(on_survey, None, Memo()) for part in self.parts)
            return Reaction(*(self._combined(each) for each in zip(*reactions, strict=True)))
        parts = shared("parts", lambda: self._weights_of_models(on_survey))
        weights = shared("weights", lambda: self._combined([parts[0].copy(), *parts[1:]]))
        errors = [own * model.noise[:, None] for model, own in zip(self.models, parts, strict=True)]
        return Reaction(weights, self._combined(errors))

    def counted_by_survey(self, squared_weights: Floats) -> Floats | float:
        return sum(part.counted_by_survey(squared_weights) for part in self.parts)

    def noise_variance(self, on_survey: Floats) -> Floats:
        return self._last.noise_variance(on_survey)

    def _combined(self, parts: Sequence[Floats]) -> Floats:
        """Add B's donors to A's and take C's away, in place if there are no earlier donors."""
        total, *corrections = parts
        if earlier := len(self.bridge.samples.donors) - len(total):
            total = np.pad(total, ((0, earlier), (0, 0)))
        if corrections:
            total[self.models[1].samples.rows] += corrections[0] - corrections[1]
        return total

    def _weights_of_models(self, on_survey: Floats) -> list[Floats]:
        directions = [model.direction(on_survey) for model in self.models]
        for sign, model, own in zip(_SIGNS[1:], self.models[1:], directions[1:], strict=False):
            directions[0] += sign * model.through_anchor(own)
        return [model.on_donors(own) for model, own in zip(self.models, directions, strict=True)]


def bridged_estimator(
    samples: Samples, outcome: str, method: Bridged, times: str | None
) -> Estimator:
    assert isinstance(samples.design, SurveyDesign)
    key = common_key(samples.present.donors, samples.design, method.key)
    overlap = overlap_of(samples, key)
    weighted = aims_at_statistic(samples, outcome, method)
    bridge = samples.shared(("bridge", method), lambda: Bridge(samples, overlap, method))
    regressors = bridge.fits
    if weighted:
        regressors = samples.shared((bridge, times), partial(bridge.aimed_at, times))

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
    imputer = BridgedImputer(bridge, models, parts, weighted or method.base == "pmm_a")
    return Estimator(samples, outcome, imputer, overlap=overlap)


def aims_at_statistic(samples: Samples, outcome: str, method: Bridged) -> bool:
    """Whether it uses entropy weights, which differ with the column that weighs a statistic."""
    is_category = samples.responses[outcome].kind == "category"
    return method.base == "dr_entropy" or (method.base == "glm" and is_category)


def _family(samples: Samples, outcome: str, method: Bridged) -> FamilyName:
    response = samples.responses[outcome]
    if response.kind != "value":
        return "binomial" if response.kind == "threshold" and method.base == "glm" else "gaussian"
    lowest, highest = response.values.min(), response.values.max()
    if lowest >= 0 and highest <= 1:
        return method.family or "binomial"
    return method.family or ("poisson" if lowest > 0 else "gaussian")
