"""What can be estimated from an offer: a condition, a category or a number."""

from typing import Any, ClassVar, Literal, Self

from pydantic import PositiveInt, model_validator

from estimation.choices import FamilyName
from estimation.errors import suggest
from estimation.options import OneOrMore, Options
from pipelines.countries.country import Country
from pipelines.settings.conditions import Condition
from pipelines.settings.register import FieldPath, Register

# Fields that cleaning derives from the standard ones. An outcome reads them like any other.
PAY, PAY_LOWER_BOUND, PAY_AT_MINIMUM = "wakat.pay", "wakat.pay_lower_bound", "wakat.pay_at_minimum"
WORK_REGION, WORK_COUNTY = "wakat.work_region", "wakat.work_county"
PAY_FIELDS = (PAY, PAY_LOWER_BOUND, PAY_AT_MINIMUM)
DERIVED_FIELDS = (*PAY_FIELDS, WORK_REGION, WORK_COUNTY)
# What estimation.domains may name of an offer, beside outcomes and analysis.fields.
OFFER_PARTS = ("work_region", "work_county", *(f"occupation_{digits}" for digits in range(2, 7)))


class Category(Options):
    """A field's value, or the first `digits` of its code.

    Levels outside `levels` or, without that list, of fewer than `min_employers` are pooled.
    """

    is_occupation: ClassVar[bool] = False

    kind: Literal["category"]
    field: FieldPath
    digits: PositiveInt | None = None
    levels: OneOrMore[str] | None = None
    min_employers: PositiveInt = 30
    label: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.levels is not None and not 0 < len(self.levels) == len(set(self.levels)):
            raise ValueError("levels must name one level or more, each once")
        return self

    @property
    def fields(self) -> list[str]:
        return [self.field]


class Occupation(Category):
    """A category of the occupation's code, so each level starts with its major group's digit."""

    is_occupation: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_codes(self) -> Self:
        if (digits := self.digits or 6) > 6:
            raise ValueError("digits: an occupation's code has 6")
        for level in self.levels or ():
            if not (level.isdecimal() and len(level) == digits):
                raise ValueError(f"levels: '{level}' is not a code of {digits} digit(s)")
        return self


class Number(Options):
    """A field's number. One outside `at_least` and `at_most` is absurd, and so missing."""

    is_occupation: ClassVar[bool] = False

    kind: Literal["number"]
    field: FieldPath
    at_least: float | None = None
    at_most: float | None = None
    family: FamilyName | None = None  # of its regression
    label: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bounds[0] >= self.bounds[1]:
            raise ValueError("at_least must be below at_most")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            float("-inf") if self.at_least is None else self.at_least,
            float("inf") if self.at_most is None else self.at_most,
        )

    @property
    def fields(self) -> list[str]:
        return [self.field]


class Pay(Number):
    """Gross pay a month for full time. Limits that are not given follow the minimum wage."""


Outcome = Condition | Category | Number
_KINDS: dict[str, type[Outcome]] = {"condition": Condition, "category": Category, "number": Number}


def built_in_tables(register: Register, country: Country) -> dict[str, dict[str, Any]]:
    """Return the register's own outcomes, and those that its standard fields allow."""
    has = register.fields
    pay = has.pay or ((has.pay_from or has.pay_to) and PAY)
    standard: dict[str, dict[str, Any]] = {
        "occupation": _category(has.occupation, "occupation") | {"digits": 2},
        "contract": _category(has.contract, "type of contract"),
        "pay": {
            "kind": "number",
            "field": pay,
            "label": f"gross pay, {country.currency} a month for full time",
        },
        "pay_lower_bound": {
            "field": pay and PAY_LOWER_BOUND,
            "label": "state only a lower bound of pay",
        },
        "pay_at_minimum": {"field": pay and PAY_AT_MINIMUM, "label": "offer the minimum wage"},
        "agency": {"field": has.agency, "filled": True, "label": "are offered by an agency"},
        "temporary": {"field": has.temporary, "filled": True, "label": "are for temporary work"},
        "work_region": _category(
            (has.work_region or has.work_county) and WORK_REGION, "region of the place of work"
        ),
        "work_county": _category(has.work_county and WORK_COUNTY, "county of the place of work"),
    }
    return register.outcomes | {name: table for name, table in standard.items() if table["field"]}


def _category(field: str | None, label: str) -> dict[str, Any]:
    return {"kind": "category", "field": field, "label": label}


def outcomes_from(tables: dict[str, Any], register: Register, country: Country) -> dict[str, Any]:
    """Make each table an outcome. One that does not say what to read adjusts a built-in outcome."""
    built_in, outcomes = built_in_tables(register, country), dict(tables)
    for name, table in tables.items():
        if not isinstance(table, dict):
            continue
        is_own = table.keys() & {"field", "all_of", "any_of", "none_of"}
        try:
            outcomes[name] = _outcome(table if is_own else built_in.get(name, {}) | table, register)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return outcomes


def _outcome(table: dict[str, Any], register: Register) -> Outcome:
    if (kind := str(table.get("kind", "condition"))) not in _KINDS:
        raise ValueError(f"unknown kind '{kind}'. {suggest(kind, _KINDS)}")
    role = register.role(field := str(table.get("field")))
    if kind == "category" and role == "occupation":
        return Occupation(**table)
    if kind == "number" and (field == PAY or role in ("pay", "pay_with_rate")):
        return Pay(**table)
    outcome = _KINDS[kind](**table)
    if isinstance(outcome, Condition):
        refuse_personal(outcome.fields, register)
    else:
        refuse_private(outcome.fields, register)
    return outcome


def refuse_personal(fields: list[str], register: Register) -> None:
    """Refuse a field of contact details, which not even a condition may read."""
    for field in filter(register.is_personal, fields):
        raise ValueError(f"'{field}' holds personal data, which stays in the raw archive")


def refuse_private(fields: list[str], register: Register) -> None:
    """Refuse a field whose values must not be published."""
    for field in filter(register.is_private, fields):
        raise ValueError(
            f"'{field}' holds personal data, or free text that may. Its values are never published"
        )
