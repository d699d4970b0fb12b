"""`wakat run` and `wakat demo`."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pipelines.cli.capture import alerting
from pipelines.cli.output import print_table, say, steps
from pipelines.demo.project import DEFAULT_FOLDER, prepare_demo, read_truth
from pipelines.orchestration.runner import dagster_home, run_quarter
from pipelines.quarters import Quarter
from pipelines.reporting.formats import percent, readable_means
from pipelines.reporting.report import REPORT
from pipelines.settings.project import Settings, load_settings
from pipelines.warehouse.database import DATABASE
from pipelines.warehouse.releases import current_releases, report_folder


def run_quarters(names: Sequence[str], config: Path | None, scheduler: str | None) -> None:
    _run(load_settings(config).with_scheduler(scheduler), sorted(set(map(Quarter.parse, names))))


def run_demo(folder: Path) -> None:
    settings = prepare_demo(folder, say)
    dagster_home(settings, create=True)  # so that the UI shows these runs
    _run(settings, settings.quarters, read_truth(settings))
    print(
        f"UI:       wakat ui{'' if folder == DEFAULT_FOLDER else f' --config {settings.path}'}  "
        "(in a checkout: make ui)"
    )


def _run(settings: Settings, quarters: list[Quarter], truth: pd.DataFrame | None = None) -> None:
    said: set[str] = set()
    for quarter in quarters:
        with alerting(settings, f"run {quarter}"), steps(str(quarter)) as on_step:
            run_quarter(settings, quarter, on_step)
        release = next(each for each in current_releases(settings.root) if each.quarter == quarter)
        table = readable_means(release.table("estimates"))
        if truth is not None:
            means = truth[
                (truth["quarter"] == str(quarter))
                & (truth["statistic"] == "mean")
                & truth["domain"].isna()
            ]
            table.insert(
                2,
                "truth %",
                table["outcome"]
                .map(means.set_index("outcome")["truth"])
                .map(lambda value: percent(value, 2)),
            )
        subject = f"{quarter}{', SYNTHETIC DATA' if settings.synthetic else ''}"
        print_table(
            table,
            f"{subject}: share of vacancies per employer, with "
            f"{release.facts['confidence'] * 100:g}% intervals",
        )
        failed = release.table("checks").query("not passed")
        notes = [
            *release.table("warnings").get("message", ()),
            *(f"{quarter}, check {check.name}: {check.message}" for check in failed.itertuples()),
        ]
        if offset := release.facts["snapshot_offset_days"]:
            notes.append(
                f"The offers are those of {release.facts['snapshot_date']}, {offset:+} day(s) "
                "from the quarter's end."
            )
        for note in (note for note in notes if note not in said):
            say(f"Warning: {note}")
        said.update(notes)
    print(
        f"\nDatabase: {settings.root / DATABASE}\nReport:   "
        f"{report_folder(settings.root, quarters[-1]) / REPORT}"
    )
