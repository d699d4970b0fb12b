"""How long `wakat run` takes, in start-ups: the time that importing its main libraries takes.

    python -m benchmarks.quarter [paper] [default] [large] [categories] [demo]
                                 [--data FOLDER] [--repeats 3] [--beside COMMIT]

FOLDER holds the offers of 2022Q2 as a zip, frame.csv, survey.csv and any occupations.csv. Without
it, the quarter is the demo's, which is synthetic. With --beside, each run takes turns with one of
that commit's code, under that commit's own defaults.
"""

import argparse
import shutil
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import CHECKOUT, isolated, python, seconds, versions
from benchmarks.synthetic import FORTY_VALUES, QUARTER, write_quarter
from pipelines.settings.project import load_settings
from pipelines.stages.lists import period_build

_START_UP = ["-c", "import dagster, duckdb, pandas"]
_PARTS = ("paper", "default", "large", "categories", "demo")
_AS_IF_UI_STARTED = """
from pathlib import Path
from pipelines.orchestration.instance import dagster_home
from pipelines.settings.project import load_settings
dagster_home(load_settings(Path("wakat.toml")), create=True)
"""
_AS_THE_DAEMON_RUNS_IT = f"""
import os
os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"  # it inherits this from `wakat ui`
import dagster as dg
from pipelines.orchestration.definitions import defs
quiet = {{"loggers": {{"console": {{"config": {{"log_level": "CRITICAL"}}}}}}}}
with dg.DagsterInstance.from_config("warehouse/dagster") as instance:
    job = defs.resolve_job_def("estimate_quarter")
    job.execute_in_process(quiet, instance, partition_key="{QUARTER}")
"""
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


Run = Callable[[Path, Path], Cost]  # of a project's folder, and of the code's
Projects = dict[str, tuple[Path, Path]]  # the same two, by version


def _timed(command: list[str], folder: Path, code: Path) -> Cost:
    """A start-up is timed on both sides of the run, because a machine's speed drifts."""
    before, run, after = (python(each, folder, code) for each in (_START_UP, command, _START_UP))
    return Cost(run.seconds, 2 * run.seconds / (before.seconds + after.seconds), run.megabytes)


def _project(folder: Path, data: Path, code: Path, settings: str | None = None) -> Path:
    """By default with the settings of `wakat init`."""
    python(["-m", "pipelines", "init", str(folder)], folder.parent, code)
    shutil.rmtree(folder / "in", ignore_errors=True)
    (folder / "in").mkdir()
    (folder / "in" / str(QUARTER)).symlink_to(data.resolve())
    default = (folder / "wakat.toml").read_text("utf-8").replace("# offers =", "offers =")
    if (data / "occupations.csv").exists():
        default = default.replace("# occupations =", "occupations =")
    (folder / "wakat.toml").write_text(settings or default, "utf-8")
    return folder


def _afresh(folder: Path, code: Path) -> Cost:
    shutil.rmtree(folder / "warehouse", ignore_errors=True)
    return _timed(_RUN, folder, code)


def _again(folder: Path, code: Path) -> Cost:
    return _timed(_RUN, folder, code)


def _recorded(folder: Path, code: Path, command: list[str] = _RUN) -> Cost:
    shutil.rmtree(folder / "warehouse")
    python(["-c", _AS_IF_UI_STARTED], folder, code)
    return _timed(command, folder, code)


def _scheduled(folder: Path, code: Path) -> Cost:
    return _recorded(folder, code, ["-c", _AS_THE_DAEMON_RUNS_IT])


def _demo(folder: Path, code: Path) -> Cost:
    shutil.rmtree(folder / "wakat-demo", ignore_errors=True)
    return _timed(["-m", "pipelines", "demo"], folder, code)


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


def _show(task: str, run: Run, projects: Projects, repeats: int) -> None:
    """Print each version's medians."""
    costs = [[run(*each) for each in projects.values()] for _ in range(repeats)]
    for version, own in zip(projects, zip(*costs, strict=True), strict=True):
        cost = Cost(*map(statistics.median, zip(*own, strict=True)))
        least, most = (pick(each.start_ups for each in own) for pick in (min, max))
        figures = f"{cost.start_ups:.1f} | {least:.1f} to {most:.1f} | {cost.megabytes:,.0f}"
        print(f"| {task} | {version} | {cost.seconds:.1f} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=_PARTS)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--beside")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(_PARTS):
        parser.error(f"{unknown.pop()} is not one of {', '.join(_PARTS)}")
    with tempfile.TemporaryDirectory() as name, versions(given.beside) as codes:
        work, repeats = Path(name), given.repeats
        isolated(write_quarter, synthetic := work / "synthetic")
        data = given.data or synthetic

        def projects(name: str, data: Path, settings: str | None = None) -> Projects:
            return {
                version: (_project(work / f"{name}-{version}", data, code, settings), code)
                for version, code in codes.items()
            }

        for folder, code in (first := projects("first", synthetic)).values():
            python(_RUN, folder, code)  # the first run after installing compiles the loops
        print("| | code | seconds | start-ups | range | peak MB |\n|---|---|--:|--:|--:|--:|")
        if "paper" in given.parts:
            paper = projects("paper", data, _PAPER)
            _show("the paper's nine estimators, two outcomes", _afresh, paper, repeats)
            _show("the same again, nothing changed", _again, paper, repeats)
            _show("the paper's nine, recorded for the Dagster UI", _recorded, paper, repeats)
        if "default" in given.parts:
            default = projects("default", data)
            _show("the settings of `wakat init`", _afresh, default, repeats)
            _show("the same, started by a schedule or from the UI", _scheduled, default, repeats)
        if "large" in given.parts:
            isolated(write_quarter, work / "tenfold", 10)
            large = projects("large", work / "tenfold")
            _show("the same, on ten times the demo's quarter", _afresh, large, 1)
        if "demo" in given.parts:
            _show("`wakat demo`", _demo, first, 1)
        if "categories" in given.parts:
            one, forty = (
                isolated(_estimating, _project(work / outcome, synthetic, CHECKOUT), outcome)[0]
                for outcome in ("single_shift", FORTY_VALUES)
            )
            print(
                f"\nEstimating 40 categories takes {forty:.1f} s, which is {forty / one:.1f} times "
                "as long as one yes/no outcome."
            )


if __name__ == "__main__":
    main()
