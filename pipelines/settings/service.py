"""The tables of wakat.toml that concern running unattended."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, NonNegativeFloat, SecretStr, ValidationInfo

from estimation.options import OneOrMore, Options
from pipelines.settings.register_service import Address, Fetching


class Cbop(Fetching):
    """The `[cbop]` table, which a project with no `[register]` fetches by."""

    url: Address = "https://oferty.praca.gov.pl/integration/services/v2/oferta"
    partner: SecretStr | None = None
    feeds: OneOrMore[Literal["pl", "en", "ua", "ru", "by"]] = ("pl", "ua")
    calls_per_night: Annotated[int, Field(ge=1, le=20)] = 20


def _without_live_address(cbop: Cbop, project: ValidationInfo) -> Cbop:
    """Blank a synthetic project's address, unless it names a stand-in on this machine."""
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
