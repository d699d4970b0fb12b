"""The [inputs] table of wakat.toml: where the files are, and how they are read."""

from typing import Literal

from pydantic import NonNegativeFloat

from estimation.options import OneOrMore, Options
from pipelines.settings.values import Column


class Inputs(Options):
    offers: str | None = None
    frame: str = "in/{quarter}/frame.csv"
    survey: str = "in/{quarter}/survey.csv"
    occupations: str | None = None
    counties: str | None = None
    frame_columns: dict[Column, str] = {}
    survey_columns: dict[Column, str] = {}
    occupation_columns: dict[Column, str] = {}
    offer_columns: dict[str, str] = {}
    categories: OneOrMore[Column] = ()
    merge: dict[Column, dict[str, OneOrMore[str]]] = {}
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    missing_codes: dict[Column, OneOrMore[int | str]] = {}
    as_written: OneOrMore[Column] = ()
    settle_seconds: NonNegativeFloat = 120
