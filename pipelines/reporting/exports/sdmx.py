"""The published figures as SDMX-CSV 2.0, and their structure as SDMX-ML 2.1."""

import csv
import hashlib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from estimation import CROSS
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.figures import SURVEY, Figure, Key
from pipelines.reporting.filenames import SDMX_DATA, SDMX_STRUCTURE
from pipelines.reporting.pages.page import render
from pipelines.reporting.text import glossary
from pipelines.reporting.text.language import translatable
from pipelines.reporting.text.wording import Wording, split_level, variable_of
from pipelines.settings.labels import LANGUAGES
from pipelines.settings.project import Settings

DATAFLOW = "JOB_VACANCIES"
TOTAL, NOT_APPLICABLE = "_T", "_Z"  # the generic codes of SDMX
_UNITS = {
    "share": translatable("Share, as a fraction"),
    "rate": translatable("Rate, as a fraction"),
    "count": translatable("Count"),
    "money": translatable("PLN a month, gross and for full-time work"),
    "number": translatable("The field’s own unit"),
}
# The codes in use from SDMX's cross-domain lists, with each list's version.
_STANDARD = {
    "FREQ": ("2.0", {"Q": "Quarterly"}),
    "OBS_STATUS": (
        "2.0",
        {
            "A": "Normal value",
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
# The attributes that have no codelist, and their types.
_UNCODED = {
    "STANDARD_ERROR": "Double",
    "LOWER_BOUND": "Double",
    "UPPER_BOUND": "Double",
    "CAVEATS": "String",
    "SYNTHETIC": "Boolean",
}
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
}

Namer = Callable[[Wording], str]


@dataclass
class Codelist:
    """Gives each text an identifier that SDMX allows, and keeps its name in every language."""

    wordings: list[Wording]
    names: dict[str, dict[str, str]] = field(default_factory=dict)
    _identifiers: dict[str, str] = field(default_factory=dict)

    def add(self, text: str, name: Namer) -> str:
        if text not in self._identifiers:
            self.add_as(identifier(text, self.names), name)
            self._identifiers[text] = next(reversed(self.names))
        return self._identifiers[text]

    def add_as(self, code: str, name: Namer) -> None:
        self.names[code] = {words.code: name(words) for words in self.wordings}


def identifier(text: str, taken: Iterable[str] = ()) -> str:
    """Letters, digits and underscores. It never starts like a generic code or a formula."""
    plain = unicodedata.normalize("NFKD", text.replace("ł", "l").replace("Ł", "L"))
    plain = re.sub(r"[^A-Za-z0-9]+", "_", plain.encode("ascii", "ignore").decode()).strip("_")
    if plain and plain not in taken:
        return plain
    return f"{plain or 'X'}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def write_sdmx(folder: Path, edition: Edition, settings: Settings) -> None:
    wordings = [Wording(edition, settings, code) for code in LANGUAGES]
    columns = dict.fromkeys(name for domain in edition.levels for name in domain.split(CROSS))
    domains: dict[str, str] = {}  # a dimension for each column of a domain
    for column in columns:
        name = re.sub("^(?![A-Z])", "BY_", column.upper())
        domains[column] = identifier(name, [*_CONCEPTS, *domains.values(), "STRUCTURE", "ACTION"])
    dimensions = ["FREQ", "ESTIMATOR", "INDICATOR", "STATISTIC", "CATEGORY", *domains.values()]
    lists = {name: Codelist(wordings) for name in (*dimensions[1:], "UNIT_MEASURE", "QUALITY")}
    lists["CATEGORY"].add_as(NOT_APPLICABLE, lambda words: words.gettext("Not applicable"))
    for column, name in domains.items():
        lists[name].add_as(TOTAL, lambda words: words.gettext("Total"))
        for code in wordings[0].in_order(column, _codes(edition, column)):
            lists[name].add(code, lambda words, c=code, of=column: words.level(of, c))  # type: ignore[misc]
    for unit, message in _UNITS.items():
        lists["UNIT_MEASURE"].add_as(unit.upper(), _translated(message))
    for quality, message in glossary.QUALITIES.items():
        lists["QUALITY"].add_as(quality.upper(), _translated(message))

    agency = settings.labels.agency
    period = f"{edition.period.year}-Q{edition.period.number}"
    attributes = ["OBS_STATUS", "CONF_STATUS", "UNIT_MEASURE", "QUALITY", *_UNCODED]
    rows: dict[tuple[str, ...], list[object]] = {}
    for key, figure in edition.figures.items():
        # "region:size" and "size:region" are one observation, withheld if either is.
        codes = _dimensions(key, lists, domains)
        if codes not in rows or figure.withheld:
            rows[codes] = [period, *_observation(figure, edition)]
    with (folder / SDMX_DATA).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        header = [*dimensions, "TIME_PERIOD", "OBS_VALUE", *attributes]
        writer.writerow(["STRUCTURE", "STRUCTURE_ID", "ACTION", *header])
        flow = ["dataflow", f"{agency}:{DATAFLOW}(1.0)", "I"]
        writer.writerows([*flow, *codes, *values] for codes, values in rows.items())

    concepts = Codelist(wordings)
    for name, message in _CONCEPTS.items():
        concepts.add_as(name, _translated(message))
    for column, name in domains.items():
        concepts.add_as(name, lambda words, of=column: words.domain(of))  # type: ignore[misc]
    structure = render(
        "sdmx_structure.xml",
        agency=agency,
        dataflow=DATAFLOW,
        title={words.code: words.gettext("Job vacancies") for words in wordings},
        prepared=edition.release.published_at.isoformat(timespec="seconds"),
        is_test=edition.is_draft or edition.manifest.synthetic,
        standard=_STANDARD,
        codelists={name: each.names for name, each in lists.items()},
        concepts=concepts.names,
        dimensions=dimensions,
        attributes=attributes,
        uncoded=_UNCODED,
    )
    # XML has no way to write these characters.
    structure = re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", structure)
    (folder / SDMX_STRUCTURE).write_text(structure, "utf-8")


def _translated(message: str) -> Namer:
    return lambda words: words.gettext(message)


def _codes(edition: Edition, column: str) -> set[str]:
    levels = (split_level(d, level) for d, levels in edition.levels.items() for level in levels)
    return {parts[column] for parts in levels if column in parts}


def _dimensions(key: Key, lists: dict[str, Codelist], domains: dict[str, str]) -> tuple[str, ...]:
    is_survey = key.estimator == SURVEY
    parts = split_level(key.domain, key.level) if key.domain else {}
    category = f"{variable_of(key.outcome)}_{key.category}"
    return (
        "Q",
        lists["ESTIMATOR"].add(
            key.estimator,
            lambda words: words.gettext("Job vacancy survey") if is_survey else key.estimator,
        ),
        lists["INDICATOR"].add(key.outcome, lambda words: words.subject(key)),
        lists["STATISTIC"].add(key.statistic, _translated(_statistic(key.statistic))),
        lists["CATEGORY"].add(category, lambda words: words.category(key.outcome, key.category))
        if key.category
        else NOT_APPLICABLE,
        *(
            lists[name].add(parts[column], str) if column in parts else TOTAL
            for column, name in domains.items()
        ),
    )


def _statistic(name: str) -> str:
    """One code serves every indicator, so its name must fit them all."""
    general = {
        "mean": translatable("mean of employers"),
        "total": translatable("sum over employers"),
        "rate": translatable("rate"),
    }
    return general.get(name) or glossary.STATISTICS.get(name, name)


def _observation(figure: Figure, edition: Edition) -> list[object]:
    """The value and its attributes. Primary and secondary suppression are not told apart."""
    if not figure.is_shown:
        status = "Q" if figure.withheld else "O"
    else:
        status = "P" if edition.is_draft else "A" if figure.quality == "good" else "U"
    numbers = (figure.estimate, figure.se, figure.low, figure.high)
    value, *uncertainty = (each if math.isfinite(each) else "" for each in numbers)
    return [
        value,
        status,
        "C" if figure.withheld else "N" if edition.is_draft else "F",
        figure.unit.upper(),
        figure.quality.upper() if figure.is_shown else "",
        *uncertainty,
        " ".join(figure.caveats),
        str(edition.manifest.synthetic).lower(),
    ]
