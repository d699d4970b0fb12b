"""One HTTP request, bounded in time and in size, whose failures are told in plain words."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import urlsplit

import requests
import urllib3

from pipelines.common import limits
from pipelines.common.errors import ServiceError, TransientServiceError
from pipelines.registers.service import BusyError, Service
from pipelines.settings.register_service import LOOPBACK


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    body: bytes


class Session(requests.Session):
    """A session that follows no redirect, since a request may hold a credential."""

    def __init__(self, url: str) -> None:
        super().__init__()
        self.trust_env = urlsplit(url).hostname not in LOOPBACK  # a proxy cannot reach loopback
        self.auth = lambda request: request  # else ~/.netrc would replace the token

    def get_redirect_target(self, resp: requests.Response) -> None:
        return None


def call(
    service: Service,
    url: str,
    headers: Mapping[str, str],
    *,
    deadline: float,
    most_bytes: float,
    post: bytes | None = None,
) -> Reply:
    """Return the reply, whatever its status. `deadline` is a time of `time.monotonic`."""
    name, patience = service.name, service.options.timeout_seconds
    try:
        with (
            Session(url) as session,
            session.request(
                "GET" if post is None else "POST",
                url,
                data=post,
                headers=headers,
                timeout=(min(30, patience), patience),
                verify=service.trusted,
                stream=True,
            ) as response,
        ):
            body = _read(service, response, deadline, most_bytes)
            return Reply(response.status_code, response.headers, body)
    # The libraries' own messages quote the address, which may hold a credential.
    except requests.exceptions.SSLError as error:
        cause = str(error).rpartition("Caused by ")[2]
        if "CERTIFICATE_VERIFY_FAILED" not in cause and "match" not in cause:
            raise TransientServiceError(f"The TLS connection to {name} failed: {cause}") from None
        raise ServiceError(f"{name}'s TLS certificate could not be verified: {cause}") from None
    except (requests.Timeout, urllib3.exceptions.TimeoutError):
        raise TransientServiceError(f"{name} was silent for {patience:g} seconds.") from None
    except requests.RequestException:
        host = urlsplit(url).hostname
        raise TransientServiceError(f"Could not connect to {name} at {host}.") from None
    except urllib3.exceptions.HTTPError:
        raise TransientServiceError(f"{name}'s reply was cut short.") from None


def refusal(reply: Reply, message: str) -> ServiceError:
    """Return the error for a bad status, which says whether and when to try again."""
    if reply.status < 500 and reply.status not in (408, 429):
        return ServiceError(message)
    if seconds := retry_after(reply.headers):
        return BusyError(f"{message} It asks for a pause of {seconds:,.0f} seconds.", seconds)
    return TransientServiceError(message)


def retry_after(headers: Mapping[str, str]) -> float:
    """Return the seconds that a Retry-After header asks for, or 0 if there is no valid one."""
    try:
        return urllib3.Retry().parse_retry_after(headers.get("Retry-After", "0"))
    except (urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
        return 0


def _read(service: Service, response: requests.Response, deadline: float, most: float) -> bytes:
    declared = response.headers.get("Content-Length", "")
    too_large = ServiceError(
        f"{service.name}'s reply is above the limit of {most / limits.MIB:g} MiB."
    )
    if declared.isdecimal() and int(declared) > most:
        raise too_large
    body = bytearray()
    # read1 returns whatever has arrived, so a trickle cannot outlast the deadline.
    while chunk := response.raw.read1(limits.MIB, decode_content=True):
        body += chunk
        if len(body) > most:
            raise too_large
        if time.monotonic() > deadline:
            raise TransientServiceError(
                f"{service.name}'s download took longer than {service.section}.deadline_seconds."
            )
    return bytes(body)
