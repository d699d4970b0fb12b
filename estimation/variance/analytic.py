"""V1 and V2 by linearisation, with the closed form for matching."""

from dataclasses import dataclass, fields

import numpy as np

from estimation.arrays import Floats, column_sums, ratio, summing_matrix
from estimation.estimators.estimator import Derivatives, Estimator
from estimation.estimators.matched import MatchingImputer
from estimation.models.propensity import Influence


@dataclass(frozen=True)
class Components:
    """By figure. `v2` means nothing for an estimator that has no linearisation."""

    v1: Floats
    v2: Floats
    of_selection: Floats  # the part of V2 that comes from choosing the terms
    sampled_share: Floats  # of V2, which vanishes because the population is finite
    effective_donors: Floats  # Kish's: how many equally weighted donors would be as precise
    donor_degrees: Floats  # of freedom of V2 (Satterthwaite's, from the donors' weights)
    skewness: Floats  # of the figure's error; 0 for shares, whose intervals need none

    @classmethod
    def joined(cls, parts: list["Components"]) -> "Components":
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def linearise(
    estimator: Estimator,
    derivatives: Derivatives,
    donor_fpc: bool = False,
    *,
    to_resample: bool = False,
) -> tuple[Components, Influence]:
    """Return some figures' variances, and each unit's part of their error.

    The parts are scaled so that resampling them gives the variance that is reported.
    """
    imputer = estimator.imputer
    components, influence = _linearise(estimator, derivatives, donor_fpc)
    is_matching = isinstance(imputer, MatchingImputer) and not estimator.propensity
    if to_resample and is_matching and imputer and imputer.carries_values:
        influence = _with_noise_at_donors(estimator, derivatives, components, influence)
    return components, influence


def _with_noise_at_donors(
    estimator: Estimator, derivatives: Derivatives, components: Components, influence: Influence
) -> Influence:
    """The same variance, with each donor's noise counted at the donor and not at its recipients.

    In the next period the donor has other recipients, and the covariance must follow the donor.
    """
    imputer, on_imputed, samples = estimator.imputer, derivatives.imputed, estimator.samples
    assert isinstance(imputer, MatchingImputer) and on_imputed is not None
    assert influence.weights is not None
    noise = imputer.lasting_noise
    survey = influence.survey - on_imputed * imputer.matches.impute(noise)[:, None]
    donors = imputer.errors(noise, influence.weights, on_imputed)
    total = components.v1 + components.v2 * (1 - components.sampled_share)
    of_survey, of_donors = (
        samples.design.variance(survey),
        _sum_of_squares(samples.donors.by_cluster(donors)),
    )
    for_survey = np.where(of_donors > 0, np.minimum(of_survey, total), total)
    survey *= np.sqrt(ratio(for_survey, of_survey))
    donors *= np.sqrt(ratio(total - for_survey, of_donors))
    return Influence(survey, donors, influence.weights)


def _linearise(
    estimator: Estimator, derivatives: Derivatives, donor_fpc: bool
) -> tuple[Components, Influence]:
    design, donors, imputer = estimator.samples.design, estimator.samples.donors, estimator.imputer
    influence = estimator.influence(derivatives, with_imputer=estimator.linearisable)
    v1, errors = design.variance(influence.survey), influence.donors
    if overlap := estimator.overlap:
        total = overlap.joint_variance(influence.survey, errors)
        # The tied donors are counted above. Setting them aside is quicker than copying the rest.
        tied = errors[overlap.tied]
        errors[overlap.tied] = 0
        total += _sum_of_squares(donors.by_cluster(errors))
        errors[overlap.tied] = tied
        v1 = np.minimum(v1, total)
        resampled = total - v1
    else:
        resampled = _sum_of_squares(donors.by_cluster(errors))
    is_naive = imputer is None and estimator.propensity is None
    unbiased = donors.cluster_count / (donors.cluster_count - 1) if is_naive else 1
    v2 = resampled * unbiased
    on_imputed = derivatives.imputed if estimator.linearisable else None
    if imputer and on_imputed is not None and imputer.reuses_donors:
        own_share = design.scheme.own_share()[design.rows, None]
        # V1 holds none of that noise where a domain's few units all have the same donors.
        counted = np.minimum(imputer.counted_by_survey(own_share * on_imputed**2), v1)
        v2 = np.maximum(v2 - counted, 0)

    of_selection = _selection_variance(estimator, derivatives)
    v2 = v2 + of_selection

    sampled = np.zeros_like(v2)
    if donor_fpc and (weights := estimator.full_fit.donor_weights) is not None:
        sampled = _sum_of_squares(donors.by_cluster(errors * np.minimum(weights**-0.5, 1)))
        sampled *= unbiased
    elif donor_fpc and imputer and on_imputed is not None:
        # The population's own noise, which the true figure shares with the donors.
        sampled = imputer.noise_variance(on_imputed**2 / design.weights[:, None])
    sampled_share = np.clip(ratio(sampled, v2), 0, 1)

    effective, degrees = _effective_donors(estimator, derivatives, influence)
    errors *= np.sqrt(ratio(v2 * (1 - sampled_share), resampled, otherwise=1))
    skewness = _skewness(estimator, influence, v1, v2)
    return Components(v1, v2, of_selection, sampled_share, effective, degrees, skewness), influence


