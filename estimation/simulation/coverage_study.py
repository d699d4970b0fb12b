"""Whether the default standard errors are right, for every estimator."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from estimation.api import estimate
from estimation.design.survey import SurveyDesign
from estimation.design.totals import PopulationTotals
from estimation.simulation import main_study
from estimation.simulation.sampling import self_selected, simple_random, stratified
from estimation.simulation.study import Row, Study, each_that_converges, rows_of
from estimation.variance.options import Analytic, Bootstrap

BOOTSTRAP_EVERY = 4  # runs, since it costs far more than the closed form
_LOESS = {"kind": "loess", "span": 0.5, "degree": 1, "surface": "interpolate"}
_WORKING = {"kind": "multiply_robust", "models": ["x1 + x2", "I(x1^2) + I(x2^2)"]}

CORE: dict[str, Any] = {
    "naive": "naive",
    "glm": "glm",
    "nn_1": {"method": "nn", "k": 1},
    "nn_5": "nn",
    "pmm_a_1": {"method": "pmm_a", "k": 1},
    "pmm_a_5": "pmm_a",
    "pmm_b_5": "pmm_b",
    "ipw_mle": "ipw_mle",
    "ipw_gee": "ipw_gee",
    "dr": "dr",
}
VARIANTS: dict[str, Any] = {
    "glm_scad": {"method": "glm", "penalty": "scad"},
    "npar": {"method": "npar", "model": _LOESS},
    "nn_by_distance": {"method": "nn", "distance_weights": True},
    "pmm_a_auto_k": {"method": "pmm_a", "k": "auto", "max_k": 15},
    "pmm_a_scad": {"method": "pmm_a", "penalty": "scad"},
    "pmm_a_loess": {"method": "pmm_a", "model": _LOESS},
    "pmm_a_robust": {"method": "pmm_a", "model": _WORKING},
    "pmm_mixed": "pmm_mixed",
    "pmm_blend": "pmm_blend",
    "ipw_probit": {"method": "ipw_mle", "link": "probit"},
    "ipw_cloglog": {"method": "ipw_mle", "link": "cloglog"},
    "ipw_gee_probit_h_x": {"method": "ipw_gee", "link": "probit", "h": "x"},
    "ipw_trimmed": {"method": "ipw_mle", "trim": 0.99},
    "ipw_scad": {"method": "ipw_mle", "selection_penalty": "scad"},
    "ipw_quantile": {"method": "ipw_quantile", "quantiles": [0.25, 0.5, 0.75]},
    "dr_gee": "dr_gee",
    "dr_joint": "dr_joint",
    "dr_union": {"method": "dr", "penalty": "scad", "selection_penalty": "scad", "union": True},
    "dr_npar": {"method": "dr", "model": _LOESS},
    "dr_nn": {"method": "dr", "matching": "nn"},
    "dr_pmm": {"method": "dr", "matching": "pmm_a"},
}
_RANDOM_TIES = {
    f"{name}_random_ties": {"method": name, "ties": "random"} for name in ("nn", "pmm_a")
}
_FROM_TOTALS = {f"{name}_totals": name for name in ("glm", "ipw_gee", "dr")}


def smooth_population(rng: np.random.Generator) -> pd.DataFrame:
    """About 500 donors, selected by a logistic model."""
    x1, x2, noise = rng.normal(size=(3, 100_000))
    return pd.DataFrame(
        {
            "x1": x1,
            "x2": x2,
            "noisy": x1 + x2 + 4 * noise,
            "second": x1 - x2 + rng.normal(size=len(x1)),
            "binary": rng.binomial(1, expit(0.3 + x1 + 0.5 * x2)),
            "count": rng.poisson(np.exp(0.3 + 0.4 * x1 + 0.2 * x2)),
            "propensity": expit(-5.4 + 0.4 * x1 - 0.2 * x2),
        }
    )


def register_population(rng: np.random.Generator) -> pd.DataFrame:
    """Categories only, and a survey whose weights run from 1, for most units, to about 600."""
    size = 52_000
    size_class = rng.choice(3, size, p=[0.84, 0.13, 0.03])
    industry, region = (
        rng.choice(6, size, p=[0.3, 0.25, 0.2, 0.1, 0.1, 0.05]),
        rng.integers(8, size=size),
    )
    log_employees = 1.5 * size_class + rng.normal(0, 0.5, size)
    chance = 0.85 - 0.12 * size_class - 0.05 * industry + 0.01 * region
    stratum = 6 * size_class + industry
    weight = np.array([[600, 150, 60, 40, 25, 10], [20, 10, 6, 4, 3, 2], [1] * 6]).ravel()
    return pd.DataFrame(
        {
            "size": size_class,
            "industry": industry,
            "region": region,
            "log_employees": log_employees,
            "share": rng.binomial(1, chance),
            "propensity": expit(-3.6 + 0.7 * size_class + 0.1 * industry - 0.03 * region),
            "stratum": stratum,
            "sample_size": np.ceil(np.bincount(stratum) / weight).astype(int)[stratum],
        }
    )


def _population(rng: np.random.Generator) -> tuple[pd.DataFrame, ...]:
    return main_study.population(rng), smooth_population(rng), register_population(rng)


def _draw(
    populations: tuple[pd.DataFrame, ...], rng: np.random.Generator, run: int
) -> Iterator[Row]:
    main, smooth, register = populations
    resampled = run % BOOTSTRAP_EVERY == 0
    variance = Bootstrap(replicates=64, workers=1) if resampled else Analytic(workers=1)
    readers = {"analytic": lambda row: row.se_analytic} | (
        {"bootstrap": lambda row: row.se} if resampled else {}
    )

    def cells(
        scenario: str, truth: pd.Series, methods: dict[str, Any], *data: Any, **options: Any
    ) -> Iterator[Row]:
        for result in each_that_converges(
            partial(estimate, *data, variance=variance, seed=run, **options), methods
        ):
            yield from rows_of(result, scenario, truth, **readers)

    samples, truth = (
        (main_study.draw_donors(main, 500, rng), simple_random(main, 500, rng)),
        main.mean(),
    )
    for formula in main_study.FORMULAS:
        yield from cells("main", truth, CORE, formula, *samples)

    samples, truth = (
        (self_selected(smooth, "propensity", rng), simple_random(smooth, 500, rng)),
        smooth.mean(),
    )
    yield from cells("noisy", truth, CORE | VARIANTS, "noisy ~ x1 + x2", *samples)
    jointly = {"pmm_a_joint": {"method": "pmm_a", "joint": True}}
    yield from cells("noisy", truth, jointly, "noisy + second ~ x1 + x2", *samples)
    totals = PopulationTotals.from_means(truth[["x1", "x2"]].to_dict(), len(smooth))
    yield from cells("noisy", truth, _FROM_TOTALS, "noisy ~ x1 + x2", samples[0], totals)
    with_joint = CORE | {"dr_joint": "dr_joint"}
    yield from cells("binary", truth, with_joint, "binary ~ x1 + x2", *samples, family="binomial")
    yield from cells("count", truth, with_joint, "count ~ x1 + x2", *samples, family="poisson")

    survey = stratified(register, rng.random(len(register)))
    design = SurveyDesign(survey, "weight", strata="stratum", fpc="stratum_size")
    samples, truth = (self_selected(register, "propensity", rng), design), register.mean()
    categories = "share ~ C(size) + C(industry) + C(region)"
    yield from cells("tie-heavy", truth, CORE | _RANDOM_TIES, categories, *samples)
    yield from cells("uneven, no ties", truth, CORE, f"{categories} + log_employees", *samples)


STUDY = Study("Coverage of the default intervals", _population, _draw, runs=600)
