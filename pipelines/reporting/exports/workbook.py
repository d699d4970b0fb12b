"""What the workbook holds: contents, notes, one table a sheet, and the sheets for programs."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pipelines.reporting.content.figures import SURVEY, Key
from pipelines.reporting.exports.csv_files import PAPER_TABLE
from pipelines.reporting.exports.sheets import Cell, Column, Link, Sheet, write_sheets
from pipelines.reporting.exports.workbook_tables import published_tables
from pipelines.reporting.text import changes, evidence, glossary, notes, offers
from pipelines.reporting.text.wording import ABSENT, BREAK, SYMBOLS, WITHHELD, Wording

_FOR_PROGRAMS = ("estimates", "domain_estimates", "changes", "offer_fates", PAPER_TABLE)


def write_workbook(path: Path, words: Wording, exported: dict[str, pd.DataFrame]) -> None:
    """Write the published tables, and after them the main `exported` ones, for programs."""
    edition, _ = words.edition, words.gettext
    data = {name: exported[name] for name in _FOR_PROGRAMS if name in exported}
    status = notes.status_notes(words)
    reading = _(
        "Limits are those of the {level} confidence interval. [c] is withheld, and [x] is not "
        "available.",
        level=words.confidence,
    )
    sheets = [
        Sheet(
            _("Notes"),
            _("Notes and symbols"),
            status,
            [Column(_("Topic")), Column(_("Note"))],
            [[topic, note] for topic, note in _notes(words) if note],
        )
    ]
    listed: list[list[Cell]] = [[Link(sheets[0].name), sheets[0].title]]
    for number, (title, columns, rows, keys) in enumerate(published_tables(words), 1):
        name = _("Table {number}", number=number)
        lines = [words.title, *status, *_about(words, keys), reading]
        sheets.append(Sheet(name, f"{name}. {title}", lines, columns, rows))
        listed.append([Link(name), title])
    unrounded = _("For programs: the CSV file of this name, unrounded")
    listed += [[Link(name), unrounded] for name in data]
    contents = Sheet(
        _("Contents"),
        words.title,
        [*filter(None, [words.office]), *status, notes.date_note(words)],
        [Column(_("Sheet")), Column(_("What it holds"))],
        listed,
    )
    about = {"title": words.title, "company": words.office, "created": edition.release.published_at}
    write_sheets(path, [contents, *sheets], data, about)


def _about(words: Wording, keys: list[Key]) -> list[str]:
    """Return the lines above a table: its source, how to read it, and any failed validation."""
    lines = [notes.source_note(words, keys), notes.reading_note(words, keys)]
    if evidence.failed_validations(words) and any(key.estimator != SURVEY for key in keys):
        lines.append(words.gettext("The method did not pass validation: see the notes."))
    return list(filter(None, lines))


def _notes(words: Wording) -> Iterator[tuple[str, str]]:
    edition, _ = words.edition, words.gettext
    yield _("Reference day"), words.date(edition.period.last_day)
    yield _("Reference day"), notes.snapshot_note(words)
    yield _("Sources"), notes.sources_note(words)
    yield _("Sources"), offers.basis_note(words)
    yield _("Method"), notes.method_note(words)
    yield _("Method"), evidence.thin_overlap_finding(words)
    yield _("Validation"), evidence.validation_warning(words)
    yield _("Validation"), evidence.validation_finding(words)
    yield _("Precision"), words.together([notes.precision_note(words), notes.missing_note(words)])
    yield _("Definitions"), notes.definitions_note(words)
    if any(edition.unit(key) == "money" for key in edition.key_figures):
        yield _("Pay"), _(glossary.PAY_UNIT)
    for quality, meaning in glossary.QUALITY_MEANINGS.items():
        yield f"{_(glossary.QUALITIES[quality])} {SYMBOLS[quality]}".strip(), _(meaning)
    yield (
        WITHHELD,
        _("Withheld: the figure could reveal an employer, or help to work out one that does."),
    )
    yield (
        ABSENT,
        _("Not available: the sources allow no estimate, or only one outside the possible range."),
    )
    yield BREAK, _("A break in the series: the two quarters cannot be compared.")
    one_per_outcome = {key.outcome: key for key in edition.national}
    for note in changes.break_notes(words, list(one_per_outcome.values())):
        yield BREAK, note
    yield _("Revision"), notes.revision_note(words)
    yield _("Contact"), words.contact
