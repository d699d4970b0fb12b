"""A register: how its records become offers with standard fields, and what must not be shown."""

import re
import tomllib
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from estimation.options import OneOrMore, Options
from pipelines.settings.conditions import Words
from pipelines.settings.register_service import JsonFetching
from pipelines.settings.values import Name

DEFAULT_KIND = "cbop"  # of a project with no [register]
FieldPath = Annotated[str, Field(min_length=1)]

_PERSONAL = "mail|fax"
_PERSONAL_IN_ENGLISH = "contact|phone"
_PRIVATE = r"descr|contact|phone|address|comment|note|www|link|(^|\.)tel|(name|url)($|\.)"
_PRIVATE_NAMES = ("id", "hash", "title", "headline", "text")
# The standard fields that identify someone, or that employers word themselves.
PRIVATE_ROLES = ("key", "employer", "tax_number", "title", "agency")
_PHONE = r"(?<![0-9.,])(?![0-9]{4}-[0-9]{2}-[0-9]{2}\b)(?:[0-9][ ()-]{0,2}){8}[0-9]"  # not a date
_CONTACT = re.compile(rf"@|://|www\.|\btel\b|\bul\.|{_PHONE}|[0-9]{{3}}(\.[0-9]{{3}}){{2}}", re.I)
_LONGEST_ENTRY = 150  # characters; a dictionary's entries are shorter than prose


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"'{pattern}' is not a regular expression: {error}") from None
    return pattern


def _has_service(kind: str) -> str:
    if not _file(kind, "service.py"):
        raise ValueError(f'''wakat has no register of kind '{kind}'. Write kind = "json"''')
    return kind


Patterns = OneOrMore[Annotated[str, Field(min_length=1), AfterValidator(_compiles)]]


class StandardFields(Options):
    """Where a record has each standard field of an offer. docs/registers.md explains them."""

    key: FieldPath
    places: FieldPath
    employer: FieldPath | None = None
    tax_number: FieldPath | None = None
    valid_from: FieldPath | None = None
    valid_to: FieldPath | None = None
    valid: FieldPath | None = None
    offer_type: FieldPath | None = None
    country: FieldPath | None = None
    abroad: FieldPath | None = None
    contract: FieldPath | None = None
    title: FieldPath | None = None
    occupation: FieldPath | None = None
    pay: FieldPath | None = None
    pay_with_rate: FieldPath | None = None
    pay_from: FieldPath | None = None
    pay_to: FieldPath | None = None
    pay_period: FieldPath | None = None
    working_time: FieldPath | None = None
    weekly_hours: FieldPath | None = None
    work_region: FieldPath | None = None
    work_county: FieldPath | None = None
    seat_region: FieldPath | None = None
    seat_county: FieldPath | None = None
    agency: FieldPath | None = None
    temporary: FieldPath | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.employer or self.tax_number):
            raise ValueError("map employer or tax_number, or no offer can be linked")
        if self.pay and (self.pay_from or self.pay_to):
            raise ValueError("map either pay, or pay_from and pay_to")
        return self

    @property
    def mapped(self) -> dict[str, str]:
        """The path of each standard field that the register has."""
        return {name: path for name, path in self if path}


class Vocabulary(Options):
    """The words that the register's values use. Case and spaces are ignored."""

    jobs: Words = ()  # the values of offer_type that are jobs
    home: Words = ()  # values of country that are not abroad, beside the country's code and name
    excluded_contracts: Words = ()  # these two are the defaults of the keys in [cleaning]
    traineeship_words: Words = ()
    at_least: Words = ("from",)  # before an amount of pay
    at_most: Words = ("up to", "to")
    gross: Words = ("gross",)  # after it
    hour: Words = ("hour", "h")  # how a word that names the period of pay starts
    week: Words = ("week",)
    month: Words = ("month",)
    year: Words = ("year", "annual")
    full_time: Words = ("full time", "full-time")  # values of working_time
    units: Words = ()  # what may follow a number


