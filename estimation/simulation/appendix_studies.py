"""The paper's five appendix studies.

Where the text and the authors' published scripts differ, these follow the scripts, which made the
tables. The differences are listed in docs/simulations.md.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from estimation.api import estimate
from estimation.arrays import Floats
from estimation.design.survey import SurveyDesign
from estimation.estimators.methods import NN, PMM
from estimation.models.options import Loess, MultiplyRobust
from estimation.simulation.sampling import self_selected, simple_random
from estimation.simulation.study import Row, Study, each_that_converges, rows_of

_SIZE = 100_000
_STANDARD: dict[str, Any] = {"glm": "glm", "nn": "nn", "pmm_a": "pmm_a", "pmm_b": "pmm_b"}


def _correlated(rng: np.random.Generator, variance: float, low: float, high: float) -> Floats:
    """Normal values in correlated groups of five, with covariances drawn from low to high."""
    while True:
        upper = np.triu(rng.uniform(low, high, (5, 5)), 1)
        covariance = upper + upper.T + variance * np.eye(5)
        if np.linalg.eigvalsh(covariance)[0] > 0:
            return rng.multivariate_normal(
                np.zeros(5), covariance, _SIZE // 5, method="cholesky"
            ).ravel()


def _base(rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    return (
        1 + _correlated(rng, 1, -0.5, 0.5),
        rng.exponential(size=_SIZE),
        _correlated(rng, 2, -0.7, 1),
    )


def _tail_selected(rng: np.random.Generator) -> pd.DataFrame:
    x1, x2, noise = _base(rng)
    in_tails = (noise < np.quantile(noise, 0.2)) | (noise > np.quantile(noise, 0.8))
    curve = (x1 - 0.5) ** 2 + np.arctan(x2) ** (3 + np.sin(x1 + x2)) + np.sin(x1) * np.cos(x2)
    outcomes = {
        "y1": 1 + 0.5 * x1 + 0.35 * x2 + noise,
        "y2": -1.2 + curve + noise,
        "y3": x1 * x2 * noise,
    }
    return pd.DataFrame(
        {"x1": x1, "x2": x2, "propensity": expit(x1) * expit(x2) * in_tails, **outcomes}
    )


def _one_scenario(
    formula: str,
    methods: tuple[tuple[str, Any], ...],
    units: pd.DataFrame,
    rng: np.random.Generator,
    run: int,
) -> Iterator[Row]:
    donors, design = self_selected(units, "propensity", rng), simple_random(units, 500, rng)
    yield from rows_of(
        estimate(formula, donors, design, method=dict(methods), seed=run), "all", units.mean()
    )


def _study(description: str, population: Any, formula: str, methods: dict[str, Any]) -> Study:
    return Study(
        description,
        population,
        partial(_one_scenario, formula, tuple((_STANDARD | methods).items())),
    )


def _selection_population(rng: np.random.Generator) -> pd.DataFrame:
    size = 10_000
    x = rng.normal(size=(50, size))  # x[0] is unused, so that x[3] is the paper's X3
    linear = 1 + x[3:7].sum(axis=0)
    hard_to_reach = 3.5 + 3 * np.log(x[3:7] ** 2).sum(axis=0) - np.sin(x[3] + x[4]) - x[5] + x[6]
    return pd.DataFrame(
        {
            **{f"x{column}": x[column] for column in range(1, 50)},
            "y11": linear + rng.normal(size=size),
            "y12": 1 + np.exp(3 * np.sin(linear)) + x[5] + x[6] + rng.normal(size=size),
            "y21": rng.binomial(1, expit(linear)),
            "y22": rng.binomial(1, expit(2 - np.log(linear**2) - 2 * x[5] + 2 * x[6])),
            "PSM I": expit(-2 + x[1:5].sum(axis=0)),
            "PSM II": expit(hard_to_reach),
        }
    )


def _draw_selection(units: pd.DataFrame, rng: np.random.Generator, run: int) -> Iterator[Row]:
    methods = _STANDARD | {
        f"{name}_scad": {"method": name, "penalty": {"folds": 5}} for name in _STANDARD
    }
    covariates, truth = " + ".join(f"x{column}" for column in range(1, 50)), units.mean()
    donors = {scenario: self_selected(units, scenario, rng) for scenario in ("PSM I", "PSM II")}
    for outcome, family in {
        "y11": "gaussian",
        "y12": "gaussian",
        "y21": "binomial",
        "y22": "binomial",
    }.items():
        measure = 0.25 + units["x1"].abs() + 0.03 * units[outcome].abs()
        sample = self_selected(
            units.assign(inclusion=500 * measure / measure.sum()), "inclusion", rng
        )
        design = SurveyDesign(sample.assign(weight=1 / sample["inclusion"]), "weight", poisson=True)
        for scenario, own in donors.items():
            fit = partial(
                estimate, f"{outcome} ~ {covariates}", own, design, family=family, seed=run
            )
            for result in each_that_converges(fit, methods):
                yield from rows_of(result, scenario, truth)


def _positivity_population(rng: np.random.Generator) -> pd.DataFrame:
    x1, x2, noise = _base(rng)
    group = np.minimum(rng.negative_binomial(4, 4 / 14, _SIZE), 22)
    effect, reach = rng.uniform(-6, 10, 23)[group], np.linspace(0.75, 0.1, 23)[group]
    either = 1 - (1 - expit(x2 - x1 - 2)) * (1 - expit(0.6 * x1 - x2 - 2))
    score = 0.84 + 0.32 * x1 + 0.68 * x2 + reach
    return pd.DataFrame(
        {
            "x1": x1,
            "x2": x2,
            "x3": group,
            "y1": -7 + 6 * x1 - 5 * x2 + effect + 15 * noise,
            "y2": -2 + 0.37 * (x1 - 0.5) ** 2 + x2**2 + effect + 5 * noise,
            "stochastic": either * rng.binomial(1, expit(reach)),
            "deterministic": either * (score > np.quantile(score, 0.25)),
        }
    )


def _draw_positivity(units: pd.DataFrame, rng: np.random.Generator, run: int) -> Iterator[Row]:
    design = simple_random(units, 500, rng)
    for scenario in ("deterministic", "stochastic"):
        result = estimate(
            "y1 + y2 ~ x1 + x2 + C(x3)",
            self_selected(units, scenario, rng),
            design,
            method=_STANDARD,
        )
        yield from rows_of(result, scenario, units.mean())


def _robust_population(rng: np.random.Generator) -> pd.DataFrame:
    x1, x2, noise = _base(rng)
    outcomes = {"y1": 1 + 0.2 * x1 + 5 * x2 + noise, "y2": -2 + 5 * (x1 - 0.5) ** 5 + x2**3 + noise}
    return pd.DataFrame({"x1": x1, "x2": x2, "propensity": expit(x1) * expit(x2), **outcomes})


_WORKING_MODELS = MultiplyRobust.model_validate(
    {"models": ["x1 + x2", "I((x1 - 0.5)^5) + I(x2^3)"]}
)

CHOOSE_K = _study(
    "Choosing k by minimum variance",
    _tail_selected,
    "y1 + y2 ~ x1 + x2",
    {
        "nn_auto": NN(k="auto"),
        "pmm_a_auto": PMM(k="auto"),
        "pmm_b_auto": PMM(k="auto", distance="b"),
    },
)
SELECTION = Study("Variable selection with SCAD", _selection_population, _draw_selection, runs=100)
NONPARAMETRIC = _study(
    "PMM with LOESS",
    _tail_selected,
    "y1 + y2 + y3 ~ x1 + x2",
    {"pmm_a_loess": PMM(model=Loess()), "pmm_b_loess": PMM(model=Loess(), distance="b")},
)
POSITIVITY = Study("Under-coverage of the donors", _positivity_population, _draw_positivity)
MULTIPLY_ROBUST = _study(
    "Multiply robust PMM",
    _robust_population,
    "y1 + y2 ~ x1 + x2",
    {
        "pmm_a_robust": PMM(model=_WORKING_MODELS),
        "pmm_b_robust": PMM(model=_WORKING_MODELS, distance="b"),
    },
)
