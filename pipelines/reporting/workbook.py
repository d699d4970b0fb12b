"""What the workbook holds: contents, notes, and one table a sheet. `sheets` writes it."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pipelines.reporting import glossary, sentences
from pipelines.reporting.figures import SURVEY, Figure, Key
from pipelines.reporting.sheets import Cell, Column, Link, Number, Sheet, write_sheets
from pipelines.reporting.wording import ABSENT, SYMBOLS, WITHHELD, Wording, variable_of

_STATISTICS = ("vacancy_total", "vacancy_share", "vacancy_median", "vacancy_mean")


def write_workbook(path: Path, words: Wording, data: dict[str, pd.DataFrame]) -> None:
    """`data` follows the published tables as it is, for programs."""
    status = sentences.status_notes(words)
    warning = [text] if (text := sentences.validation_warning(words)) else []
    reading = words.gettext(
        "Limits are those of the {level} confidence interval. [c] is withheld, and [x] is not "
        "available.",
        level=words.confidence,
    )
    tables = [
        Sheet(
            words.gettext("Table {number}", number=number),
            words.gettext("Table {number}", number=number) + f". {title}",
            [words.title, *status, *warning * is_modelled, reading],
            columns,
            rows,
        )
        for number, (title, columns, rows, is_modelled) in enumerate(_tables(words), 1)
    ]
    notes = Sheet(
        words.gettext("Notes"),
        words.gettext("Notes and symbols"),
        status,
        [Column(words.gettext("Topic"), 26), Column(words.gettext("Note"), 110)],
        [[topic, note] for topic, note in _notes(words) if note],
    )
    listed: list[list[Cell]] = [
        [Link(each.name), each.title.removeprefix(f"{each.name}. ")] for each in (notes, *tables)
    ]
    unrounded = words.gettext("For programs: the CSV file of this name, unrounded")
    listed += [[Link(name), unrounded] for name in data]
    released = words.date(words.edition.release.published_at.date())
    contents = Sheet(
        words.gettext("Contents"),
        words.title,
        [
            *filter(None, [words.office]),
            *status,
            words.gettext("Drafted on {day}", day=released)
            if words.edition.is_draft
            else words.gettext("Released on {day}", day=released),
        ],
        [Column(words.gettext("Sheet"), 20), Column(words.gettext("What it holds"), 100)],
        listed,
    )
    about = {
        "title": words.title,
        "company": words.office or "",
        "created": words.edition.release.published_at,
    }
    write_sheets(path, [contents, notes, *tables], data, about)


def _notes(words: Wording) -> Iterator[tuple[str, str]]:
    edition, _ = words.edition, words.gettext
    yield _("Reference day"), words.date(edition.quarter.last_day)
    yield _("Reference day"), sentences.snapshot_note(words)
    yield _("Sources"), sentences.sources_note(words)
    yield _("Method"), sentences.method_note(words)
    yield _("Validation"), sentences.validation_warning(words)
    yield _("Validation"), sentences.validation_finding(words)
    yield (
        _("Precision"),
        words.together([sentences.precision_note(words), sentences.missing_note(words)]),
    )
    yield (
        _("Two shares"),
        _(
            "The share of vacancies counts every vacancy once. The share at the average employer "
            "counts every employer with a vacancy once, however many it has."
        ),
    )
    if any(edition.unit(key) == "money" for key in edition.key_figures):
        yield _("Pay"), _("PLN a month, gross and for full-time work")
    for quality, meaning in glossary.QUALITY_MEANINGS.items():
        yield f"{_(glossary.QUALITIES[quality])} {SYMBOLS[quality]}".strip(), _(meaning)
    yield (
        WITHHELD,
        _("Withheld: the figure could reveal an employer, or help to work out one that does."),
    )
    yield ABSENT, _("Not available: the sources do not allow an estimate.")
    yield _("Revision"), sentences.revision_note(words)
    yield _("Contact"), words.contact or ""


Table = tuple[str, list[Column], list[list[Cell]], bool]  # the last: whether it rests on CBOP


def _tables(words: Wording) -> Iterator[Table]:
    """The headline first, then the changes, the series, the categories and each domain."""
    edition, _ = words.edition, words.gettext
    groups: dict[tuple[str, str, str], list[Key]] = {}
    for key in edition.figures:
        # A category's shares have a table of their own. The survey's totals share one.
        is_apart = key.category or (key.domain and key.estimator != SURVEY)
        subject = (key.estimator, key.outcome) if is_apart else ("", "")
        groups.setdefault((key.domain, *subject), []).append(key)
    if whole := groups.pop(("", "", ""), None):
        yield _by_key(words, _("Headline figures"), whole)
    if edition.changes:
        yield _changes(words)
    if any(len(edition.series(key)) > 1 for key in edition.key_figures):
        yield _series(words)
    domains = ["", *edition.levels]
    for (domain, estimator, _outcome), keys in sorted(
        groups.items(), key=lambda group: domains.index(group[0][0])
    ):
        title = words.subject(keys[0]) if estimator else _("Vacancies and employers")
        if domain:
            title = _("{subject}, breakdown: {domain}", subject=title, domain=words.domain(domain))
        yield _by_key(words, title, keys)


def _by_key(words: Wording, title: str, keys: list[Key]) -> Table:
    """A row for each figure. Only the names that differ between the rows get a column."""
    _, first = words.gettext, keys[0]
    subjects = list(dict.fromkeys(key[:2] for key in keys))
    statistics = list(dict.fromkeys([*_STATISTICS, *(key.statistic for key in keys)]))
    measures = {key[:3]: key for key in keys}
    measure_names = {
        name: words.measure(key) if len(subjects) > 1 else words.statistic(key).capitalize()
        for name, key in measures.items()
    }
    columns = [Column(_("Measure"), 58 if len(subjects) > 1 else 36)]
    categories, levels = {"": (0, list[Cell]())}, {"": (0, list[Cell]())}
    if first.category:
        codes = words.in_order(variable_of(first.outcome), {key.category for key in keys})
        categories = {
            code: (place, [code, words.category(first.outcome, code)])
            for place, code in enumerate(codes)
        }
        columns += [Column(_("Code"), 8), Column(_("Category"), 56)]
    if first.domain:
        levels = {
            code: (place, [code, words.level(first.domain, code)])
            for place, code in enumerate(words.levels(first.domain))
        }
        columns += [Column(_("Code"), 8), Column(words.domain(first.domain), 44)]

    def order(key: Key) -> tuple[int, ...]:
        places = levels[key.level][0], categories[key.category][0]
        return subjects.index(key[:2]), statistics.index(key.statistic), *places

    rows = [
        [
            measure_names[key[:3]],
            *categories[key.category][1],
            *levels[key.level][1],
            *_cells(words, words.edition[key]),
        ]
        for key in sorted(keys, key=order)
    ]
    is_modelled = any(estimator != SURVEY for estimator, _outcome in subjects)
    return title, columns + _figure_columns(words, _("Estimate")), rows, is_modelled


def _changes(words: Wording) -> Table:
    _ = words.gettext
    columns = [Column(_("Measure"), 58), Column(_("Category"), 40), Column(_("Compared with"), 14)]
    columns += [Column(_("More than sampling error"), 16), *_figure_columns(words, _("Change"))]
    rows: list[list[Cell]] = [
        [
            words.measure(key),
            words.category(key.outcome, key.category) if key.category else _("Total"),
            words.short_quarter(base),
            _("yes") if figure.excludes_zero else _("no"),
            *_cells(words, figure),
        ]
        for key, base, figure, _same in sorted(
            words.edition.changes,
            key=lambda each: (bool(each.key.category), each.key.estimator != SURVEY),
        )
    ]
    return _("Changes, with those of shares in percentage points"), columns, rows, True


def _series(words: Wording) -> Table:
    _ = words.gettext
    rows: list[list[Cell]] = [
        [words.measure(key), words.short_quarter(quarter), *_cells(words, figure)]
        for key in words.edition.key_figures
        for quarter, figure in words.edition.series(key).items()
    ]
    columns = [Column(_("Measure"), 58), Column(_("Quarter"), 14)]
    title = _("Key figures at the end of each quarter")
    return title, columns + _figure_columns(words, _("Estimate")), rows, True


def _figure_columns(words: Wording, first: str) -> list[Column]:
    _ = words.gettext
    numbers = (first, _("Lower limit"), _("Upper limit"), _("Standard error"))
    return [
        *(Column(name, 13, is_numeric=True) for name in numbers),
        Column(_("Quality"), 24),
        Column(_("Caveats"), 60),
    ]


def _cells(words: Wording, figure: Figure) -> list[Cell]:
    """Rounded as in the bulletin, and the standard error to one more digit."""
    if not figure.is_shown:
        return [*[words.amount(figure)] * 4, words.quality(figure)]
    decimals = figure.decimals
    is_points = figure.is_fraction and figure.is_change
    is_percent = figure.is_fraction and not is_points

    def number(value: float, decimals: int) -> Cell:
        if not abs(value) < float("inf"):
            return ABSENT
        if is_points:
            value, decimals = 100 * value, decimals - 2
        shown = max(decimals - 2 * is_percent, 0)
        pattern = "#,##0" + "." * bool(shown) + "0" * shown + "%" * is_percent
        return Number(round(value, decimals) or 0, pattern)

    return [
        *(number(value, decimals) for value in (figure.estimate, figure.low, figure.high)),
        number(figure.se, decimals + 1),
        words.quality(figure),
        words.caveats(figure.caveats),
    ]
