"""Servers that tests start on loopback: a webhook, and `wakat ui`."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import requests


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    for name in ("WAKAT_WEBHOOK", "WAKAT_CBOP_PARTNER", "WAKAT_CONFIG", "DAGSTER_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("DAGSTER_DISABLE_TELEMETRY", "1")


@contextlib.contextmanager
def serving_webhook(tls=None):
    """With its `url`, the `status` that it gives, the `posts` that it took and those `refused`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status = server.status
            post = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            (server.posts if status < 300 else server.refused).append(post)
            self.send_response(status)
            if server.retry_after:
                self.send_header("Retry-After", server.retry_after)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.posts, server.refused, server.status, server.retry_after = [], [], 200, None
        server.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}/secret-token"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def webhook():
    with serving_webhook() as server:
        yield server


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(requests.ConnectionError):
            if found := condition():
                return found
        time.sleep(2)
    pytest.fail("The service never got there.")


def free_port():
    """The next one, which serves the reports, is free too."""
    while True:
        with socket.socket() as first, socket.socket() as second, contextlib.suppress(OSError):
            first.bind(("127.0.0.1", 0))
            second.bind(("127.0.0.1", first.getsockname()[1] + 1))
            return first.getsockname()[1]


class Service:
    def __init__(self, process, port, log):
        self.process, self.log = process, log
        self.url, self.reports = (f"http://127.0.0.1:{each}" for each in (port, port + 1))
        self.session = requests.Session()
        self.session.trust_env = False

    def graphql(self, query, **variables):
        request = {"query": query, "variables": variables}
        reply = self.session.post(f"{self.url}/graphql", json=request, timeout=120).json()
        assert "errors" not in reply, reply
        return next(iter(reply["data"].values()))


@contextlib.contextmanager
def running_ui(project, **environment):
    """Started in the project's folder. As with the `wakat` script, that is not on Python's path."""
    port, log = free_port(), project.folder / "ui.log"
    python, *arguments = project.command("ui", "--port", str(port))
    with (
        log.open("w") as output,
        subprocess.Popen(
            [python, "-P", *arguments],
            cwd=project.folder,
            env=os.environ | environment,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as process,
    ):
        try:
            wait_for(lambda: "Ready: " in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            yield Service(process, port, log)
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(60)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            print(log.read_text())
