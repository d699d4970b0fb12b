"""What agreement, validation and sensitivity found, in a sentence each."""

from pipelines.reporting.content import problems
from pipelines.reporting.content.comparison import BASELINE, Validation
from pipelines.reporting.content.figures import Figure, Key
from pipelines.reporting.text.wording import Wording

_ODDS = ("odds x0.5", "odds x2")


def failed_validations(words: Wording) -> list[Validation]:
    """Return the groups in which the headline failed, in the customary order."""
    failed = [each for each in words.edition.comparison.headline_validations if each.failed]
    return sorted(failed, key=lambda each: words.order(each.variable, each.category))


def validation_warning(words: Wording) -> str:
    """Return the warning that stands beside the headline if validation failed."""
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
    """Give the verdict and the widest gap, since a small sample lets even a wide one pass."""
    if not (validations := words.edition.comparison.headline_validations):
        return words.gettext("The method could not be validated against the survey this quarter.")
    if failed := failed_validations(words):
        verdict = words.gettext(
            "Used on occupations, which the survey measures too, the method differs from the "
            "survey by more than sampling error."
        )
    else:
        verdict = words.gettext(
            "Used on occupations, which the survey measures too, the method is within sampling "
            "error of the survey in every group."
        )
    if not (shown := [each for each in failed or validations if each.from_register.is_shown]):
        return verdict
    widest = max(shown, key=lambda each: abs(each.gap.estimate))
    gap = words.gettext(
        "It is furthest off for {group}: it gives {method} of the average employer’s vacancies, "
        "and the survey {survey}.",
        group=words.quoted(words.category(widest.variable, widest.category)),
        method=words.figure(widest.from_register),
        survey=words.figure(widest.from_survey),
    )
    return words.together([verdict, gap])


def agreement_finding(words: Wording) -> str:
    both = words.edition.comparison.agreement("employers_in_both")
    same = words.edition.comparison.agreement("same_count_share")
    if not both.is_shown:
        return ""
    if not same.is_shown:
        return words.ngettext(
            "The two sources share {count} employer with a vacancy.",
            "The two sources share {count} employers with a vacancy.",
            both.estimate,
            count=words.value(both),
        )
    return words.ngettext(
        "The two sources share {count} employer with a vacancy, and give the same number of "
        "vacancies for {same} of those employers.",
        "The two sources share {count} employers with a vacancy, and give the same number of "
        "vacancies for {same} of those employers.",
        both.estimate,
        count=words.value(both),
        same=words.figure(same),
    )


def thin_overlap_finding(words: Wording) -> str:
    """Name the groups that have too few employers in both sources for their own correction."""
    thin = [row for row in problems.pooling(words.edition) if row["thin"]]
    groups = dict.fromkeys(words.quoted(words.level(row["term"], row["category"])) for row in thin)
    if not groups:
        return ""
    return words.gettext(
        "Few employers are in both sources among {groups}, so the correction for them is partly "
        "borrowed from other employers.",
        groups=words.join(groups),
    )


def sensitive_key(words: Wording) -> Key | None:
    """Return the figure whose scenarios are told: a key figure if any has them."""
    scenarios = words.edition.comparison.scenarios
    keys = [*words.edition.key_figures, *scenarios]
    return next((key for key in keys if _of_the_model(scenarios.get(key, {}))), None)


def _of_the_model(scenarios: dict[str, Figure]) -> list[Figure]:
    """Return the scenarios that vary the model, as opposed to the offers that it is given."""
    return [
        figure
        for name, figure in scenarios.items()
        if figure.is_shown and name != BASELINE and not name.endswith(" offers")
    ]


def scenario_name(words: Wording, name: str) -> str:
    """Name a scenario of the table `sensitivity`, in English."""
    if name == BASELINE:
        return "As published"
    if name.startswith("odds x"):
        return f"Odds outside {words.register} × {name.removeprefix('odds x')}"
    if not name.endswith(" offers"):
        return f"Model {name}"
    for group in words.edition.rows("offer_groups"):
        if name == f"without {group['name']} offers":
            return f"Without the offers: {group['meaning'][0].lower()}{group['meaning'][1:]}"
    return name.capitalize()


def sensitivity_finding(words: Wording) -> str:
    if not (key := sensitive_key(words)):
        return ""
    scenarios, published = words.edition.comparison.scenarios[key], words.edition[key]
    if not scenarios.keys() >= set(_ODDS):  # a number has no odds
        furthest = max(
            _of_the_model(scenarios), key=lambda each: abs(each.estimate - published.estimate)
        )
        return words.gettext(
            "Leaving any one characteristic of employers out of the model moves {name} from "
            "{figure} to {furthest} at most.",
            name=words.quoted(words.measure(key)),
            figure=words.figure(published),
            furthest=words.value(furthest),
        )
    half, double = (scenarios[name] for name in _ODDS)
    return words.gettext(
        "If the odds of {name} at employers outside {register} were half or twice what the model "
        "assumes, the {statistic} would be {half} or {double}.",
        name=words.quoted(words.subject(key)),
        statistic=words.statistic(key),
        half=words.value(half),
        double=words.value(double),
    )
