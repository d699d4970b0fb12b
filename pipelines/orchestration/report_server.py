"""Serving the reports. A browser follows no link from a web page to a file, so the UI needs it."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from http import HTTPStatus
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from pipelines.common import files
from pipelines.common.errors import WakatError
from pipelines.common.periods import parse_period
from pipelines.publishing.drafts import REPORT_FOLDER, read_draft
from pipelines.releases.release import Release
from pipelines.settings.project import Settings

REPORTS_URL = "WAKAT_REPORTS_URL"
_ADDRESS_FILE = "reports-address"
_DEFAULT_ADDRESS = "http://127.0.0.1:3001"


def served_at(settings: Settings, release: Release) -> str:
    """Return the address of a release's reports. Outside the UI, it is the one last served."""
    last = settings.root / "stages" / _ADDRESS_FILE
    base = os.environ.get(REPORTS_URL) or (last.read_text() if last.exists() else _DEFAULT_ADDRESS)
    if release.is_draft:
        return f"{base}/drafts/{release.period}/{release.manifest.draft_id}"
    return f"{base}/{release.period}"


class _Handler(SimpleHTTPRequestHandler):
    """It serves reports/ without its hidden files, and a draft to those who know its id."""

    def translate_path(self, path: str) -> str:
        root = Path(self.directory)
        found = Path(super().translate_path(path)).relative_to(root)
        if any(part.startswith(".") for part in found.parts):
            return ""
        if found.parts[:1] != ("drafts",):
            return super().translate_path(path)
        with contextlib.suppress(ValueError):
            _, period, draft_id, name = found.parts
            draft = read_draft(root.parent, parse_period(period))
            if draft and draft.manifest.draft_id == draft_id:
                return str(draft.folder / REPORT_FOLDER / name)
        return ""

    def list_directory(self, path: Any) -> None:
        self.send_error(HTTPStatus.NOT_FOUND)

    def end_headers(self) -> None:
        self.send_header("Cache-Control", "no-cache")  # a report may be revised or withdrawn
        super().end_headers()

    def log_message(self, *_: Any, **__: Any) -> None:
        pass


@contextlib.contextmanager
def serving_reports(warehouse: Path, host: str, port: int) -> Iterator[str]:
    """Serve the reports, and give their address, which WAKAT_REPORTS_URL sets behind a proxy."""
    handler = functools.partial(_Handler, directory=files.make_folder(warehouse / "reports"))
    try:
        server = ThreadingHTTPServer((host, port), handler)
    except OSError as error:
        raise WakatError(
            f"Cannot serve reports on {host}:{port}: {error.strerror}. Choose another --port."
        ) from None
    with server:
        address = os.environ.get(REPORTS_URL) or f"http://{host}:{server.server_port}"
        with contextlib.suppress(OSError):
            files.write_text(warehouse / "stages" / _ADDRESS_FILE, address)
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield address
        finally:
            server.shutdown()
