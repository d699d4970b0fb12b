"""The paper's main study: both tables, from the same runs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimation.api import estimate
from estimation.estimators.methods import NN, PMM, MassImputation, Method, Naive
from estimation.simulation.sampling import simple_random
from estimation.simulation.study import Row, Study, rows_of
from estimation.variance.options import Bootstrap

FORMULAS = (
    "y1 ~ x1",
    "y2 ~ x1 + x2 + x3",
    "y3 ~ I(x1^2) + I(x2^2) + I(x3^2)",
    "y3_misspecified ~ x1 + x2",
)
METHODS: dict[str, Method] = {
    "naive": Naive(),
    "glm": MassImputation(),
    "nn_1": NN(k=1),
    "nn_5": NN(k=5),
    "pmm_a_1": PMM(k=1),
    "pmm_b_1": PMM(k=1, distance="b"),
    "pmm_a_5": PMM(k=5),
    "pmm_b_5": PMM(k=5, distance="b"),
}


def population(rng: np.random.Generator) -> pd.DataFrame:
    x1, x2, x3 = rng.normal(2, 1, (3, 100_000))
    noise = rng.normal(size=len(x1))
    y3 = -10 + x1**2 + x2**2 + x3**2 + noise
    outcomes = {
        "y1": 1 + 2 * x1 + noise,
        "y2": -1 + x1 + x2 + x3 + noise,
        "y3": y3,
        "y3_misspecified": y3,
    }
    return pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, **outcomes})


def draw_donors(units: pd.DataFrame, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """70% from those with x1 at most 2, and 30% from the rest."""
    low = units["x1"].to_numpy() <= 2
    strata = (np.flatnonzero(low), round(0.7 * size)), (np.flatnonzero(~low), round(0.3 * size))
    return units.iloc[
        np.concatenate([rng.choice(rows, count, replace=False) for rows, count in strata])
    ]


def _draw(units: pd.DataFrame, rng: np.random.Generator, run: int) -> Iterator[Row]:
    design, truth = simple_random(units, 500, rng), units.mean()
    variance = Bootstrap(replicates=128, mini_bootstrap="report", workers=1)
    for size in (500, 1000):
        donors = draw_donors(units, size, rng)
        for formula in FORMULAS:
            yield from rows_of(
                estimate(formula, donors, design, method=METHODS, variance=variance, seed=run),
                f"{size} donors",
                truth,
                analytic=lambda row: row.se_analytic,
                v1=lambda row: row.se_v1,
                mini_bootstrap=lambda row: (
                    np.sqrt(row.v1 + row.se_with_v2**2 - row.se**2)
                    if row.se_with_v2 > row.se
                    else row.se_analytic
                ),
                bootstrap=lambda row: row.se,
                algorithm3=lambda row: row.se_with_v2,
            )


STUDY = Study("The paper's main study", population, _draw)
