"""Conditions on an offer. They are data, not code, so they cannot run anything."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from estimation.options import OneOrMore, Options


def _not_blank(word: str) -> str:
    if not word.strip():
        raise ValueError("a blank word would match every offer")
    return word


Words = OneOrMore[Annotated[str, AfterValidator(_not_blank)]]


class Condition(Options):
    """A `field` with one test (with none, a flag that is true), or a combination of conditions."""

    kind: Literal["condition"] = "condition"
    field: str | None = None
    equals: OneOrMore[str] = ()
    contains: Words = ()
    starts_with: Words = ()
    filled: bool = False  # with any value but a no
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
        tests = (self.equals, self.contains, self.starts_with, self.filled, self.is_range)
        if sum(map(bool, tests)) > bool(self.field):
            raise ValueError(
                "a field takes one test: equals, contains, starts_with, filled, or at_least and "
                "at_most"
            )
        return self

    @property
    def is_range(self) -> bool:
        return self.at_least is not None or self.at_most is not None

    @property
    def is_occupation(self) -> bool:
        return False

    @property
    def words(self) -> tuple[str, ...]:
        """The texts that its field is compared with."""
        return self.equals or self.contains or self.starts_with

    @property
    def parts(self) -> tuple["Condition", ...]:
        return self.all_of or self.any_of or self.none_of

    @property
    def fields(self) -> list[str]:
        return [test.field for test in self.tests() if test.field]

    def tests(self) -> Iterator["Condition"]:
        """Yield the conditions on single fields that this one is made of."""
        if self.field:
            yield self
        for part in self.parts:
            yield from part.tests()
