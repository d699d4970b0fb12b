"""Replicates of estimates: by fitting everything again, or from the linearised errors."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from estimation.arrays import Floats, column_sums
from estimation.estimators.estimator import Estimator
from estimation.estimators.targets import Targets
from estimation.models.propensity import Influence
from estimation.parallel import Workers, run_all
from estimation.samples import Memo, Samples
from estimation.variance.plans import Plan

Task = tuple[Estimator, Targets]
_FIGURES_IN_A_PRODUCT = 32  # at least, or it would spend its time on reading the draws
_FIGURES_FOR_FRESH_DRAWS = 128  # the same where the draws are too many to hold
_DRAWS_HELD = 100_000_000
_DRAWS_IN_A_PRODUCT, _WIDEST_PRODUCT = 3_000_000, 256


@dataclass(frozen=True)
class Deviations:
    """Replicates of one estimator (figures by replicates), scaled so that their squares add up to
    the variance. NaN marks a replicate that failed, or in which a domain was empty."""

    values: Floats
    failed: int = 0
    repaired: int = 0

    @property
    def variance(self) -> Floats:
        usable = np.isfinite(self.values).sum(axis=1)
        return np.where(usable > 1, np.nansum(self.values**2, axis=1), np.nan)


def refit(tasks: Sequence[Task], plans: Sequence[Plan], workers: Workers) -> list[Deviations]:
    """Fit every estimator again on each replicate. The plans' replicates stand side by side."""
    if not tasks:
        return []
    samples = tasks[0][1].samples
    blocks = [(plan, replicates) for plan in plans for replicates in plan.ranges(samples)]
    answers = list(run_all(partial(_refit_block, tasks), blocks, workers))
    results = []
    for (estimator, targets), own in zip(tasks, zip(*answers, strict=True), strict=True):
        values = np.hstack([figures for figures, _, _ in own])
        values[~np.isfinite(values)] = np.nan
        estimates = targets.evaluate(estimator.full_fit, samples.block)[:, 0]
        failed, repaired = (sum(block[place] for block in own) for place in (1, 2))
        results.append(Deviations(_by_plan(plans, values, estimates), failed, repaired))
    return results


def _refit_block(tasks: Sequence[Task], job: tuple[Plan, range]) -> list[tuple[Floats, int, int]]:
    """For each task: its figures, and how many replicates failed or lost a category."""
    block, answers = job[0].block(tasks[0][1].samples, job[1]), []
    with np.errstate(all="ignore"):
        for estimator, targets in tasks:
            fit = estimator.fit(block)
            sums = sum(column_sums(x) for x in (fit.imputed, fit.donor_weights) if x is not None)
            repaired = block.repaired.get(estimator.imputer and estimator.imputer.model, 0)
            failed = np.sum(~np.isfinite(sums))
            answers.append((targets.evaluate(fit, block), int(failed), int(np.sum(repaired))))
    return answers


class LinearisedBootstrap:
    """Resamples each unit's part of the error, with models and matches held fixed.

    The draws are those of the refitting bootstrap, and the replicates of many figures are one
    matrix product. Errors are collected until there are enough for a quick one.
    """

    def __init__(self, samples: Samples, plans: Sequence[Plan], workers: Workers) -> None:
        self._samples, self._plans = samples, plans
        self._workers = None if isinstance(workers, str) else workers  # not worth shipping
        self._waiting: list[tuple[Hashable, Floats, Floats]] = []
        self._done: dict[Hashable, list[Floats]] = {}
        self._units = len(samples.survey) + len(samples.donors)
        self._drawn = Memo()
        self._holds_draws = self._units * sum(each.replicates for each in plans) <= _DRAWS_HELD

    def add(self, owner: Hashable, influence: Influence) -> None:
        self._waiting.append((owner, influence.survey, influence.donors))
        figures = sum(each.shape[1] for _, each, _ in self._waiting)
        if figures >= (_FIGURES_IN_A_PRODUCT if self._holds_draws else _FIGURES_FOR_FRESH_DRAWS):
            self._multiply()

    def deviations(self, owner: Hashable) -> Deviations:
        self._multiply()
        return Deviations(np.vstack(self._done[owner]))

    def _multiply(self) -> None:
        if not self._waiting:
            return
        (owners, *parts), self._waiting = zip(*self._waiting, strict=True), []
        survey, donors = (np.hstack(each) if len(each) > 1 else each[0] for each in parts)

        def product(job: tuple[Plan, range]) -> Floats:
            of_survey, of_donors = self._changes(*job)
            return survey.T @ of_survey + donors.T @ of_donors

        # A product is quick only if it is wide, so it takes more replicates than a block does.
        width = int(np.clip(_DRAWS_IN_A_PRODUCT // self._units, 1, _WIDEST_PRODUCT))
        jobs = [(plan, each) for plan in self._plans for each in plan.split(width)]
        products = np.hstack(list(run_all(product, jobs, self._workers)))
        values = _by_plan(self._plans, products, np.zeros(survey.shape[1]))
        ends = np.cumsum([each.shape[1] for each in parts[0]])
        for owner, own in zip(owners, np.split(values, ends[:-1]), strict=True):
            self._done.setdefault(owner, []).append(own)

    def _changes(self, plan: Plan, replicates: range) -> tuple[Floats, Floats]:
        """Return how much each replicate changes each unit's weight, as a share of it."""

        def draw() -> tuple[Floats, Floats]:
            counts, factors = plan.draw(self._samples, replicates)
            factors -= 1
            counts -= 1
            return factors, counts

        return self._drawn((id(plan), replicates), draw) if self._holds_draws else draw()


def _by_plan(plans: Sequence[Plan], values: Floats, estimates: Floats) -> Floats:
    parts = np.split(values, np.cumsum([plan.replicates for plan in plans])[:-1], axis=1)
    return np.hstack([p.deviations(own, estimates) for p, own in zip(plans, parts, strict=True)])
