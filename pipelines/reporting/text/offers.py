"""Which of the register's offers the figures rest on, and what the others would change."""

from pipelines.reporting.content.figures import Figure, Key, Unit
from pipelines.reporting.content.offers import LINKED, funnel
from pipelines.reporting.text import glossary
from pipelines.reporting.text.categories import largest, leaders
from pipelines.reporting.text.wording import Wording

# A reason for leaving offers out is named only if it applies to this share of them all.
_SMALLEST_NAMED = 0.01


def basis_note(words: Wording) -> str:
    """Say what share of the register is used, and list the main reasons for leaving offers out."""
    fates = funnel(words.edition)
    whole, linked = fates.downloaded, fates.linked
    if not (linked.offers and linked.places):
        return ""

    def value(unit: Unit, number: float, column: str, *names: str) -> str:
        source = words.edition.source("offer_fates", column, fate=",".join(names))
        return words.value(Figure(unit, number, source=source))

    basis = words.gettext(
        "The figures from job offers rest on {offers} of the offers in {register} ({linked} of "
        "{all}), which have {places} of its vacant places.",
        offers=value("share", linked.offers / whole.offers, "share(offers)", LINKED),
        linked=value("count", linked.offers, "offers", LINKED),
        all=value("count", whole.offers, "offers"),
        places=value("share", linked.places / whole.places, "share(vacancies)", LINKED),
    )
    named = [
        row
        for row in sorted(fates.reasons, key=lambda row: -row.offers)
        if row.name in glossary.FATES and row.offers >= _SMALLEST_NAMED * whole.offers
    ]
    groups = {glossary.FATES[row.name]: [row] for row in named}
    groups[glossary.OTHER_FATES] = [row for row in fates.reasons if row not in named]
    reasons = [
        words.fill(
            "{reason} ({count})",
            reason=words.gettext(reason),
            count=value("count", sum(r.offers for r in rows), "offers", *(r.name for r in rows)),
        )
        for reason, rows in groups.items()
        if rows
    ]
    if not reasons:
        return basis
    left_out = words.gettext("Left out are offers {reasons}.", reasons=words.join(reasons))
    return words.together([basis, left_out])


def unidentified_note(words: Wording) -> str:
    """Name the national figures that the unidentified offers would move out of their intervals."""
    edition = words.edition
    scenarios = {
        key: scenario
        for key in edition.comparison.scenarios
        if not key.category and key.statistic.startswith("vacancy_")
        if (scenario := edition.comparison.with_unidentified(key))
    }
    moves = [
        words.gettext(
            "{name} would be {scenario} and not {figure}",
            name=words.quoted(words.measure(key)),
            scenario=words.value(scenario),
            figure=words.figure(edition[key]),
        )
        for key, scenario in scenarios.items()
        if scenario.estimate < edition[key].low or scenario.estimate > edition[key].high
    ]
    if not moves:
        return ""
    return words.gettext(
        "Offers that do not identify their employer differ from the rest. With them, {moves}.",
        moves=words.join(moves),
    )


def commonest_with_unidentified(words: Wording, keys: list[Key]) -> str:
    """Say so if the unidentified offers would make another category the largest."""
    shares = {
        key: figure
        for key in largest(words, keys, len(keys))
        if (figure := words.edition.comparison.with_unidentified(key)) and figure.is_shown
    }
    top = max(shares, key=lambda key: shares[key].estimate, default=None)
    if top is None or top in leaders(words, keys):
        return ""
    return words.gettext(
        "With the offers that do not identify their employer, which are left out, the largest "
        "would be {category}, at {figure}.",
        category=words.quoted(words.category(top.outcome, top.category)),
        figure=words.value(shares[top]),
    )
