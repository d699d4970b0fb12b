"""Which categories of an outcome there are to show, and which are the largest."""

from pipelines.reporting.content.figures import SURVEY, SURVEY_OCCUPATION, Key
from pipelines.reporting.text.wording import Wording
from pipelines.settings.names import OCCUPATION


def category_shares(words: Wording, estimator: str, outcome: str) -> list[Key]:
    """Return the share of each category, in the customary order."""
    edition, categories = words.edition, words.categories(estimator, outcome)
    for statistic in ("vacancy_share", "mean"):
        keys = [Key(estimator, outcome, statistic, category) for category in categories]
        if keys and keys[0] in edition.national:
            return keys
    return []


def occupation_shares(words: Wording) -> list[Key]:
    """Return the survey's own major groups if it has them, and otherwise the offers' groups."""
    if from_survey := category_shares(words, SURVEY, SURVEY_OCCUPATION):
        return from_survey
    is_estimated = words.edition.is_built_in(OCCUPATION)
    return category_shares(words, words.edition.headline, OCCUPATION) if is_estimated else []


def largest(words: Wording, keys: list[Key], count: int) -> list[Key]:
    """Return the largest that are shown. A pooled level is no group, so it is not ranked."""
    edition = words.edition
    shown = [key for key in keys if edition[key].is_shown and not _is_pooled(key)]
    return sorted(shown, key=lambda key: -edition[key].estimate)[:count]


def leaders(words: Wording, keys: list[Key]) -> list[Key]:
    """Return the largest category, and those whose intervals reach its own.

    Shares of one whole tend to err in opposite directions. Intervals that do not meet show a real
    difference whatever that correlation is, and a reader can check the rule from the page.
    """
    edition, ranked = words.edition, largest(words, keys, len(keys))
    return [key for key in ranked if key == ranked[0] or edition[key].overlaps(edition[ranked[0]])]


def _is_pooled(key: Key) -> bool:
    return key.category == "other" or (key.outcome == OCCUPATION and key.category.endswith("x"))
