"""Conditions on an offer. They are data, not code, so they cannot run anything."""

import re
from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from estimation.options import OneOrMore, Options

_PERSONAL = re.compile(
    r"osoba|kontakt|telefon|mail|faks|fax|nazwisko|imie|(^|\.)pracodawca$|^danePracodawcy$", re.I
)


def _not_blank(word: str) -> str:
    if not word.strip():
        raise ValueError("a blank word would match every offer")
    return word


Words = OneOrMore[Annotated[str, AfterValidator(_not_blank)]]


class Condition(Options):
    """A `field` with one test (with none, a flag that is true), or a combination of conditions."""

    field: str | None = None
    equals: OneOrMore[str] = ()
    contains: Words = ()
    at_least: float | None = None
    at_most: float | None = None
    all_of: tuple["Condition", ...] = ()
    any_of: tuple["Condition", ...] = ()
    none_of: tuple["Condition", ...] = ()
    label: str | None = None  # completes "vacancies that ..." in the report

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(map(bool, (self.field, self.all_of, self.any_of, self.none_of))) != 1:
            raise ValueError("a condition has exactly one of field, all_of, any_of and none_of")
        if sum((bool(self.equals), bool(self.contains), self.is_range)) > bool(self.field):
            raise ValueError("a field takes one test: equals, contains, or at_least and at_most")
        if self.field and _PERSONAL.search(self.field):
            raise ValueError(f"'{self.field}' holds personal data, which stays in the raw archive")
        return self

    @property
    def is_range(self) -> bool:
        return self.at_least is not None or self.at_most is not None

    def tests(self) -> Iterator["Condition"]:
        """The conditions on single fields that this one is made of."""
        if self.field:
            yield self
        for part in (*self.all_of, *self.any_of, *self.none_of):
            yield from part.tests()


BUILT_IN_OUTCOMES = {
    "ukrainian": Condition(field="zgodNaTlumaczenieUA", label="may be translated into Ukrainian"),
    "ukrainian_interest": Condition(
        field="pracodZainteresZatrUA", label="are aimed at Ukrainian citizens"
    ),
    "single_shift": Condition(
        field="zmianowosc", equals=("jedna zmiana",), label="are for single-shift work"
    ),
}
