"""The calibrated replicate weights of one call."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from estimation import columns
from estimation.arrays import Floats, Ints, summing_matrix
from estimation.errors import OptionError, listing
from estimation.estimators.bridged import survey_only
from estimation.estimators.figures import Figures
from estimation.estimators.methods import Bridged, Observed
from estimation.formula.writing import without_columns
from estimation.parallel import single_threaded_blas
from estimation.samples import Samples
from estimation.variance.options import Bootstrap, Variance
from estimation.variance.uncertainty import measure_uncertainty
from estimation.weighting.draws import RHO
from estimation.weighting.weights import calibrated_weights

Fitted = Mapping[tuple[str, str], list[Figures]]
_REPLICATES = 200  # for a call that had no bootstrap


def replicate_weights(
    samples: Samples,
    fitted: Fitted,
    variance: Variance,
    estimator: str | None,
    statistic: str | None,
) -> pd.DataFrame:
    """Do the work of `Result.replicate_weights`, whose help describes the arguments."""
    figures = _of_estimator(fitted, estimator)
    per, method, options = _weighted_by(figures, statistic), figures[0].method, variance
    if not isinstance(options, Bootstrap):
        options = Bootstrap(replicates=_REPLICATES, linearise="all", donor_fpc=variance.donor_fpc)
    donor, share, of_row, index = _rows(samples)
    data = samples.donors.data.iloc[donor].assign(**_outcomes(samples, donor))
    rows = samples.donors.among(donor, data)
    rows.weights = rows.weights * share
    if per and per in data:
        rows.weights *= _sizes(data, per)
    left_out = survey_only(samples, method) if isinstance(method, Bridged) else ()
    found = calibrated_weights(
        without_columns(samples.formula, left_out),
        rows,
        samples.design,
        _means(figures, per, options),
        method=method,
        per=per,
        population_size=None if per else samples.population_size,
        seed=samples.seed,
    )
    used, place = np.unique(of_row, return_inverse=True)
    values = summing_matrix(place, len(used)) @ np.column_stack([found.weights, found.replicates])
    names = ["weight", *(f"replicate_{number}" for number in range(1, values.shape[1]))]
    weights = pd.DataFrame(values, index[used], names)
    targets = found.targets.assign(variable=found.targets["variable"].str.strip())
    relaxed = targets[targets["relaxed"] | (targets["relaxed_replicates"] > 0)]
    weights.attrs |= {"rho": RHO, "scale": found.scale, "relaxed": relaxed.to_dict("records")}
    return weights


def _of_estimator(fitted: Fitted, estimator: str | None) -> list[Figures]:
    labels = list(dict.fromkeys(label for _, label in fitted))
    if (len(labels) > 1 or estimator is not None) and estimator not in labels:
        raise OptionError(f"Name the estimator that the weights follow: one of {listing(labels)}.")
    own = [f for (_, label), each in fitted.items() if estimator in (None, label) for f in each]
    if isinstance(own[0].method, Observed):
        raise OptionError("survey_estimate() has no donors to weight.")
    return own


def _weighted_by(figures: list[Figures], statistic: str | None) -> str | None:
    """Return the column that weighs the chosen mean, if any does."""
    asked = figures[0].targets.all_statistics
    known = {s.name: s.times for s in asked if s.is_average and not s.needs_distribution}
    if not known:
        raise OptionError("Weights follow a mean, so ask estimate() for 'mean' or 'ratio:COLUMN'.")
    if (statistic := statistic or next(iter(known))) not in known:
        raise OptionError(f"Weights can follow {listing(known)}, but not '{statistic}'.")
    return known[statistic]


def _means(
    figures: list[Figures], per: str | None, options: Bootstrap
) -> tuple[pd.DataFrame, Floats]:
    """Return the means so weighted, and their deviations. A quantile gives a share below it."""
    wanted = {
        own: np.array([s.is_average and s.times == per for s in own.targets.statistics])
        for own in figures
    }
    chosen = [own for own in figures if wanted[own].any()]
    with single_threaded_blas():
        measured = measure_uncertainty([(own.estimator, own.targets) for own in chosen], options)
    tables = [
        pd.DataFrame(
            {
                "outcome": _column(own.outcome.name),
                "category": own.category,
                "at_most": _at_most(own),
                "domain": [own.targets.domains.names[each] for each in own.targets.domain],
                "level": [own.targets.domains.levels[each] for each in own.targets.domain],
            }
        )
        for own in chosen
    ]
    table = pd.concat(tables, ignore_index=True)
    kept = np.concatenate([wanted[own] for own in chosen])
    kept[kept] = ~table[kept].duplicated()  # two quantiles may share a threshold
    table["estimate"] = np.concatenate([own.of_response for own in chosen])
    deviations = np.vstack([each.bootstrap.values for each in measured if each.bootstrap])
    return table[kept], deviations[kept]


def _at_most(figures: Figures) -> float:
    """Return the threshold of its response, whose name ends with it, or NaN if it has none."""
    name = figures.estimator.outcome
    is_threshold = figures.targets.samples.responses[name].kind == "threshold"
    return float(name.rpartition(" ")[2]) if is_threshold else np.nan


def _rows(samples: Samples) -> tuple[Ints, Floats, Ints, pd.Index]:
    """Return each row's donor, its share of that donor, and its place in the user's table."""
    donors = samples.donors
    if donors.parts:
        donor, part, share = donors.parts.of(donors.data)
        if np.bincount(donor, minlength=len(donors)).min() == 0:
            raise OptionError("Weights are given to the donors' parts, and some donor has none.")
        return donor, share, part, donors.parts.data.index
    return np.arange(len(donors)), np.ones(len(donors)), donors.row_of_case, donors.index


def _outcomes(samples: Samples, donor: Ints) -> dict[str, np.ndarray]:
    """Return each outcome's value in each row, whether the donors or their parts have it."""
    found = {}
    for each in samples.in_formula:
        values = each.values if np.array_equal(each.donor, donor) else each.values[donor]
        found[_column(each.name)] = (
            np.array(each.levels, dtype=object)[values.astype(int)] if each.levels else values
        )
    return found


def _column(outcome: str) -> str:
    """The space keeps an outcome apart from a covariate of the same name."""
    return f"{outcome} "


def _sizes(data: pd.DataFrame, per: str) -> Floats:
    """A donor whose size is zero still needs a positive weight to start from."""
    sizes = columns.positive_numbers(data, per, columns.DONORS, or_zero=True)
    return np.maximum(sizes, 1e-6 * (sizes.mean() or 1))
