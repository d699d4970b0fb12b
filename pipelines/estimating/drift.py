"""The drift that a flash's old survey cannot see, and the wider interval that it calls for.

Drift is taken to be a random walk, so its variance grows with the age of the base. It is measured
on a scale that makes figures alike: as a fraction of a number, or as the move in a share of 1/2.
"""

import numpy as np
import pandas as pd
from scipy import special

from pipelines.common.periods import Period
from pipelines.settings.flash import Flash

SERIES = ["outcome", "statistic"]  # the categories of an outcome share one drift
_LEAST = 0.25  # of the default drift; a few calm quarters do not prove that there is none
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

    `past` has each quarter-end flash's `revision`, its `sampling_se` and its `scale`. The drift is
    what the revisions show beyond the flashes' own sampling error.
    """
    excess = (past["revision"] ** 2 - past["sampling_se"] ** 2) / past["scale"] ** 2
    series = past.assign(excess=excess).dropna(subset="excess").groupby(SERIES)
    found = series.agg(excess=("excess", "mean"), quarters=("quarter", "nunique")).reset_index()
    drift = np.sqrt(found["excess"].clip(lower=(_LEAST * rules.default_drift) ** 2))
    return found.assign(drift=drift)[found["quarters"] >= rules.min_past_flashes]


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
