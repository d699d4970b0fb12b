"""`wakat flash`."""

from pathlib import Path

from pipelines.cli.output import steps, warn
from pipelines.cli.quarters import print_outcome
from pipelines.common.periods import Month
from pipelines.publishing.publish import Request, build_and_publish, login
from pipelines.publishing.status import warnings
from pipelines.publishing.watch import alerting
from pipelines.registers.selection import save_download
from pipelines.releases.release import all_releases, last_release
from pipelines.settings.last_good import load_and_remember
from pipelines.stages.lists import period_build


def run_flash(
    day: str, config: Path | None, offers: Path | None, draft: bool, by: str | None
) -> None:
    month = Month.parse(day)
    with alerting(config, f"flash {month.last_day}"), steps(str(month)) as on_step:
        settings = load_and_remember(config)
        if offers:
            save_download(settings, month, offers)
        before = last_release(all_releases(settings.root), month)
        request = Request(by or login(), draft=draft)
        release = build_and_publish(period_build(settings, month), request, on_step)
    print_outcome(settings, release, before)
    warn(*warnings(settings))
