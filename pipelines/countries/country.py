"""A country: its currency, time zone, employers' numbers, minimum wages and regions."""

import tomllib
from datetime import date
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, PositiveFloat, field_validator, model_validator

from estimation.options import Options

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_CODE = "PL"  # of a project with no [country]
_Day = Annotated[str, AfterValidator(lambda text: date.fromisoformat(text).isoformat())]


class Wage(Options):
    """A statutory minimum wage, gross, for a month of full-time work and perhaps for an hour."""

    month: PositiveFloat
    hour: PositiveFloat | None = None


class Country(Options):
    """The table `[country]`, completed from the country's folder if it has one."""

    code: Annotated[str, Field(pattern=r"^[A-Z]{2}$")]
    currency: Annotated[str, Field(pattern=r"^[A-Z]{3}$")]
    timezone: str
    weekly_hours: Annotated[float, Field(ge=20, le=60)] = 40  # of full-time work
    minimum_wages: dict[_Day, Wage] = {}  # by first day, in addition to the folder's

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        code = str(given.get("code", _DEFAULT_CODE)).upper()
        return _data(code, "country").get("defaults", {}) | given | {"code": code}

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"'{name}' is not a time zone such as Europe/Prague") from None
        return name

    def file(self, name: str) -> Traversable | None:
        """Return that file of the country's folder, if there is one."""
        return _file(self.code, name)

    def data(self, name: str) -> dict[str, Any]:
        """Return the content of NAME.toml in the country's folder, or else an empty table."""
        return _data(self.code, name)

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def name(self) -> str:
        return self._fact("name", self.code)

    @property
    def languages(self) -> tuple[str, ...]:
        """The languages that publications have unless wakat.toml lists others."""
        return tuple(self._fact("languages", ["en"]))

    @property
    def spellings(self) -> list[str]:
        """The ways in which an offer may name this country."""
        return [self.code, self.name, *self._fact("other_names", [])]

    @property
    def currency_signs(self) -> list[str]:
        return [self.currency, *self._fact("currency_signs", [])]

    @property
    def full_weeks(self) -> list[float]:
        """The hours of a full-time week: the usual ones, then those of trades that work fewer."""
        return [self.weekly_hours, *self._fact("shorter_weeks", [])]

    @property
    def employer_id(self) -> str:
        """What messages call the number that identifies an employer."""
        return self._fact("employer_id", "employer number")

    @property
    def employer_form(self) -> str:
        """What such a number is, in words that complete "this is not ..."."""
        return self._fact("employer_form", "an employer's number")

    @property
    def tax_id(self) -> str:
        """What messages call the tax number, which links an offer if the other number fails."""
        return self._fact("tax_id", "tax number")

    @property
    def employer_column(self) -> str:
        """The usual header of that number in the office's files, where `employer` serves too."""
        return self._fact("employer_column", "employer")

    @property
    def tax_column(self) -> str:
        return self._fact("tax_column", "tax_number")

    @property
    def occupation_digits(self) -> int | None:
        """The length of a whole code in the country's classification of occupations."""
        return self._fact("occupation_digits", None)

    @property
    def tax_digits(self) -> int | None:
        return self._fact("tax_digits", None)

    @property
    def legal_digits(self) -> int | None:
        """How many first digits of a local unit's number are its legal unit's, if any are."""
        return self._fact("legal_digits", None)

    def legal_units(self, employers: "pd.Series") -> "pd.Series":
        """Return the number of the company that each employer is, or is a local unit of."""
        return employers.str[: self.legal_digits]

    @property
    def identifier_macros(self) -> str:
        """The SQL that repairs and verifies employers' numbers."""
        plain = resources.files(__package__) / "identifiers.sql"
        texts = [each.read_text("utf-8") for each in (plain, self.file("identifiers.sql")) if each]
        legal = f"left(number, {self.legal_digits})" if self.legal_digits else "number"
        return "\n".join([*texts, f"CREATE MACRO legal_unit(number) AS {legal};"])

    @property
    def regions(self) -> dict[str, str]:
        """Each region's name by its code. It is empty if only the frame knows the regions."""
        return self._fact("regions", {})

    @property
    def place_prefixes(self) -> list[str]:
        """Words such as "city of", which may stand before the name of a region or a county."""
        return self._fact("place_prefixes", [])

    @property
    def wages(self) -> dict[date, Wage]:
        """Every known minimum wage by its first day, the earliest first."""
        known = {day: Wage(**wage) for day, wage in self._fact("minimum_wages", {}).items()}
        wages = sorted((known | self.minimum_wages).items())
        return {date.fromisoformat(day): wage for day, wage in wages}

    def minimum_wage(self, day: date) -> Wage | None:
        """Return the minimum wage in force on a day, or None if that day's is not known."""
        wages = self.wages
        first_day = max((each for each in wages if each <= day), default=None)
        if first_day is None or (first_day == max(wages) and _is_a_year_on(day, first_day)):
            return None
        return wages[first_day]

    def _fact(self, key: str, otherwise: Any) -> Any:
        return self.data("country").get(key, otherwise)


def _is_a_year_on(day: date, first_day: date) -> bool:
    """Minimum wages are revised yearly, so the last one that is known says nothing beyond that."""
    return (day.year - 1, day.month, day.day) >= (first_day.year, first_day.month, first_day.day)


@cache
def _folders() -> dict[str, Traversable]:
    described = (
        each for each in resources.files(__package__).iterdir() if (each / "country.toml").is_file()
    )
    return {_read(folder / "country.toml")["code"]: folder for folder in described}


def _file(code: str, name: str) -> Traversable | None:
    folder = _folders().get(code)
    return folder / name if folder and (folder / name).is_file() else None


@cache
def _data(code: str, name: str) -> dict[str, Any]:
    return _read(file) if (file := _file(code, f"{name}.toml")) else {}


def _read(file: Traversable) -> dict[str, Any]:
    return tomllib.loads(file.read_text("utf-8"))
