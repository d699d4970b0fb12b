"""Where each quarter stands, and what it lacks. Nothing here writes to the warehouse."""

import itertools
from dataclasses import dataclass

from pipelines.common import files
from pipelines.common.clock import now
from pipelines.common.errors import WakatError
from pipelines.common.periods import Month, Period, parse_period
from pipelines.publishing.alerts import waiting_alerts
from pipelines.publishing.drafts import REPORT_FOLDER, waiting_draft
from pipelines.publishing.switch import waiting_marker
from pipelines.registers.selection import snapshot_checksum
from pipelines.releases.release import Release, all_releases, last_release
from pipelines.settings.project import Settings
from pipelines.stages.lists import period_build
from pipelines.warehouse.record import DatabaseRecord

_EMPTY_QUARTERS_LISTED = 4  # more in a row than this take one line


@dataclass(frozen=True)
class QuarterState:
    quarters: str  # one, or a range of empty ones
    state: str
    details: list[str]
    is_empty: bool = False


def quarter_states(settings: Settings) -> list[QuarterState]:
    """Return the state of each quarter up to the present one, and of the flashes among them."""
    releases, states = all_releases(settings.root), []
    today = now(settings.timezone).date()
    periods = {parse_period(path.name) for path in settings.root.glob("drafts/2*")}
    periods |= {release.period for release in releases}
    periods |= {each for each in settings.quarters if each.first_day <= today}
    if settings.flash.enabled and (ended := Month.of(today) - 1) in settings.months:
        periods.add(ended)  # the service is due to make its flash
    found = [_state(settings, each, last_release(releases, each)) for each in sorted(periods)]
    for is_empty, group in itertools.groupby(found, lambda state: state.is_empty):
        run = list(group)
        if is_empty and len(run) > _EMPTY_QUARTERS_LISTED:
            kept = run[-1:] if run[-1] is found[-1] else []  # the latest shows where its files go
            span = f"{run[0].quarters} to {run[-1 - len(kept)].quarters}"
            run = [QuarterState(span, run[0].state, [], True), *kept]
        states += run
    return states


def warnings(settings: Settings) -> list[str]:
    """Return what needs attention, though it stops nothing."""
    found = list(DatabaseRecord.read(settings.root).notes)
    if waiting := waiting_alerts(settings):
        found.append(
            f"The webhook has not taken {len(waiting)} message(s) yet. They wait in "
            f"{waiting[0].parent}, and will be sent again."
        )
    return found


def _state(settings: Settings, quarter: Period, last: Release | None) -> QuarterState:
    found, lacking = _inputs(settings, quarter)
    draft, details = waiting_draft(settings.root, quarter, last), []
    if last and (done := last.withdrawal):
        state = f"withdrawn at {done.at:%F %H:%M} UTC by {done.by}: {done.reason}"
    elif last:
        state = f"published: release {last.number}, {_when(last, last.published_by)}"
        if names := " and ".join(last.changed(found, settings)):
            details.append(f"Changed since: {names}.")
    elif draft:
        state = "held as a draft" if draft.held else "draft"
    else:
        state = f"waiting for: {', '.join(lacking)}" if lacking else "ready to run"
    if draft:
        kind = "A held draft" if draft.held else "A draft"
        names = " and ".join(draft.changed(found, settings))
        fate = f"is out of date ({names})" if names else "waits for approval"
        details += [
            f"{kind}, made {_when(draft, draft.manifest.drafted_by)}, {fate}: "
            f"{draft.folder / REPORT_FOLDER}",
            *(() if names else draft.held),
        ]
    if waiting_marker(settings.root, quarter).exists():
        needs_no_run = last and (last.withdrawal or draft)
        finish = "wakat rebuild" if needs_no_run else f"{quarter.command} {quarter}"
        details.append(f"Its last change was cut off, or waits for the database. Run: {finish}")
    details += [f"Lacks the {name}: {reason}" for name, reason in lacking.items()]
    # A file that serves every quarter, as the frame may, is no sign that this one has begun.
    own = [name for name in found if "{quarter}" in getattr(settings.inputs, name, "{quarter}")]
    is_empty = not (own or last or draft or isinstance(quarter, Month))
    return QuarterState(str(quarter), state, details, is_empty)


def _inputs(settings: Settings, quarter: Period) -> tuple[dict[str, str], dict[str, str]]:
    """Return the checksums of the inputs that are there, and what is wrong with the others."""
    found, lacking = {}, {}
    try:
        found["snapshot"] = snapshot_checksum(settings, quarter)
    except (WakatError, OSError) as error:
        is_over = quarter.last_day < now(settings.timezone).date()
        lacking["offers"] = str(error) if is_over else f"they are captured on {quarter.last_day}."
    try:
        paths = period_build(settings, quarter).files
    except WakatError as error:
        lacking["base quarter" if isinstance(quarter, Month) else "settings"] = str(error)
        return found, lacking
    for name, path in paths.items():
        try:
            found[name] = files.checksum(path)
        except OSError as error:
            lacking[name] = f"{path}: {error.strerror}."
    return found, lacking


def _when(release: Release, by: str | None) -> str:
    return f"{release.published_at:%F %H:%M} UTC" + (f" by {by}" if by else "")
