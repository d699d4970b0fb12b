"""The workbook's tables for readers: named, ordered and rounded as in the bulletin."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from pipelines.reporting.content.figures import SURVEY, Figure, Key
from pipelines.reporting.content.sheets import CHANGES, HEADLINE, is_for_readers, table_contents
from pipelines.reporting.exports.sheets import Cell, Column, Number
from pipelines.reporting.text.wording import ABSENT, BREAK, Wording, variable_of

_STATISTICS = ("vacancy_total", "vacancy_share", "vacancy_median", "vacancy_mean")
_LONGEST_CODE = 12
_Places = dict[str, tuple[int, list[Cell]]]  # for each code, its place and its cells


class Table(NamedTuple):
    title: str
    columns: list[Column]
    rows: list[list[Cell]]
    keys: list[Key]  # the figures in it


def published_tables(words: Wording) -> Iterator[Table]:
    _ = words.gettext
    for topic, keys in table_contents(words.edition).items():
        if isinstance(topic, str):
            yield _changes(words, keys) if topic == CHANGES else _series(words, keys)
        elif topic == HEADLINE:
            yield _by_key(words, _("Headline figures"), keys)
        else:
            title = words.subject(keys[0]) if topic.estimator else _("Vacancies and employers")
            if topic.domain:
                domain = words.domain_in_sentence(topic.domain)
                title = _("{subject}, by {domain}", subject=title, domain=domain)
            yield _by_key(words, title, keys)


def _by_key(words: Wording, title: str, keys: list[Key]) -> Table:
    """Make a row for each figure. Only the names that differ between the rows get a column."""
    _, first = words.gettext, keys[0]
    subjects = list(dict.fromkeys(key[:2] for key in keys))
    statistics = list(dict.fromkeys([*_STATISTICS, *(key.statistic for key in keys)]))
    measures = {key[:3]: key for key in keys}
    measure_names = {
        name: words.measure(key) if len(subjects) > 1 else words.statistic(key).capitalize()
        for name, key in measures.items()
    }
    columns = [Column(_("Measure"))]
    categories: _Places = {"": (0, [])}
    levels: _Places = {"": (0, [])}
    if first.category:
        codes = words.in_order(variable_of(first.outcome), {key.category for key in keys})
        names = {code: words.category(first.outcome, code) for code in codes}
        categories = _add_columns(columns, _("Code"), _("Category"), names)
    if first.domain:
        names = {code: words.level(first.domain, code) for code in words.levels(first.domain)}
        levels = _add_columns(columns, _("Code"), words.domain(first.domain), names)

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
    return Table(title, columns + _figure_columns(words, _("Estimate")), rows, keys)


def _add_columns(columns: list[Column], code: str, title: str, names: dict[str, str]) -> _Places:
    """Add a column of names, after one of codes unless those are phrases themselves."""
    has_codes = max(map(len, names)) <= _LONGEST_CODE
    columns += [Column(code), Column(title)] if has_codes else [Column(title)]
    return {
        each: (place, [each, name] if has_codes else [name])
        for place, (each, name) in enumerate(names.items())
    }


def _changes(words: Wording, keys: list[Key]) -> Table:
    _ = words.gettext
    columns = [Column(_("Measure")), Column(_("Category")), Column(_("Compared with"))]
    columns += [Column(_("More than sampling error")), *_figure_columns(words, _("Change"))]
    rows: list[list[Cell]] = [
        [
            words.measure(key),
            words.category(key.outcome, key.category) if key.category else _("Total"),
            words.short_quarter(base),
            _("yes") if figure.is_significant else _("no") if figure.is_shown else BREAK,
            *_cells(words, figure),
        ]
        for key, base, figure, _same in sorted(
            (each for each in words.edition.changes if is_for_readers(each.key)),
            key=lambda each: (bool(each.key.category), each.key.estimator != SURVEY),
        )
    ]
    return Table(_("Changes since earlier quarters"), columns, rows, keys)


def _series(words: Wording, keys: list[Key]) -> Table:
    _ = words.gettext
    rows: list[list[Cell]] = []
    for key in keys:
        figures = words.edition.series(key)
        before = min(figures)
        for quarter, figure in figures.items():
            mark = BREAK if words.edition.breaks(key, before, quarter) else ""
            name, before = words.together([words.short_quarter(quarter), mark]), quarter
            rows.append([words.measure(key), name, *_cells(words, figure)])
    columns = [Column(_("Measure")), Column(_("Quarter"))]
    title = _("Key figures at the end of each quarter")
    return Table(title, columns + _figure_columns(words, _("Estimate")), rows, keys)


def _figure_columns(words: Wording, first: str) -> list[Column]:
    _ = words.gettext
    numbers = (first, _("Lower limit"), _("Upper limit"), _("Standard error"))
    return [
        *(Column(name, is_numeric=True) for name in numbers),
        Column(_("Quality")),
        Column(_("Caveats")),
    ]


def _cells(words: Wording, figure: Figure) -> list[Cell]:
    """Round a figure as the bulletin does, and the standard error to one more digit."""
    if not figure.is_shown:
        return [*[words.amount(figure)] * 4, words.quality(figure)]
    decimals = figure.decimals
    is_points = figure.is_fraction and figure.is_change
    is_percent = figure.is_fraction and not is_points
    before, _, after = ("", "", "%") if is_percent else words.with_unit(figure, "0").partition("0")
    if not is_percent:  # a number format takes other text in quotes
        before, after = (text and f'"{text}"' for text in (before, after))

    def number(value: float, decimals: int) -> Cell:
        if not math.isfinite(value):
            return ABSENT
        if is_points:
            value, decimals = 100 * value, decimals - 2
        shown = max(decimals - 2 * is_percent, 0)
        pattern = f"{before}#,##0{'.' * bool(shown)}{'0' * shown}{after}"
        return Number(round(value, decimals) or 0, pattern)

    return [
        *(number(value, decimals) for value in (figure.estimate, figure.low, figure.high)),
        number(figure.se, decimals + bool(figure.se)),
        words.quality(figure),
        words.caveats(figure.caveats),
    ]
