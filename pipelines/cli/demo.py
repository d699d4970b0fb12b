"""`wakat demo`."""

from pathlib import Path

from pipelines.cli.output import say
from pipelines.cli.quarters import run_with_progress
from pipelines.cli.summary import print_summary
from pipelines.demo.project import DEFAULT_FOLDER, prepare_demo, read_truth
from pipelines.orchestration.runner import dagster_home


def run_demo(folder: Path) -> None:
    settings = prepare_demo(folder, say)
    dagster_home(settings, create=True)  # so that the UI shows these runs
    for quarter in settings.quarters:
        print_summary(settings, run_with_progress(settings, quarter), read_truth(settings))
    print(
        f"UI:       wakat ui{'' if folder == DEFAULT_FOLDER else f' --config {settings.path}'}  "
        "(in a checkout: make ui)"
    )
