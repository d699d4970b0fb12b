"""Running Dagster from the command line: a quarter in this process, or the UI and its daemon."""

import contextlib
import functools
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import dagster as dg

from pipelines.common import files
from pipelines.common.errors import WakatError
from pipelines.common.quarters import Quarter
from pipelines.orchestration.assets import REPORTS_URL
from pipelines.orchestration.project import QUARTER_JOB, project_definitions
from pipelines.settings.project import Settings

_MODULE = "pipelines.orchestration.definitions"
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


def dagster_home(settings: Settings, *, create: bool = False) -> Path | None:
    """Where Dagster keeps its run history: DAGSTER_HOME, or a folder of the warehouse."""
    if given := os.environ.get("DAGSTER_HOME"):
        return Path(given)
    home = settings.root / "dagster"
    if create and not (home / "dagster.yaml").exists():
        with files.lock(home):
            (home / "dagster.yaml").write_text(_INSTANCE_SETTINGS)
            dg.DagsterInstance.from_config(str(home)).dispose()
    return home if home.exists() else None


def run_quarter(settings: Settings, quarter: Quarter, on_step: Callable[[str], None]) -> None:
    """The same job as in the UI, which shows this run too once it has been started here."""
    known = settings.quarters
    if quarter not in known:
        raise WakatError(
            f"{quarter} is outside {known[0]} to {known[-1]}. Change first_quarter or "
            f"last_quarter in {settings.path}."
        )
    job = project_definitions(settings).resolve_job_def(QUARTER_JOB)
    home = dagster_home(settings)
    instance = (
        dg.DagsterInstance.from_config(str(home))
        if home
        else dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}})
    )

    def on_event(entry: Any) -> None:
        if entry.dagster_event and entry.dagster_event.is_step_start:
            on_step(entry.step_key)

    with instance:
        run_id = str(uuid.uuid4())
        instance.add_event_listener(run_id, on_event)
        quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
        try:
            job.execute_in_process(quiet, instance, partition_key=str(quarter), run_id=run_id)
        except dg.Failure as failure:
            raise WakatError(failure.description) from None


def serve_ui(settings: Settings, host: str, port: int, say: Callable[[str], None]) -> int:
    """The web server and the daemon, until they are stopped."""
    command = [sys.executable, "-W", "ignore", "-m", "dagster", "dev", "-m", _MODULE]
    command += [
        "--host",
        host,
        "--port",
        str(port),
        "--log-level",
        "warning",
        "--code-server-log-level",
        "warning",
    ]
    if _is_listening(host, port):
        raise WakatError(f"Something already listens on {host}:{port}. Choose another --port.")
    with _serving_reports(settings.root / "reports", host, port + 1) as reports:
        environment = {
            "WAKAT_CONFIG": str(settings.path),
            "DAGSTER_HOME": str(dagster_home(settings, create=True)),
            **reports,
        }
        say(f"Starting the UI for {settings.path}. Ctrl-C stops it.")
        # A background job inherits an ignored SIGINT, and Dagster would then ignore SIGTERM too.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with subprocess.Popen(command, env=os.environ | environment, umask=0o027) as process:
            signal.signal(signal.SIGTERM, lambda *_: process.terminate())
            signal.signal(signal.SIGINT, lambda *_: process.terminate())
            while process.poll() is None and not _is_listening(host, port):
                time.sleep(0.5)
            if process.poll() is None:
                say(f"Ready: http://{host}:{port}/locations/{_MODULE}/jobs/{QUARTER_JOB}")
            return process.wait()


def _is_listening(host: str, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


@contextlib.contextmanager
def _serving_reports(folder: Path, host: str, port: int) -> Iterator[dict[str, str]]:
    """A browser follows no link from a web page to a file, so the UI links to this server."""

    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_: Any, **__: Any) -> None:
            pass

    try:
        server = ThreadingHTTPServer(
            (host, port), functools.partial(Quiet, directory=files.make_folder(folder))
        )
    except OSError as error:
        raise WakatError(
            f"Cannot serve reports on {host}:{port}: {error.strerror}. Choose another --port."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield {REPORTS_URL: f"http://{host}:{port}"}
        server.shutdown()
