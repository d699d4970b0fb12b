"""Publishing a built period, or stopping at a draft when it needs a person."""

import getpass
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from pipelines.common import files
from pipelines.common.errors import InputError, SettingsError, WarehouseError
from pipelines.common.periods import Quarter
from pipelines.disclosure.earlier import still_public
from pipelines.publishing import drafts
from pipelines.publishing.alerts import queue_alert, send_waiting
from pipelines.publishing.plausibility import check_plausibility
from pipelines.publishing.switch import mark_waiting, switch, waiting_marker
from pipelines.releases.release import (
    Release,
    all_releases,
    confirmation_file,
    in_order,
    last_release,
    latest,
    of_kind,
    previous_release,
    release_folder,
    settings_text,
    write_record,
)
from pipelines.releases.revisions import revision
from pipelines.settings.project import Settings, load_settings
from pipelines.stages.build import PeriodBuild
from pipelines.stages.checking import CheckResult, check_stage, refuse_if_blocked
from pipelines.stages.contents import build_totals, release_basis
from pipelines.warehouse.database import DatabaseHeldError


def login() -> str:
    """Return the person at the terminal, even under `sudo -u wakat`."""
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"


@dataclass(frozen=True)
class Request:
    """Who asks for a period, and for how much of it."""

    by: str = field(default_factory=login)
    unattended: bool = False  # a schedule, the sensor or the UI, none of which may sign off
    draft: bool = False
    reports: bool = True


def plausibility(build: PeriodBuild, releases: list[Release]) -> list[CheckResult]:
    limits = build.settings.plausibility
    return check_plausibility(build.period, build_totals(build), releases, limits)


def published_as(build: PeriodBuild, releases: list[Release]) -> Release | None:
    """Return the current release, if a new one of this build would only repeat it."""
    release = last_release(latest(releases), build.period)
    return release if release and drafts.would_repeat(release, build) else None


def needs_draft(
    build: PeriodBuild, request: Request, checks: list[CheckResult], releases: list[Release]
) -> bool:
    """Say whether `publish` would stop at a draft."""
    if request.draft or published_as(build, releases):
        return request.draft
    return _needs_a_person(build, request, checks, releases)


def _needs_a_person(
    build: PeriodBuild, request: Request, checks: list[CheckResult], releases: list[Release]
) -> bool:
    last = last_release(releases, build.period)
    needs_sign_off = build.settings.publication.approval == "manual" or (last and last.withdrawal)
    return bool((request.unattended and needs_sign_off) or drafts.implausible(checks))


def publish(build: PeriodBuild, request: Request | None = None) -> Release:
    """Return the period's release, or its draft if one was asked for or it needs a person.

    The checks run here too, so that materialising this step alone cannot bypass them.
    """
    settings, period, request = build.settings, build.period, request or Request()
    with files.lock(build.root):
        build.snapshot.verify()  # cached stages would never look at the archive again
        checks: list[CheckResult] = []
        for stage in build.stages:
            build.folder(stage)  # it is built before the warehouse is locked
            checks += check_stage(build, stage)
            refuse_if_blocked(build, checks)
        with files.lock(settings.root), files.scratch(settings.root) as aside:
            _confirm_current(build)
            releases = all_releases(settings.root)
            _refuse_if_newly_public(build, releases)
            refuse_reused_survey(build, releases)
            checks += plausibility(build, releases)
            try:
                release = _release_or_draft(build, request, checks, releases, aside)
            except DatabaseHeldError:
                mark_waiting(settings.root, period)
                raise
        build.discard_outdated()
    send_waiting(settings)
    return release


def build_and_publish(
    build: PeriodBuild, request: Request, on_step: Callable[[str, int], None]
) -> Release:
    """Take the steps of the Dagster job. `on_step` gets each one's name, and their number."""
    build.snapshot.verify()
    for stage in build.stages:
        on_step(stage, len(build.stages) + 1)
        build.start(stage)
        refuse_if_blocked(build, check_stage(build, stage))
    on_step("review", len(build.stages) + 1)
    return publish(build, request)


