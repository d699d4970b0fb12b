"""The published figures as SDMX-CSV 2.0, and their structure as SDMX-ML 2.1.

A database that loads these messages must end up with what is published now. So each observation
replaces the one that it holds, and those that are published no longer are deleted.
"""

import csv
import hashlib
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from operator import methodcaller
from pathlib import Path

from estimation import CROSS
from pipelines.common.periods import Period
from pipelines.releases.release import all_releases
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.figures import SERIES_BREAK, SURVEY, Figure, Key
from pipelines.reporting.filenames import SDMX_DATA, SDMX_STRUCTURE
from pipelines.reporting.pages.page import render
from pipelines.reporting.text import glossary
from pipelines.reporting.text.language import translatable
from pipelines.reporting.text.wording import Wording, split_level, variable_of
from pipelines.settings.breaks import breaks_between
from pipelines.settings.labels import LANGUAGES
from pipelines.settings.project import Settings

DATAFLOW = "JOB_VACANCIES"
TOTAL, NOT_APPLICABLE = "_T", "_Z"  # the generic codes of SDMX
# Under any other action, an empty value would tell a database to keep the one that it has.
_REPLACE, _DELETE = "R", "D"
_FIXED_COLUMNS = ["STRUCTURE", "STRUCTURE_ID", "ACTION"]
_UNITS = {
    "share": translatable("Share, as a fraction"),
    "rate": translatable("Rate, as a fraction"),
    "count": translatable("Count"),
    "money": glossary.PAY_UNIT,
    "number": translatable("The field’s own unit"),
}
# These are the codes in use from SDMX's cross-domain lists, with each list's version.
_STANDARD = {
    "FREQ": ("2.0", {"Q": "Quarterly"}),
    "OBS_STATUS": (
        "2.0",
        {
            "A": "Normal value",
            "B": "Time series break",
            "O": "Missing value",
            "P": "Provisional value",
            "Q": "Missing value; suppressed",
            "U": "Low reliability",
        },
    ),
    "CONF_STATUS": (
        "1.0",
        {
            "F": "Free",
            "C": "Confidential statistical information",
            "N": "Not for publication, restricted for internal use only",
        },
    ),
}
# These attributes have a type in place of a codelist.
_UNCODED = {
    "STANDARD_ERROR": "Double",
    "LOWER_BOUND": "Double",
    "UPPER_BOUND": "Double",
    "CAVEATS": "String",
    "SYNTHETIC": "Boolean",
    "QUALITY_MARKS": "String",
}
_ATTRIBUTES = ["OBS_STATUS", "CONF_STATUS", "UNIT_MEASURE", "QUALITY", *_UNCODED]
_CONCEPTS = {
    "FREQ": translatable("Frequency"),
    "ESTIMATOR": translatable("Estimator"),
    "INDICATOR": translatable("Subject"),
    "STATISTIC": translatable("Measure"),
    "CATEGORY": translatable("Category"),
    "TIME_PERIOD": translatable("Quarter"),
    "OBS_VALUE": translatable("Estimate"),
    "OBS_STATUS": translatable("Observation status"),
    "CONF_STATUS": translatable("Confidentiality status"),
    "UNIT_MEASURE": translatable("Unit"),
    "QUALITY": translatable("Quality"),
    "STANDARD_ERROR": translatable("Standard error"),
    "LOWER_BOUND": translatable("Lower limit"),
    "UPPER_BOUND": translatable("Upper limit"),
    "CAVEATS": translatable("Caveats"),
    "SYNTHETIC": translatable("Synthetic data"),
    "QUALITY_MARKS": translatable("Quality marks"),
}

Namer = Callable[[Wording], str]


@dataclass
class Codelist:
    """Gives each text an identifier that SDMX allows, and keeps its name in every language."""

    names: dict[str, dict[str, str]] = field(default_factory=dict)
    _identifiers: dict[str, str] = field(default_factory=dict)

    def add(self, text: str, name: Namer, wordings: list[Wording]) -> str:
        if text not in self._identifiers:
            self._identifiers[text] = identifier(text, self.names)
            self.add_as(self._identifiers[text], name, wordings)
        return self._identifiers[text]

    def add_as(self, code: str, name: Namer, wordings: list[Wording]) -> None:
        self.names[code] = {words.code: name(words) for words in wordings}


