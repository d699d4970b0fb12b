"""The diagnostics that the quality report draws, and their limits."""

from collections.abc import Callable
from typing import NamedTuple

from pipelines.reporting.content.edition import Edition
from pipelines.reporting.content.tables import Row


class Diagnostic(NamedTuple):
    """A measure for which more is worse. The limits are rules of thumb."""

    title: str
    reading: str
    table: str
    measure: Callable[[Row], float | None]  # None for a row that does not count
    limit: float | None
    is_fraction: bool = True


DIAGNOSTICS = (
    Diagnostic(
        "Covariate balance",
        "The largest gap left between the register and the survey after weighting or matching, in "
        "standard deviations.",
        "balance",
        # Only the gap is shown, since a category's share could describe a single employer.
        lambda row: row["gap_after"] and abs(row["gap_after"]),
        0.1,
        is_fraction=False,
    ),
    Diagnostic(
        "Donors lost to uneven weights",
        "How far the effective sample size falls short of the number of donors.",
        "effective_sample_size",
        lambda row: row["effective_donors"] and 1 - row["effective_donors"] / row["donors"],
        0.75,
    ),
    Diagnostic(
        "Extrapolation",
        "The share of employers whose propensity or prediction lies outside the donors’ range.",
        "overlap",
        lambda row: row["outside_share"] if row["sample"] == "survey" else None,
        0.05,
    ),
    Diagnostic(
        "Donor reuse",
        "The largest share of a matching estimate that comes from one donor.",
        "donor_reuse",
        lambda row: row["largest_share"],
        0.02,
    ),
    Diagnostic(
        "Match distances",
        "The 95th percentile of the distance to donors. For nearest neighbours, 1 is one differing "
        "category. The scales differ between methods, so there is no limit.",
        "match_distances",
        lambda row: row["p95"],
        None,
        is_fraction=False,
    ),
    Diagnostic(
        "Variance from the register",
        "The donors’ part of the variance of the mean. Where it is large, a bigger survey would "
        "not help.",
        "variance_components",
        lambda row: row["v2_share"] if row["statistic"] == "mean" else None,
        None,
    ),
)


def worst_values(edition: Edition, diagnostic: Diagnostic) -> dict[str, tuple[float, str]]:
    """Return each estimator's worst value over the outcomes, and the outcome that has it."""
    found: dict[str, tuple[float, str]] = {}
    for row in edition.rows(diagnostic.table):
        name, value = row["estimator"], diagnostic.measure(row)
        if name == "naive" or value is None:
            continue
        # A distance between two amounts of pay is not on the scale of one between shares.
        if diagnostic.table == "match_distances" and edition.kinds.get(row["outcome"]) == "number":
            continue
        if name not in found or value > found[name][0]:
            found[name] = value, row["outcome"]
    return {name: found[name] for name in edition.estimators if name in found}
