"""One call to the service."""

import re
import time
from urllib.parse import urlsplit
from xml.sax.saxutils import escape

import requests
import urllib3

from pipelines.common import limits
from pipelines.common.errors import ServiceError, TransientServiceError, UnknownStatusError
from pipelines.registers.cbop.protocol import (
    Download,
    read_reply,
    refuse_if_about_address,
    request_body,
)
from pipelines.settings.service import LOOPBACK, Cbop


def session_for(url: str) -> requests.Session:
    session = requests.Session()
    session.trust_env = urlsplit(url).hostname not in LOOPBACK  # a proxy cannot reach loopback
    return session


def call_service(cbop: Cbop, partner: str, feed: str, verify: str | bool = True) -> Download:
    try:
        return _call(cbop, request_body(cbop.url, partner, feed), verify)
    except ServiceError as error:
        # A fault may quote the request.
        spellings = (
            r"\s+".join(map(re.escape, each.split())) for each in (escape(partner), partner)
        )
        message = re.sub("|".join(spellings), "***", str(error), flags=re.I)
        raise type(error)(message[:500]) from None


def _call(cbop: Cbop, request: bytes, verify: str | bool) -> Download:
    deadline = time.monotonic() + cbop.deadline_seconds
    try:
        with session_for(cbop.url) as session:
            response = session.post(
                cbop.url,
                data=request,
                headers={"Content-Type": "text/xml; charset=utf-8", "SOAPAction": '""'},
                timeout=(min(30, cbop.timeout_seconds), cbop.timeout_seconds),
                verify=verify,
                allow_redirects=False,  # the request holds the credential
                stream=True,
            )
            with response:
                body = _read(response, deadline)
    except requests.exceptions.SSLError as error:
        if "CERTIFICATE_VERIFY_FAILED" not in str(error) and "match" not in str(error):
            raise TransientServiceError(f"The TLS connection to CBOP failed: {error}") from None
        raise ServiceError(f"CBOP's TLS certificate could not be verified: {error}") from None
    except (requests.Timeout, urllib3.exceptions.TimeoutError):
        raise TransientServiceError(
            f"CBOP was silent for {cbop.timeout_seconds:g} seconds."
        ) from None
    except requests.RequestException:
        raise TransientServiceError(
            f"Could not connect to CBOP at {urlsplit(cbop.url).hostname}."
        ) from None
    except urllib3.exceptions.HTTPError:
        raise TransientServiceError("CBOP's reply was cut short.") from None

    status = response.status_code
    try:
        return read_reply(response.headers.get("Content-Type", ""), body)
    except TransientServiceError as error:
        if status == 200 or b"Fault>" in body:  # a SOAP fault says more than its status
            raise
        if status in (401, 403):  # from a gateway, which answers in plain text or a web page
            refuse_if_about_address(re.split("<[^<>]*>", body[:10_000].decode(errors="replace")))
        kind = TransientServiceError if status >= 500 or status in (408, 429) else ServiceError
        said = f" {error}" if isinstance(error, UnknownStatusError) else ""
        raise kind(f"CBOP answered with HTTP status {status}.{said}") from None


def _read(response: requests.Response, deadline: float) -> bytes:
    declared = response.headers.get("Content-Length", "")
    too_large = ServiceError(
        f"CBOP's reply is above the limit of {limits.DOWNLOAD_BYTES // limits.MIB} MiB."
    )
    if declared.isdecimal() and int(declared) > limits.DOWNLOAD_BYTES:
        raise too_large
    body = bytearray()
    # read1 returns whatever has arrived, so a trickle cannot outlast the deadline.
    while chunk := response.raw.read1(limits.MIB, decode_content=True):
        body += chunk
        if len(body) > limits.DOWNLOAD_BYTES:
            raise too_large
        if time.monotonic() > deadline:
            raise TransientServiceError("CBOP's reply took longer than cbop.deadline_seconds.")
    return bytes(body)
