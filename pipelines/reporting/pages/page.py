"""Rendering the HTML pages, in which each number names its place in the warehouse."""

import contextlib
import re
from collections.abc import Iterable
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup

from pipelines.common import files
from pipelines.reporting import filenames
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.figures import BROKEN, Figure, Key, Source, marks_of, rounded_alike
from pipelines.reporting.content.sheets import Topic, table_contents, topic_of
from pipelines.reporting.pages import charts
from pipelines.reporting.pages.series import series
from pipelines.reporting.text import (
    categories,
    changes,
    evidence,
    findings,
    glossary,
    notes,
    offers,
)
from pipelines.reporting.text.language import OWN_NAMES
from pipelines.reporting.text.wording import ABSENT, BREAK, SYMBOLS, WITHHELD, Wording
from pipelines.settings.project import Settings

# A Polish line may not break after a one-letter word, or within a date.
_POLISH_TIES = re.compile(r"(?<=\b[aiouwzAIOUWZ]) |(?<=\{nth\}) | (?=r\.|kw\.)")


class Page(Wording):
    """Words figures as HTML, and remembers their symbols and caveats for the notes beneath them."""

    def __init__(self, edition: Edition, settings: Settings, code: str) -> None:
        super().__init__(edition, settings, code)
        self.caveats_shown: dict[str, None] = {}
        self._unexplained: dict[str, str] = {}  # symbols since the last key, and their meanings

    def amount(self, figure: Figure, *, signed: bool = False) -> str:
        amount = super().amount(figure, signed=signed)
        if figure.withheld:
            self._unexplained[amount] = self.gettext("withheld to protect employers")
        elif not figure.is_shown:
            reason = self.quality(figure)
            if self._unexplained.setdefault(amount, reason) != reason:
                self._unexplained[amount] = self.gettext(
                    "not available: there was no estimate, or it was outside the possible range"
                )
        return amount

    def symbols(self, *figures: Figure) -> str:
        for mark in marks_of(mark for figure in figures for mark in figure.marks):
            self._unexplained[SYMBOLS[mark]] = self.gettext(glossary.QUALITIES[mark])
        return super().symbols(*figures)

    def take_symbols(self) -> list[tuple[str, str, str]]:
        """Return each symbol shown since the last call, with its style and its meaning."""
        styles = {symbol: mark for mark, symbol in SYMBOLS.items()}
        found, self._unexplained = self._unexplained, {}
        order = [*styles, WITHHELD, ABSENT, BREAK]
        return [(each, styles.get(each, ""), found[each]) for each in order if each in found]

    def sheets(self, keys: list[Key], table: str | None = None) -> str:
        """Name the workbook's tables that hold these figures, or else the one named `table`."""
        wanted = {table} if table else set(map(topic_of, keys))
        names = [
            self.gettext("Table {number}", number=number)
            for number, topic in enumerate(self._tables, 1)
            if topic in wanted
        ]
        return self.gettext("In the workbook: {tables}.", tables=self.join(names)) if names else ""

    @cached_property
    def _tables(self) -> list[Topic | str]:
        return list(table_contents(self.edition))

    def value(self, figure: Figure, *, signed: bool = False) -> Markup:
        amount = self.amount(figure, signed=signed)
        if not figure.is_shown:
            return Markup('<abbr class="absent" title="{}">{}</abbr>').format(
                self.quality(figure), amount
            )
        flag = Markup()
        if figure.marks:
            self.caveats_shown |= dict.fromkeys(figure.caveats)
            flag = Markup('<abbr class="flag {}" title="{}">{}</abbr>').format(
                figure.marks[0], self.quality(figure), self.symbols(figure)
            )
        return Markup('<b class="value" data-source="{}">{}{}</b>').format(
            address(figure.source), amount, flag
        )

    def interval(self, figure: Figure, *, signed: bool = False) -> Markup:
        if not (text := super().interval(figure, signed=signed)):
            return Markup()
        return Markup('<span class="interval">{}</span>').format(text)

    def plainly(self, figure: Figure) -> str:
        """Write the figure and its interval without markup, for an attribute or a tooltip."""
        return f"{Wording.value(self, figure)} {Wording.interval(self, figure)}".strip()

    def cells(self, figures: Iterable[Figure]) -> Markup:
        """Write a row of a large table as bare text, which is far quicker to make."""
        cells = (
            f'<td class="n">{Wording.value(self, each)} '
            f'<span class="interval">{Wording.interval(self, each)}</span></td>'
            for each in figures
        )
        return Markup("".join(cells))

    def together(self, parts: Iterable[str]) -> Markup:
        return Markup(" ").join(filter(None, parts))

    def fill(self, text: str, /, **values: object) -> str:
        if self.code == "pl":
            text = _POLISH_TIES.sub("\N{NO-BREAK SPACE}", text)
        return super().fill(text, **values)

    def render(self, template: str, **values: Any) -> str:
        return render(
            template,
            page=self,
            edition=self.edition,
            manifest=self.edition.manifest,
            languages=self.edition.settings.publication.languages,
            _=self.gettext,
            **values,
        )


def address(source: Source | None) -> str:
    """Write a source as `table.column?name=value&...`. A part that is left out is NULL."""
    if not source:
        return ""
    where = (f"{name}={_quoted(str(value))}" for name, value in source.where.items() if value)
    return f"{source.table}.{source.column}?{'&'.join(where)}"


_quoted = cache(lambda text: quote(text, safe=""))


def render(template: str, /, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Keeps compiled templates where Python keeps compiled modules, if that can be written."""

    def __init__(self) -> None:
        # Jinja notices an edited template, but neither other options nor an upgrade of its own.
        made_by = files.digest([files.checksum(Path(__file__)), jinja2.__version__])[:12]
        super().__init__(str(Path(__file__).with_name("__pycache__")), f"%s.{made_by}.jinja")

    def load_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with contextlib.suppress(OSError):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with contextlib.suppress(OSError):
            super().dump_bytecode(bucket)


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
        bytecode_cache=_CompiledTemplates(),
    )
    environment.globals |= {
        "Scale": charts.Scale,
        "series_of": series,
        "BROKEN": BROKEN,
        "map_scale": charts.map_scale,
        "address": address,
        "rounded_alike": rounded_alike,
        "categories": categories,
        "changes": changes,
        "evidence": evidence,
        "findings": findings,
        "notes": notes,
        "offers": offers,
        "glossary": glossary,
        "filenames": filenames,
        "OWN_NAMES": OWN_NAMES,
        "WITHHELD": WITHHELD,
        "ABSENT": ABSENT,
    }
    return environment
