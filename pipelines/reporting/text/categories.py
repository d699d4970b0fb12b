"""Which categories of an outcome there are to show, and which are the largest."""

from pipelines.reporting.content.figures import SURVEY, SURVEY_OCCUPATION, Key
from pipelines.reporting.text.wording import Wording
from pipelines.settings.names import OCCUPATION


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
