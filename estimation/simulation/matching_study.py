"""The linearised bootstrap of matching, for levels and for change, under very uneven weights."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from estimation.api import estimate
from estimation.design.donors import Donors
from estimation.design.survey import SurveyDesign
from estimation.results.change import change
from estimation.simulation.coverage_study import register_population
from estimation.simulation.sampling import stratified
from estimation.simulation.study import Row, Study, reported_rows
from estimation.variance.options import Bootstrap

_FORMULA = "share + amount ~ C(size) + C(industry) + C(region) + log_employees"
_METHODS: dict[str, Any] = {
    "nn_1": {"method": "nn", "k": 1},
    "nn_5": "nn",
    "nn_5, one covariate": {"method": "nn", "covariates": "log_employees"},
    "pmm_a_1": {"method": "pmm_a", "k": 1},
    "pmm_a_5": "pmm_a",
}
_OUTCOMES = ["share", "amount"]
_REDRAWN = 0.15  # the share of units whose outcomes, and whose luck, change between the periods
Periods = tuple[pd.DataFrame, pd.DataFrame]


def _population(rng: np.random.Generator) -> Periods:
    first = register_population(rng)
    noise = rng.normal(size=(2, len(first)))
    first = first.assign(id=first.index, amount=first["log_employees"] + 2 * noise[0])
    changes = rng.random(len(first)) < _REDRAWN
    second = first.assign(
        share=first["share"].mask(changes, rng.binomial(1, 0.8, len(first))),
        amount=first["amount"].mask(changes, 1 + first["log_employees"] + 2 * noise[1]),
    )
    return first, second


def _draw(periods: Periods, rng: np.random.Generator, run: int) -> Iterator[Row]:
    luck, results = rng.random((2, len(periods[0]))), []
    variance = Bootstrap(replicates=200, linearise="all", workers=1)
    for units in periods:
        donors = Donors(units[luck[0] < units["propensity"]], key="id")
        survey = stratified(units, luck[1])
        design = SurveyDesign(survey, "weight", strata="stratum", fpc="stratum_size", key="id")
        results.append(
            estimate(_FORMULA, donors, design, method=_METHODS, variance=variance, seed=run)
        )
        luck = np.where(rng.random(luck.shape[1]) < _REDRAWN, rng.random(luck.shape), luck)
    before, after = (units[_OUTCOMES].mean() for units in periods)
    yield from reported_rows(results[0].to_frame(), "level", before.to_dict(), "outcome")
    changes = change(results[1], results[0]).rename(columns={"change": "estimate"})
    yield from reported_rows(changes, "change", (after - before).to_dict(), "outcome")


STUDY = Study("Standard errors of matching, for levels and change", _population, _draw, runs=600)
