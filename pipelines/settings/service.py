"""The tables of wakat.toml that concern running unattended."""

from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    SecretStr,
    ValidationInfo,
    field_validator,
)

from estimation.options import OneOrMore, Options

LOOPBACK = ("127.0.0.1", "localhost", "::1")


class Cbop(Options):
    url: str = "https://oferty.praca.gov.pl/integration/services/v2/oferta"
    partner: SecretStr | None = None
    feeds: OneOrMore[Literal["pl", "en", "ua", "ru", "by"]] = ("pl", "ua")
    timeout_seconds: PositiveFloat = 300  # of silence
    deadline_seconds: PositiveFloat = 1800  # for a whole download
    attempts: Annotated[int, Field(ge=1, le=10)] = 3
    pause_seconds: NonNegativeFloat = 2
    calls_per_night: Annotated[int, Field(ge=1, le=20)] = 20
    nights_around: Annotated[int, Field(ge=0, le=20)] = 3
    tolerance_days: Annotated[int, Field(ge=0, le=30)] = 0
    ca_bundle: str | None = None

    @field_validator("url")
    @classmethod
    def _needs_tls(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme != "https" and not (parts.scheme == "http" and parts.hostname in LOOPBACK):
            raise ValueError("must start with https://, because the partner name is a credential")
        if "\\" in url:  # libraries disagree on which host such an address names
            raise ValueError("must not hold a backslash")
        return url

    @property
    def is_local(self) -> bool:
        return urlsplit(self.url).hostname in LOOPBACK


def _without_live_address(cbop: Cbop, project: ValidationInfo) -> Cbop:
    """A synthetic project has no address, unless it names a stand-in on this machine."""
    if project.data.get("synthetic") and not cbop.is_local:
        return cbop.model_copy(update={"url": ""})
    return cbop


ProjectCbop = Annotated[Cbop, AfterValidator(_without_live_address), Field(validate_default=True)]


class Alerts(Options):
    webhook: SecretStr | None = None  # such addresses often hold a token
    format: Literal["json", "slack", "teams", "google_chat"] | None = None  # else by the address


class Plausibility(Options):
    """How far the survey's and the frame's totals may move before a quarter is held."""

    max_respondents_change: NonNegativeFloat = 0.3
    max_weights_change: NonNegativeFloat = 0.3
    max_vacancies_change: NonNegativeFloat = 0.4
    max_frame_size_change: NonNegativeFloat = 0.3