def _selection_variance(estimator: Estimator, derivatives: Derivatives) -> Floats:
    """Return the mean square of how far another choice of terms would move each figure.

    One term more or less hardly moves a regression, but it changes every match.
    """
    imputer, whole = estimator.imputer, estimator.samples.block
    if not (imputer and imputer.rivals) or estimator.propensity:
        return np.zeros(derivatives.survey_weights.shape[1])
    assert derivatives.imputed is not None
    moved = np.hstack([each.impute(whole) - imputer.impute(whole) for each in imputer.rivals])
    return np.mean((moved.T @ derivatives.imputed) ** 2, axis=0)


def _skewness(estimator: Estimator, influence: Influence, v1: Floats, v2: Floats) -> Floats:
    """From the parts of the donors' clusters and the survey's primary units."""
    if estimator.is_of_share:
        return np.zeros_like(v1)
    design, layout = estimator.samples.design, estimator.samples.design.layout
    reach = np.sqrt(design.scheme.own_share()[design.rows, None])
    of_survey = summing_matrix(layout.primary_of_row, len(layout.certain)) @ (
        reach * influence.survey
    )
    strata = summing_matrix(layout.stratum_of_primary, int(layout.stratum_of_primary.max()) + 1)
    of_survey -= ratio(strata @ of_survey, strata.sum(axis=1)[:, None])[layout.stratum_of_primary]
    of_donors = estimator.samples.donors.by_cluster(influence.donors)
    third = _skewness_of_sum(of_survey) * v1**1.5 + _skewness_of_sum(of_donors) * v2**1.5
    return ratio(third, (v1 + v2) ** 1.5)


def _skewness_of_sum(parts: Floats) -> Floats:
    return ratio(np.einsum("ij,ij,ij->j", parts, parts, parts), _sum_of_squares(parts) ** 1.5)


def _effective_donors(
    estimator: Estimator, derivatives: Derivatives, influence: Influence
) -> tuple[Floats, Floats]:
    donors, weights = estimator.samples.donors, influence.weights
    if weights is None:
        weights = derivatives.donor_values
    if weights is None and isinstance(estimator.imputer, MatchingImputer):
        assert derivatives.imputed is not None
        weights = estimator.imputer.matches.spread(derivatives.imputed)
    if weights is None:  # an outside regressor does not tell how it uses the donors
        count = np.full(influence.donors.shape[1], float(donors.cluster_count))
        return count, count
    effective, degrees = derivatives.shared(
        "spread", lambda: _spread_of(donors.by_cluster(weights))
    )
    imputer, on_imputed = estimator.imputer, derivatives.imputed
    if (
        isinstance(imputer, MatchingImputer)
        and imputer.distance == "a"
        and not estimator.propensity
    ):
        # Domains with one prediction, such as 0, pool their donors. That adds no knowledge of them.
        assert imputer.model and on_imputed is not None
        if imputer.model.linearisable:
            of_model = donors.by_cluster(imputer.model.derivative(on_imputed))
            effective = np.minimum(effective, _spread_of(of_model)[0])
    return effective, degrees


def _spread_of(weights: Floats) -> tuple[Floats, Floats]:
    """Kish's effective number of units, and Satterthwaite's degrees of freedom."""
    squares = weights**2
    total = column_sums(squares)
    return ratio(column_sums(weights) ** 2, total), ratio(total**2, _sum_of_squares(squares))


def _sum_of_squares(values: Floats) -> Floats:
    return np.einsum("ij,ij->j", values, values)
