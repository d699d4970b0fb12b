"""`wakat ui`: Dagster's web server and daemon, watched so that neither can die quietly."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from pipelines.common import files
from pipelines.common.errors import WakatError
from pipelines.orchestration.assets.common import QUARTER_GROUP
from pipelines.orchestration.instance import dagster_home
from pipelines.orchestration.report_server import REPORTS_URL, serving_reports
from pipelines.publishing.decisions import ensure_index
from pipelines.publishing.watch import keep_watch, watched_settings
from pipelines.registers.transport import Session
from pipelines.settings.last_good import alert_settings
from pipelines.settings.project import Settings, config_path
from pipelines.settings.workspace import LOCATION, WORKSPACE, WORKSPACE_FILE

# The job's own page hides half of the graph behind a panel.
_GRAPH_PAGE = f"locations/{LOCATION}/asset-groups/{QUARTER_GROUP}"
_RELOAD = "mutation { reloadWorkspace { __typename } }"
_WATCH_SECONDS = 15
_PATIENCE_SECONDS = 20


def settings_or_demo(config: Path | None, say: Callable[[str], None]) -> Settings:
    """Return the project's settings or its last good ones. With no wakat.toml, the demo's."""
    if not (config or os.environ.get("WAKAT_CONFIG") or config_path(None).exists()):
        from pipelines.demo.project import DEFAULT_FOLDER, prepare_demo

        return prepare_demo(DEFAULT_FOLDER, say)
    settings, problem = watched_settings(config)
    if problem:
        say(f"Warning: {problem}")
    return settings


def serve_ui(settings: Settings, host: str, port: int, say: Callable[[str], None]) -> None:
    """Serve until told to stop. Raise WakatError if the web server or the daemon ends."""
    if _is_listening(host, port):
        raise WakatError(f"Something already listens on {host}:{port}. Choose another --port.")
    stop, url = threading.Event(), f"http://{host}:{port}"
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    home = dagster_home(settings, create=True)
    # Python looks for modules in its working folder first, so that must not be the user's.
    folder = files.make_folder(home / "service")
    files.write_text(folder / WORKSPACE_FILE, WORKSPACE)
    with contextlib.suppress(ValueError, OSError):  # `wakat verify` names the damage
        ensure_index(settings)

    say(f"Starting the UI for {settings.path}. Ctrl-C stops it.")
    with serving_reports(settings.root, host, port + 1) as reports, contextlib.ExitStack() as stack:
        environment = os.environ | {
            "WAKAT_CONFIG": str(settings.path),
            "DAGSTER_HOME": str(home),
            "PYTHONWARNINGS": "ignore",
            REPORTS_URL: reports,
        }
        commands = {
            "web server": [
                *("dagster_webserver", "--host", host, "--port", str(port)),
                *("--dagster-log-level", "warning"),
            ],
            "daemon": ["dagster._daemon", "run", "--log-level", "warning"],
        }
        processes = {
            name: stack.enter_context(_running(command, folder, environment))
            for name, command in commands.items()
        }
        # The daemon's sensor does this too, but it can be switched off, or fail to load.
        threading.Thread(target=_watch, args=(settings.path, url, stop), daemon=True).start()
        is_ready = False
        while not stop.wait(0.5):
            for name, process in processes.items():
                if (code := process.poll()) is not None:
                    how = f"by signal {-code}" if code < 0 else f"with status {code}"
                    raise WakatError(
                        f"Dagster's {name} ended {how}. Nothing is captured until wakat ui runs "
                        "again."
                    )
            if not is_ready and (is_ready := _is_listening(host, port)):
                say(f"Ready: {url}/{_GRAPH_PAGE}")
                say(f"Reports: {reports}/")


@contextlib.contextmanager
def _running(
    module: list[str], folder: Path, environment: dict[str, str]
) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", *module, "--workspace", WORKSPACE_FILE]
    # The daemon replaces its code server every minute, and the old one would warn of that.
    command += ["--code-server-log-level", "error"]
    with subprocess.Popen(command, cwd=folder, env=environment, umask=0o027) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(_PATIENCE_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def _watch(config: Path, url: str, stop: threading.Event) -> None:
    """Watch wakat.toml, and have the web server load the definitions again when they change.

    The daemon does so every minute by itself. Between them, a new quarter needs no restart.
    """
    loaded = None
    while not stop.is_set():
        with contextlib.suppress(OSError):
            keep_watch(config)
            current = files.checksum(config), alert_settings(config).quarters
            if loaded not in (None, current):
                with Session(url) as session:
                    session.trust_env = False  # no proxy stands between wakat and its own server
                    reply = session.post(f"{url}/graphql", json={"query": _RELOAD}, timeout=300)
                    reply.raise_for_status()
            loaded = current
        time.sleep(_WATCH_SECONDS)


def _is_listening(host: str, port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0