def add_release(
    settings: Settings, made: Release, releases: list[Release], aside: Path, *, with_reports: bool
) -> Release:
    """Put a release that was made aside in front of everyone. The caller holds the lock."""
    folder = release_folder(settings.root, made.period, made.number)
    releases = in_order([*releases, made])
    decide = partial(files.move_into_place, made.folder, folder)
    switch(settings, made.period, releases, aside, decide, with_reports=with_reports)
    drafts.discard_draft(settings.root, made.period)
    return Release.read(folder)


def draft_lines(settings: Settings, draft: Release) -> list[str]:
    """Return what a person needs in order to decide on a draft."""
    lines = list(draft.held)
    if before := previous_release(all_releases(settings.root), draft):
        state = "was withdrawn" if before.withdrawal else "stays published"
        lines += [f"Release {before.number} {state}.", *revision(before, draft).lines()]
    command = f"wakat publish {draft.period} --id {draft.manifest.draft_id}"
    return [
        *lines,
        f"The draft's report is in {draft.folder / drafts.REPORT_FOLDER}",
        f"To publish it: {command}{' --reason TEXT' * bool(draft.held)}",
    ]


def _release_or_draft(
    build: PeriodBuild,
    request: Request,
    checks: list[CheckResult],
    releases: list[Release],
    aside: Path,
) -> Release:
    settings, period = build.settings, build.period
    if request.draft:
        return drafts.save_draft(build, checks, releases, request.by, aside)
    if current := published_as(build, releases):
        if current.basis.fingerprint != build.release_fingerprint:
            write_record(confirmation_file(current.folder), release_basis(build))
            current, releases = Release.read(current.folder), all_releases(settings.root)
        switch(settings, period, releases, aside, with_reports=request.reports)
        # Any draft was published just before a crash, or is of inputs that have been put back.
        drafts.discard_draft(settings.root, period)
        return current

    if not _needs_a_person(build, request, checks, releases):
        number = drafts.next_number(releases, period)
        made = drafts.write_release(
            aside / "release", build, checks, number, published_by=request.by
        )
        return add_release(settings, made, releases, aside, with_reports=request.reports)

    if waiting_marker(settings.root, period).exists():
        switch(settings, period, releases, aside, with_reports=request.reports)
    draft = drafts.save_draft(build, checks, releases, request.by, aside)
    verb = "is held as a draft" if draft.held else "is drafted, and waits for approval"
    message = "\n".join(draft_lines(settings, draft))
    queue_alert(settings, str(period), message, verb=verb, once=draft.manifest.draft_id)
    return draft


def _confirm_current(build: PeriodBuild) -> None:
    for source in build.sources:
        build.confirm_unchanged(source)
    old, new = build.settings, load_settings(build.settings.path)
    is_same = settings_text(old) == settings_text(new)
    if not is_same or old.publication.approval != new.publication.approval:
        raise SettingsError(f"{old.path} changed during the run. Run {build.period} again.")


def _refuse_if_newly_public(build: PeriodBuild, releases: list[Release]) -> None:
    """Cells were withheld to suit the releases that the build saw, and may not suit a newer one."""
    seen = {each.number for each in build.releases if each.period == build.period}
    for release in still_public(releases, build.period):
        if release.number not in seen and release.basis.fingerprint != build.release_fingerprint:
            raise WarehouseError(f"The {release.label} was published during the run. Run it again.")


def refuse_reused_survey(build: PeriodBuild, releases: list[Release]) -> None:
    if "{quarter}" in build.settings.inputs.survey or not isinstance(build.period, Quarter):
        return
    for other in of_kind(latest(releases), Quarter):
        is_same = other.sources["survey"] == build.checksum("survey")
        if is_same and other.period != build.period:
            raise InputError(
                f"{build.files['survey']} is the survey of {other.period}, so it cannot be that "
                f"of {build.period} too. Put {{quarter}} in inputs.survey."
            )
