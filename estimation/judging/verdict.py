"""From an estimate and its variance to what is reported: the standard error, limits and caveats."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.arrays import Bools, Floats, ratio
from estimation.estimators.figures import Figures
from estimation.estimators.imputers import ObservedImputer
from estimation.judging import intervals
from estimation.judging.caveats import with_caveats
from estimation.judging.degrees import degrees_of_freedom, domain_layout
from estimation.judging.fit import fit_caveats
from estimation.judging.intervals import Limits
from estimation.judging.pooling import overlap_caveats, pooling_error
from estimation.judging.quantiles import woodruff
from estimation.judging.setup import setup_caveats
from estimation.judging.skewness import skewness_of
from estimation.variance.uncertainty import Uncertainty

_FEW_DONORS = 12  # effective ones
_FEW_DEGREES = 20  # of freedom of V2
_FEW_IN_TAIL = 3
_INFLATED = 1.5
_SKEWED = 0.25  # of the estimator's own distribution; Cochran's rule allows 0.2
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Verdict:
    # Turns an error of the response into one of the figure; NaN where there is none to give.
    scale: Floats
    degrees: Floats
    low: Floats
    high: Floats
    caveats: list[str]


def judge(figures: Figures, uncertainty: Uncertainty, confidence: float) -> Verdict:
    targets, estimate = figures.targets, figures.estimates
    layout = domain_layout(targets.samples, targets.domains)
    one_cluster, too_few = _unmeasurable(figures, uncertainty)
    scale = np.where(one_cluster | too_few, np.nan, 1.0)
    se = scale * np.sqrt(uncertainty.reported)
    degrees = np.where(np.isnan(se), np.nan, degrees_of_freedom(targets, uncertainty))
    centring = np.where(targets.is_total, 1, layout.centring[targets.domain])
    widened = se * np.sqrt(
        1 + (centring - 1) * ratio(uncertainty.v1, uncertainty.v1 + uncertainty.v2)
    )
    widened = np.hypot(widened, pooling_error(figures))
    effective = uncertainty.effective_donors

    no_donors = layout.donors[targets.domain] == 0
    found: dict[str, Any] = {
        "too_few_units": too_few,
        "one_cluster": one_cluster,
        "no_donors": no_donors,
        "few_donors": np.isfinite(estimate) & ~no_donors & _rests_on_few(uncertainty),
        "population_size_inflates": _is_inflated_by_size(figures, uncertainty),
        **setup_caveats(figures),
        **overlap_caveats(figures),
        **fit_caveats(figures, se),
    }
    if figures.curves:
        (low, high), slope, found["heaped"] = woodruff(
            figures, se, widened, degrees, effective, _sampled(figures), confidence
        )
        scale *= slope
        tail = np.minimum(figures.quantiles, 1 - figures.quantiles)
        found["few_donors"] |= effective * tail < _FEW_IN_TAIL
    else:
        skewness = skewness_of(figures, uncertainty)
        (low, high), found["impossible"] = _limits(
            figures, widened, degrees, effective, skewness.likely, confidence
        )
        found["no_variation"] = ~no_donors & _shows_no_variation(figures)
        found["skewed"] = np.abs(skewness.seen) > _SKEWED
    return Verdict(scale, degrees, low, high, with_caveats([""] * len(targets), found))


def _sampled(figures: Figures) -> Floats:
    """Return the number of units behind each figure, in the larger of the two samples."""
    layout = domain_layout(figures.targets.samples, figures.targets.domains)
    return np.maximum(layout.units, layout.donors)[figures.targets.domain]


def _rests_on_few(uncertainty: Uncertainty) -> Bools:
    """Whether a few donors make up the figure, or most of its variance."""
    make_variance = (uncertainty.donor_degrees < _FEW_DEGREES) & (uncertainty.v2 > uncertainty.v1)
    return (uncertainty.effective_donors < _FEW_DONORS) | make_variance


def _unmeasurable(figures: Figures, uncertainty: Uncertainty) -> tuple[Bools, Bools]:
    """One unit or cluster shows no variation, which would pass for a standard error of zero."""
    targets, fit = figures.targets, figures.estimator.full_fit
    samples, layout = targets.samples, domain_layout(targets.samples, targets.domains)
    if fit.imputed is None or samples.totals:
        units, in_one = layout.donors[targets.domain], layout.donor_clusters[targets.domain] == 1
    else:
        units, in_one = layout.units[targets.domain], layout.in_one_cluster[targets.domain]
        if samples.design.supplied:
            key = "one cluster", targets.domains
            in_one = in_one | samples.shared(key, lambda: _vary_together(figures))[targets.domain]
    too_few = (units <= 1) | ~np.isfinite(figures.estimates + uncertainty.reported)
    return in_one & ~too_few, too_few


def _vary_together(figures: Figures) -> Bools:
    """Supplied replicates hide the clusters, but all units of one have the same factors."""
    design, members = figures.targets.samples.design, figures.targets.domains.survey
    assert design.supplied
    factors, sizes = design.supplied.ratios[design.rows] - 1, np.diff(members.indptr)[:, None]
    means, squares = ratio(members @ factors, sizes), ratio(members @ factors**2, sizes)
    return (squares - means**2).sum(axis=1) < 1e-6 * squares.sum(axis=1)


def _limits(
    figures: Figures,
    se: Floats,
    degrees: Floats,
    effective: Floats,
    skewness: Floats,
    confidence: float,
) -> tuple[Limits, Bools]:
    """The interval, kept to what the outcome can be, and whether the estimate itself is not."""
    targets, estimate, estimator = figures.targets, figures.estimates, figures.estimator
    y = targets.samples.outcomes[estimator.outcome]
    low, high = intervals.for_amount(estimate, se, degrees, skewness, confidence)
    sizes = targets.sizes(estimator.full_fit)
    never_negative = (y.min() >= 0) & targets.is_positive
    impossible = never_negative & (estimate < -_ROUNDING * np.abs(sizes) * y.max(initial=1))
    if estimator.is_of_share:
        is_share = targets.is_average & never_negative
        sizes = np.where(is_share, 1, sizes)
        share = ratio(estimate, sizes)
        least, most = intervals.for_share(
            share, ratio(se, sizes), degrees, effective, confidence, _sampled(figures)
        )
        # A count of what is rare has the interval of its share.
        is_like_share = is_share | (
            never_negative & (share < 0.5) & intervals.is_rare(share, effective)
        )
        is_like_share &= np.isfinite(se)
        low, high = (
            np.where(is_like_share, least * sizes, low),
            np.where(is_like_share, most * sizes, high),
        )
        impossible |= is_share & (estimate > 1 + _ROUNDING)
    low, high = (np.where(never_negative, np.maximum(end, 0), end) for end in (low, high))
    return (low, high), impossible


def _shows_no_variation(figures: Figures) -> Bools:
    targets = figures.targets
    y, members = targets.samples.outcomes[figures.estimator.outcome], targets.domains.donors
    counts = np.diff(members.indptr)
    if isinstance(figures.estimator.imputer, ObservedImputer):
        return (np.ptp(y) == 0) & ~targets.is_total
    squares = ratio(members @ (y - y[0]) ** 2, counts)
    spread = squares - ratio(members @ (y - y[0]), counts) ** 2
    return ((counts > 1) & (spread <= 1e-12 * squares))[targets.domain]


def _is_inflated_by_size(figures: Figures, uncertainty: Uncertainty) -> Bools:
    """Over a given size, a mean also carries the error of the weights' own sum."""
    targets, estimator = figures.targets, figures.estimator
    inflated = targets.over_given_size & (estimator.imputer is not None or not estimator.rescales)
    if not inflated.any() or targets.samples.totals:
        return np.zeros(len(targets), dtype=bool)
    own = targets.only(inflated, sized=False)
    [without] = [
        estimator.samples.design.variance(each.survey)
        + np.sum(estimator.samples.donors.by_cluster(each.donors) ** 2, axis=0)
        for derivatives in own.derivatives(estimator)
        for each in [estimator.influence(derivatives, with_imputer=estimator.linearisable)]
    ]
    if not estimator.linearisable:
        without = without + uncertainty.v2[inflated]
    inflated[inflated] = (uncertainty.v1 + uncertainty.v2)[inflated] > _INFLATED**2 * without
    return inflated
