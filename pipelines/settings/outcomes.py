"""What can be estimated from an offer: a condition, a category or a number."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PositiveInt, model_validator

from estimation.choices import FamilyName
from estimation.errors import suggest
from estimation.options import OneOrMore, Options
from pipelines.settings import fields
from pipelines.settings.conditions import Condition

_PLAUSIBLE_PAY = (1_000.0, 100_000.0)  # PLN a month; the minimum wage was 2,100 in 2018


def _publishable(field: str) -> str:
    if fields.is_private(field):
        raise ValueError(
            f"'{field}' holds personal data, or free text that may. Its values are never published"
        )
    return field


PublishableField = Annotated[str, Field(min_length=1), AfterValidator(_publishable)]


class Category(Options):
    """A field's value, or the first `digits` of its code.

    Levels outside `levels` or, without that list, of fewer than `min_employers` are pooled.
    """

    kind: Literal["category"]
    field: PublishableField
    digits: PositiveInt | None = None
    levels: OneOrMore[str] | None = None
    min_employers: PositiveInt = 30
    label: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.levels is not None and not 0 < len(self.levels) == len(set(self.levels)):
            raise ValueError("levels must name one level or more, each once")
        if self.is_occupation and (digits := self.digits or 6) > 6:
            raise ValueError("digits: an occupation's code has 6")
        for level in self.levels or ():
            if self.is_occupation and not (level.isdecimal() and len(level) == digits):
                raise ValueError(f"levels: '{level}' is not a code of {digits} digit(s)")
        return self

    @property
    def is_occupation(self) -> bool:
        """Whether each level starts with the digit of its major occupation group."""
        return fields.last_name(self.field) == fields.OCCUPATION

    @property
    def fields(self) -> list[str]:
        return [self.field]


class Number(Options):
    """A field's number. One outside `at_least` and `at_most` is absurd, and so missing."""

    kind: Literal["number"]
    field: PublishableField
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
    def is_occupation(self) -> bool:
        return False

    @property
    def is_pay(self) -> bool:
        """Whether it is read as gross PLN a month for full time."""
        return fields.last_name(self.field) in (fields.PAY, fields.PAY_WITH_RATE)

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = _PLAUSIBLE_PAY if self.is_pay else (float("-inf"), float("inf"))
        return (
            low if self.at_least is None else self.at_least,
            high if self.at_most is None else self.at_most,
        )

    @property
    def fields(self) -> list[str]:
        of_pay = [fields.PAY_WITH_RATE, fields.PAY_SYSTEM, fields.WORKING_TIME]
        return [self.field, *(of_pay if self.is_pay else ())]


Outcome = Condition | Category | Number
_KINDS: dict[str, type[Outcome]] = {"condition": Condition, "category": Category, "number": Number}
BUILT_IN_OUTCOMES: dict[str, Outcome] = {
    "ukrainian": Condition(field="zgodNaTlumaczenieUA", label="may be translated into Ukrainian"),
    "ukrainian_interest": Condition(
        field="pracodZainteresZatrUA", label="are aimed at Ukrainian citizens"
    ),
    "single_shift": Condition(
        field="zmianowosc", equals=("jedna zmiana",), label="are for single-shift work"
    ),
    "occupation": Category(kind="category", field=fields.OCCUPATION, digits=2, label="occupation"),
    "contract": Category(kind="category", field=fields.CONTRACT, label="type of contract"),
    "pay": Number(kind="number", field=fields.PAY, label="gross pay, PLN a month for full time"),
}


def _outcomes(tables: Any) -> Any:
    if not isinstance(tables, dict):
        return tables
    return {name: _outcome(name, table) for name, table in tables.items()}


def _outcome(name: str, table: Any) -> Any:
    """A table that says what to read is the user's own. Any other adjusts a built-in outcome."""
    if not isinstance(table, dict):
        return table
    if name in BUILT_IN_OUTCOMES and not table.keys() & {"field", "all_of", "any_of", "none_of"}:
        table = BUILT_IN_OUTCOMES[name].given() | table
    if (kind := str(table.get("kind", "condition"))) not in _KINDS:
        raise ValueError(f"{name}: unknown kind '{kind}'. {suggest(kind, _KINDS)}")
    try:
        return _KINDS[kind](**table)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


WithKinds = BeforeValidator(_outcomes)
