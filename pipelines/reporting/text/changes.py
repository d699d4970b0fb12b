"""What changed since the last quarter and the last year, in sentences."""

from collections.abc import Iterator
from statistics import NormalDist

from pipelines.common.periods import Period, Quarter
from pipelines.reporting.content.edition import Change
from pipelines.reporting.content.figures import Key
from pipelines.reporting.text.categories import occupation_shares
from pipelines.reporting.text.wording import Wording


def key_points(words: Wording) -> list[str]:
    """Tell which key figures moved by more than sampling error."""
    points = []
    for base, tested, broken in _comparisons(words, words.edition.key_figures):
        moves = [_move(words, words.measure(c.key), c) for c in tested if c.figure.is_significant]
        parts = []
        if moves:
            parts.append(
                words.ngettext(
                    "Since the {nth} quarter of {year}, one key figure changed by more than "
                    "sampling error: {changes}.",
                    "Since the {nth} quarter of {year}, these key figures changed by more than "
                    "sampling error: {changes}.",
                    len(moves),
                    changes=words.join(moves),
                    **words.quarter(base),
                )
            )
        elif tested:
            parts.append(
                words.gettext(
                    "Since the {nth} quarter of {year}, no key figure changed by more than "
                    "sampling error.",
                    **words.quarter(base),
                )
            )
        if tested and not tested[0].same_settings:
            parts.append(words.gettext("The method’s settings differ between the two quarters."))
        if broken:
            names = [words.quoted(words.measure(change.key)) for change in broken]
            parts.append(_not_compared(words, base, words.join(names)))
        points.append(words.together(parts))
    return points


def occupation_points(words: Wording) -> list[str]:
    """Tell which occupation groups' shares moved by more than sampling error."""
    points = []
    for base, tested, _broken in _comparisons(words, occupation_shares(words)):
        if not tested:
            points.append(_not_compared(words, base, words.gettext("occupation groups")))
            continue
        # Among ten groups one would often pass by chance, so the test is Bonferroni's.
        chance = (1 - words.edition.manifest.confidence) / len(tested)
        errors = NormalDist().inv_cdf(1 - chance / 2)
        moves = [
            _move(words, words.category(change.key.outcome, change.key.category), change)
            for change in tested
            if (figure := change.figure).is_significant
            and abs(figure.estimate) > errors * figure.se
        ]
        if moves:
            sentence = words.gettext(
                "Since the {nth} quarter of {year}, these shares of vacancies changed by more than "
                "sampling error, allowing for the number of groups: {changes}.",
                changes=words.join(moves),
                **words.quarter(base),
            )
        else:
            sentence = words.gettext(
                "Since the {nth} quarter of {year}, no occupation group’s share of vacancies "
                "changed by more than sampling error, allowing for the number of groups.",
                **words.quarter(base),
            )
        points.append(sentence)
    return points


def break_notes(words: Wording, keys: list[Key]) -> list[str]:
    """Give the reason of each break within the charted series of these figures."""
    edition, notes = words.edition, {}
    for key in keys:
        first = min([edition.period, *edition.earlier, *edition.finals(key)])
        for each in edition.breaks(key, first, edition.period):
            notes[each.quarter, each.reason[words.code]] = words.gettext(
                "There is a break in the series before the {nth} quarter of {year}: {reason}.",
                reason=each.reason[words.code].rstrip("."),
                **words.quarter(Quarter.parse(each.quarter)),
            )
    return [notes[each] for each in sorted(notes)]


def _comparisons(
    words: Wording, keys: list[Key]
) -> Iterator[tuple[Period, list[Change], list[Change]]]:
    """Yield each earlier quarter, the changes since then, and those that a break rules out."""
    changes = [change for change in words.edition.changes if change.key in keys]
    changes.sort(key=lambda change: keys.index(change.key))
    for base in sorted({change.base for change in changes}, reverse=True):
        own = [change for change in changes if change.base == base]
        tested = [change for change in own if change.figure.is_shown]
        yield base, tested, [change for change in own if not change.figure.is_shown]


def _not_compared(words: Wording, base: Period, names: str) -> str:
    return words.gettext(
        "Because of a break in the series, these cannot be compared with the {nth} quarter of "
        "{year}: {names}.",
        names=names,
        **words.quarter(base),
    )


def _move(words: Wording, name: str, change: Change) -> str:
    values = {"name": words.quoted(name), "size": words.figure(change.figure.size())}
    if change.figure.estimate > 0:
        return words.gettext("{name} rose by {size}", **values)
    return words.gettext("{name} fell by {size}", **values)
