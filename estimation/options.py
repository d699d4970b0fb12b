"""The base of every configuration object: frozen, checked, and built from keywords or TOML."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from estimation.errors import OptionError, suggest

__all__ = ["OneOrMore", "Options"]

Item = TypeVar("Item")
OneOrMore = Annotated[
    tuple[Item, ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else (value,)),
]


class Options(BaseModel):
    """A frozen pydantic model that refuses an unknown key or a bad value with one `OptionError`.

    A subclass's fields are its arguments. One of type `OneOrMore` takes a value or a list.

    Example:
        >>> class Limits(Options):
        ...     columns: OneOrMore[str] = ()
        >>> Limits(columns="size").columns
        ('size',)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise OptionError(_describe(error)) from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
        return values

    def given(self) -> dict[str, Any]:
        """The options that were set, as opposed to left at their defaults."""
        return {name: value for name, value in self if name in self.model_fields_set}


def _describe(error: ValidationError) -> str:
    """One line about the first bad option. Values are left out: one may be a credential."""
    problems = error.errors()
    key = problems[0]["loc"][:1]
    own = [problem for problem in problems if problem["loc"][:1] == key]
    own = [problem for problem in own if problem["type"] == "value_error"][:1] or own
    reasons = dict.fromkeys(problem["msg"].removeprefix("Value error, ") for problem in own)
    # Pydantic also puts the members of a union in the location; they mean nothing to a user.
    path = [str(part) for part in own[0]["loc"] if "[" not in str(part)] if len(own) == 1 else key
    prefix = ".".join(map(str, path))
    return (f"{prefix}: " if prefix else "") + "; or ".join(reasons)
