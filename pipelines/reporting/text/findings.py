"""The main points of a quarter, in sentences."""

from itertools import pairwise

from pipelines.reporting.content.figures import EMPLOYERS, VACANCIES, VACANCY_RATE, Key
from pipelines.reporting.text.categories import category_shares, largest, leaders, occupation_shares
from pipelines.reporting.text.notes import reading_note
from pipelines.reporting.text.offers import commonest_with_unidentified
from pipelines.reporting.text.wording import Wording
from pipelines.settings.names import OCCUPATION

_LARGEST_NAMED = 3


def main_points(words: Wording) -> list[str]:
    """Tell how many vacancies there were, in which occupations, at what pay, and the rest."""
    edition = words.edition
    points = [_stock(words)]
    if occupations := occupation_shares(words):
        points.append(_largest_occupations(words, occupations))
    for outcome in sorted(edition.kinds, key=lambda name: edition.kinds[name] != "number"):
        if outcome in edition.unavailable:
            points.append(
                words.gettext(
                    "{name}: not available, because the offers do not record it.",
                    name=words.outcome(outcome),
                )
            )
        elif key := edition.main_key(outcome):
            if edition[key].is_shown and key not in edition.pay_shares:
                is_number = edition.kinds[outcome] == "number"
                points.append(_number(words, key) if is_number else _condition(words, key))
        elif not (outcome == OCCUPATION and edition.is_built_in(outcome)):
            points.append(_commonest(words, outcome))
    return [point for point in points if point] or [
        words.gettext("There are too few employers for any figure to be released.")
    ]


def _stock(words: Wording) -> str:
    edition, parts = words.edition, []
    if (vacancies := edition[VACANCIES]).is_shown:
        parts.append(
            words.ngettext(
                "On {day} there was an estimated {value} job vacancy {interval}.",
                "On {day} there were an estimated {value} job vacancies {interval}.",
                vacancies.rounded,
                day=words.date(edition.period.last_day),
                value=words.value(vacancies),
                interval=words.interval(vacancies),
            )
        )
    if parts and (employers := edition[EMPLOYERS]).is_shown:
        parts.append(
            words.ngettext(
                "They were at {value} employer {interval}.",
                "They were at {value} employers {interval}.",
                employers.rounded,
                value=words.value(employers),
                interval=words.interval(employers),
            )
        )
    if (rate := edition[VACANCY_RATE]).is_shown:
        parts.append(words.gettext("The job vacancy rate was {figure}.", figure=words.figure(rate)))
    return words.together(parts)


def _ranking(words: Wording, keys: list[Key]) -> str:
    return words.join(
        words.gettext(
            "{name} with {figure}",
            name=words.quoted(words.category(key.outcome, key.category)),
            figure=words.figure(words.edition[key]),
        )
        for key in keys
    )


def _withheld_note(words: Wording, keys: list[Key]) -> str:
    """Say that a ranking is partial. Otherwise it would bound what is withheld, or be false."""
    is_partial = any(words.edition[key].withheld for key in keys)
    return words.gettext("Withheld groups are not ranked.") if is_partial else ""


def _largest_occupations(words: Wording, keys: list[Key]) -> str:
    if not (ranked := largest(words, keys, _LARGEST_NAMED + 1)):
        return ""
    parts = [
        words.gettext(
            "The occupation groups with the largest shares of vacancies were {ranking}.",
            ranking=_ranking(words, ranked[:_LARGEST_NAMED]),
        )
    ]
    if len(leaders(words, keys)) > 1:
        parts.append(words.gettext("The largest groups are too close to rank."))
    elif any(words.edition[a].overlaps(words.edition[b]) for a, b in pairwise(ranked)):
        parts.append(words.gettext("After the first, the groups are too close to rank."))
    return words.together([*parts, _withheld_note(words, keys)])


def _commonest(words: Wording, outcome: str) -> str:
    """Name a category as the commonest only if it is clearly ahead of the next."""
    keys = category_shares(words, words.edition.headline, outcome)
    if not (top := leaders(words, keys)):
        return ""
    if len(top) == 1:
        sentence = words.gettext(
            "{name}: the commonest was {category}, with a share of {figure}.",
            name=words.outcome(outcome),
            category=words.quoted(words.category(outcome, top[0].category)),
            figure=words.figure(words.edition[top[0]]),
        )
    else:
        sentence = words.gettext(
            "{name}: the largest shares were too close to rank, among them {ranking}.",
            name=words.outcome(outcome),
            ranking=_ranking(words, top[:_LARGEST_NAMED]),
        )
    other = commonest_with_unidentified(words, keys)
    return words.together([sentence, other, _withheld_note(words, keys)])


def _number(words: Wording, key: Key) -> str:
    edition = words.edition
    figure = words.figure(edition[key])
    if edition.is_built_in(key.outcome) and key.statistic == "vacancy_median":
        first = words.gettext(
            "The median pay on offer was {figure} a month, gross and for full-time work.",
            figure=figure,
        )
    else:
        first = words.gettext("{name}: {figure}.", name=words.measure(key), figure=figure)
    low, high = (edition[key._replace(statistic=f"vacancy_{p}")] for p in ("p10", "p90"))
    parts = [first]
    if low.is_shown and high.is_shown:
        parts.append(
            words.gettext(
                "For eight vacancies in ten it was between {low} and {high}.",
                low=words.figure(low),
                high=words.figure(high),
            )
        )
    if edition.is_pay(key.outcome):
        parts += [reading_note(words, [key]), pay_shares(words)]
    return words.together(parts)


def pay_shares(words: Wording) -> str:
    """Tell how often pay is only a lower bound, and how often it is the minimum wage."""
    edition = words.edition
    shown = [key for key in edition.pay_shares if edition[key].is_shown]
    sentences = [_share(words, key) for key in shown]
    if "pay_lower_bound" not in {key.outcome for key in shown}:
        sentences.insert(0, words.gettext("An offer may give only a lower bound."))
    return words.together(sentences)


def _share(words: Wording, key: Key) -> str:
    name, figure = key.outcome, words.figure(words.edition[key])
    if key.statistic != "vacancy_share":
        return words.gettext("{name}: {figure}.", name=words.measure(key), figure=figure)
    is_standard = words.edition.is_built_in(name) and not words.is_renamed(name)
    if is_standard and (sentence := words.names.sentence(name, words.code)):
        return words.fill(sentence, figure=figure)
    return words.gettext("{name}: {figure} of vacancies.", name=words.outcome(name), figure=figure)


def _condition(words: Wording, key: Key) -> str:
    edition, first = words.edition, _share(words, key)
    total, mean = (edition[key._replace(statistic=each)] for each in ("vacancy_total", "mean"))
    if key.statistic != "vacancy_share" or not (total.is_shown and mean.is_shown):
        return first
    second = words.ngettext(
        "That is {value} vacancy {interval}; at the average employer the share was {mean}.",
        "That is {value} vacancies {interval}; at the average employer the share was {mean}.",
        total.rounded,
        value=words.value(total),
        interval=words.interval(total),
        mean=words.figure(mean),
    )
    return words.together([first, second])