def identifier(text: str, taken: Iterable[str] = ()) -> str:
    """Return `text` in letters, digits and underscores, never like a generic code or a formula."""
    plain = unicodedata.normalize("NFKD", text.replace("ł", "l").replace("Ł", "L"))
    plain = re.sub(r"[^A-Za-z0-9]+", "_", plain.encode("ascii", "ignore").decode()).strip("_")
    if plain and plain not in taken:
        return plain
    return f"{plain or 'X'}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def write_sdmx(folder: Path, edition: Edition) -> None:
    """Write a quarter's data message and its structure."""
    settings, superseded = edition.settings, _superseded(edition)
    structure = _Structure([edition, *superseded], settings)
    before = max(edition.earlier, default=edition.period - 1)
    breaks = breaks_between(settings, before, edition.period)
    rows: dict[tuple[str, ...], list[object]] = {}
    for key, figure in edition.figures.items():
        # "region:size" and "size:region" are one observation, withheld if either is.
        codes = structure.codes(key, edition)
        if codes not in rows or figure.withheld:
            is_break = any(each.touches(key.outcome, key.domain, key.level) for each in breaks)
            rows[codes] = _observation(figure, edition, is_break)
    # Each observation is deleted by its own row. One row for the whole quarter would have to come
    # first, and programs expect the observations to be the message's first data set.
    earlier = (structure.codes(key, each) for each in superseded for key in each.figures)
    gone = dict.fromkeys(codes for codes in earlier if codes not in rows)

    flow, period = _dataflow(settings), _time_period(edition.period)
    with (folder / SDMX_DATA).open("w", encoding="utf-8", newline="") as file:
        writer, values = csv.writer(file), ["OBS_VALUE", *_ATTRIBUTES]
        writer.writerow([*_FIXED_COLUMNS, *structure.dimensions, "TIME_PERIOD", *values])
        writer.writerows([*flow, _REPLACE, *codes, period, *rows[codes]] for codes in rows)
        writer.writerows([*flow, _DELETE, *codes, period, *[""] * len(values)] for codes in gone)
    (folder / SDMX_STRUCTURE).write_text(structure.xml(), "utf-8")


def withdrawal_message(quarters: Iterable[Period], settings: Settings) -> str:
    """Return the message that deletes these quarters. A dimension that it omits matches any."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*_FIXED_COLUMNS, "FREQ", "TIME_PERIOD"])
    writer.writerows([*_dataflow(settings), _DELETE, "Q", _time_period(each)] for each in quarters)
    return text.getvalue()


def _superseded(edition: Edition) -> list[Edition]:
    """Return all of the quarter's earlier releases, since a database may have missed some."""
    if not (last := edition.replaces):
        return []
    own = (each for each in all_releases(edition.settings.root) if each.period == last.period)
    older = [each for each in own if each.number < last.number]
    return [Edition(each, settings=edition.settings) for each in (last, *older)]


def _dataflow(settings: Settings) -> list[str]:
    return ["dataflow", f"{settings.labels.agency}:{DATAFLOW}(1.0)"]


def _time_period(quarter: Period) -> str:
    return str(quarter).replace("Q", "-Q")


