"""How far a figure of `bridged` rests on assumption, where few units are in both samples."""

from typing import Any

import numpy as np
from scipy import sparse

from estimation.arrays import Bools, Floats, ratio
from estimation.errors import OverlapWarning, listing
from estimation.estimators.bridge import THIN_SHARE, THIN_UNITS, Bridge
from estimation.estimators.bridged import BridgedImputer
from estimation.estimators.figures import Figures
from estimation.estimators.targets import Targets

_THIN_OVERALL, _THIN_IN_DOMAIN = 50, 10  # units in both samples


def pooling_error(figures: Figures) -> Floats:
    """Return the likely size of the bias that pooling risks. It is 0 for other estimators."""
    imputer, targets = figures.estimator.imputer, figures.targets
    if not (isinstance(imputer, BridgedImputer) and imputer.is_corrected):
        return np.zeros(len(targets))
    fit = imputer.models[1].regressors

    def at_unit_noise() -> Floats:
        sums = targets.survey.numerator @ sparse.diags_array(targets.samples.design.weights)
        scale = ratio(targets.sizes(figures.estimator.full_fit), sums.sum(axis=1))
        return scale**2 * imputer.bridge.assumed_away(fit, sums)

    variance = targets.samples.shared(("assumed away", fit, targets), at_unit_noise)
    return np.sqrt(variance * np.mean(imputer.noise**2))


def overlap_caveats(figures: Figures) -> dict[str, Any]:
    """Find the figures whose correction is missing or thin, and warn of each thin group."""
    imputer, targets = figures.estimator.imputer, figures.targets
    if not isinstance(imputer, BridgedImputer):
        return {}
    if not imputer.is_corrected:
        return {"no_overlap": True}
    bridge = imputer.bridge
    is_thin = targets.samples.shared(("thin", bridge, targets), lambda: _is_thin(bridge, targets))
    return {"thin_overlap": is_thin}


def _is_thin(bridge: Bridge, targets: Targets) -> Bools:
    samples, domains = targets.samples, targets.domains
    in_both = samples.shared(("in both", bridge, domains), lambda: bridge.count_in(domains.survey))
    few = (in_both[0] < _THIN_OVERALL) | (in_both[targets.domain] < _THIN_IN_DOMAIN)
    if not bridge.in_thin_group.any():
        return few
    samples.shared(("thin groups", bridge), lambda: _warn_of_groups(bridge))
    sums, weights = abs(targets.survey.numerator), samples.design.weights
    return few | (ratio(sums @ (weights * bridge.in_thin_group), sums @ weights) >= THIN_SHARE)


def _warn_of_groups(bridge: Bridge) -> None:
    thin = bridge.groups[bridge.groups["thin"]]
    bridge.samples.warn(
        OverlapWarning(
            f"The overlap is thin in {listing(thin['term'] + ' ' + thin['category'])}: much of the "
            f"population is there, but under {THIN_UNITS} of its units are in both samples. The "
            "correction there is partly borrowed from other groups (thin_overlap). The overlap of "
            "earlier periods would help."
        )
    )
