"""The bootstrap, the mini-bootstrap and supplied replicates: all are blocks of weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimation.arrays import Floats
from estimation.design.resampling import DONOR_STREAM, MINI_STREAM, SURVEY_STREAM, replicate_seeds
from estimation.design.schemes import Supplied
from estimation.estimators.estimator import Estimator
from estimation.estimators.statistics import Targets
from estimation.parallel import Workers, run_all
from estimation.samples import Block

Plan = Literal["both", "donors", "mini", "supplied"]
_ELEMENTS_AT_ONCE = 500_000
_WIDEST_BLOCK = 64


@dataclass(frozen=True)
class Deviations:
    """Replicates of one estimator (figures by replicates), scaled so that their squares add up to
    the variance. NaN marks a replicate that failed, or in which a domain was empty."""

    values: Floats
    failed: int
    repaired: int

    @property
    def variance(self) -> Floats:
        usable = np.isfinite(self.values).sum(axis=1)
        return np.where(usable > 1, np.nansum(self.values**2, axis=1), np.nan)


@dataclass(frozen=True)
class _Job:
    estimators: Sequence[Estimator]
    targets: Targets
    plan: Plan

    def __call__(self, replicates: range) -> tuple[Floats, list[int]]:
        block = self._block(replicates)
        with np.errstate(all="ignore"):
            figures = [self.targets.evaluate(each.fit(block), block) for each in self.estimators]
        models = [getattr(each.imputer, "model", None) for each in self.estimators]
        return np.stack(figures), [int(np.sum(block.repaired.get(model, 0))) for model in models]

    def _block(self, replicates: range) -> Block:
        samples = self.targets.samples
        design, width = samples.design, len(replicates)
        counts, factors = np.ones((len(samples.donors), width)), np.ones((len(design.rows), width))
        if self.plan == "supplied" and isinstance(design.scheme, Supplied):
            factors = design.scheme.ratios[design.rows, replicates.start : replicates.stop]
        else:
            stream = MINI_STREAM if self.plan == "mini" else DONOR_STREAM
            counts = samples.donors.resample(replicate_seeds(samples.seed, stream, replicates))
        if self.plan == "both":
            seeds = replicate_seeds(samples.seed, SURVEY_STREAM, replicates)
            factors = design.scheme.factors(seeds, design.rows)
        survey_weights = np.multiply(factors, design.weights[:, None], order="C")
        donor_weights = counts * samples.donors.weights[:, None]
        return Block(counts, donor_weights, survey_weights, replicates, self.plan != "supplied")


def bootstrap(
    estimators: Sequence[Estimator], targets: Targets, replicates: int, workers: Workers
) -> list[Deviations]:
    """With supplied replicates, whose scale is their own, the two samples vary one at a time."""
    scheme = targets.samples.design.scheme
    if not isinstance(scheme, Supplied):
        return resample(estimators, targets, "both", replicates, workers)
    from_survey = resample(estimators, targets, "supplied", scheme.ratios.shape[1], workers)
    from_donors = resample(estimators, targets, "donors", replicates, workers)
    return [
        Deviations(np.hstack([a.values, b.values]), a.failed + b.failed, a.repaired + b.repaired)
        for a, b in zip(from_survey, from_donors, strict=True)
    ]


def resample(
    estimators: Sequence[Estimator], targets: Targets, plan: Plan, replicates: int, workers: Workers
) -> list[Deviations]:
    if not estimators:
        return []
    samples = targets.samples
    # The width depends on the data alone, so that results do not depend on the workers.
    width = _ELEMENTS_AT_ONCE // (len(samples.donors) + len(samples.survey))
    width = min(2 ** max(width.bit_length() - 1, 0), _WIDEST_BLOCK)
    blocks = [range(start, min(start + width, replicates)) for start in range(0, replicates, width)]
    figures, repaired = zip(*run_all(_Job(estimators, targets, plan), blocks, workers), strict=True)

    results = []
    for estimator, values, repairs in zip(
        estimators, np.concatenate(figures, axis=2), np.sum(repaired, axis=0), strict=True
    ):
        values[~np.isfinite(values)] = np.nan
        usable = np.maximum(np.isfinite(values).sum(axis=1, keepdims=True), 1)
        if plan == "supplied" and isinstance(scheme := samples.design.scheme, Supplied):
            centre = targets.evaluate(estimator.full_fit, samples.block)
            scale = scheme.scale * replicates / usable
        else:
            centre, scale = (
                np.nansum(values, axis=1, keepdims=True) / usable,
                1 / np.maximum(usable - 1, 1),
            )
        failed = int(np.isnan(values[0]).sum())
        results.append(Deviations((values - centre) * np.sqrt(scale), failed, int(repairs)))
    return results
