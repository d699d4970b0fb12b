"""The findings of a quarter in sentences, for the bulletin, the report and the terminal."""

from datetime import date

from pipelines.reporting import glossary
from pipelines.reporting.edition import Change, Validation
from pipelines.reporting.figures import (
    EMPLOYERS,
    SURVEY,
    SURVEY_OCCUPATION,
    VACANCIES,
    VACANCY_RATE,
    Figure,
    Key,
)
from pipelines.reporting.wording import Wording
from pipelines.settings.names import OCCUPATION

_LARGEST_NAMED = 3
_ODDS = ("odds x0.5", "odds x2")


def main_points(words: Wording) -> list[str]:
    """How many vacancies, in which occupations, at what pay, and then each other outcome."""
    edition = words.edition
    points = [_stock(words)]
    if occupations := occupation_shares(words):
        points.append(_largest_occupations(words, occupations))
    for outcome in sorted(edition.kinds, key=lambda name: edition.kinds[name] != "number"):
        if outcome in edition.unavailable:
            points.append(
                words.gettext(
                    "{name}: not available this quarter, because the offers do not record it.",
                    name=words.outcome(outcome),
                )
            )
        elif key := edition.main_key(outcome):
            is_number = edition.kinds[outcome] == "number"
            points.append(_number(words, key) if is_number else _condition(words, key))
        elif not (outcome == OCCUPATION and words.edition.is_built_in(outcome)):
            points.append(_commonest(words, outcome))
    return [point for point in points if point] or [
        words.gettext("There are too few employers for any figure to be released.")
    ]


def category_shares(words: Wording, estimator: str, outcome: str) -> list[Key]:
    """The share of each category, in the customary order."""
    edition, categories = words.edition, words.categories(estimator, outcome)
    for statistic in ("vacancy_share", "mean"):
        keys = [Key(estimator, outcome, statistic, category) for category in categories]
        if keys and keys[0] in edition.national:
            return keys
    return []


def occupation_shares(words: Wording) -> list[Key]:
    """The survey's own major groups where it has them, and otherwise those from the offers."""
    if from_survey := category_shares(words, SURVEY, SURVEY_OCCUPATION):
        return from_survey
    is_estimated = words.edition.is_built_in(OCCUPATION)
    return category_shares(words, words.edition.headline, OCCUPATION) if is_estimated else []


def largest(words: Wording, keys: list[Key], count: int) -> list[Key]:
    """Among those that are shown. A pooled level is no group, so it is not ranked."""
    edition = words.edition
    shown = [key for key in keys if edition[key].is_shown and not _is_pooled(key)]
    return sorted(shown, key=lambda key: -edition[key].estimate)[:count]


def _is_pooled(key: Key) -> bool:
    return key.category == "other" or (key.outcome == OCCUPATION and key.category.endswith("x"))


def _stock(words: Wording) -> str:
    edition, parts = words.edition, []
    if (vacancies := edition[VACANCIES]).is_shown:
        parts.append(
            words.ngettext(
                "On {day} there was an estimated {value} job vacancy {interval}.",
                "On {day} there were an estimated {value} job vacancies {interval}.",
                vacancies.rounded,
                day=words.date(edition.quarter.last_day),
                value=words.value(vacancies),
                interval=words.interval(vacancies),
            )
        )
    if (employers := edition[EMPLOYERS]).is_shown:
        parts.append(
            words.ngettext(
                "{value} employer {interval} had at least one vacancy.",
                "{value} employers {interval} had at least one vacancy.",
                employers.rounded,
                value=words.value(employers),
                interval=words.interval(employers),
            )
        )
    if (rate := edition[VACANCY_RATE]).is_shown:
        parts.append(words.gettext("The job vacancy rate was {figure}.", figure=words.figure(rate)))
    return words.together(parts)


def _ranking(words: Wording, keys: list[Key]) -> str:
    named = [
        words.gettext(
            "{name} with {figure}",
            name=words.quoted(words.category(key.outcome, key.category)),
            figure=words.figure(words.edition[key]),
        )
        for key in largest(words, keys, _LARGEST_NAMED)
    ]
    return words.join(named) if named else ""


def _withheld_note(words: Wording, keys: list[Key]) -> str:
    """Without it, a ranking would put a bound on what is withheld, or be false."""
    is_partial = any(words.edition[key].withheld for key in keys)
    return words.gettext("Withheld groups are not ranked.") if is_partial else ""


def _largest_occupations(words: Wording, keys: list[Key]) -> str:
    if not (ranking := _ranking(words, keys)):
        return ""
    sentence = words.gettext("The occupations most in demand were {ranking}.", ranking=ranking)
    return words.together([sentence, _withheld_note(words, keys)])