class _Structure:
    """The dimensions and codes of the first edition, and those that the others had besides."""

    def __init__(self, editions: list[Edition], settings: Settings) -> None:
        spoken = {"en", *settings.country.languages, *settings.publication.languages}
        self._edition, self._agency = editions[0], settings.labels.agency
        self._wordings = {
            each: [Wording(each, settings, code) for code in LANGUAGES if code in spoken]
            for each in editions
        }
        self._domains: dict[str, str] = {}  # a dimension for each column of a domain
        for column in dict.fromkeys(name for each in editions for name in _columns(each)):
            name = re.sub("^(?![A-Z])", "BY_", column.upper())
            taken = [*_CONCEPTS, *self._domains.values(), *_FIXED_COLUMNS]
            self._domains[column] = identifier(name, taken)
        coded = ["ESTIMATOR", "INDICATOR", "STATISTIC", "CATEGORY", *self._domains.values()]
        self.dimensions = ["FREQ", *coded]
        lists = self._lists = {name: Codelist() for name in (*coded, "UNIT_MEASURE", "QUALITY")}
        own = self._wordings[self._edition]
        lists["CATEGORY"].add_as(NOT_APPLICABLE, lambda words: words.gettext("Not applicable"), own)
        for column, name in self._domains.items():
            lists[name].add_as(TOTAL, lambda words: words.gettext("Total"), own)
            for each, wordings in self._wordings.items():
                for code in wordings[0].in_order(column, _codes(each, column)):
                    lists[name].add(code, methodcaller("level", column, code), wordings)
        for name, messages in (("UNIT_MEASURE", _UNITS), ("QUALITY", glossary.QUALITIES)):
            for code, message in messages.items():
                lists[name].add_as(code.upper(), _translated(message), own)

    def codes(self, key: Key, edition: Edition) -> tuple[str, ...]:
        """Return a figure's code in each dimension, and add any that is new to its list."""

        def add(dimension: str, text: str, name: Namer) -> str:
            return self._lists[dimension].add(text, name, self._wordings[edition])

        def estimator(words: Wording) -> str:
            return words.gettext("Job vacancy survey") if key.estimator == SURVEY else key.estimator

        parts = split_level(key.domain, key.level) if key.domain else {}
        category = f"{variable_of(key.outcome)}_{key.category}"
        return (
            "Q",
            add("ESTIMATOR", key.estimator, estimator),
            add("INDICATOR", key.outcome, lambda words: words.subject(key)),
            add("STATISTIC", key.statistic, _translated(_statistic(key.statistic))),
            add("CATEGORY", category, lambda words: words.category(key.outcome, key.category))
            if key.category
            else NOT_APPLICABLE,
            # The lists of domains are already full, so these codes need no name.
            *(
                add(name, parts[column], str) if column in parts else TOTAL
                for column, name in self._domains.items()
            ),
        )

    def xml(self) -> str:
        edition, wordings, concepts = self._edition, self._wordings[self._edition], Codelist()
        for name, message in _CONCEPTS.items():
            concepts.add_as(name, _translated(message), wordings)
        for column, name in self._domains.items():
            concepts.add_as(name, methodcaller("domain", column), wordings)
        text = render(
            "sdmx_structure.xml",
            agency=self._agency,
            dataflow=DATAFLOW,
            title={words.code: words.gettext("Job vacancies") for words in wordings},
            prepared=edition.release.published_at.isoformat(timespec="seconds"),
            is_test=edition.is_draft or edition.manifest.synthetic,
            standard=_STANDARD,
            codelists={name: each.names for name, each in self._lists.items()},
            concepts=concepts.names,
            dimensions=self.dimensions,
            attributes=_ATTRIBUTES,
            uncoded=_UNCODED,
        )
        # XML has no way to write these characters.
        return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", text)


def _translated(message: str) -> Namer:
    return lambda words: words.gettext(message)


def _columns(edition: Edition) -> list[str]:
    return [name for domain in edition.levels for name in domain.split(CROSS)]


def _codes(edition: Edition, column: str) -> set[str]:
    levels = (split_level(d, level) for d, levels in edition.levels.items() for level in levels)
    return {parts[column] for parts in levels if column in parts}


def _statistic(name: str) -> str:
    """Return a statistic's name. One code serves every indicator, so it must fit them all."""
    general = {
        "mean": translatable("mean of employers"),
        "total": translatable("sum over employers"),
        "rate": translatable("rate"),
    }
    return general.get(name) or glossary.STATISTICS.get(name, name)


def _observation(figure: Figure, edition: Edition, is_break: bool) -> list[object]:
    """Return the value and its attributes. All withheld cells look alike, whatever the reason."""
    if not figure.is_shown:
        status = "Q" if figure.withheld else "O"
    elif is_break:
        status = "B"
    else:
        status = "P" if edition.is_draft else "A" if figure.quality == "good" else "U"
    caveats = [*figure.caveats, SERIES_BREAK] if is_break else figure.caveats
    numbers = (figure.estimate, figure.se, figure.low, figure.high)
    value, *uncertainty = (each if math.isfinite(each) else "" for each in numbers)
    return [
        value,
        status,
        "C" if figure.withheld else "N" if edition.is_draft else "F",
        figure.unit.upper(),
        figure.quality.upper() if figure.is_shown else "",
        *uncertainty,
        " ".join(dict.fromkeys(caveats)),
        str(edition.manifest.synthetic).lower(),
        " ".join(figure.marks).upper(),
    ]
