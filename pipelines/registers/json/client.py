"""Fetching one page of a JSON register, so that its token reaches no other host and no file."""

import time
from urllib.parse import quote, urljoin, urlsplit

from pipelines.common import limits
from pipelines.common.errors import ServiceError, SettingsError, TransientServiceError
from pipelines.registers import transport
from pipelines.registers.json.paging import Page
from pipelines.registers.service import Calls, Service
from pipelines.settings.register_service import LOOPBACK, JsonFetching

_REDIRECTS = (301, 302, 303, 307, 308)
_MOST_REDIRECTS = 5
_SHORTEST_MASKED = 6  # a shorter token occurs in ordinary text, which masking would spoil


class Client:
    """The calls of one download, which share its deadline."""

    def __init__(self, service: Service, token: str, options: JsonFetching, calls: Calls) -> None:
        if not (token.isascii() and token.isprintable()):
            raise SettingsError(f"{options.token_variable} holds a character that no token has.")
        self._service, self._token, self._options, self._calls = service, token, options, calls
        self._deadline = time.monotonic() + options.deadline_seconds

    def get(self, url: str, number: int) -> Page:
        """Return the page at that address, trying again if the failure may pass."""
        if not self._is_own(url):
            raise self._elsewhere(f"gives page {number} an address", url)
        return self._calls.retrying(lambda: self._page(url, number), self._options.attempts)

    def _page(self, url: str, number: int) -> Page:
        name = self._service.name
        for _ in range(_MOST_REDIRECTS + 1):
            reply = self._call(url)
            if reply.status not in _REDIRECTS or not (target := reply.headers.get("Location")):
                break
            url = self._redirected(url, target)
        else:
            raise ServiceError(f"{name} redirects page {number} more than {_MOST_REDIRECTS} times.")
        if reply.status not in (200, 204):
            message = f"{name} answered page {number} with HTTP status {reply.status}."
            if reply.status in (401, 403):
                message += f" Check {self._options.token_variable or 'register.token_variable'}."
            raise transport.refusal(reply, message)
        if not reply.body or reply.body.isspace():
            raise TransientServiceError(f"{name} sent an empty reply for page {number}.")
        return Page.read(name, number, url, reply.body, self._masked(reply.body), self._options)

    def _call(self, url: str) -> transport.Reply:
        headers = {"Accept": "application/json, */*;q=0.1"}
        if self._token and self._is_own(url):
            own = self._options.token_header
            headers |= {own: self._token} if own else {"Authorization": f"Bearer {self._token}"}
        self._calls.spend()
        most = self._options.max_reply_mib * limits.MIB
        return transport.call(self._service, url, headers, deadline=self._deadline, most_bytes=most)

    def _redirected(self, url: str, target: str) -> str:
        """Return where a redirect leads. A file may lie on another host, which gets no token."""
        try:
            url = urljoin(url, target)
        except ValueError:
            raise ServiceError(f"{self._service.name} redirects to no valid address.") from None
        scheme, host, _ = _origin(url)
        is_safe = self._options.is_local if host in LOOPBACK else scheme == "https"
        holds_token = self._masked(url.encode()) != url.encode()
        if not self._is_own(url) and (holds_token or not is_safe):
            raise self._elsewhere("redirects to an address", url)
        return url

    def _is_own(self, url: str) -> bool:
        return _origin(url) == _origin(self._options.url or "")

    def _elsewhere(self, what: str, url: str) -> ServiceError:
        scheme, host, port = _origin(url)
        place = self._masked(f"{scheme}://{host}:{port}".encode()).decode() if host else "nowhere"
        return ServiceError(
            f"{self._service.name} {what} at {place}, which is another host than register.url's. "
            "wakat does not follow it."
        )

    def _masked(self, content: bytes) -> bytes:
        """Replace the token, which a reply may quote in its links, with three stars."""
        if len(token := self._token) < _SHORTEST_MASKED:
            return content
        for spelling in (token, quote(token), quote(token, safe=""), token.replace("/", r"\/")):
            content = content.replace(spelling.encode(), b"***")
        return content


def _origin(url: str) -> tuple[str, str, int]:
    """Return the scheme, host and port, or blanks where libraries could disagree on them."""
    try:
        parts = urlsplit(url)
        port = parts.port or {"http": 80, "https": 443}[parts.scheme]
    except (ValueError, KeyError):
        return "", "", 0
    return ("", "", 0) if "\\" in parts.netloc else (parts.scheme, parts.hostname or "", port)
