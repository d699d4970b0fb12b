"""The table of figures, and warnings that sum up its caveats."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimation.arrays import Floats, ratio
from estimation.errors import ConvergenceError, EstimationWarning, ReplicateWarning, listing
from estimation.estimators.figures import Figures
from estimation.judging.caveats import CAVEATS, codes_of
from estimation.judging.degrees import domain_layout
from estimation.judging.verdict import judge
from estimation.variance.uncertainty import Uncertainty

Key = tuple[str, str]  # outcome and estimator
Columns = dict[str, np.ndarray]
FIGURE = ["outcome", "estimator", "category", "statistic", "domain", "level"]
MAX_FAILED_SHARE = 0.25


def rows_of(measured: Sequence[tuple[Figures, Uncertainty]], confidence: float) -> Columns:
    """The columns of one outcome and estimator: by category, then statistic, then domain."""
    table = joined([_columns(figures, each, confidence) for figures, each in measured])
    levels: list[str | None] = [None, *(measured[0][0].outcome.levels or ())]
    order = np.lexsort(
        (
            np.concatenate([figures.targets.places for figures, _ in measured]),
            np.concatenate([[levels.index(f.category)] * len(f.targets) for f, _ in measured]),
        )
    )
    return {name: column[order] for name, column in table.items()}


def joined(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def as_table(columns: Columns) -> pd.DataFrame:
    texts = {name: pd.array(columns[name], dtype="str") for name in (*FIGURE, "caveats")}
    return pd.DataFrame({name: texts.get(name, values) for name, values in columns.items()})


def caveat_warnings(table: pd.DataFrame) -> list[EstimationWarning]:
    """One warning for each kind of caveat, however many figures have it.

    Args:
        table: Figures, as `to_frame(overall=True)` gives them.

    Returns:
        The warnings. They name estimators, outcomes and domains, but give no figure.

    Example:
        >>> row = {"outcome": "y", "estimator": "dr", "domain": "size", "caveats": "few_donors"}
        >>> len(caveat_warnings(pd.DataFrame([row | {"level": "S"}, row | {"level": "M"}])))
        1
    """
    found = []
    codes = [codes_of(text) for text in table["caveats"].tolist()]
    seen = {code for own in codes for code in own}
    for code, caveat in CAVEATS.items():
        if caveat.warning and code in seen:
            rows = table.loc[[code in own for own in codes]]
            places = (rows["domain"] + " " + rows["level"]).fillna("the whole population").unique()
            found.append(
                caveat.warning(
                    f"{caveat.text} That concerns {len(rows):,} of {len(table):,} figures "
                    f"({code}): {listing(rows['estimator'].unique())} for "
                    f"{listing(rows['outcome'].unique())}, in {listing(places)}."
                )
            )
    return found


def _columns(figures: Figures, uncertainty: Uncertainty, confidence: float) -> Columns:
    """The judged figures as the columns of `Result.to_frame`, and any bootstrap deviations."""
    targets, estimate = figures.targets, figures.estimates
    failed = _report_replicates(figures, uncertainty)
    verdict = judge(figures, uncertainty, confidence)
    layout = domain_layout(targets.samples, targets.domains)

    def root(variance: Floats) -> Floats:
        return np.abs(verdict.scale) * np.sqrt(variance)

    def for_all(value: object) -> np.ndarray:
        return np.full(len(targets), value, dtype=object)

    se = root(uncertainty.reported)
    columns = {
        "outcome": for_all(figures.outcome.name),
        "estimator": for_all(figures.label),
        "category": for_all(figures.category),
        "statistic": np.array([each.name for each in targets.statistics], dtype=object),
        "domain": np.array(targets.domains.names, dtype=object)[targets.domain],
        "level": np.array(targets.domains.levels, dtype=object)[targets.domain],
        "estimate": estimate,
        "se": se,
        "cv": ratio(se, np.abs(estimate), otherwise=np.nan),
        "ci_low": verdict.low,
        "ci_high": verdict.high,
        "se_analytic": root(uncertainty.v1 + uncertainty.v2),
        "se_v1": root(uncertainty.v1),
        "se_v2": root(uncertainty.v2),
        "v1": root(uncertainty.v1) ** 2,
        "v2": root(uncertainty.v2) ** 2,
        "n_nonprob": layout.donor_clusters[targets.domain].astype(np.int64),
        "n_survey": layout.units[targets.domain].astype(np.int64) * (not targets.samples.totals),
        "failed_replicates": np.full(len(targets), failed),
    }
    if uncertainty.with_v2 is not None and uncertainty.refitted is not None:
        columns |= {"se_with_v2": root(uncertainty.with_v2), "se_refit": root(uncertainty.refitted)}
    if uncertainty.bootstrap:
        columns["deviations"] = uncertainty.bootstrap.values * verdict.scale[:, None]
    return columns | {"df": verdict.degrees, "caveats": np.array(verdict.caveats, dtype=object)}


def _report_replicates(figures: Figures, uncertainty: Uncertainty) -> int:
    """Count the replicates that failed. Warn of them, or refuse if they are too many."""
    deviations = uncertainty.bootstrap or uncertainty.mini
    if deviations is None:
        return 0
    samples, total = figures.targets.samples, deviations.values.shape[1]
    subject = f"{figures.label} for '{figures.outcome.name}'"
    if deviations.failed > MAX_FAILED_SHARE * total:
        raise ConvergenceError(
            f"{subject}: {deviations.failed} of {total} replicates did not converge, too many for "
            "a standard error. Merge rare categories, or use the analytic variance."
        )
    if deviations.failed:
        samples.warn(
            ReplicateWarning(
                f"{subject}: {deviations.failed} of {total} replicates did not converge and were "
                "left out."
            )
        )
    if deviations.repaired:
        samples.warn(
            ReplicateWarning(
                f"{deviations.repaired} of {total} replicates lost every donor of a category, "
                "which was then fitted to its donors in the full sample."
            )
        )
    return deviations.failed
