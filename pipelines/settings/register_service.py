"""The keys of wakat.toml that say how a register's offers are fetched."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from estimation.options import Options
from pipelines.common import limits

LOOPBACK = ("127.0.0.1", "localhost", "::1")


def _safe_address(url: str) -> str:
    parts = urlsplit(url)
    is_local = parts.scheme == "http" and parts.hostname in LOOPBACK
    if not (is_local or (parts.scheme == "https" and parts.hostname)):
        raise ValueError("must start with https://, because a call may carry a credential")
    if "\\" in url:  # libraries disagree on which host such an address names
        raise ValueError("must not hold a backslash")
    return url


Address = Annotated[str, AfterValidator(_safe_address)]


class Fetching(Options):
    """The keys that the service of every register has."""

    url: Address | None = None  # without it, only saved downloads are read
    timeout_seconds: PositiveFloat = 300  # of silence
    deadline_seconds: PositiveFloat = 1800  # for a whole download
    attempts: Annotated[int, Field(ge=1, le=10)] = 3
    pause_seconds: NonNegativeFloat = 2
    calls_per_night: PositiveInt | None = None
    nights_around: Annotated[int, Field(ge=0, le=20)] = 3
    tolerance_days: Annotated[int, Field(ge=0, le=30)] = 0
    ca_bundle: str | None = None

    @property
    def is_local(self) -> bool:
        return urlsplit(self.url or "").hostname in LOOPBACK


class JsonFetching(Fetching):
    """The keys of `[register]` that describe one JSON file or a paged API.

    `records`, `next` and `total` are dotted paths into a reply.
    """

    records: str | None = None  # without it, a reply is itself the list
    next: str | None = None  # the next page's address or, with cursor_parameter, its cursor
    total: str | None = None  # how many offers there are, which the pages must add up to
    cursor_parameter: str | None = None
    offset_parameter: str | None = None
    page_parameter: str | None = None
    first_page: NonNegativeInt = 1
    token_variable: Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")] | None = None
    token_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")] | None = None  # else bearer
    max_reply_mib: PositiveFloat = limits.DOWNLOAD_BYTES / limits.MIB
    max_pages: Annotated[int, Field(ge=1, le=limits.ZIP_MEMBERS)] = limits.ZIP_MEMBERS

    @property
    def is_paged(self) -> bool:
        return bool(self.next or self.offset_parameter or self.page_parameter)

    @model_validator(mode="after")
    def _check_fetching(self) -> Self:
        kinds = [
            key for key in ("next", "offset_parameter", "page_parameter") if getattr(self, key)
        ]
        if len(kinds) > 1:
            raise ValueError(f"{' and '.join(kinds)} are different kinds of paging. Keep one")
        if self.cursor_parameter and not self.next:
            raise ValueError("cursor_parameter needs next, the path of the cursor in a reply")
        if self.token_header and not self.token_variable:
            raise ValueError("token_header needs token_variable")
        if "@" in urlsplit(self.url or "").netloc:
            raise ValueError("url must not hold a password. Use token_variable")
        return self
