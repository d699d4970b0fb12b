"""The table of figures, with a warning for everything in it that needs one."""

import numpy as np
import pandas as pd
from scipy import special

from estimation.arrays import Floats
from estimation.errors import ConvergenceError, DomainWarning, ReplicateWarning, listing
from estimation.estimators.estimator import Estimator
from estimation.estimators.statistics import Targets
from estimation.samples import Samples
from estimation.variance.uncertainty import Uncertainty

Key = tuple[str, str]  # outcome and estimator
MAX_FAILED_SHARE = 0.25


def estimates_table(
    estimators: dict[Key, Estimator],
    uncertainties: dict[Key, Uncertainty],
    targets: Targets,
    confidence: float,
) -> pd.DataFrame:
    parts = [
        _columns(key, each, uncertainties[key], targets, confidence)
        for key, each in estimators.items()
    ]
    figures = len(targets.labels)
    table = pd.DataFrame(
        {
            "outcome": np.repeat([outcome for outcome, _ in estimators], figures),
            "estimator": np.repeat([label for _, label in estimators], figures),
            **{
                name: pd.array(
                    np.tile(targets.labels[name].to_numpy(object), len(parts)), dtype="str"
                )
                for name in ("statistic", "domain", "level")
            },
            **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        }
    )
    if (undefined := table[np.isnan(table["se"].to_numpy())]).size:
        names = (undefined["domain"].fillna("all") + " " + undefined["level"].fillna("")).unique()
        targets.samples.warn(
            DomainWarning(
                f"Too few units for an estimate or its standard error in {listing(names)} "
                f"({listing(undefined['estimator'].unique())}); those are left empty."
            )
        )
    return table


def interval(estimate: Floats, se: Floats, confidence: float) -> tuple[Floats, Floats]:
    margin = special.ndtri(0.5 + confidence / 2) * se
    return estimate - margin, estimate + margin


def _columns(
    key: Key, estimator: Estimator, uncertainty: Uncertainty, targets: Targets, confidence: float
) -> dict[str, np.ndarray]:
    samples, fit = estimator.samples, estimator.full_fit
    estimate = targets.evaluate(fit, samples.block)[:, 0]
    if not np.isfinite(estimate[0]):
        raise ConvergenceError(
            f"{key[1]} gives no finite estimate for '{key[0]}'. Is a denominator zero?"
        )
    n_nonprob = (
        targets.donors.units if targets.donors else np.full(len(estimate), len(samples.donors))
    )
    # One unit shows no variation, which would pass for a standard error of zero.
    units = n_nonprob if fit.imputed is None or samples.totals else targets.survey.units
    measurable = np.isfinite(estimate) & (units > 1)

    def root(variance: Floats) -> Floats:
        return np.where(measurable, np.sqrt(variance), np.nan)

    se = root(uncertainty.reported)
    low, high = interval(estimate, se, confidence)
    y = samples.outcomes[estimator.outcome]
    if y.min() >= 0 and y.max() <= 1:
        low, high = (np.where(targets.is_share, np.clip(end, 0, 1), end) for end in (low, high))
        if (targets.is_share & ((estimate < -1e-9) | (estimate > 1 + 1e-9))).any():
            samples.warn(
                DomainWarning(
                    f"{key[1]} puts a share of '{key[0]}' outside 0 to 1. Try family='binomial'."
                )
            )
    columns = {
        "estimate": estimate,
        "se": se,
        "cv": np.divide(se, np.abs(estimate), out=np.full_like(se, np.nan), where=estimate != 0),
        "ci_low": low,
        "ci_high": high,
        "se_analytic": root(uncertainty.v1 + uncertainty.v2),
        "se_v1": root(uncertainty.v1),
        "se_v2": root(uncertainty.v2),
        "v1": root(uncertainty.v1) ** 2,
        "v2": root(uncertainty.v2) ** 2,
        "n_nonprob": n_nonprob,
        "n_survey": targets.survey.units * (samples.totals is None),
        "failed_replicates": np.full(len(estimate), _report_replicates(samples, key, uncertainty)),
    }
    if uncertainty.with_v2 is not None:
        columns["se_with_v2"] = root(uncertainty.with_v2)
    return columns


def _report_replicates(samples: Samples, key: Key, uncertainty: Uncertainty) -> int:
    deviations = uncertainty.bootstrap or uncertainty.mini
    if deviations is None:
        return 0
    total, subject = deviations.values.shape[1], f"{key[1]} for '{key[0]}'"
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
