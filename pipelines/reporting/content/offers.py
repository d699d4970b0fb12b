"""What became of the register's offers: how many the figures rest on, and what was left out."""

from typing import NamedTuple

from pipelines.cleaning.fates import LINKING
from pipelines.reporting.content.tables import Row

LINKED = "linked"


class Offers(NamedTuple):
    """A number of offers and their places."""

    name: str
    meaning: str
    offers: int
    places: int


class Funnel(NamedTuple):
    """The whole download, split into the offers dropped for each reason and the linked ones."""

    downloaded: Offers
    reasons: list[Offers]
    dropped: Offers
    eligible: Offers  # those that count as vacancies, whether or not they could be linked
    linked: Offers


def funnel(fates: list[Row]) -> Funnel:
    """Add up the rows of `offer_fates`."""
    rows = [Offers(r["fate"], r["meaning"], r["offers"], r["vacancies"] or 0) for r in fates]
    reasons = [row for row in rows if row.name != LINKED]
    return Funnel(
        _total("", "Downloaded", rows),
        reasons,
        _total("", "Dropped, in all", reasons),
        _total("", "Eligible", [row for row in rows if row.name in LINKING]),
        _total(LINKED, "Linked to an employer", [row for row in rows if row.name == LINKED]),
    )


def _total(name: str, meaning: str, rows: list[Offers]) -> Offers:
    return Offers(name, meaning, sum(row.offers for row in rows), sum(row.places for row in rows))
