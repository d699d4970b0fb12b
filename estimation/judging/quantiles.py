"""A quantile's interval and standard error, read back through its distribution function."""

from typing import NamedTuple

import numpy as np
from scipy import special

from estimation.arrays import Bools, Floats, ratio
from estimation.estimators.figures import Figures
from estimation.judging import intervals
from estimation.judging.intervals import Limits

_GREAT_HEAP = 0.1  # of the figure's population


class Woodruff(NamedTuple):
    """For each quantile."""

    limits: Limits
    slope: Floats  # turns an error of the curve into one of the quantile
    heaped: Bools


def woodruff(
    figures: Figures,
    se: Floats,
    widened: Floats,
    degrees: Floats,
    effective: Floats,
    sampled: Floats,
    confidence: float,
) -> Woodruff:
    """Invert the interval of the curve's share, whose error is `se`, or `widened` for limits."""
    curves, shares, estimate = figures.curves, figures.quantiles, figures.estimates
    assert curves
    heaps = curves.values[curves.is_heap]
    on_heap = np.isin(estimate, heaps)
    widened = np.where(on_heap, _at_own_share(figures, widened, effective), widened)
    ends = intervals.for_share(shares, widened, degrees, effective, confidence, sampled)
    low, high = map(curves.invert, ends)

    below, above = intervals.student(shares, se, degrees, confidence)
    rise = curves.invert(above) - curves.invert(below)
    slope = ratio(rise, np.minimum(above, 1) - np.maximum(below, 0))
    # A heap makes the interval lopsided, and the estimate with its margin must still span it.
    longer_side = np.maximum(high - estimate, estimate - low)
    spanning = ratio(longer_side, special.ndtri(0.5 + confidence / 2) * se)
    slope = np.where(on_heap | np.isin(low, heaps) | np.isin(high, heaps), spanning, slope)
    before, after = curves.around(shares)
    heaped = (low == high) | (on_heap & (after - before >= _GREAT_HEAP))
    return Woodruff((low, high), -slope, heaped)  # a higher curve is a lower quantile


def _at_own_share(figures: Figures, se: Floats, effective: Floats) -> Floats:
    """Return the error that the curve would have at the quantile's own share.

    The curve jumps past that share on a heap, and its error at either end of the jump can be far
    smaller, or 0. A share's variance goes as p(1 - p).
    """
    wanted, reached = figures.quantiles, np.clip(figures.of_response, 0, 1)
    spread = wanted * (1 - wanted)
    scaled = se * np.sqrt(ratio(spread, reached * (1 - reached)))
    is_rare = intervals.is_rare(np.minimum(reached, 1 - reached), effective)
    return np.maximum(se, np.where(is_rare, np.sqrt(ratio(spread, effective)), scaled))
