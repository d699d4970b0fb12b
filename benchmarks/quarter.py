"""How long `wakat run` takes, in start-ups: the time that importing its main libraries takes.

    python -m benchmarks.quarter [--data FOLDER] [--repeats 3] [--large]

FOLDER holds the offers of 2022Q2 as a zip, frame.csv, survey.csv and any occupations.csv. Without
it, the quarter is the demo's, which is synthetic. --large adds that one at ten times its size.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import isolated, seconds
from benchmarks.synthetic import FORTY_VALUES, QUARTER, write_quarter
from pipelines.orchestration.instance import dagster_home
from pipelines.settings.project import load_settings
from pipelines.settings.templates import template_text
from pipelines.stages.lists import period_build

_START_UP = ["-c", "import dagster, duckdb, pandas"]
_RUN = ["-m", "pipelines", "run", str(QUARTER)]
_PAPER = """\
[inputs]
offers = "in/{quarter}/*.zip"
frame = "in/{quarter}/frame.csv"
survey = "in/{quarter}/survey.csv"
[survey]
strata = ["size", "nace", "region"]
[estimation]
outcomes = ["ukrainian", "single_shift"]
domains = ["region", "size"]
"""


class Cost(NamedTuple):
    seconds: float
    start_ups: float
    megabytes: float


def _python(arguments: list[str], folder: Path) -> tuple[float, float]:
    """The seconds and the peak memory of one process."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read())
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _run(folder: Path, repeats: int, *, afresh: bool = True, with_ui: bool = False) -> Cost:
    """Medians. A start-up is timed beside each run, because a machine's speed drifts."""
    costs = []
    for _ in range(repeats):
        if afresh:
            shutil.rmtree(folder / "warehouse", ignore_errors=True)
        if with_ui:
            dagster_home(load_settings(folder / "wakat.toml"), create=True)
        before, (spent, memory), after = (_python(a, folder) for a in (_START_UP, _RUN, _START_UP))
        costs.append((spent, 2 * spent / (before[0] + after[0]), memory))
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def _project(folder: Path, data: Path, settings: str | None = None) -> Path:
    """By default with the settings of `wakat init`."""
    (folder / "in").mkdir(parents=True)
    (folder / "in" / str(QUARTER)).symlink_to(data.resolve())
    default = template_text().replace("# offers =", "offers =")
    if (data / "occupations.csv").exists():
        default = default.replace("# occupations =", "occupations =")
    (folder / "wakat.toml").write_text(settings or default, "utf-8")
    return folder


def _estimating(folder: Path, outcome: str) -> float:
    """The seconds of the stages whose work depends on the outcome, once the code is loaded."""
    path = folder / "wakat.toml"
    lines = [
        f'outcomes = ["{outcome}"]' if line.startswith("outcomes =") else line
        for line in path.read_text("utf-8").splitlines()
    ]
    if outcome == FORTY_VALUES:
        lines += [f"[outcomes.{outcome}]", 'kind = "category"', f'field = "{outcome}"']
    path.write_text("\n".join(lines), "utf-8")
    build = period_build(load_settings(path), QUARTER)
    for stage in ("survey_estimates", "source_agreement", "validation"):
        build.folder(stage)
    return seconds(lambda: build.folder("estimates"))


def _show(task: str, cost: Cost) -> Cost:
    figures = f"{cost.seconds:.1f} | {cost.start_ups:.1f} | {cost.megabytes:,.0f}"
    print(f"| {task} | {figures} |", flush=True)
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--large", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        work, repeats = Path(name), given.repeats
        if not (data := given.data):
            isolated(write_quarter, data := work / "synthetic")
        paper, default = _project(work / "paper", data, _PAPER), _project(work / "default", data)
        _python(_RUN, default)  # the first run after installing compiles the loops

        print("| | seconds | start-ups | peak MB |\n|---|--:|--:|--:|")
        _show("the paper's nine estimators, two outcomes", _run(paper, repeats))
        _show("the same again, nothing changed", _run(paper, repeats, afresh=False))
        _show("the paper's nine, recorded for the Dagster UI", _run(paper, repeats, with_ui=True))
        usual = _show("the settings of `wakat init`", _run(default, repeats))
        if given.large:
            isolated(write_quarter, work / "tenfold", 10)
            tenfold = _project(work / "large", work / "tenfold")
            large = _show("the same, ten times the offers and the survey", _run(tenfold, 1))
            print(f"\nTen times the data takes {large.seconds / usual.seconds:.1f} times as long.")
        if not given.data:
            one, forty = (
                isolated(_estimating, _project(work / outcome, data), outcome)[0]
                for outcome in ("single_shift", FORTY_VALUES)
            )
            print(
                f"\nEstimating 40 categories takes {forty:.1f} s, which is {forty / one:.1f} times "
                "as long as one yes/no outcome."
            )


if __name__ == "__main__":
    main()
