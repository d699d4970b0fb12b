"""What became of the register's offers: how many the figures rest on, and what was left out."""

from collections import Counter
from typing import NamedTuple

from pipelines.cleaning.fates import LINKING
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.figures import Figure
from pipelines.reporting.content.tables import key_of, numbers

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


def funnel(edition: Edition) -> Funnel:
    """Add up the rows of `offer_fates`."""
    fates = edition.rows("offer_fates")
    rows = [Offers(r["fate"], r["meaning"], r["offers"], r["vacancies"] or 0) for r in fates]
    reasons = [row for row in rows if row.name != LINKED]
    return Funnel(
        _total("", "Downloaded", rows),
        reasons,
        _total("", "Dropped, in all", reasons),
        _total("", "Eligible", [row for row in rows if row.name in LINKING]),
        _total(LINKED, "Linked to an employer", [row for row in rows if row.name == LINKED]),
    )


def missing_offers(edition: Edition) -> dict[str, Figure]:
    """Count the linked offers that lack each outcome. Pay's count stands for its shares too."""
    counts: Counter[str] = Counter()
    for row in edition.rows("missing_values"):
        counts[row["outcome"]] += row["offers"]
    untold = {*edition.unavailable, *(key.outcome for key in edition.pay_shares)}
    return {
        name: Figure(
            "count", count, source=edition.source("missing_values", "offers", outcome=name)
        )
        for name, count in counts.items()
        if name not in untold
    }


def sample_sizes(edition: Edition) -> dict[str, Figure]:
    """Count the employers in each source, as `n_survey` and `n_nonprob`, if they can be shown."""
    rows = [row for row in edition.rows("estimates") if row["estimator"] == edition.headline]
    if not (shown := [row for row in rows if not row["suppressed"]]):
        return {}
    # An outcome counts only the employers that have a value of it, so take the fullest.
    row = max(shown, key=lambda row: row["n_nonprob"])
    where = key_of(row)._asdict()
    return {
        column: Figure(
            "count", *numbers(row, column), source=edition.source("estimates", column, **where)
        )
        for column in ("n_survey", "n_nonprob")
    }


def _total(name: str, meaning: str, rows: list[Offers]) -> Offers:
    return Offers(name, meaning, sum(row.offers for row in rows), sum(row.places for row in rows))
