"""`wakat run`."""

from collections.abc import Sequence
from pathlib import Path

from pipelines.cli.capture import alerting
from pipelines.cli.output import steps
from pipelines.cli.summary import print_summary
from pipelines.common.quarters import Quarter
from pipelines.orchestration.runner import run_quarter
from pipelines.settings.project import Settings, load_settings
from pipelines.warehouse.releases import Release, current_releases


def run_quarters(names: Sequence[str], config: Path | None, scheduler: str | None) -> None:
    settings = load_settings(config).with_scheduler(scheduler)
    for quarter in sorted(set(map(Quarter.parse, names))):
        print_summary(settings, run_with_progress(settings, quarter))


def run_with_progress(settings: Settings, quarter: Quarter) -> Release:
    with alerting(settings, f"run {quarter}"), steps(str(quarter)) as on_step:
        run_quarter(settings, quarter, on_step)
    return next(each for each in current_releases(settings.root) if each.quarter == quarter)
