"""Where the marks of a chart over time go. templates/charts.html draws them."""

from itertools import pairwise
from typing import NamedTuple

from pipelines.common.periods import Month, Period
from pipelines.reporting.content.figures import Figure, Key
from pipelines.reporting.pages.charts import Scale
from pipelines.reporting.text.wording import Wording

_MOST_NAMED = 5  # periods whose names have room on the axis
_MONTHS_BETWEEN_NAMES = 6


class Slot(NamedTuple):
    """One period's place on the time axis, and its figures."""

    period: Period
    x: str
    name: str  # on the axis; empty if there is no room
    year: str
    figure: Figure | None
    final: Figure | None  # in a flash's chart, that of the quarter which ends in this month


class Series(NamedTuple):
    scale: Scale
    slots: list[Slot]
    joins: list[tuple[Slot, Slot]]  # the neighbours that a line connects
    gaps: list[str]  # where the series has a break


def series(words: Wording, key: Key) -> Series:
    edition = words.edition
    figures, finals = edition.series(key), edition.finals(key)
    periods = min([*figures, *finals]).through(edition.period)

    def at(place: float) -> str:
        return f"{100 * place / len(periods):.2f}%"

    names = _axis_names(words, periods)
    slots = [
        Slot(period, at(place + 0.5), *names[place], figures.get(period), finals.get(period))
        for place, period in enumerate(periods)
    ]
    joins, gaps = [], []
    for place, (left, right) in enumerate(pairwise(slots), 1):
        if edition.breaks(key, left.period, right.period):
            gaps.append(at(place))
        elif all(slot.figure and slot.figure.is_shown for slot in (left, right)):
            joins.append((left, right))
    return Series(Scale.of([*figures.values(), *finals.values()]), slots, joins, gaps)


def _axis_names(words: Wording, periods: list[Period]) -> list[tuple[str, str]]:
    """Return each period's short name, and its year where that starts."""
    has_room, names, year_named = len(periods) <= _MOST_NAMED, [], None
    for period in periods:
        if isinstance(period, Month):
            step = 3 if len(periods) <= 2 * _MONTHS_BETWEEN_NAMES else _MONTHS_BETWEEN_NAMES
            is_named = has_room or (period.number - 1) % step == 0
            name, fits_year = words.short_month(period) if is_named else "", is_named
        else:
            name = words.quarter_of_year(period) if has_room else words.quarter_number(period)
            # Under a fourth quarter, the year would run into the next year.
            fits_year = has_room or period.number < period.per_year
        is_new_year = fits_year and period.year != year_named
        year_named = period.year if is_new_year else year_named
        names.append((name, str(period.year) if is_new_year else ""))
    return names
