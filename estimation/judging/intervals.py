"""Confidence limits: Student's t, stretched for skewed amounts, and Korn and Graubard's."""

import numpy as np
from scipy import special

from estimation.arrays import Floats, ratio

Limits = tuple[Floats, Floats]
_FEW_EVENTS = 5
_MOST_BENT = 0.25  # so that a margin is about doubled at most
_ROUNDING = 1e-9


def critical_value(degrees: Floats, confidence: float) -> Floats:
    share = 0.5 + confidence / 2
    return np.where(degrees > 1e9, special.ndtri(share), special.stdtrit(degrees, share))


def student(estimate: Floats, se: Floats, degrees: Floats, confidence: float) -> Limits:
    margin = critical_value(degrees, confidence) * se
    return estimate - margin, estimate + margin


def for_amount(
    estimate: Floats, se: Floats, degrees: Floats, skewness: Floats, confidence: float
) -> Limits:
    """Student's interval, with its limit on the side of a long tail moved outwards.

    That limit is DiCiccio and Efron's ABC one: if the truth lies out there, its standard error is
    larger than this sample's. The other limit is not moved in, since `skewness` is a rough guess.
    """
    t = critical_value(degrees, confidence)
    acceleration = np.minimum(np.abs(skewness) / 6, _MOST_BENT / np.maximum(t, 2))
    far = (t + acceleration) / (1 - acceleration * (t + acceleration)) ** 2
    return estimate - se * np.where(skewness < 0, far, t), estimate + se * np.where(
        skewness > 0, far, t
    )


def for_share(
    share: Floats,
    se: Floats,
    degrees: Floats,
    units: Floats,
    confidence: float,
    sampled: Floats | float = np.inf,
) -> Limits:
    """Return the exact binomial interval, at the sample size that gives this standard error.

    Where few of the effective `units` have the outcome, or few lack it, the standard error is
    itself unreliable, and may be zero. The limit on the far side then rests on `units` alone.
    """
    inside = np.clip(share, 0, 1)
    margin = critical_value(degrees, confidence) * se
    # Korn and Graubard compare with a simple random sample of as many units as were `sampled`.
    simple = critical_value(np.maximum(sampled - 1, degrees), confidence)
    size = np.minimum(ratio(inside * (1 - inside) * simple**2, margin**2, otherwise=1e14), 1e14)
    low, high = _clopper_pearson(inside, size, confidence)
    at_edge = np.minimum(inside, 1 - inside) < _ROUNDING
    low = np.where(at_edge, np.maximum(inside - margin, 0), low)
    high = np.where(at_edge, np.minimum(inside + margin, 1), high)

    least, most = _clopper_pearson(inside, np.maximum(units, 1), confidence)
    low = np.where(is_rare(1 - inside, units) & (inside > 0.5), np.minimum(low, least), low)
    high = np.where(is_rare(inside, units) & (inside < 0.5), np.maximum(high, most), high)
    return np.where(np.isnan(se), np.nan, low), np.where(np.isnan(se), np.nan, high)


def is_rare(share: Floats, units: Floats) -> np.ndarray:
    return share * units < _FEW_EVENTS


def _clopper_pearson(share: Floats, size: Floats, confidence: float) -> Limits:
    tail, events = (1 - confidence) / 2, share * size
    # The incomplete beta function is slow and inexact where the normal curve is as good.
    large = np.minimum(events, size - events) > 1e6
    margin = special.ndtri(1 - tail) * np.sqrt(ratio(share * (1 - share), size))
    events, size = np.where(large, 1, events), np.where(large, 2, size)
    low = np.where(events > 1e-200, special.betaincinv(events, size - events + 1, tail), 0)
    high = np.where(events < size, special.betaincinv(events + 1, size - events, 1 - tail), 1)
    return np.where(large, share - margin, low), np.where(large, share + margin, high)
