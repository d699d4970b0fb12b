"""Putting closed forms and replicates together into the variances that were asked for."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle

import numpy as np

from estimation.arrays import Floats, ratio, reuse_freed_memory
from estimation.estimators.estimator import Estimator
from estimation.estimators.imputers import ObservedImputer
from estimation.estimators.matched import MatchingImputer
from estimation.models.overlap import Overlap
from estimation.parallel import meanwhile
from estimation.variance.analytic import Components, linearise
from estimation.variance.options import Analytic, Bootstrap, Variance
from estimation.variance.plans import Plan, bootstrap_plans, mini_plan
from estimation.variance.replicates import Deviations, LinearisedBootstrap, Task, refit


@dataclass(frozen=True)
class Uncertainty:
    """The variances of one estimator's figures."""

    v1: Floats
    v2: Floats
    reported: Floats
    effective_donors: Floats
    donor_degrees: Floats
    skewness: Floats
    mini: Deviations | None = None
    bootstrap: Deviations | None = None  # behind `reported`
    refitted: Floats | None = None
    with_v2: Floats | None = None


def measure_uncertainty(tasks: Sequence[Task], options: Variance) -> list[Uncertainty]:
    """Estimators share their replicates, except that an overlap brings draws of its own."""
    reuse_freed_memory()
    results: dict[int, Uncertainty] = {}
    for overlap in dict.fromkeys(estimator.overlap for estimator, _ in tasks):
        places = [place for place, task in enumerate(tasks) if task[0].overlap is overlap]
        measured = _measure([tasks[place] for place in places], options, overlap)
        results |= zip(places, measured, strict=True)
    return [results[place] for place in range(len(tasks))]


def _measure(tasks: list[Task], options: Variance, overlap: Overlap | None) -> list[Uncertainty]:
    samples = tasks[0][1].samples
    replicates = options.replicates if isinstance(options, Bootstrap) else 0
    plans = bootstrap_plans(samples, replicates, overlap)
    if all(isinstance(estimator.imputer, ObservedImputer) for estimator, _ in tasks):
        plans = [replace(plan, donor_stream=None) for plan in plans]  # they would go unused

    for_mini = [t for t in tasks if _v2_from_mini(t[0], options) or _adds_mini(t[0], options)]
    for_refit = [task for task in tasks if _is_refitted(task[0], options)]
    # Linearising keeps only one core busy, so the refits go on beside it.
    with meanwhile(
        partial(_linearise_all, tasks, plans, options), options.workers if for_refit else 1
    ) as linearised:
        mini = refit(for_mini, [mini_plan(options.mini_replicates)], options.workers)
        refitted = dict(zip(for_refit, refit(for_refit, plans, options.workers), strict=True))
    minis = dict(zip(for_mini, mini, strict=True))
    return [
        _combine(task[0], options, part, minis.get(task), refitted.get(task), deviations)
        for task, (part, deviations) in zip(tasks, linearised.result(), strict=True)
    ]


def _linearise_all(
    tasks: list[Task], plans: list[Plan], options: Variance
) -> list[tuple[Components, Deviations | None]]:
    """Return each task's variances and, if its bootstrap is linearised, its replicates."""
    bootstrap = LinearisedBootstrap(tasks[0][1].samples, plans, options.workers)
    parts: dict[Task, list[Components]] = {task: [] for task in tasks}
    alike = defaultdict(list)
    for estimator, targets in parts:
        alike[targets, estimator.weighing].append(estimator)
    for (targets, _), estimators in alike.items():
        for derivatives, estimator in zip(targets.derivatives(*estimators), cycle(estimators)):
            to_resample = _is_linearised(estimator, options)
            part, influence = linearise(
                estimator, derivatives, options.donor_fpc, to_resample=to_resample
            )
            parts[estimator, targets].append(part)
            if to_resample:
                bootstrap.add((estimator, targets), influence)
    return [
        (
            Components.joined(parts[task]),
            bootstrap.deviations(task) if _is_linearised(task[0], options) else None,
        )
        for task in tasks
    ]


def _combine(
    estimator: Estimator,
    options: Variance,
    part: Components,
    mini: Deviations | None,
    refitted: Deviations | None,
    linearised: Deviations | None,
) -> Uncertainty:
    # Refitting holds the chosen terms fixed, so their variance is added to its own.
    v1, v2 = part.v1, part.v2
    if mini and _v2_from_mini(estimator, options):
        v2 = mini.variance + part.of_selection
    if isinstance(options, Analytic) and options.v2 == "none":
        v2 = np.zeros_like(v1)
    finite = v2 * (1 - part.sampled_share)
    result = Uncertainty(
        v1, finite, v1 + finite, part.effective_donors, part.donor_degrees, part.skewness, mini
    )
    if not isinstance(options, Bootstrap):
        return result
    with_v2 = np.full_like(v1, np.nan)
    if refitted:
        left = np.sqrt(ratio(v1 + finite, v1 + v2, otherwise=1))  # by the donors' fpc
        left *= np.sqrt(1 + ratio(part.of_selection, refitted.variance))
        refitted = replace(refitted, values=refitted.values * left[:, None])
        with_v2 = refitted.variance + (
            mini.variance if mini and _adds_mini(estimator, options) else 0
        )
    bootstrap = linearised or refitted
    assert bootstrap
    return replace(
        result,
        reported=with_v2 if options.mini_bootstrap == "add" else bootstrap.variance,
        bootstrap=bootstrap,
        refitted=refitted.variance if refitted else with_v2,
        with_v2=None if options.mini_bootstrap == "off" else with_v2,
    )


def _is_linearised(estimator: Estimator, options: Variance) -> bool:
    if not (isinstance(options, Bootstrap) and estimator.linearisable):
        return False
    matches = estimator.imputer is not None and estimator.imputer.reuses_donors
    return options.linearise == "all" or (options.linearise == "matching" and matches)


def _is_refitted(estimator: Estimator, options: Variance) -> bool:
    return isinstance(options, Bootstrap) and (
        not _is_linearised(estimator, options) or _adds_mini(estimator, options)
    )


def _v2_from_mini(estimator: Estimator, options: Variance) -> bool:
    source = options.v2 if isinstance(options, Analytic) else "auto"
    return source == "mini_bootstrap" or (source == "auto" and not estimator.linearisable)


def _adds_mini(estimator: Estimator, options: Variance) -> bool:
    wanted = isinstance(options, Bootstrap) and options.mini_bootstrap != "off"
    return wanted and isinstance(estimator.imputer, MatchingImputer)
