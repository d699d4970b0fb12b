"""Whether intervals for domains, totals and change cover the demo's known truth.

The population is fixed. Each run draws the survey and CBOP anew, for two quarters in which most
employers recur, and estimates with the demo's own settings.
"""

import tomllib
from collections.abc import Iterator
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from estimation import change
from estimation.results.result import FIGURE
from estimation.simulation.study import Row, Study
from pipelines.demo import population
from pipelines.demo.project import SEED
from pipelines.estimating.fitting import fit
from pipelines.settings.project import Settings

_ESTIMATORS = ["glm", "pmm_a", "ipw_gee", "dr"]
_KEYS = [name for name in FIGURE if name != "estimator"]


def _population(_: np.random.Generator) -> Any:
    rng = np.random.default_rng(SEED)
    frame = population.with_identifiers(population.make_frame(rng), rng)
    luck = population.Luck.draw(rng, len(frame))
    quarters = [
        population.hiring(frame, luck, 0),
        population.hiring(frame, luck.next_quarter(rng), 1),
    ]
    content = tomllib.loads((resources.files(__package__) / "wakat.toml").read_text("utf-8"))
    content["estimation"] |= {
        "outcomes": ["ukrainian"],
        "estimators": _ESTIMATORS,
        "replicates": 64,
        "mini_replicates": 2,
        "workers": 1,
    }
    return (
        content,
        quarters,
        [
            population.true_figures(each, ("region", "size")).set_index(_KEYS)["truth"]
            for each in quarters
        ],
    )


def _draw(fixed: Any, rng: np.random.Generator, run: int) -> Iterator[Row]:
    content, quarters, truths = fixed
    settings = Settings(**content | {"estimation": content["estimation"] | {"seed": run}})
    luck, results = population.Luck.draw(rng, len(quarters[0])), []
    for employers, quarter in zip(quarters, settings.quarters, strict=False):
        survey = population.surveyed(employers, luck)
        survey = survey.assign(in_population=survey["vacancies"] > 0)
        results.append(
            fit(settings, quarter, population.in_cbop(employers, luck), survey, settings.methods)
        )
        luck = luck.next_quarter(rng)
    levels = results[0].to_frame(overall=True)
    yield from _rows(levels, truths[0], "", "bootstrap")
    yield from _rows(levels.assign(se=levels["se_analytic"]), truths[0], "", "analytic")
    changes = change(results[1], results[0]).rename(columns={"change": "estimate"})
    yield from _rows(
        changes[changes["domain"].isna()], truths[1] - truths[0], "change in ", "bootstrap"
    )


def _rows(table: pd.DataFrame, truth: pd.Series, prefix: str, variance: str) -> Iterator[Row]:
    table = table.fillna({"domain": "", "level": ""}).join(truth, on=_KEYS)
    for row in table.itertuples():
        scenario = f"{row.domain} {row.level}".strip() or "all"
        cell = {
            "scenario": scenario,
            "outcome": prefix + row.statistic,
            "estimator": row.estimator,
            "variance": variance,
        }
        yield {**cell, "error": row.estimate - row.truth, "se": row.se, "k": np.nan}


STUDY = Study("Domains, totals and change in the synthetic demo", _population, _draw, runs=300)
