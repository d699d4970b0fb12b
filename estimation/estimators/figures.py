"""Turning one outcome, method and set of statistics into the estimators that they need."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from estimation.arrays import Floats
from estimation.errors import ConvergenceError, OptionError, SeparationWarning
from estimation.estimators.bridged import aims_at_statistic
from estimation.estimators.building import build_estimator
from estimation.estimators.earlier import with_earlier
from estimation.estimators.estimator import Estimator
from estimation.estimators.methods import Bridged, Method
from estimation.estimators.quantiles import Curves, distribution
from estimation.estimators.targets import Targets
from estimation.outcomes import Outcome
from estimation.samples import Samples


@dataclass(frozen=True, eq=False)
class Figures:
    """The figures that one estimator gives of one response.

    For quantiles the response is a threshold near them, and `curves` turns its share into a value.
    """

    outcome: Outcome
    label: str
    method: Method
    estimator: Estimator
    targets: Targets
    category: str | None = None
    curves: Curves | None = None

    @cached_property
    def of_response(self) -> Floats:
        return self.targets.evaluate(self.estimator.full_fit, self.targets.samples.block)[:, 0]

    @cached_property
    def estimates(self) -> Floats:
        return self.curves.invert(self.quantiles) if self.curves else self.of_response

    @property
    def quantiles(self) -> Floats:
        return np.array([each.quantile for each in self.targets.statistics], dtype=float)


def plan_figures(
    outcome: Outcome, label: str, method: Method, targets: Targets, k: int | None = None
) -> list[Figures]:
    """Fit the estimators that the figures need. `k` overrides a matching method's own."""
    place = targets.samples.in_formula.index(outcome)
    targets = with_earlier(targets, method)
    samples, outcome = targets.samples, targets.samples.in_formula[place]
    if outcome.levels and (asked := [s.name for s in targets.statistics if s.needs_distribution]):
        raise OptionError(
            f"'{outcome.name}' is categorical, so it has no '{asked[0]}'. Ask for its shares."
        )
    planned = list(_plan(outcome, label, method, targets, k))
    for each in planned:
        if not np.isfinite(each.estimates[each.targets.domain == 0]).all():
            raise ConvergenceError(
                f"{label} gives no finite estimate for '{outcome.name}'. Is a denominator zero?"
            )
    # Far out in a tail, some category nearly always lies on one side of a threshold.
    samples.warnings[:] = [
        each
        for each in samples.warnings
        if not (isinstance(each, SeparationWarning) and f"'{outcome.name} <= " in str(each))
    ]
    return planned


def _plan(
    outcome: Outcome, label: str, method: Method, targets: Targets, k: int | None
) -> Iterator[Figures]:
    samples, figures = targets.samples, partial(Figures, outcome, label, method)
    names = samples.names_of(outcome)

    def at_most(times: str | None, threshold: float) -> Estimator:
        return build_estimator(samples, samples.at_most(outcome, threshold), method, k, times)

    needs = [
        (each.quantile is not None, each.at_most, each.times if aimed else None)
        for statistic in targets.all_statistics
        for aimed in [_is_aimed(samples, names[0], method, statistic.needs_distribution)]
        for each in itertools.repeat(statistic, len(targets.domains))
    ]
    for need in dict.fromkeys(needs):
        is_quantile, threshold, times = need
        # Shares of categories, and distributions, must add up to 1 whatever size is given.
        sized = not (outcome.levels or is_quantile or threshold is not None)
        own = targets.only(np.array([each == need for each in needs]), sized=sized)
        if is_quantile:
            curves, thresholds = distribution(outcome, own, partial(at_most, times))
            for value in np.unique(thresholds):
                near = np.flatnonzero(thresholds == value)
                yield figures(
                    at_most(times, value), own.only(near, sized=False), None, curves.only(near)
                )
        elif threshold is not None:
            yield figures(at_most(times, threshold), own)
        else:
            for name, level in itertools.zip_longest(names, outcome.levels or ()):
                yield figures(build_estimator(samples, name, method, k, times), own, level)


def _is_aimed(samples: Samples, response: str, method: Method, for_distribution: bool) -> bool:
    if not isinstance(method, Bridged):
        return False
    if for_distribution:
        return method.base == "dr_entropy"
    return aims_at_statistic(samples, response, method)
