"""What went wrong in a quarter: estimators that could not be fitted, checks and warnings."""

from typing import NamedTuple

from estimation import CAVEATS, CROSS
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.tables import Row

FITTED_CHECK, VALIDATION_CHECK = "estimators_fitted", "validation_passes"


class Failure(NamedTuple):
    """One estimator's, at one term. The message is that of the first outcome, or None if secret."""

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


def checks(edition: Edition) -> list[Row]:
    """A message is None where it would quote a figure that is withheld."""
    is_secret = {FITTED_CHECK: any(each.message is None for each in failures(edition))}
    return [
        row | {"message": None} if edition.withholds_totals or is_secret.get(row["name"]) else row
        for row in edition.rows("checks")
    ]


def other_failed_checks(edition: Edition) -> list[Row]:
    """Those not told already by `failures`, the warning on validation, or a draft's own notice."""
    misses = any(each.failed for each in edition.comparison.headline_validations)
    told = {FITTED_CHECK, VALIDATION_CHECK} if misses else {FITTED_CHECK}
    told |= {
        row["name"] for row in edition.rows("checks") if row["message"] in edition.release.held
    }
    return [row for row in checks(edition) if row["passed"] is False and row["name"] not in told]


def warnings(edition: Edition) -> list[str]:
    """The estimators' own. Those that sum up a caveat name cells, the withheld ones too."""
    of_caveats = {each.warning.__name__ for each in CAVEATS.values() if each.warning}
    return [row["message"] for row in edition.rows("warnings") if row["kind"] not in of_caveats]


def _is_secret(edition: Edition, failure: Row) -> bool:
    """A message gives its term's employers in both samples, and the term may be a tiny cell."""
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
