"""Running a study, and summarising its runs with Monte Carlo errors."""

import gc
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from estimation.errors import EstimationError, EstimationWarning, OptionError
from estimation.judging.caveats import quality
from estimation.parallel import Workers, run_all
from estimation.results.result import Result

CELL = ["scenario", "outcome", "estimator", "variance"]
_RUNS_IN_A_TASK = 5

Row = dict[str, Any]


@dataclass(frozen=True)
class Study:
    """`draw` takes the population, a generator and the run's number, and yields its estimates."""

    description: str
    population: Callable[[np.random.Generator], Any]
    draw: Callable[[Any, np.random.Generator, int], Iterator[Row]]
    runs: int = 500


def run_study(
    study: Study,
    runs: int | None = None,
    seed: int = 0,
    workers: Workers = None,
    progress: Callable[[int], None] | None = None,
) -> pd.DataFrame:
    """One row for each cell. Each run has its own seed, so workers change nothing."""
    runs = study.runs if runs is None else runs
    if runs < 2 or seed < 0:
        raise OptionError("A study needs two or more runs, and a seed of 0 or more.")
    tasks = [
        range(start, min(start + _RUNS_IN_A_TASK, runs))
        for start in range(0, runs, _RUNS_IN_A_TASK)
    ]
    rows: list[Row] = []
    for task, found in zip(
        tasks, run_all(partial(_run, study, seed), tasks, workers, processes=True), strict=True
    ):
        rows += found
        if progress:
            progress(len(task))
    return summarise(pd.DataFrame(rows))


def rows_of(
    result: Result,
    scenario: str,
    truth: dict[str, float] | pd.Series,
    **variances: Callable[[Any], float],
) -> Iterator[Row]:
    """A result's estimates, once for each named way of reading a standard error from its row."""
    chosen = result.diagnostics.k_sensitivity
    k = (
        {}
        if chosen.empty
        else chosen[chosen["chosen"]].set_index(["outcome", "estimator"])["k"].to_dict()
    )
    for row in result.to_frame().itertuples():
        for name, read in (variances or {"analytic": lambda row: row.se_analytic}).items():
            yield {
                **dict(zip(CELL, (scenario, row.outcome, row.estimator, name), strict=True)),
                "error": row.estimate - truth[row.outcome],
                "se": read(row),
                "k": k.get((row.outcome, row.estimator), np.nan),
            }


def reported_rows(
    table: pd.DataFrame, scenario: str, truth: Mapping[str, float], by: str = "statistic"
) -> Iterator[Row]:
    """Figures with the intervals and caveats that were reported. `by` is the key of `truth`."""
    for row in table.to_dict("records"):
        true, is_judged = truth[row[by]], "caveats" in row
        yield {
            **dict(zip(CELL, (scenario, row[by], row["estimator"], "reported"), strict=True)),
            "error": row["estimate"] - true,
            "se": row.get("se", np.nan),
            "covered": row["ci_low"] <= true <= row["ci_high"] if is_judged else np.nan,
            "flagged": quality(row["caveats"]) != "good" if is_judged else np.nan,
        }


def each_that_converges(fit: Callable[..., Result], methods: dict[str, Any]) -> Iterator[Result]:
    """All methods in one call; if one fails, the others count, and its cell has fewer runs."""
    try:
        yield fit(method=methods)
    except EstimationError:
        for label, method in methods.items() if len(methods) > 1 else ():
            yield from each_that_converges(fit, {label: method})


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Where a row does not say whether it was `covered`, its interval is the normal one."""
    rows = rows.reindex(columns=list(dict.fromkeys([*rows, "covered", "flagged", "k"])))
    normal = (rows["error"].abs() <= special.ndtri(0.975) * rows["se"]).where(rows["se"].notna())
    covered = rows["covered"].astype(float).fillna(normal.astype(float))
    flagged = rows["flagged"].astype(float)
    rows = rows.assign(covered=covered, flagged=flagged, unflagged=covered.where(flagged == 0))
    cells = rows.groupby(CELL, sort=False)
    table = cells.agg(
        runs=("error", "size"),
        bias=("error", "mean"),
        sd=("error", "std"),
        mean_se=("se", "mean"),
        coverage=("covered", "mean"),
        flagged=("flagged", "mean"),
        unflagged_coverage=("unflagged", "mean"),
        mean_k=("k", "mean"),
        kurtosis=("error", pd.Series.kurt),
    ).reset_index()
    runs = table["runs"]
    return table.assign(
        rmse=np.hypot(table["bias"], table["sd"]),
        se_ratio=table["mean_se"] / table["sd"],
        bias_mce=table["sd"] / np.sqrt(runs),
        sd_mce=table["sd"] * np.sqrt((table["kurtosis"].fillna(0).clip(lower=0) + 2) / (4 * runs)),
        coverage_mce=np.sqrt(table["coverage"] * (1 - table["coverage"]) / runs),
    ).drop(columns="kurtosis")


@lru_cache(maxsize=1)
def _population(generate: Callable[[np.random.Generator], Any], seed: int) -> Any:
    return generate(np.random.default_rng([seed, 0]))


def _run(study: Study, seed: int, runs: range) -> list[Row]:
    population = _population(study.population, seed)
    gc.collect()  # earlier results hold large arrays in cycles, and Python counts only objects
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)
        return [
            row
            for run in runs
            for row in study.draw(population, np.random.default_rng([seed, 1, run]), run)
        ]
