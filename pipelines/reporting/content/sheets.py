"""Which table of the workbook holds each figure. The bulletin points its readers to them."""

from typing import NamedTuple

from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.figures import SURVEY, Key


class Topic(NamedTuple):
    """What the figures of one table have in common. A part that they do not share is empty."""

    domain: str
    estimator: str
    outcome: str


HEADLINE = Topic("", "", "")
CHANGES, SERIES = "changes", "series"


def topic_of(key: Key) -> Topic:
    """Give a table to each outcome's categories, and to each of the offers' outcomes by domain."""
    if key.category or (key.domain and key.estimator != SURVEY):
        return Topic(key.domain, key.estimator, key.outcome)
    return Topic(key.domain, "", "")


def is_for_readers(key: Key) -> bool:
    """Leave the sum of employers' shares, which means nothing to readers, to the CSV files."""
    return key.statistic != "total" or (key.estimator == SURVEY and not key.category)


def table_contents(edition: Edition) -> dict[Topic | str, list[Key]]:
    """Return the tables in order: the headline, changes, series, categories, then each domain."""
    by_topic: dict[Topic, list[Key]] = {}
    for key in filter(is_for_readers, edition.figures):
        by_topic.setdefault(topic_of(key), []).append(key)
    has_series = any(len(edition.series(key)) > 1 for key in edition.key_figures)
    tables: dict[Topic | str, list[Key]] = {
        HEADLINE: by_topic.pop(HEADLINE, []),
        CHANGES: [change.key for change in edition.changes],
        SERIES: edition.key_figures if has_series else [],
    }
    domains = ["", *edition.levels]
    tables |= sorted(by_topic.items(), key=lambda table: domains.index(table[0].domain))
    return {topic: keys for topic, keys in tables.items() if keys}
