"""The cost of a bootstrap replicate, in statsmodels OLS fits of the same matrix.

    python -m benchmarks.replicates [--config wakat.toml --quarter 2022Q2]

Without a project it uses the demo's synthetic units.
"""

import argparse
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measuring import isolated, seconds
from benchmarks.synthetic import Units, synthetic_units
from estimation import Bootstrap, Result, SurveyDesign, estimate
from estimation.parallel import core_count, single_threaded_blas
from estimation.remembering import forget
from pipelines.common.periods import Quarter
from pipelines.settings.estimation import Estimation
from pipelines.settings.methods import PAPER_ESTIMATORS
from pipelines.settings.project import load_settings
from pipelines.stages.lists import period_build

COVARIATES, OUTCOME = Estimation().covariates, "single_shift"
EIGHT = {name: method for name, method in PAPER_ESTIMATORS.items() if name != "naive"}


class Cost(NamedTuple):
    """Of one replicate."""

    seconds: float
    ols_fits: float


def run(units: Units, methods: dict[str, Any], variance: Any, seed: int = 0) -> Result:
    donors, survey = units
    design = SurveyDesign(survey, "weight", strata=["size", "nace", "region"]).subset(
        survey["vacancies"] > 0
    )
    formula = f"{OUTCOME} ~ {COVARIATES}"
    return estimate(formula, donors, design, method=methods, variance=variance, seed=seed)


def _ols(units: Units) -> float:
    import statsmodels.api as sm
    from formulaic import model_matrix

    x, y = model_matrix(COVARIATES, units[0]).to_numpy(dtype=float), units[0][OUTCOME].to_numpy()
    with single_threaded_blas():
        return statistics.median(seconds(lambda: sm.OLS(y, x).fit()) for _ in range(21))


def _beside_ols(units: Units, timings: Iterable[Callable[[], float]]) -> Cost:
    """Medians. The yardstick is timed around each timing, because a machine's speed drifts."""
    costs = []
    for timing in timings:
        before, spent, after = _ols(units), timing(), _ols(units)
        costs.append((spent, 2 * spent / (before + after)))
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def _wakat(units: Units, methods: dict[str, Any], replicates: int, workers: int) -> Cost:
    """The whole call over its replicates: set-up and the analytic variance are included."""
    run(units, methods, Bootstrap(replicates=2))  # loads the compiled loops
    variance = Bootstrap(replicates=replicates, workers=workers)

    def timing(seed: int) -> float:
        forget()  # else a later call would reuse the first one's matrices and neighbours
        return seconds(lambda: run(units, methods, variance, seed)) / replicates

    # With one seed, later calls would reuse the first one's draws.
    return _beside_ols(units, [partial(timing, seed) for seed in (1, 2, 3)])


def _plain(units: Units) -> Cost:
    from benchmarks.baseline import plain_replicate

    donors, survey, rng = units[0], units[1].query("vacancies > 0"), np.random.default_rng(0)
    replicate = partial(plain_replicate, donors, survey, COVARIATES, OUTCOME, rng)
    replicate()  # loads its libraries
    with single_threaded_blas():
        return _beside_ols(units, [partial(seconds, replicate)] * 5)


def _peer(units: Units) -> Cost | None:
    check = ["Rscript", "-e", "library(nonprobsvy)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        units[0].to_csv(donors := f"{folder}/donors.csv")
        units[1].query("vacancies > 0").to_csv(survey := f"{folder}/survey.csv")
        command = [
            "Rscript",
            str(Path(__file__).with_name("peer.R")),
            donors,
            survey,
            COVARIATES,
            OUTCOME,
        ]

        def timing() -> float:
            return float(subprocess.check_output(command, text=True).split()[-1])

        return _beside_ols(units, [timing])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config")
    parser.add_argument("--quarter", type=Quarter.parse, default="2022Q2")
    given = parser.parse_args()
    if given.config:
        build = period_build(load_settings(given.config), given.quarter)
        units = build.table("cbop_units"), build.table("survey_units")
    else:
        units = synthetic_units()

    cases: dict[str, tuple[Any, ...]] = {
        **{name: (_wakat, {name: method}, 500, 1) for name, method in EIGHT.items()},
        "all eight": (_wakat, EIGHT, 500, 1),
        f"all eight, {core_count()} cores": (_wakat, EIGHT, 500, core_count()),
        "all eight, 2,000 replicates": (_wakat, EIGHT, 2000, 1),
        "plain refit of all eight": (_plain,),
        "nonprobsvy, all eight": (_peer,),
    }
    print(f"{len(units[0]):,} donors, {(units[1]['vacancies'] > 0).sum():,} survey units\n")
    print("| | ms a replicate | OLS fits | peak MB |\n|---|--:|--:|--:|")
    for name, (function, *arguments) in cases.items():
        cost, peak = isolated(function, units, *arguments)
        if not cost:
            continue  # R or nonprobsvy is not installed
        memory = "" if function is _peer else f"{peak:.0f}"
        figures = f"{1000 * cost.seconds:.1f} | {cost.ols_fits:.2f} | {memory}"
        print(f"| {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
