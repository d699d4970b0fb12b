"""The [publication] table of wakat.toml: what is withheld, marked and signed off."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from estimation.options import OneOrMore, Options
from pipelines.settings.labels import LANGUAGES, LanguageCode
from pipelines.settings.values import Fraction


class Publication(Options):
    min_employers: PositiveInt = 3
    max_dominance: Fraction = 0.85
    p_percent: Annotated[float, Field(ge=0, le=50)] = 10
    caution_cv: PositiveFloat = 0.1
    unreliable_cv: PositiveFloat = 0.2
    caution_units: NonNegativeInt = 50
    unreliable_units: NonNegativeInt = 15
    approval: Literal["automatic", "manual"] = "automatic"
    languages: Annotated[OneOrMore[LanguageCode], Field(min_length=1)] = LANGUAGES
