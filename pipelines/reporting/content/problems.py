"""What went wrong in a quarter: estimators that could not be fitted, checks and warnings."""

from typing import NamedTuple

from estimation import CAVEATS, CROSS
from pipelines.estimating.samples import MODELLED_GROUP, OCCUPATION
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.tables import Row
from pipelines.settings.methods import PAPER_ESTIMATORS

FITTED_CHECK, VALIDATION_CHECK = "estimators_fitted", "validation_passes"


class Failure(NamedTuple):
    """An estimator's failure at a term. Its message is the first outcome's, or None if secret."""

    estimator: str
    term: str | None
    outcomes: list[str]
    message: str | None


def failures(edition: Edition) -> list[Failure]:
    grouped: dict[tuple[str, str | None], list[Row]] = {}
    for row in edition.rows("estimator_failures"):
        grouped.setdefault((row["estimator"], row["term"]), []).append(row)
    return [
        Failure(
            estimator,
            term,
            [row["outcome"] for row in rows if row["outcome"]],
            None if _is_secret(edition, rows[0]) else rows[0]["message"],
        )
        for (estimator, term), rows in grouped.items()
    ]


def stand_ins(edition: Edition) -> list[str]:
    """Return the estimators that were not asked for, but were fitted because others failed."""
    asked = edition.recorded["estimation"]["estimators"]
    asked = asked or [*PAPER_ESTIMATORS, *edition.recorded["estimators"]]
    return [name for name in edition.estimators if name not in asked]


def pooling(edition: Edition) -> list[Row]:
    """Return the thin groups of each term that the headline pools, or else its thinnest group.

    A group's size is None if it is tiny, or is withheld among the figures of agreement.
    """
    fewest = edition.recorded["publication"]["min_employers"]
    by_term: dict[tuple[str, str], list[Row]] = {}
    for row in edition.rows("pooling"):
        if row["estimator"] == edition.headline and row["category"]:
            term = OCCUPATION if row["term"] == MODELLED_GROUP else row["term"]
            by_term.setdefault((row["outcome"], term), []).append(row | {"term": term})
    found = []
    for rows in by_term.values():
        thinnest = min(rows, key=lambda row: row["units_in_both"])
        for row in [row for row in rows if row["thin"]] or [thinnest]:
            same = edition.comparison.agreement("employers_in_both", row["term"], row["category"])
            is_secret = edition.withholds_totals or same.withheld or row["units_in_both"] < fewest
            found.append(row | {"units_in_both": None} if is_secret else row)
    return sorted(found, key=lambda row: not row["thin"])


def checks(edition: Edition) -> list[Row]:
    """Return the checks. A message is None where it would quote a figure that is withheld."""
    secret = {FITTED_CHECK} if any(each.message is None for each in failures(edition)) else set()
    return [
        row | {"message": None} if edition.withholds_totals or row["name"] in secret else row
        for row in edition.rows("checks")
    ]


def other_failed_checks(edition: Edition) -> list[Row]:
    """Return the failed checks that no other notice on the page tells of."""
    misses = any(each.failed for each in edition.comparison.headline_validations)
    told = {FITTED_CHECK, VALIDATION_CHECK} if misses else {FITTED_CHECK}
    told |= {
        row["name"] for row in edition.rows("checks") if row["message"] in edition.release.held
    }
    return [row for row in checks(edition) if row["passed"] is False and row["name"] not in told]


def warnings(edition: Edition) -> list[str]:
    """Return the estimators' warnings, but not those of caveats, which name withheld cells."""
    of_caveats = {each.warning.__name__ for each in CAVEATS.values() if each.warning}
    return [row["message"] for row in edition.rows("warnings") if row["kind"] not in of_caveats]


def _is_secret(edition: Edition, failure: Row) -> bool:
    """Say whether a failure's message, which counts its term's employers, may reveal a cell."""
    fewest = edition.recorded["publication"]["min_employers"]
    sizes = [size for size in (failure["in_cbop"], failure["in_survey"]) if size is not None]
    hidden = (
        f"{key.domain}[{key.level}]"
        for key, figure in edition.figures.items()
        if figure.withheld and key.domain and CROSS not in key.domain and not key.category
    )
    return (
        edition.withholds_totals
        or any(0 < size < fewest for size in sizes)
        or any(cell in (failure["term"] or "") for cell in hidden)
    )
