"""The quality report's plain answers: whether the headline can be used, and what supports it."""

from typing import NamedTuple

from pipelines.reporting.content.figures import SURVEY, Key
from pipelines.reporting.text.evidence import failed_validations
from pipelines.reporting.text.wording import Wording


class Verdict(NamedTuple):
    question: str
    answer: str
    reason: str


def verdicts(words: Wording) -> list[Verdict]:
    return [
        Verdict("Can the headline be used?", *_usability(words)),
        Verdict("Did validation pass?", *_validation(words)),
    ]


def _usability(words: Wording) -> tuple[str, str]:
    """Judge the key figures by their marks and by validation. The worst finding decides."""
    edition = words.edition
    keys = edition.key_figures
    if edition.release.held:
        return "Not yet.", "The checks named above hold this draft."
    if not any(edition[key].is_shown for key in keys):
        return "No.", "No key figure can be published."

    def name(key: Key) -> str:
        return words.quoted(words.measure(key))

    unfit = [k for k in keys if not edition[k].is_shown or set(edition[k].marks) - {"caution"}]
    doubtful = [key for key in keys if key not in unfit and edition[key].marks]
    faults = [f"{name(key)} ({words.quality(edition[key])})" for key in unfit]
    reasons = [f"Draw no conclusion from {words.join(faults)}."] if unfit else []
    reasons += [f"Take care with {words.join(map(name, doubtful))}."] if doubtful else []
    reasons = reasons or ["Every key figure is precise enough for ordinary use."]
    if has_failed := bool(failed_validations(words)):
        reasons.append(
            "Since validation failed, figures from job offers may be biased. The survey’s own "
            "figures do not depend on it."
        )
    if {key for key in keys if key.estimator != SURVEY} <= set(unfit) and unfit:
        answer = "No." if unfit == keys else "Only the survey’s own figures."
    elif unfit:
        answer = "Only in part."
    elif has_failed:
        answer = "Only with care."
    elif not edition.comparison.headline_validations:
        answer = "Yes, but the method is untested."
    else:
        answer = "Yes, with care." if doubtful else "Yes."
    return answer, " ".join(reasons)


def _validation(words: Wording) -> tuple[str, str]:
    groups = len(words.edition.comparison.headline_validations)
    if not groups:
        return "It could not be made.", (
            "It needs the survey’s vacancies by occupation (inputs.occupations), and offers from "
            "which the headline can estimate them."
        )
    test = f"From job offers alone, {words.edition.headline}"
    if failed := len(failed_validations(words)):
        return "No.", f"{test} misses the survey’s share in {failed} of {groups} occupation groups."
    return "Yes.", f"{test} finds the survey’s share in all {groups} occupation groups."


def agreement_on_one_base(words: Wording) -> str:
    """Split the surveyed employers that have offers into three parts that add up to all of them."""
    surveyed, both, same_share = map(
        words.edition.comparison.agreement,
        ("surveyed_in_cbop", "employers_in_both", "same_count_share"),
    )
    if not (surveyed.is_shown and both.is_shown and same_share.is_shown):
        return ""
    whole, same = surveyed.estimate, same_share.estimate * both.estimate
    return words.fill(
        "Of the {surveyed} surveyed employers that have offers in {register}, {same} report the "
        "same number of vacancies. The other {differing} report another count: {none} report no "
        "vacancy, and {other} a different number.",
        surveyed=words.value(surveyed),
        same=words.percent(same, whole),
        differing=words.percent(whole - same, whole),
        none=words.percent(whole - both.estimate, whole),
        other=words.percent(both.estimate - same, whole),
    )
