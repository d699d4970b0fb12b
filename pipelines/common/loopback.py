"""A web server on this machine alone, for the stand-ins of registers."""

import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any


@contextmanager
def on_loopback(
    method: str,
    respond: Callable[[BaseHTTPRequestHandler], None],
    tls: ssl.SSLContext | None = None,
) -> Iterator[str]:
    """Answer the requests of one method, such as GET, on a free port. Give the address."""

    class Handler(BaseHTTPRequestHandler):
        def log_message(self, *_: Any, **__: Any) -> None:
            pass

    setattr(Handler, f"do_{method}", lambda handler: respond(handler))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
