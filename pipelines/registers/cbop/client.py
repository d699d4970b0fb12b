"""One call to CBOP's service."""

import re
import time
from xml.sax.saxutils import escape

from pipelines.common import limits
from pipelines.common.errors import ServiceError, TransientServiceError, UnknownStatusError
from pipelines.registers import transport
from pipelines.registers.cbop import protocol
from pipelines.registers.service import Service


def call_service(service: Service, partner: str, feed: str) -> protocol.Attachment:
    """Return a feed's zip. No error names the partner, though a fault may quote the request."""
    try:
        return _call(service, partner, feed)
    except ServiceError as error:
        spellings = (
            r"\s+".join(map(re.escape, each.split())) for each in (escape(partner), partner)
        )
        error.args = (re.sub("|".join(spellings), "***", str(error), flags=re.I)[:500],)
        error.__context__ = None
        raise error from None


def _call(service: Service, partner: str, feed: str) -> protocol.Attachment:
    url = service.options.url or ""
    reply = transport.call(
        service,
        url,
        protocol.request_headers(url),
        post=protocol.request_body(url, partner, feed),
        deadline=time.monotonic() + service.options.deadline_seconds,
        most_bytes=limits.DOWNLOAD_BYTES,
    )
    try:
        return protocol.read_reply(reply.headers.get("Content-Type", ""), reply.body)
    except TransientServiceError as error:
        if reply.status == 200 or b"Fault>" in reply.body:  # a SOAP fault says more than its status
            raise
        if reply.status in (401, 403):  # from a gateway, which answers in plain text or a web page
            page = reply.body[:10_000].decode(errors="replace")
            protocol.refuse_if_about_address(re.split("<[^<>]*>", page))
        said = f" {error}" if isinstance(error, UnknownStatusError) else ""
        message = f"CBOP answered with HTTP status {reply.status}.{said}"
        raise transport.refusal(reply, message) from None
