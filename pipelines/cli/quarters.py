"""`wakat run`, `wakat publish` and `wakat withdraw`."""

import gc
from collections.abc import Sequence
from pathlib import Path

from pipelines.cli.output import steps, warn
from pipelines.cli.summary import print_summary
from pipelines.common.errors import CheckError, WakatError
from pipelines.common.periods import Quarter, parse_period
from pipelines.publishing.decisions import approve, withdraw
from pipelines.publishing.drafts import changed_since, read_draft
from pipelines.publishing.publish import (
    Request,
    build_and_publish,
    draft_lines,
    login,
    published_as,
)
from pipelines.publishing.status import warnings
from pipelines.publishing.switch import announcement
from pipelines.publishing.watch import alerting
from pipelines.releases.release import Release, all_releases, current_releases, last_release
from pipelines.settings.last_good import load_and_remember
from pipelines.settings.project import Settings
from pipelines.settings.workspace import dagster_folder
from pipelines.stages.build import PeriodBuild
from pipelines.stages.lists import period_build


def run_quarters(
    names: Sequence[str], config: Path | None, scheduler: str | None, draft: bool, by: str | None
) -> None:
    quarters, held = sorted(set(map(Quarter.parse, names))), []
    with alerting(config, f"run {' '.join(map(str, quarters))}"):
        settings = load_and_remember(config).with_scheduler(scheduler)
    for quarter in quarters:
        before = last_release(all_releases(settings.root), quarter)
        release = run_with_progress(settings, quarter, Request(by or login(), draft=draft))
        print_outcome(settings, release, before)
        if release.held:
            held.append(f"{quarter} is held as a draft. {release.held[0]}")
    warn(*warnings(settings))
    if held and not draft:
        raise CheckError(f"{' '.join(held)} The limits are under [plausibility].")


def run_with_progress(settings: Settings, quarter: Quarter, request: Request) -> Release:
    """Run a quarter, and return its release or its draft."""
    known = settings.quarters
    gc.collect()  # earlier runs' tables lie in reference cycles, and would pile up
    with alerting(settings.path, f"run {quarter}"), steps(str(quarter)) as on_step:
        if quarter not in known:
            raise WakatError(
                f"{quarter} is outside {known[0]} to {known[-1]}. Change first_quarter or "
                f"last_quarter in {settings.path}."
            )
        build = period_build(settings, quarter)
        # Dagster starts slowly, so skip it if the UI was never started or nothing changed.
        if not dagster_folder(settings).exists() or (_is_unchanged(build) and not request.draft):
            return build_and_publish(build, request, on_step)

        from pipelines.orchestration.runner import run_quarter

        run_quarter(settings, quarter, request, on_step)
        published = published_as(period_build(settings, quarter), all_releases(settings.root))
        if outcome := (not request.draft and published) or read_draft(settings.root, quarter):
            return outcome
        raise WakatError(f"{quarter} or its inputs changed as the run ended. Run it again.")


def _is_unchanged(build: PeriodBuild) -> bool:
    release = last_release(current_releases(build.settings.root), build.period)
    return bool(
        release
        and not changed_since(release, build)
        and release.basis.fingerprint == build.release_fingerprint
    )


def publish_draft(
    name: str, config: Path | None, by: str | None, reason: str | None, draft_id: str | None
) -> None:
    settings, quarter = load_and_remember(config), parse_period(name)
    before = last_release(all_releases(settings.root), quarter)
    release = approve(settings, quarter, by or login(), reason, draft_id)
    print_outcome(settings, release, before)
    warn(*warnings(settings))


def withdraw_quarter(name: str, config: Path | None, by: str | None, reason: str) -> None:
    settings = load_and_remember(config)
    release = withdraw(settings, parse_period(name), by or login(), reason)
    if done := release.withdrawal:
        print(
            f"{release.period} was withdrawn by {done.by} at {done.at:%F %H:%M} UTC: {done.reason}"
            f"\nIts releases are kept in {release.folder.parent}. "
            "Only a person can publish it again."
        )
    warn(*warnings(settings))


def print_outcome(settings: Settings, release: Release, before: Release | None) -> None:
    """Print a period's figures, and then what became of it. `before` was its last release."""
    print_summary(settings, release)
    quarter = release.period
    if release.is_draft:
        state = "is held as a draft" if release.held else "is a draft"
        lines = [f"{quarter} {state}; nothing published has changed."]
        lines += draft_lines(settings, release)
    elif before and before.number == release.number:
        lines = [f"Nothing has changed since {release.label}."]
    elif news := announcement(release, all_releases(settings.root)):
        lines = [f"{quarter} {news[0]}.", *news[1]]
    else:
        lines = [f"{quarter} is published, as release {release.number}, by {release.published_by}."]
    print("\n" + "\n  ".join(lines))
