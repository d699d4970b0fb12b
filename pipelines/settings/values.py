"""Kinds of value that several tables of wakat.toml use."""

from typing import Annotated

from pydantic import AfterValidator, Field

Fraction = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,62}$")]
Column = Annotated[str, AfterValidator(lambda name: name.strip().lower())]
