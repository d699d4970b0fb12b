"""The tables of wakat.toml that concern what is published."""

from typing import Annotated, Literal

from pydantic import (
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
)

from estimation.options import OneOrMore, Options
from pipelines.settings.values import Fraction


class Publication(Options):
    min_employers: PositiveInt = 3
    max_dominance: Fraction = 0.85
    caution_cv: PositiveFloat = 0.1
    unreliable_cv: PositiveFloat = 0.2
    caution_units: NonNegativeInt = 50
    unreliable_units: NonNegativeInt = 15
    approval: Literal["automatic", "manual"] = "automatic"
    languages: Annotated[OneOrMore[Literal["pl", "en"]], Field(min_length=1)] = ("pl", "en")


class Labels(Options):
    """The office's own names for itself, its codes and its outcomes."""
