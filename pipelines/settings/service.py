"""The tables of wakat.toml that concern running unattended."""

from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    SecretStr,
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
        return url


class Alerts(Options):
    webhook: SecretStr | None = None  # such addresses often hold a token


class Plausibility(Options):
    """How far the survey's and the frame's totals may move before a quarter is held."""
