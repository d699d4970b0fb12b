"""The [labels] table of wakat.toml, and the languages that publications are written in."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from estimation.options import Options
from pipelines.settings.values import Column

LanguageCode = Literal["pl", "en"]
LANGUAGES: tuple[LanguageCode, ...] = ("pl", "en")


def _in_every_language(value: object) -> object:
    return dict.fromkeys(LANGUAGES, value) if isinstance(value, str) else value


def _complete(texts: dict[str, str]) -> dict[str, str]:
    """A language that is left out borrows the other's text."""
    if unknown := texts.keys() - set(LANGUAGES):
        raise ValueError(f"'{min(unknown)}' is not a language. Use {' and '.join(LANGUAGES)}")
    texts = {language: " ".join(text.split()) for language, text in texts.items()}
    if not texts or not all(texts.values()):
        raise ValueError("a label cannot be blank")
    return dict.fromkeys(LANGUAGES, next(iter(texts.values()))) | texts


# One text for both languages, or { pl = "...", en = "..." }.
Label = Annotated[dict[str, str], BeforeValidator(_in_every_language), AfterValidator(_complete)]


class Labels(Options):
    """How publications name and lay out the figures. None of it changes a figure."""

    office: Label | None = None
    contact: Label | None = None
    agency: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_-]*$")] = "WAKAT"
    csv: Literal["standard", "excel_pl"] = "standard"
    names: dict[Column, Label] = {}
    codes: dict[Column, dict[str, Label]] = {}
