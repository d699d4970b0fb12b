"""An edition's figures and names as text, in one language."""

import re
from collections.abc import Iterable
from typing import Any

from babel.numbers import get_currency_symbol

from estimation import CROSS
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.figures import (
    IMPOSSIBLE,
    SURVEY,
    SURVEY_OCCUPATION,
    Figure,
    Key,
    marks_of,
)
from pipelines.reporting.text import glossary
from pipelines.reporting.text.language import Language
from pipelines.settings.names import OCCUPATION, Names
from pipelines.settings.project import Settings

SYMBOLS = {"good": "", "caution": "*", "unreliable": "**", "bias_risk": "†"}
WITHHELD, ABSENT, BREAK = "[c]", "[x]", "[b]"


class Wording(Language):
    """Words an edition's figures as plain text. `pages.Page` marks the same up as HTML."""

    def __init__(self, edition: Edition, settings: Settings, code: str) -> None:
        super().__init__(code)
        self.edition, self._labels = edition, settings.labels
        self.names = Names(settings, edition.period, edition.counties)
        self.office = (self._labels.office or {}).get(code, "")
        self.contact = (self._labels.contact or {}).get(code, "")
        self.register = settings.register.name
        self.currency = get_currency_symbol(settings.country.currency, self._locale)

    def fill(self, text: str, /, **values: object) -> str:
        """Fill in a message's fields. Any may name the {register} or the {currency}."""
        known = {"register": self.register, "currency": self.currency}
        return super().fill(text, **known | values)

    # Names

    @property
    def title(self) -> str:
        return self.gettext(
            "Job vacancies in the {nth} quarter of {year}", **self.quarter(self.edition.period)
        )

    @property
    def confidence(self) -> str:
        return f"{100 * self.edition.manifest.confidence:g}%".translate(self._symbols)

    def is_renamed(self, variable: str) -> bool:
        return variable in self._labels.names

    def outcome(self, name: str) -> str:
        if self.is_renamed(name) or self.edition.is_built_in(name):
            return self.names.variable(name, self.code)
        if not (label := self.edition.manifest.outcomes.get(name)):
            return name
        is_phrase = self.edition.kinds[name] == "condition"
        return self.gettext("Vacancies that {label}", label=label) if is_phrase else label

    def subject(self, key: Key) -> str:
        """Name what a figure is about, whether an outcome or one of the survey's own."""
        if key.estimator != SURVEY:
            return self.outcome(key.outcome)
        if key.outcome == SURVEY_OCCUPATION:
            return self.gettext("Major occupation group")
        return self.gettext(glossary.SURVEY_FIGURES.get(key.outcome, key.outcome))

    def statistic(self, key: Key) -> str:
        if key.estimator == SURVEY and not key.category:
            return self.gettext("rate") if key.statistic == "rate" else self.gettext("number")
        if key.statistic == "mean" and self.edition.kinds.get(key.outcome) == "number":
            return self.gettext("mean of employers")
        return self.gettext(glossary.STATISTICS.get(key.statistic, key.statistic))

    def measure(self, key: Key) -> str:
        if key.estimator == SURVEY and not key.category:
            return self.subject(key)
        return f"{self.subject(key)} ({self.statistic(key)})"

    def category(self, outcome: str, code: str) -> str:
        return self.names.code(variable_of(outcome), code, self.code)

    def domain(self, domain: str) -> str:
        return " × ".join(self.names.variable(part, self.code) for part in domain.split(CROSS))

    def domain_in_sentence(self, domain: str) -> str:
        """Name a domain with a small first letter, unless it is the user's or starts like NACE."""
        names = ((part, self.domain(part)) for part in domain.split(CROSS))
        return " × ".join(
            name if self.is_renamed(part) or name[:2].isupper() else name[0].lower() + name[1:]
            for part, name in names
        )

    def level(self, domain: str, level: str) -> str:
        parts = split_level(domain, level).items()
        return ", ".join(self.names.code(name, code, self.code) for name, code in parts)

    def categories(self, estimator: str, outcome: str) -> list[str]:
        """Return an outcome's categories in the customary order."""
        own = (key for key in self.edition.national if key[:2] == (estimator, outcome))
        codes = dict.fromkeys(key.category for key in own if key.category)
        return self.in_order(variable_of(outcome), codes)

    def levels(self, domain: str) -> list[str]:
        return self.in_order(domain, self.edition.levels.get(domain, ()))

    def in_order(self, domain: str, levels: Iterable[str]) -> list[str]:
        return sorted(levels, key=lambda level: self.order(domain, level))

    def order(self, domain: str, level: str) -> list[Any]:
        return [self.names.order(*part) for part in split_level(domain, level).items()]

    def quality(self, figure: Figure) -> str:
        """Name all of a figure's marks, or say why it has no number."""
        if figure.withheld:
            return self.gettext("withheld")
        if figure.spans_break:
            return self.gettext("not comparable, because of a break in the series")
        if IMPOSSIBLE in figure.caveats:
            return self.gettext("not available: the estimate was outside the possible range")
        if not figure.is_shown:
            return self.gettext("not available")
        return "; ".join(self.gettext(glossary.QUALITIES[m]) for m in figure.marks or ["good"])

    def symbols(self, *figures: Figure) -> str:
        """Return the symbols of a figure's quality, or of the worst among several."""
        marks = marks_of(mark for figure in figures for mark in figure.marks)
        return "".join(SYMBOLS[mark] for mark in marks)

    def caveats(self, codes: Iterable[str]) -> str:
        """Give a few words for each caveat, without repeats."""
        reasons = dict.fromkeys(glossary.PUBLIC_CAVEATS.get(code, code) for code in codes)
        return "; ".join(map(self.gettext, reasons))

    # Numbers

    def digits(self, figure: Figure, value: float, *, signed: bool = False) -> str:
        """Write the estimate or a limit, rounded as the figure is, without its unit."""
        if figure.is_fraction:
            return self.number(100 * value, figure.decimals - 2, signed=signed)
        return self.number(value, figure.decimals, signed=signed)

    def amount(self, figure: Figure, *, signed: bool = False) -> str:
        """Write the estimate with its unit, or the symbol that stands in its place."""
        if not figure.is_shown:
            return WITHHELD if figure.withheld else BREAK if figure.spans_break else ABSENT
        digits = self.digits(figure, figure.estimate, signed=signed)
        size = digits.lstrip("+\N{MINUS SIGN}")
        return digits.removesuffix(size) + self.with_unit(figure, size)

    def with_unit(self, figure: Figure, digits: str) -> str:
        if figure.unit == "money":
            text = self.gettext("{currency} {amount}", amount=digits)
        elif figure.is_fraction and figure.is_change:
            text = self.gettext("{amount} pp", amount=digits)
        else:
            return f"{digits}%" if figure.is_fraction else digits
        return text.replace(" ", "\N{NO-BREAK SPACE}")

    def limits(self, figure: Figure, *, signed: bool = False) -> str:
        if not (figure.is_shown and figure.has_interval) or figure.is_heaped:
            return ""
        low, high = (self.digits(figure, each, signed=signed) for each in (figure.low, figure.high))
        if signed or not re.match("[0-9]", low):  # a dash would read as one more sign
            return self.gettext("{low} to {high}", low=low, high=high)
        return f"{low}\N{EN DASH}{high}"

    def value(self, figure: Figure, *, signed: bool = False) -> str:
        """Write the estimate with its unit and the symbols of its quality."""
        return self.amount(figure, signed=signed) + self.symbols(figure)

    def interval(self, figure: Figure, *, signed: bool = False) -> str:
        return f"({limits})" if (limits := self.limits(figure, signed=signed)) else ""

    def figure(self, figure: Figure) -> str:
        return self.together([self.value(figure), self.interval(figure)])

    def percent(self, part: float, whole: float) -> str:
        return f"{self.number(100 * part / whole, 1)}%" if whole else ""

    def together(self, parts: Iterable[str]) -> str:
        """Join words or sentences with spaces."""
        return " ".join(filter(None, parts))


def variable_of(outcome: str) -> str:
    """Return the list of codes that names an outcome's categories."""
    return OCCUPATION if outcome == SURVEY_OCCUPATION else outcome


def split_level(domain: str, level: str) -> dict[str, str]:
    """Return the code of each column in a crossing."""
    columns = domain.split(CROSS)
    return dict(zip(columns, level.split(CROSS, len(columns) - 1), strict=False))
