"""V1 and V2 by linearisation, with the closed form for matching."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats
from estimation.estimators.estimator import Derivatives, Estimator
from estimation.estimators.statistics import Targets


@dataclass(frozen=True)
class Components:
    """By figure. `v2` is None where no closed form holds."""

    v1: Floats
    v2: Floats | None
    sampled_share: Floats  # of V2, which vanishes because the population is finite


def analytic_components(
    estimator: Estimator, targets: Targets, donor_fpc: bool = False
) -> Components:
    parts = [_components(estimator, each, donor_fpc) for each in targets.derivatives(estimator)]
    v1, v2, sampled_share = (np.concatenate(part) for part in zip(*parts, strict=True))
    closed = estimator.imputer is None or estimator.imputer.linearisable
    return Components(v1, v2 if closed else None, sampled_share)


def _components(
    estimator: Estimator, derivatives: Derivatives, donor_fpc: bool
) -> tuple[Floats, Floats, Floats]:
    design, imputer = estimator.samples.design, estimator.imputer
    closed = imputer is not None and imputer.linearisable
    influence = estimator.influence(derivatives, with_imputer=closed)
    v1, squares = design.variance(influence.survey), influence.donors**2
    if imputer is None and estimator.propensity is None:
        squares *= len(squares) / (len(squares) - 1)
    v2 = squares.sum(axis=0)
    if imputer and closed and derivatives.imputed is not None:
        own_share = design.scheme.own_share()[design.rows, None]
        counted = imputer.counted_by_survey(own_share * derivatives.imputed**2)
        v2 = np.maximum(v2 - np.sum(counted * imputer.noise[:, None] ** 2, axis=0), 0)

    sampled = np.zeros_like(v2)
    if donor_fpc and (weights := estimator.full_fit.donor_weights) is not None:
        sampled = np.sum(squares * np.minimum(1 / weights, 1), axis=0)
    elif donor_fpc and imputer and closed and derivatives.imputed is not None:
        # The population's own noise, which the true figure shares with the donors.
        in_population = derivatives.imputed**2 / design.weights[:, None]
        sampled = imputer.noise**2 @ imputer.sensitivity(in_population)
    return v1, v2, np.clip(np.divide(sampled, v2, out=np.zeros_like(v2), where=v2 > 0), 0, 1)
