"""`wakat status`, `wakat verify` and `wakat rebuild`."""

from datetime import timedelta
from pathlib import Path

from pipelines.cli.output import warn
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


def verify_warehouse(config: Path | None, *, recomputing: bool) -> None:
    settings, problem = watched_settings(config)
    with alerting(config, "verify"):
        found = verify(settings)
        warn(problem, *found.notes, send_waiting(settings))
        print("\n".join([*found.damage, found.summary]))
        found.raise_if_damaged()
        if recomputing:
            again = recompute(settings)
            warn(*again.notes)
            print(again.summary)
            again.raise_if_different()


def rebuild_warehouse(config: Path | None) -> None:
    rebuild(settings := load_and_remember(config))
    print(f"{settings.root / DATABASE} and {settings.root / 'reports'} fit the releases.")
    warn(*warnings(settings))


def _daemon(settings: Settings) -> str:
    never = "never seen alive. `wakat ui` starts it."
    if not dagster_folder(settings).exists():
        return never

    from pipelines.orchestration.instance import daemon_state

    alive, stopped = daemon_state(settings)
    if not alive:
        return never
    state = "running" if now() - alive < _LONGEST_SILENCE else "NOT RUNNING"
    switched_off = f" Switched off: {', '.join(stopped)}." if stopped else ""
    return f"{state}; last alive {alive:%F %H:%M:%S} in {settings.timezone.key}.{switched_off}"
