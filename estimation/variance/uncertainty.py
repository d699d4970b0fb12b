"""Putting closed forms and replicates together into the variances that were asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Floats
from estimation.estimators.estimator import Estimator
from estimation.estimators.imputers import MatchingImputer
from estimation.estimators.statistics import Targets
from estimation.variance.analytic import analytic_components
from estimation.variance.options import Analytic, Bootstrap, Variance
from estimation.variance.replicates import Deviations, bootstrap, resample


@dataclass(frozen=True)
class Uncertainty:
    """The variances of one estimator's figures."""

    v1: Floats
    v2: Floats
    reported: Floats
    finite_factor: Floats  # what the donors' finite population correction leaves of V1 + V2
    mini: Deviations | None = None
    bootstrap: Deviations | None = None
    with_v2: Floats | None = None


def measure_uncertainty(
    estimators: Sequence[Estimator], targets: Targets, options: Variance
) -> list[Uncertainty]:
    analytic = analytic_variances(estimators, targets, options)
    if not isinstance(options, Bootstrap):
        return analytic
    results = []
    replicates = bootstrap(estimators, targets, options.replicates, options.workers)
    for estimator, each, deviations in zip(estimators, analytic, replicates, strict=True):
        deviations = replace(
            deviations, values=deviations.values * np.sqrt(each.finite_factor)[:, None]
        )
        plain = with_v2 = deviations.variance
        if each.mini and _adds_mini(estimator, options):
            with_v2 = plain + each.mini.variance
        results.append(
            replace(
                each,
                reported=with_v2 if options.mini_bootstrap == "add" else plain,
                bootstrap=deviations,
                with_v2=None if options.mini_bootstrap == "off" else with_v2,
            )
        )
    return results


def analytic_variances(
    estimators: Sequence[Estimator], targets: Targets, options: Variance
) -> list[Uncertainty]:
    source = options.v2 if isinstance(options, Analytic) else "auto"
    components = [analytic_components(each, targets, options.donor_fpc) for each in estimators]
    from_mini = [
        source == "mini_bootstrap" or (source == "auto" and part.v2 is None) for part in components
    ]
    resampled = [
        e
        for e, needed in zip(estimators, from_mini, strict=True)
        if needed or _adds_mini(e, options)
    ]
    replicates = resample(resampled, targets, "mini", options.mini_replicates, options.workers)
    minis = dict(zip(resampled, replicates, strict=True))

    results = []
    for estimator, part, needs_mini in zip(estimators, components, from_mini, strict=True):
        v1, v2 = part.v1, minis[estimator].variance if needs_mini else part.v2
        if v2 is None or source == "none":
            v2 = np.zeros_like(v1)
        finite = v2 * (1 - part.sampled_share)
        factor = np.divide(v1 + finite, v1 + v2, out=np.ones_like(v1), where=v1 + v2 > 0)
        results.append(Uncertainty(v1, finite, v1 + finite, factor, minis.get(estimator)))
    return results


def _adds_mini(estimator: Estimator, options: Variance) -> bool:
    wanted = isinstance(options, Bootstrap) and options.mini_bootstrap != "off"
    return wanted and isinstance(estimator.imputer, MatchingImputer)
