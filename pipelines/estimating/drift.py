"""The drift that a flash's old survey cannot see, and the wider interval that it calls for.

Drift is taken to be a random walk, so its variance grows with the age of the base. It is measured
on a scale that makes figures alike: as a fraction of a number, or as the move in a share of 1/2.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from pipelines.common.periods import Period
from pipelines.settings.flash import Flash

SERIES = ["outcome", "statistic"]  # the categories of an outcome share one drift
# A drift is at least this share of the default, since a few calm quarters prove little.
_LEAST = 0.25
_RAREST = 0.01  # a rarer share drifts as one of this size does


def months_between(base: Period, period: Period) -> int:
    first, last = base.last_day, period.last_day
    return 12 * (last.year - first.year) + last.month - first.month


def drift_scale(estimate: pd.Series, is_share: pd.Series, months: pd.Series | int) -> pd.Series:
    """Return what a drift of 1 amounts to in each figure, so many months after its base."""
    share = estimate.clip(_RAREST, 1 - _RAREST)
    return (2 * np.sqrt(share * (1 - share))).where(is_share, estimate.abs()) * np.sqrt(months / 3)


def past_drifts(past: pd.DataFrame, rules: Flash) -> pd.DataFrame:
    """Return the `drift` of each series that has enough past flashes, and their number.

    `past` has each quarter-end flash's `revision` and its `scale`. All of a revision counts as
    drift. A flash and its final figure share most of their sampling error, through the employers
    that recur, so taking the flash's own off would leave too little.
    """
    squares = past.assign(square=(past["revision"] / past["scale"]) ** 2).dropna(subset="square")
    found = squares.groupby(SERIES).agg(square=("square", "mean"), quarters=("quarter", "nunique"))
    found = found.reset_index()
    drift = np.sqrt(found["square"].clip(lower=(_LEAST * rules.default_drift) ** 2))
    return found.assign(drift=drift)[found["quarters"] >= rules.min_past_flashes]


def register_change(now: Mapping[str, int], base: Mapping[str, int]) -> tuple[str, float]:
    """Return the measure of the register's size that has moved most, and its relative move."""
    changes = {name: now[name] / before - 1 for name, before in base.items()}
    return max(changes.items(), key=lambda pair: abs(pair[1]))


def unsettled(drifts: pd.DataFrame, rules: Flash) -> pd.DataFrame:
    """Keep only drifts above the default. Calm quarters say nothing of a changed register."""
    return drifts[drifts["drift"] > rules.default_drift]


def with_drift(
    figures: pd.DataFrame, scale: pd.Series, drifts: pd.DataFrame, rules: Flash, confidence: float
) -> pd.DataFrame:
    """Widen each figure's error and limits by its drift. `is_assumed` marks the default."""
    known = figures[SERIES].merge(drifts, how="left", on=SERIES).set_index(figures.index)
    drift = known["drift"].astype(float).fillna(rules.default_drift) * scale
    # A drift from few quarters is itself uncertain, which Student's t allows for.
    degrees = known["quarters"].astype(float).fillna(np.inf)
    margin, estimate = drift * special.stdtrit(degrees, (1 + confidence) / 2), figures["estimate"]
    se = np.hypot(figures["se"], drift)
    return figures.assign(
        drift=drift,
        se=se,
        cv=se / estimate.abs(),
        ci_low=estimate - np.hypot(estimate - figures["ci_low"], margin),
        ci_high=estimate + np.hypot(figures["ci_high"] - estimate, margin),
        is_assumed=known["drift"].isna(),
    )