class Register(JsonFetching):
    """The table `[register]`, completed from the register's folder if it has one."""

    kind: Annotated[str, AfterValidator(_has_service)]
    name: Annotated[str, Field(min_length=1)] = "the register"
    fields: StandardFields
    words: Vocabulary = Vocabulary()
    sections: OneOrMore[str] = ()  # where a bare name is looked for, after the top level
    other_names: dict[str, str] = {}  # where a field of that name is looked for next
    details: OneOrMore[FieldPath] = ()  # further fields in which a copy is like its original
    personal: Patterns = ()  # of paths that not even a condition may read
    private: Patterns = ()  # of paths whose values are never shown
    dictionaries: OneOrMore[str] = ()  # names of fields whose values no employer typed
    outcomes: dict[Name, dict[str, Any]] = {}  # built in, beside those of the standard fields

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not (known := _data(str(given.get("kind")), "register")):
            return given
        for key in sorted(given.keys() & JsonFetching.model_fields.keys()):
            if given["kind"] == DEFAULT_KIND:
                raise ValueError(f'{key} is for kind = "json". Is it meant for [{DEFAULT_KIND}]?')
        tables = {
            key: known.get(key, {}) | own for key, own in given.items() if isinstance(own, dict)
        }
        return known | given | tables

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fields.offer_type and not self.words.jobs:
            raise ValueError("fields.offer_type needs words.jobs, its values that are jobs")
        for name, path in self.fields.mapped.items():
            if self.is_personal(path):
                raise ValueError(f"fields.{name}: '{path}' holds personal data")
        return self

    @property
    def is_described_by_user(self) -> bool:
        """Whether wakat.toml describes it, as opposed to a folder of wakat's."""
        return not self.data("register")

    def file(self, name: str) -> Traversable | None:
        """Return that file of the register's folder, if there is one."""
        return _file(self.kind, name)

    def data(self, name: str) -> dict[str, Any]:
        """Return the content of NAME.toml in the register's folder, or else an empty table."""
        return _data(self.kind, name)

    def paths(self, field: str) -> list[str]:
        """Return the dotted paths that may hold a field. The first that has a value counts."""
        found = []
        for each in filter(None, (field, self.other_names.get(last_name(field)))):
            sections = ("",) if "." in each else ("", *self.sections)
            found += [f"{section}.{each}".lstrip(".") for section in sections]
        return found

    def role(self, field: str) -> str | None:
        """Return the standard field that `field` is, if it is one."""
        paths, mapped = set(self.paths(field)), self.fields.mapped
        return next((name for name in mapped if paths & set(self.paths(mapped[name]))), None)

    def is_personal(self, field: str) -> bool:
        """Tell whether a field holds contact details, which never leave the archive."""
        unknown = (_PERSONAL_IN_ENGLISH,) if self.is_described_by_user else ()
        return _matches(field, _PERSONAL, *unknown, *self.personal)

    def is_private(self, field: str) -> bool:
        """Tell whether a field holds contact details, identifiers or free text."""
        if self.is_personal(field) or self.role(field) in PRIVATE_ROLES:
            return True
        return not self.is_dictionary(field) and (
            last_name(field).lower() in _PRIVATE_NAMES or _matches(field, _PRIVATE, *self.private)
        )

    def is_dictionary(self, field: str) -> bool:
        """Tell whether the register composes a field's values itself, so that they can be shown."""
        is_standard = self.role(field) not in (None, *PRIVATE_ROLES)
        return is_standard or bool({field, last_name(field)} & set(self.dictionaries))


def last_name(field: str) -> str:
    """Return the last part of a dotted path."""
    return field.rpartition(".")[2]


def may_hold_contact(value: str) -> bool:
    """Tell whether a value of any field has an address or a phone number in it, or is prose."""
    return len(value) > _LONGEST_ENTRY or bool(_CONTACT.search(value))


def _matches(field: str, *patterns: str) -> bool:
    return any(re.search(pattern, field, re.I) for pattern in patterns)


def _file(kind: str, name: str) -> Traversable | None:
    file = resources.files("pipelines") / "registers" / kind / name
    return file if kind.isidentifier() and file.is_file() else None


@cache
def _data(kind: str, name: str) -> dict[str, Any]:
    file = _file(kind, f"{name}.toml")
    return tomllib.loads(file.read_text("utf-8")) if file else {}