def _commonest(words: Wording, outcome: str) -> str:
    keys = category_shares(words, words.edition.headline, outcome)
    if not (top := largest(words, keys, 1)):
        return ""
    sentence = words.gettext(
        "{name}: the commonest was {category}, with a share of {figure}.",
        name=words.outcome(outcome),
        category=words.quoted(words.category(outcome, top[0].category)),
        figure=words.figure(words.edition[top[0]]),
    )
    return words.together([sentence, _withheld_note(words, keys)])


def _number(words: Wording, key: Key) -> str:
    edition = words.edition
    if not (figure := edition[key]).is_shown:
        return ""
    if words.edition.is_built_in(key.outcome) and key.statistic == "vacancy_median":
        first = words.gettext(
            "The median pay on offer was {figure} a month, gross and for full-time work.",
            figure=words.figure(figure),
        )
    else:
        first = words.gettext(
            "{name}: {figure}.", name=words.measure(key), figure=words.figure(figure)
        )
    low, high = (edition[key._replace(statistic=f"vacancy_{p}")] for p in ("p10", "p90"))
    if not (low.is_shown and high.is_shown):
        return first
    spread = words.gettext(
        "For eight vacancies in ten it was between {low} and {high}.",
        low=words.figure(low),
        high=words.figure(high),
    )
    return words.together([first, spread])


def _condition(words: Wording, key: Key) -> str:
    edition, name = words.edition, key.outcome
    if not edition[key].is_shown:
        return ""
    figure = words.figure(edition[key])
    if key.statistic != "vacancy_share":
        return words.gettext("{name}: {figure}.", name=words.measure(key), figure=figure)
    if words.edition.is_built_in(name) and not words.is_renamed(name):
        first = words.gettext(glossary.CONDITIONS[name], figure=figure)
    else:
        first = words.gettext(
            "{name}: {figure} of vacancies.", name=words.outcome(name), figure=figure
        )
    total, mean = (edition[key._replace(statistic=each)] for each in ("vacancy_total", "mean"))
    if not (total.is_shown and mean.is_shown):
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


def change_points(words: Wording) -> list[str]:
    """For the last quarter and the last year, the key figures that moved by more than noise."""
    edition, points = words.edition, []
    by_key = {(change.base, change.key): change for change in edition.changes}
    for base in sorted({change.base for change in edition.changes}, reverse=True):
        tested = [by_key[base, key] for key in edition.key_figures if (base, key) in by_key]
        if not tested:
            continue
        if moved := [_move(words, change) for change in tested if change.figure.excludes_zero]:
            sentence = words.gettext(
                "Since the {nth} quarter of {year}, these changed by more than sampling error: "
                "{changes}.",
                changes=words.join(moved),
                **words.quarter(base),
            )
        else:
            sentence = words.gettext(
                "Since the {nth} quarter of {year}, no key figure changed by more than sampling "
                "error.",
                **words.quarter(base),
            )
        differs = words.gettext("The method’s settings differ between the two quarters.")
        points.append(words.together([sentence, "" if tested[0].same_settings else differs]))
    return points


def _move(words: Wording, change: Change) -> str:
    values = {
        "name": words.quoted(words.subject(change.key)),
        "size": words.figure(change.figure.size()),
    }
    if change.figure.estimate > 0:
        return words.gettext("{name} rose by {size}", **values)
    return words.gettext("{name} fell by {size}", **values)


def failed_validations(words: Wording) -> list[Validation]:
    """The headline's, in the customary order."""
    failed = [each for each in words.edition.headline_validations if each.failed]
    return sorted(failed, key=lambda each: words.order(each.variable, each.category))


def validation_warning(words: Wording) -> str:
    """What stands beside the headline. Empty unless validation failed."""
    if not (failed := failed_validations(words)):
        return ""
    groups = [words.quoted(words.category(each.variable, each.category)) for each in failed]
    return words.ngettext(
        "Validation failed: where the survey can check the method, the two disagree on the group "
        "{groups}. Figures from job offers may be off by more than their intervals show.",
        "Validation failed: where the survey can check the method, the two disagree on the groups "
        "{groups}. Figures from job offers may be off by more than their intervals show.",
        len(groups),
        groups=words.join(groups),
    )


def validation_finding(words: Wording) -> str:
    if not words.edition.headline_validations:
        return words.gettext("The method could not be validated against the survey this quarter.")
    if not (failed := failed_validations(words)):
        return words.gettext(
            "Used on occupations, which the survey measures too, the method agrees with the survey "
            "in every group, within sampling error."
        )
    if not (shown := [each for each in failed if each.from_cbop.is_shown]):
        return words.gettext(
            "Used on occupations, which the survey measures too, the method disagrees with the "
            "survey in a group whose figures are withheld."
        )
    furthest = max(shown, key=lambda each: abs(each.from_cbop.estimate - each.from_survey.estimate))
    return words.gettext(
        "Used on occupations, which the survey measures too, the method is furthest off for "
        "{group}: it gives {method} of the average employer’s vacancies, and the survey {survey}.",
        group=words.quoted(words.category(furthest.variable, furthest.category)),
        method=words.figure(furthest.from_cbop),
        survey=words.figure(furthest.from_survey),
    )


