"""Dagster's own state: where it is kept, how it is set up, and what it knows of the daemon."""

import os
import sys
from datetime import datetime
from pathlib import Path

import dagster as dg

from pipelines.common import files
from pipelines.settings.project import Settings
from pipelines.settings.workspace import LOCATION, dagster_folder

_FORMER_LOCATION = "wakat"  # in the workspace.yaml of wakat 0.1, though not in its `wakat ui`
_INSTANCE_SETTINGS = """\
telemetry:
  enabled: false
nux:
  enabled: false
concurrency:
  runs:
    # No overall limit, so that a capture never waits behind estimation or a dead run.
    max_concurrent_runs: -1
    tag_concurrency_limits:
      - {key: dagster/partition, limit: 3}
run_monitoring:
  # Runs that a reboot cut off fail, and so raise the alarm, instead of staying open for ever.
  enabled: true
  max_runtime_seconds: 21600
"""
_NO_DEBUG_LOG = """\
python_logs:
  # The UI still shows every event of a run, but the terminal does not.
  python_log_level: INFO
"""


def dagster_home(settings: Settings, *, create: bool = False) -> Path:
    """Return where Dagster keeps its run history: DAGSTER_HOME, or a folder of the warehouse."""
    home = dagster_folder(settings)
    if create:
        with files.lock(home):
            path = home / "dagster.yaml"
            text = path.read_text() if (existed := path.exists()) else _INSTANCE_SETTINGS
            if text == _INSTANCE_SETTINGS:  # an office's own file is left alone
                files.write_text(path, text + _NO_DEBUG_LOG)
            if not existed:
                dg.DagsterInstance.from_config(str(home)).dispose()
    return home


def daemon_state(settings: Settings) -> tuple[datetime | None, list[str]]:
    """Return when the daemon was last alive, and the schedules and sensors switched off."""
    with dg.DagsterInstance.from_config(str(dagster_folder(settings))) as instance:
        beats = [each.timestamp for each in instance.get_daemon_heartbeats().values()]
        stopped = sorted(
            state.name
            for state in instance.all_instigator_state()
            if not state.is_running and state.selector.location_name == LOCATION
        )
    return datetime.fromtimestamp(max(beats), settings.timezone) if beats else None, stopped


def adopt_schedule_state() -> None:
    """Carry switches and cursors over from the code location's former name, once."""
    home = os.environ.get("DAGSTER_HOME")
    if not home or not Path(home).is_dir() or (done := Path(home, ".wakat-location")).exists():
        return
    try:
        with files.lock(Path(home)), dg.DagsterInstance.from_config(home) as instance:
            _adopt(instance)
            done.touch(mode=files.FILE_MODE)
    except Exception as error:  # the definitions must load all the same
        print(f"The schedules' earlier state was not carried over: {error}", file=sys.stderr)


def _adopt(instance: dg.DagsterInstance) -> None:
    for state in instance.all_instigator_state():
        if state.selector.location_name != _FORMER_LOCATION:
            continue
        repository = state.origin.repository_origin
        location = repository.code_location_origin._replace(location_name=LOCATION)  # type: ignore[attr-defined]
        origin = state.origin._replace(
            repository_origin=repository._replace(code_location_origin=location)
        )
        renamed = state._replace(origin=origin)
        if not instance.get_instigator_state(renamed.instigator_origin_id, renamed.selector_id):
            instance.add_instigator_state(renamed)
