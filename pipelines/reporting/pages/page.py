"""Rendering the HTML pages, in which each number names its place in the warehouse."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup

from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.figures import Figure, Source, rounded_alike, worst
from pipelines.reporting.pages import charts
from pipelines.reporting.text import categories, evidence, findings, glossary, notes
from pipelines.reporting.text.language import OWN_NAMES
from pipelines.reporting.text.wording import ABSENT, SYMBOLS, WITHHELD, Wording
from pipelines.settings.project import Settings

# Spaces at which a Polish line may not break: after a one-letter word, and within a date.
_POLISH_TIES = re.compile(r"(?<=\b[aiouwzAIOUWZ]) |(?<=\{nth\}) | (?=r\.|kw\.)")


class Page(Wording):
    """Words figures as HTML, and remembers which were shown, for the notes at the page's end."""

    def __init__(self, edition: Edition, settings: Settings, code: str) -> None:
        super().__init__(edition, settings, code)
        self.caveats_shown: dict[str, None] = {}

    def value(self, figure: Figure, *, signed: bool = False) -> Markup:
        amount = self.amount(figure, signed=signed)
        if not figure.is_shown:
            return Markup('<abbr class="absent" title="{}">{}</abbr>').format(
                self.quality(figure), amount
            )
        if figure.quality != "good":
            self.caveats_shown |= dict.fromkeys(figure.caveats)
        return Markup('<b class="value" data-source="{}">{}{}</b>').format(
            address(figure.source), amount, self.symbol(figure.quality)
        )

    def interval(self, figure: Figure, *, signed: bool = False) -> Markup:
        if not (text := super().interval(figure, signed=signed)):
            return Markup()
        return Markup('<span class="interval">{}</span>').format(text)

    def plainly(self, figure: Figure) -> str:
        """The figure and its interval without markup, for an attribute or a tooltip."""
        return f"{Wording.value(self, figure)} {Wording.interval(self, figure)}".strip()

    def cells(self, figures: Iterable[Figure]) -> Markup:
        """For the report's large tables: nothing but the text, which is far quicker to make."""
        cells = (
            f'<td class="n">{Wording.value(self, each)} '
            f'<span class="interval">{Wording.interval(self, each)}</span></td>'
            for each in figures
        )
        return Markup("".join(cells))

    def symbol(self, quality: str) -> Markup:
        if quality == "good":
            return Markup()
        return Markup('<abbr class="flag {}" title="{}">{}</abbr>').format(
            quality, self.gettext(glossary.QUALITIES[quality]), SYMBOLS[quality]
        )

    def together(self, parts: Iterable[str]) -> Markup:
        return Markup(" ").join(filter(None, parts))

    def _fill(self, text: str, values: dict[str, object]) -> str:
        if self.code == "pl":
            text = _POLISH_TIES.sub("\N{NO-BREAK SPACE}", text)
        return super()._fill(text, values)

    def render(self, template: str, **values: Any) -> str:
        return render(
            template,
            page=self,
            edition=self.edition,
            facts=self.edition.manifest,
            _=self.gettext,
            ngettext=self.ngettext,
            **values,
        )


def address(source: Source | None) -> str:
    """As `table.column?name=value&...`. A part that is left out is NULL."""
    if not source:
        return ""
    where = (f"{name}={_quoted(str(value))}" for name, value in source.where.items() if value)
    return f"{source.table}.{source.column}?{'&'.join(where)}"


_quoted = cache(lambda text: quote(text, safe=""))


def render(template: str, /, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pipelines.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        optimized=False,  # each template runs once or twice, so compiling is most of the cost
    )
    environment.globals |= {
        "Scale": charts.Scale,
        "map_scale": charts.map_scale,
        "address": address,
        "worst": worst,
        "rounded_alike": rounded_alike,
        "categories": categories,
        "evidence": evidence,
        "findings": findings,
        "notes": notes,
        "glossary": glossary,
        "OWN_NAMES": OWN_NAMES,
        "SYMBOLS": SYMBOLS,
        "WITHHELD": WITHHELD,
        "ABSENT": ABSENT,
    }
    return environment