def agreement_finding(words: Wording) -> str:
    edition = words.edition
    both, same = edition.agreement("employers_in_both"), edition.agreement("same_count_share")
    if not both.is_shown:
        return ""
    if not same.is_shown:
        return words.ngettext(
            "{count} employer with a vacancy is in both sources.",
            "{count} employers with a vacancy are in both sources.",
            both.estimate,
            count=words.value(both),
        )
    return words.ngettext(
        "{count} employer with a vacancy is in both sources, and the two give the same number of "
        "vacancies in {same} of cases.",
        "{count} employers with a vacancy are in both sources, and the two give the same number of "
        "vacancies in {same} of cases.",
        both.estimate,
        count=words.value(both),
        same=words.figure(same),
    )


def sensitive_key(words: Wording) -> Key | None:
    """The first key figure that has the scenarios of halved and doubled odds."""
    scenarios = words.edition.scenarios
    keys = [key for key in words.edition.key_figures if key in scenarios]
    return next((key for key in keys if scenarios[key].keys() >= set(_ODDS)), None)


def sensitivity_finding(words: Wording) -> str:
    if not (key := sensitive_key(words)):
        return ""
    half, double = (words.edition.scenarios[key][name] for name in _ODDS)
    return words.gettext(
        "If the odds of {name} at employers outside CBOP were half or twice what the model "
        "assumes, the {statistic} would be {half} or {double}.",
        name=words.quoted(words.subject(key)),
        statistic=words.statistic(key),
        half=words.value(half),
        double=words.value(double),
    )


def sources_note(words: Wording) -> str:
    return words.gettext(
        "The job vacancy survey says how many vacancies there are. What they are like comes from "
        "the Central Job Offers Database (CBOP), which holds the offers placed with labour offices."
    )


def method_note(words: Wording) -> str:
    if words.edition.headline == "naive":
        return words.gettext(
            "The figures describe CBOP’s offers as they are. They are not corrected for the many "
            "employers that do not use it."
        )
    return words.gettext(
        "Many employers do not use CBOP, so a statistical model carries what the offers say over "
        "to similar employers. This assumes that they offer similar jobs, which cannot be fully "
        "tested."
    )


def precision_note(words: Wording) -> str:
    return words.gettext(
        "Intervals cover sampling error, not errors in the model or the sources. Each figure is "
        "rounded to match its precision, so parts may not add up to totals."
    )


def missing_note(words: Wording) -> str:
    counts = [
        words.gettext(
            "{count} for {name}", count=words.value(n), name=words.quoted(words.outcome(name))
        )
        for name, n in words.edition.missing_offers.items()
    ]
    if not counts:
        return ""
    return words.gettext(
        "Offers with no usable value are left out of that figure only ({counts}).",
        counts=words.join(counts),
    )


def snapshot_note(words: Wording) -> str:
    """Empty unless the offers are from another day than the quarter's last."""
    facts = words.edition.facts
    if not facts["snapshot_offset_days"]:
        return ""
    return words.gettext(
        "The job offers are those of {day}, not of the quarter’s last day.",
        day=words.date(date.fromisoformat(facts["snapshot_date"])),
    )


def revision_note(words: Wording) -> str:
    """What this release replaces, and why. Empty for a first release."""
    edition = words.edition
    if not (old := edition.replaces):
        return ""
    day = words.date(old.published_at.date())
    if old.withdrawal:
        parts = [words.gettext("The release of {day} was withdrawn; this one follows it.", day=day)]
    elif edition.is_draft:
        parts = [words.gettext("This draft would replace the release of {day}.", day=day)]
    else:
        parts = [words.gettext("These figures replace those released on {day}.", day=day)]
    if edition.revision and (causes := edition.revision.causes):
        named = [words.gettext(glossary.CAUSES.get(cause, cause)) for cause in causes]
        parts.append(words.gettext("What has changed: {causes}.", causes=words.join(named)))
    if edition.revision and not edition.revised and not edition.withholds_totals:
        parts.append(words.gettext("No key figure has moved."))
    if reason := edition.release.reason:
        parts.append(words.gettext("The reason given: {reason}.", reason=words.quoted(reason)))
    return words.together(parts)


def status_notes(words: Wording) -> list[str]:
    """What a reader must know before any figure."""
    edition = words.edition
    return [
        *[words.gettext("DRAFT: not approved, and not for publication.")] * edition.is_draft,
        *[words.gettext("Synthetic data: these figures describe no real employers.")]
        * edition.facts["synthetic"],
    ]
