"""`wakat status`, `wakat verify` and `wakat rebuild`."""

from datetime import timedelta
from pathlib import Path

from pipelines.cli.output import say
from pipelines.common.clock import now
from pipelines.publishing.alerts import send_waiting
from pipelines.publishing.decisions import rebuild
from pipelines.publishing.recompute import recompute
from pipelines.publishing.status import quarter_states, warnings
from pipelines.publishing.verify import verify
from pipelines.publishing.watch import alerting, watched_settings
from pipelines.registers.nights import describe_next_capture
from pipelines.settings.last_good import load_and_remember, service_settings
from pipelines.settings.project import Settings
from pipelines.settings.workspace import dagster_folder
from pipelines.warehouse.database import DATABASE

_LONGEST_SILENCE = timedelta(minutes=3)  # the daemon reports every 30 seconds


def print_status(config: Path | None) -> None:
    settings, problem = service_settings(config)
    print(f"{settings.path}{', SYNTHETIC DATA' * settings.synthetic}\n")
    if problem:
        print(f"wakat.toml is broken, so this is by the last good settings. {problem}\n")
    for state in quarter_states(settings):
        print("\n          ".join([f"{state.quarters:<8}  {state.state}", *state.details]))
    print(f"\nNext capture: {describe_next_capture(settings, now())}")
    print(f"Daemon:       {_daemon(settings)}")
    for warning in warnings(settings):
        print(f"Warning:      {warning}")


def verify_warehouse(config: Path | None, *, recomputing: bool = False) -> None:
    settings, problem = watched_settings(config)
    with alerting(config, "verify"):
        found = verify(settings)
        for note in filter(None, (problem, *found.notes, send_waiting(settings))):
            say(f"Warning: {note}")
        print("\n".join([*found.damage, found.summary]))
        found.raise_if_damaged()
        if recomputing:
            again = recompute(settings)
            for note in again.notes:
                say(f"Warning: {note}")
            print(again.summary)
            again.raise_if_different()


def rebuild_warehouse(config: Path | None) -> None:
    rebuild(settings := load_and_remember(config))
    print(f"{settings.root / DATABASE} and {settings.root / 'reports'} fit the releases.")
    for warning in warnings(settings):
        say(f"Warning: {warning}")


def _daemon(settings: Settings) -> str:
    never = "never seen alive. `wakat ui` starts it."
    if not dagster_folder(settings).exists():
        return never

    from pipelines.orchestration.instance import daemon_last_alive, stopped_automation

    if not (alive := daemon_last_alive(settings)):
        return never
    state = "running" if now() - alive < _LONGEST_SILENCE else "NOT RUNNING"
    stopped = ", ".join(stopped_automation(settings))
    switched_off = f" Switched off: {stopped}." if stopped else ""
    return f"{state}; last alive {alive:%F %H:%M:%S} in {settings.timezone.key}.{switched_off}"
