"""Quantiles of pay when much of it is exactly the minimum wage, and most of the rest is round.

The share at the minimum differs by region, so that each quantile lies deep in a heap in some
regions and at its edge in others. Part-time offers lie below it.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimation.api import estimate
from estimation.estimators.methods import Bridged
from estimation.estimators.statistics import Quantile
from estimation.simulation.sampling import self_selected, simple_random
from estimation.simulation.study import Row, Study, reported_rows

MINIMUM = 2100
SHARES = {"p10": 0.1, "p25": 0.25, "median": 0.5, "p75": 0.75}
_PART_TIME = np.array([0.52, 0.27, 0.12, 0.23, 0.08, 0.02, 0.02, 0])  # by region

Population = tuple[pd.DataFrame, dict[str, float]]


def population(rng: np.random.Generator, size: int = 60_000) -> Population:
    """Return the employers, and the true quantiles by "statistic region"."""
    region, large = rng.integers(8, size=size), rng.random(size) < 0.3
    wanted = 2400 * np.exp(0.12 * (region - 5) + 0.15 * large + rng.normal(0, 0.3, size))
    step = rng.choice([500, 100, 1], size, p=[0.4, 0.4, 0.2])
    pay = np.maximum(np.round(wanted / step) * step, MINIMUM)
    pay = np.where(rng.random(size) < _PART_TIME[region], rng.integers(900, MINIMUM, size), pay)
    units = pd.DataFrame(
        {
            "id": np.arange(size),
            "region": region.astype(str),
            "large": large,
            "pay": pay,
            "propensity": np.where(large, 0.07, 0.03),
        }
    )
    truth = {
        f"{name} {level}": float(np.quantile(own["pay"], share, method="inverted_cdf"))
        for level, own in [("all", units), *units.groupby("region")]
        for name, share in SHARES.items()
    }
    return units, truth


def _draw(people: Population, rng: np.random.Generator, run: int) -> Iterator[Row]:
    units, truth = people
    table = estimate(
        "pay ~ region + large",
        self_selected(units, "propensity", rng),
        simple_random(units.drop(columns="pay"), 12_000, rng),
        method=[Bridged(key=("id",)), "glm", "pmm_a", "dr"],
        statistic=[Quantile(share, name=name) for name, share in SHARES.items()],
        by="region",
    ).to_frame(overall=True)
    table["figure"] = table["statistic"] + " " + table["level"].fillna("all")
    yield from reported_rows(table, "heaps", truth, by="figure")


STUDY = Study("Quantiles of pay that is heaped", population, _draw, runs=300)
