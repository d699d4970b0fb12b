"""The table [small_areas] of wakat.toml."""

from typing import Self

from pydantic import NonNegativeInt, model_validator

from estimation.options import Options
from pipelines.settings.values import Column


class SmallAreas(Options):
    """The areas whose vacancies are modelled. The first three keys name columns of the frame."""

    area: Column = "county"
    within: Column = "region"
    employment: Column = "employees"
    boundaries: str | None = None
    earlier_quarters: NonNegativeInt = 4

    @model_validator(mode="after")
    def _columns_differ(self) -> Self:
        if len(set(self.frame_columns)) < len(self.frame_columns):
            raise ValueError("area, within and employment must be three different columns")
        return self

    @property
    def frame_columns(self) -> tuple[str, str, str]:
        return self.area, self.within, self.employment
