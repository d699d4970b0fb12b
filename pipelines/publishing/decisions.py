"""Changing what is published with no new build: approving, withdrawing and rebuilding."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipelines.common import files
from pipelines.common.errors import CheckError, InputError, WarehouseError
from pipelines.common.periods import Period
from pipelines.publishing import drafts, reports
from pipelines.publishing.alerts import send_waiting
from pipelines.publishing.plausibility import PLAUSIBILITY_CHECKS, check_plausibility
from pipelines.publishing.publish import add_release, refuse_reused_survey
from pipelines.publishing.switch import switch, waiting_marker
from pipelines.releases.checksums import damage
from pipelines.releases.manifest import Withdrawal, now_in_utc
from pipelines.releases.release import (
    Release,
    all_releases,
    last_release,
    withdrawal_file,
    write_record,
)
from pipelines.reporting.report import INDEX
from pipelines.settings.project import Settings
from pipelines.stages.checking import CheckResult
from pipelines.stages.lists import period_build


def approve(
    settings: Settings,
    period: Period,
    by: str,
    reason: str | None = None,
    draft_id: str | None = None,
) -> Release:
    """Publish the quarter's draft as it is. Nothing is estimated again."""
    by, reason = _name(by), (reason or "").strip() or None
    with _changing(settings) as (releases, aside):
        draft, last = drafts.read_draft(settings.root, period), last_release(releases, period)
        if not draft:
            raise WarehouseError(
                f"{period} has no draft. Make one with `{period.command} {period} --draft`."
            )
        if draft_id and draft_id != draft.manifest.draft_id:
            raise WarehouseError(
                f"The draft of {period} is now {draft.manifest.draft_id}, not {draft_id}. Read "
                f"the new one in {draft.folder / drafts.REPORT_FOLDER} first."
            )
        if last and not last.withdrawal and last.basis.fingerprint == draft.manifest.fingerprint:
            # It is published already, perhaps by an attempt that was cut off.
            switch(settings, period, releases, aside)
            drafts.discard_draft(settings.root, period)
            return last
        _refuse_outdated(settings, draft, releases)
        checks = _checks_now(settings, draft, releases)
        if (held := drafts.implausible(checks)) and not reason:
            raise CheckError(
                f"{period} is held. {' '.join(held)} If that is right, publish it with a reason "
                "(--reason), which is kept."
            )
        folder = files.make_folder(aside / "release")
        for path in draft.folder.glob("*.parquet"):
            shutil.copyfile(path, folder / path.name)
        signed = {
            "draft": False,
            "drafted_at": draft.published_at,
            "published_by": by,
            "reason": reason,
        }
        made = drafts.finish_release(folder, draft.manifest.model_copy(update=signed), checks)
        return add_release(settings, made, releases, aside, with_reports=True)


def withdraw(settings: Settings, period: Period, by: str, reason: str) -> Release:
    """Take a quarter out of the tables and the reports. Its releases are kept."""
    if not reason.strip():
        raise InputError("Give the reason for the withdrawal; it is kept.")
    with _changing(settings) as (releases, aside):
        if not (last := last_release(releases, period)):
            raise WarehouseError(f"{period} is not published, so it cannot be withdrawn.")
        if last.withdrawal:  # an attempt that was cut off may still need finishing
            switch(settings, period, releases, aside)
            return last
        after = {str(each.period): each.number for each in releases}
        withdrawal = Withdrawal(at=now_in_utc(), by=_name(by), reason=reason.strip(), after=after)
        write_record(record := aside / "withdrawn.json", withdrawal)
        withdrawn = replace(last, withdrawal=withdrawal)
        decide = partial(files.move_into_place, record, withdrawal_file(last.folder))
        releases = [withdrawn if each == last else each for each in releases]
        switch(settings, period, releases, aside, decide)
        return withdrawn


def rebuild(settings: Settings) -> None:
    """Make the database and every report fit the releases again. No figure changes."""
    periods = list(dict.fromkeys(each.period for each in all_releases(settings.root)))
    if not periods:
        raise WarehouseError(f"{settings.root} has no release to build from.")
    cut_off = [each for each in periods if waiting_marker(settings.root, each).exists()]
    for period in dict.fromkeys([periods[0], *cut_off]):
        with _changing(settings) as (releases, aside):
            switch(settings, period, releases, aside, thorough=True)


def refresh(settings: Settings, since: Period) -> None:
    """Rebuild more quickly: the reports of periods before `since` keep their layout and labels."""
    with _changing(settings) as (releases, aside):
        switch(settings, since, releases, aside)


def ensure_index(settings: Settings) -> None:
    """Write the index if the project has published nothing yet, or nothing since an upgrade."""
    if not (settings.root / "reports" / INDEX).exists():
        with _changing(settings) as (releases, aside):
            reports.install_index(settings, releases, aside)


@contextmanager
def _changing(settings: Settings) -> Iterator[tuple[list[Release], Path]]:
    with files.lock(settings.root), files.scratch(settings.root) as aside:
        yield all_releases(settings.root), aside
    send_waiting(settings)


def _name(by: str) -> str:
    if not by.strip():
        raise InputError("Give your name as `by`; it is recorded.")
    return by.strip()


def _refuse_outdated(settings: Settings, draft: Release, releases: list[Release]) -> None:
    again = f"Make a new one with `{draft.period.command} {draft.period} --draft`."
    build = period_build(settings, draft.period)
    if changed := drafts.changed_since(draft, build):
        raise InputError(
            f"The draft of {draft.period} is not published: the {' and the '.join(changed)} "
            f"changed after it was made. {again}"
        )
    if draft.manifest.contexts.get("survey_units") != build.context("survey_units"):
        raise WarehouseError(
            f"The draft of {draft.period} rests on a survey that is no longer the latest "
            f"published one. {again}"
        )
    if draft.number != drafts.next_number(releases, draft.period):
        raise WarehouseError(f"The draft of {draft.period} is older than its last release. {again}")
    if found := damage(draft):
        raise WarehouseError(f"{found[0]} The draft is damaged. {again}")
    build.snapshot.verify()
    refuse_reused_survey(build, releases)


def _checks_now(settings: Settings, draft: Release, releases: list[Release]) -> list[CheckResult]:
    """Return the draft's checks. Plausibility is judged again, as other releases may be new."""
    return [
        *(each for each in drafts.stored_checks(draft) if each.name not in PLAUSIBILITY_CHECKS),
        *check_plausibility(draft.period, draft.manifest.totals, releases, settings.plausibility),
    ]
