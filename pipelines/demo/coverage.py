"""Whether the demo's headline is unbiased, and its published intervals cover the known truth.

The population is the demo's. Each run draws the survey and CBOP anew, for two quarters in which
most employers recur, and makes the pipeline's own calls with the demo's settings. Errors are in
shares, but for pay, where they are relative to the truth.
"""

import itertools
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from estimation import Result, change, estimate, quality
from estimation.simulation.study import Row, Study
from pipelines.cleaning.outcomes import value_column
from pipelines.common.periods import Quarter
from pipelines.demo import population
from pipelines.demo.project import economies
from pipelines.demo.truth import true_figures
from pipelines.estimating.calls import planned_calls
from pipelines.estimating.levels import common_levels
from pipelines.estimating.samples import QuarterSamples
from pipelines.settings.outcomes import Category
from pipelines.settings.project import Settings

_STUDIED = {
    "condition": ("mean", "vacancy_share"),
    "category": ("vacancy_share",),
    "number": ("vacancy_mean", "vacancy_p10", "vacancy_median", "vacancy_p90"),
}
_CHANGING = ("single_shift", "ukrainian", "pay")  # the outcomes of the second quarter
_CHANGE_EVERY = 3  # runs
_REPLICATES = 200
_FIGURE = ["outcome", "category", "statistic"]


def _population(_: np.random.Generator) -> Any:
    quarters = list(itertools.islice(economies(), 2))
    truths = [true_figures(each).fillna({"category": ""}).set_index(_FIGURE) for each in quarters]
    return quarters, [each["truth"] for each in truths]


def _draw(fixed: Any, rng: np.random.Generator, run: int) -> Iterator[Row]:
    (first, second), (truth, later_truth) = fixed
    luck = population.Luck.of_sampling(rng, len(first.employers))
    before = _results(_samples(first, luck, _settings(seed=run)))
    for result in before.values():
        yield from _rows(result.to_frame(), truth, truth, "level")
    if run % _CHANGE_EVERY:
        return
    after = _results(
        _samples(second, luck.next_quarter(rng), _settings(seed=run, outcomes=_CHANGING))
    )
    for outcomes, result in after.items():
        changes = change(result, before[outcomes]).rename(columns={"change": "estimate"})
        yield from _rows(changes, later_truth - truth, truth, "change")


def _settings(**chosen: Any) -> Settings:
    content = tomllib.loads((resources.files(__package__) / "wakat.toml").read_text("utf-8"))
    cheap = {"estimators": ["bridged"], "domains": [], "replicates": _REPLICATES, "workers": 1}
    return Settings(**content | {"estimation": content["estimation"] | cheap | chosen})


def _samples(
    economy: population.Economy, luck: population.Luck, settings: Settings
) -> QuarterSamples:
    """Return the tables that cleaning would give, without writing or reading any file."""
    jobs, survey = population.advertised(economy, luck), population.surveyed(economy, luck)
    jobs = jobs.reset_index(drop=True)
    offers = jobs[["regon", "vacancies"]].assign(occupation=jobs["occupation"].str[0])
    levels = {}
    for name, spec in settings.outcome_specs.items():
        offers[value_column(name)] = jobs[name].astype("str" if spec.kind == "category" else float)
        if isinstance(spec, Category):
            levels[name] = common_levels(jobs[name], jobs["regon"], spec)
    columns = ["regon", "vacancies", *settings.unit_columns]
    return QuarterSamples(
        settings,
        Quarter.parse(settings.first_quarter),
        population.in_cbop(economy, jobs)[columns],
        offers,
        survey[[*columns, "weight", "stratum_size"]].assign(in_population=survey["vacancies"] > 0),
        population.surveyed_occupations(economy, survey),
        levels,
    )


def _results(samples: QuarterSamples) -> dict[tuple[str, ...], Result]:
    results = {}
    for call in planned_calls(samples):
        studied = tuple(each for each in call.statistics if each.name in _STUDIED[call.kind])
        arguments = replace(call, statistics=studied).arguments()
        results[call.outcomes] = estimate(**arguments, method=call.methods, variance=call.variance)
    return results


def _rows(table: pd.DataFrame, truth: pd.Series, base: pd.Series, scenario: str) -> Iterator[Row]:
    for row in table.to_dict("records"):
        outcome, category = row["outcome"].removeprefix(value_column("")), row.get("category", "")
        figure = outcome, category, row["statistic"]
        unit = base[figure] if outcome == "pay" else 1
        yield {
            "scenario": f"{scenario}, relative" if outcome == "pay" else scenario,
            "outcome": " ".join(filter(None, figure)),
            "estimator": row["estimator"],
            "variance": "bootstrap",
            "error": (row["estimate"] - truth[figure]) / unit,
            "se": row["se"] / unit,
            "covered": row["ci_low"] <= truth[figure] <= row["ci_high"],
            "flagged": quality(row["caveats"]) != "good",
        }


STUDY = Study("Conditions, categories, pay and change in the synthetic demo", _population, _draw)
