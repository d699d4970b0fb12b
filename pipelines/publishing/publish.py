"""Publishing a built quarter, or stopping at a draft when it needs a person."""

import getpass
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

from pipelines.common import files
from pipelines.common.errors import InputError, SettingsError
from pipelines.publishing import drafts
from pipelines.publishing.alerts import queue_alert, send_waiting
from pipelines.publishing.plausibility import build_totals, check_plausibility
from pipelines.publishing.switch import mark_waiting, switch, waiting_marker
from pipelines.quarterly.build import QuarterBuild, settings_text
from pipelines.quarterly.checks import CHECKS, CheckResult, check_stage, refuse_if_blocked
from pipelines.settings.project import Settings, load_settings
from pipelines.warehouse.database import DatabaseHeldError
from pipelines.warehouse.releases import (
    Release,
    all_releases,
    last_release,
    latest,
    previous_release,
    release_folder,
)
from pipelines.warehouse.revisions import revision

_checked: WeakKeyDictionary[QuarterBuild, dict[str, list[CheckResult]]] = WeakKeyDictionary()


def login() -> str:
    """The person at the terminal, even under `sudo -u wakat`."""
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"


@dataclass(frozen=True)
class Request:
    """Who asks for a quarter, and for how much of it."""

    by: str = field(default_factory=login)
    unattended: bool = False  # a schedule, the sensor or the UI, none of which may sign off
    draft: bool = False
    reports: bool = True


def stage_checks(build: QuarterBuild, stage: str) -> list[CheckResult]:
    """Computed once for a build, though both the stage's asset and publishing ask."""
    known = _checked.setdefault(build, {})
    if stage not in known:
        known[stage] = check_stage(build, stage)
    return known[stage]


def plausibility(build: QuarterBuild, releases: list[Release]) -> list[CheckResult]:
    limits = build.settings.plausibility
    return check_plausibility(build.quarter, build_totals(build), releases, limits)


def published_as(build: QuarterBuild, releases: list[Release]) -> Release | None:
    """The current release, if it was made from just what this build would be."""
    release = last_release(latest(releases), build.quarter)
    is_same = release and release.facts["fingerprint"] == build.fingerprint("estimates")
    return release if is_same else None


def needs_draft(build: QuarterBuild, request: Request, releases: list[Release]) -> bool:
    if request.draft or published_as(build, releases):
        return request.draft
    last = last_release(releases, build.quarter)
    needs_sign_off = build.settings.publication.approval == "manual" or (last and last.withdrawal)
    return bool(
        (request.unattended and needs_sign_off) or drafts.implausible(plausibility(build, releases))
    )


def publish(build: QuarterBuild, request: Request | None = None) -> Release:
    """The quarter's release, or its draft if one was asked for or it needs a person.

    The checks run here too, so that materialising this step alone cannot bypass them.
    """
    settings, quarter, request = build.settings, build.quarter, request or Request()
    with files.lock(build.root):
        build.snapshot.verify()  # cached stages would never look at the archive again
        checks: list[CheckResult] = []
        for stage in CHECKS:
            checks += stage_checks(build, stage)
            refuse_if_blocked(build, checks)
        build.folder("estimates")  # before the warehouse is locked
        with files.lock(settings.root), files.scratch(settings.root) as aside:
            _confirm_current(build)
            releases = all_releases(settings.root)
            refuse_reused_survey(build, releases)
            checks += plausibility(build, releases)
            try:
                release = _release_or_draft(build, request, checks, releases, aside)
            except DatabaseHeldError:
                mark_waiting(settings.root, quarter)
                raise
        build.discard_outdated()
    send_waiting(settings)
    return release


def build_and_publish(
    build: QuarterBuild, request: Request, on_step: Callable[[str, int], None]
) -> Release:
    """The steps of the quarter's Dagster job. `on_step` gets each one's name, and their number."""
    build.snapshot.verify()
    for stage in build.stages:
        on_step(stage, len(build.stages) + 1)
        build.folder(stage)
        refuse_if_blocked(build, stage_checks(build, stage))
    on_step("review", len(build.stages) + 1)
    return publish(build, request)


def add_release(
    settings: Settings, made: Release, releases: list[Release], aside: Path, *, with_reports: bool
) -> Release:
    """Put a release that was made aside in front of everyone. The caller holds the lock."""
    folder = release_folder(settings.root, made.quarter, made.number)
    releases = sorted([*releases, made], key=lambda each: (each.quarter, each.number))
    decide = partial(files.move_into_place, made.folder, folder)
    switch(settings, made.quarter, releases, aside, decide, with_reports=with_reports)
    drafts.discard_draft(settings.root, made.quarter)
    return Release.read(folder)


def draft_lines(settings: Settings, draft: Release) -> list[str]:
    """What a person needs in order to decide on a draft."""
    lines = list(draft.held)
    if before := previous_release(all_releases(settings.root), draft):
        state = "was withdrawn" if before.withdrawal else "stays published"
        lines += [f"Release {before.number} {state}.", *revision(before, draft).lines()]
    command = f"wakat publish {draft.quarter} --id {draft.facts['draft_id']}"
    return [
        *lines,
        f"The draft's report is in {draft.folder / drafts.REPORT_FOLDER}",
        f"To publish it: {command}{' --reason TEXT' * bool(draft.held)}",
    ]


def _release_or_draft(
    build: QuarterBuild,
    request: Request,
    checks: list[CheckResult],
    releases: list[Release],
    aside: Path,
) -> Release:
    settings, quarter = build.settings, build.quarter
    if request.draft:
        return drafts.save_draft(build, checks, releases, request.by, aside)
    if current := published_as(build, releases):
        switch(settings, quarter, releases, aside, with_reports=request.reports)
        # Any draft was published just before a crash, or is of inputs that have been put back.
        drafts.discard_draft(settings.root, quarter)
        return current

    if not needs_draft(build, request, releases):
        number = drafts.next_number(releases, quarter)
        facts = {"draft": False, "published_by": request.by}
        made = drafts.write_release(aside / "release", build, checks, number, **facts)
        return add_release(settings, made, releases, aside, with_reports=request.reports)

    if waiting_marker(settings.root, quarter).exists():
        switch(settings, quarter, releases, aside, with_reports=request.reports)
    draft = drafts.save_draft(build, checks, releases, request.by, aside)
    verb = "is held as a draft" if draft.held else "is drafted, and waits for approval"
    message = "\n".join(draft_lines(settings, draft))
    queue_alert(settings, str(quarter), message, verb=verb, once=draft.facts["draft_id"])
    return draft


def _confirm_current(build: QuarterBuild) -> None:
    for source in build.sources:
        build.confirm_unchanged(source)
    settings = load_settings(build.settings.path)
    if (settings_text(settings), settings.publication.approval) != (
        settings_text(build.settings),
        build.settings.publication.approval,
    ):
        raise SettingsError(
            f"{build.settings.path} changed during the run. Run {build.quarter} again."
        )


def refuse_reused_survey(build: QuarterBuild, releases: list[Release]) -> None:
    if "{quarter}" in build.settings.inputs.survey:
        return
    for other in latest(releases):
        is_same = other.facts["survey_sha256"] == build.checksum("survey")
        if is_same and other.quarter != build.quarter:
            raise InputError(
                f"{build.files['survey']} is the survey of {other.quarter}, so it cannot be that "
                f"of {build.quarter} too. Put {{quarter}} in inputs.survey."
            )
