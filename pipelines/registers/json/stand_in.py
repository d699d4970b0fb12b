"""A stand-in on loopback for a register that serves JSON, with which to try a wakat.toml."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from pipelines.common.loopback import on_loopback

Answer = tuple[int, dict[str, str], Any]  # a status, headers, and bytes or what to send as JSON


@dataclass
class PagedApi:
    """It serves `records` by `?page=` or `?offset=`, and each page links to the next."""

    records: list[Any]
    page_size: int | None = 100  # None serves them all at once
    token: str | None = None
    wrap: Callable[[list[Any]], Any] | None = None  # makes a reply of another shape from its list
    requests: list[tuple[str, Message]] = field(default_factory=list)  # paths and headers
    instead: dict[int, Answer] = field(default_factory=dict)  # by the request's number, from 1

    def answer(self, path: str, headers: Message) -> Answer:
        self.requests.append((path, headers))
        if len(self.requests) in self.instead:
            return self.instead[len(self.requests)]
        if self.token and not {self.token, f"Bearer {self.token}"} & set(headers.values()):
            return 401, {}, {"error": "unknown token"}
        query, size = dict(parse_qsl(urlsplit(path).query)), self.page_size or len(self.records)
        page = int(query.get("page", 1))
        start = int(query.get("offset", (page - 1) * size))
        items = self.records[start : start + size]
        if self.wrap:
            return 200, {}, self.wrap(items)
        links = {"next": f"?page={page + 1}" if start + size < len(self.records) else None}
        return 200, {}, {"data": {"items": items}, "links": links, "total": len(self.records)}

    @contextmanager
    def serving(self) -> Iterator[str]:
        """Serve on a free port, and give the address."""
        with on_loopback("GET", self._respond) as address:
            yield f"{address}/offers"

    def _respond(self, handler: BaseHTTPRequestHandler) -> None:
        status, headers, content = self.answer(handler.path, handler.headers)
        body = content if isinstance(content, bytes) else json.dumps(content).encode()
        handler.send_response(status)
        for name, value in ({"Content-Length": str(len(body))} | headers).items():
            handler.send_header(name, value)
        with suppress(OSError):  # the client may have hung up
            handler.end_headers()
            handler.wfile.write(body)
