"""Caveats about a model's fit. Each asks whether a fault is large enough to move the figure."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from estimation import columns
from estimation.arrays import Bools, Floats, ratio
from estimation.estimators.bridged import BridgedImputer
from estimation.estimators.figures import Figures
from estimation.estimators.imputers import Imputer, MatchingImputer, ObservedImputer
from estimation.estimators.methods import Naive
from estimation.formula.covariates import Cells, Covariates
from estimation.judging.setup import used_columns
from estimation.models.algebra import gram, solve_information
from estimation.models.outcome import OutcomeModel, Predictions
from estimation.samples import Samples

_MATERIAL = 0.5  # a bias of this many standard errors takes 95% coverage down to 92%
_SLACK_OF_GAPS = 1.2  # part of the gap between matched units is chance, which the SE holds
_SIGNIFICANT = 0.005
_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9, 0.97)
_KNOWN = 0.98  # the share of the variance of a domain's indicator that the model explains
_NEIGHBOURS = 20


class _ByUnit(NamedTuple):
    survey: Floats
    donors: Floats


def fit_caveats(figures: Figures, se: Floats) -> dict[str, Any]:
    """`se` is that of the response's figures."""
    estimator, samples = figures.estimator, figures.targets.samples
    imputer = estimator.imputer
    if samples.totals or isinstance(imputer, ObservedImputer) or isinstance(figures.method, Naive):
        return {}
    found: dict[str, Any] = {"weighting_column_not_in_model": _misses_weighting_column(figures)}
    if imputer is None or estimator.propensity:
        return found  # weights on the donors correct what the model misses
    found["domain_not_in_model"] = ~_knows_domain(figures)
    is_value = samples.responses[estimator.outcome].kind == "value"
    if isinstance(imputer, MatchingImputer) and imputer.carries_values:
        found["poor_matches"] = _matches_are_poor(figures, imputer, se, is_value)
    is_balanced = isinstance(imputer, BridgedImputer) and imputer.models[0].regressors.balance
    if imputer.model and is_value and not is_balanced:
        found["model_misfit"] = _model_misfits(figures, imputer, imputer.model, se)
    return found


def _matches_are_poor(
    figures: Figures, imputer: MatchingImputer, se: Floats, is_value: bool
) -> Bools:
    """Whether the matched donors are expected to have more, or less, than their survey units."""
    samples, covariates, fitted = imputer.samples, imputer.space.covariates, imputer.linear_fit
    if imputer.model and imputer.model.y is imputer.y:
        fitted = imputer.model.predict(samples.block)
    of_donors = fitted.donors[covariates.donors.of_unit, 0]
    of_survey = fitted.survey[covariates.survey.of_unit, 0]
    further: Floats | float = 0.0
    if imputer.model is None and is_value:
        # NN has no model whose misfit is judged, so the yardstick itself must be able to bend.
        missed = _missed_pattern(samples, covariates, fitted, imputer.y - of_donors)
        of_survey, of_donors = of_survey + missed.survey, of_donors + missed.donors
        rarity = _rarity(samples, covariates)
        # A slope that is mere chance matters little here, since good matches leave no gap along it.
        slopes = _trend_in_domain(figures, imputer.y - of_donors, rarity.donors, significance=1)
        further = slopes * _effect(figures, imputer.matches.impute(rarity.donors) - rarity.survey)
    bias = _effect(figures, imputer.matches.impute(of_donors) - of_survey) + further
    return _is_material(figures, bias, _SLACK_OF_GAPS * se)


def _model_misfits(figures: Figures, imputer: Imputer, model: OutcomeModel, se: Floats) -> Bools:
    """Whether the donors' residuals show a pattern: a curve, or a level or slope in a domain."""
    samples, residuals = model.samples, model.residuals
    if isinstance(imputer, MatchingImputer) and imputer.carries_values:
        neighbours = imputer.among_donors(min(_NEIGHBOURS, len(residuals)))
        residuals = imputer.y - neighbours.impute(imputer.y)
    missed = _missed_pattern(samples, model.covariates, model.predict(samples.block), residuals)
    is_curved = _is_material(figures, _effect(figures, missed.survey), se)
    if samples is not figures.targets.samples:  # the model has only some of the donors
        return is_curved
    rarity, sizes = _rarity(samples, model.covariates), _effect(figures, np.ones(1))
    among_donors = _domain_means(figures, rarity.donors)[figures.targets.domain]
    shift = _effect(figures, rarity.survey) - sizes * among_donors
    bias = sizes * _trend_in_domain(figures, residuals, None)
    bias += shift * _trend_in_domain(figures, residuals, rarity.donors)
    return is_curved | _is_material(figures, bias, se)


def _effect(figures: Figures, errors: Floats) -> Floats:
    """How far these errors in the survey's imputed values would move each figure."""
    targets, weights = figures.targets, figures.targets.samples.design.weights
    sums = targets.survey.numerator
    return (
        sums @ (weights * errors) * ratio(targets.sizes(figures.estimator.full_fit), sums @ weights)
    )


def _is_material(figures: Figures, bias: Floats, se: Floats) -> Bools:
    return np.abs(bias) > _MATERIAL * se + 1e-9 * np.abs(figures.of_response)


def _knows_domain(figures: Figures) -> Bools:
    imputer, targets = figures.estimator.imputer, figures.targets
    assert imputer
    domains = targets.domains
    if len(domains) == 1:
        return np.ones(len(targets), dtype=bool)
    if imputer.model is None:  # NN matches within every crossing of its columns
        used = used_columns(figures.estimator)
        return np.array([used.issuperset(names) for names in domains.columns])[targets.domain]
    cells = imputer.model.covariates.survey

    def is_spanned() -> Bools:
        sizes = np.diff(domains.survey.indptr)
        products = (cells.transposed @ cells.add_up(domains.survey.T)).toarray()
        information = gram(cells.matrix, cells.add_up(np.ones((len(cells.of_unit), 1))))[0]
        missed = sizes - np.sum(products * solve_information(information, products), axis=0)
        spread = sizes * (1 - sizes / len(cells.of_unit))
        return (missed <= (1 - _KNOWN) * spread + 1e-9) | (spread == 0)

    return targets.samples.shared(("spanned", cells, domains), is_spanned)[targets.domain]


def _missed_pattern(
    samples: Samples, covariates: Covariates, fitted: Predictions, residuals: Floats
) -> _ByUnit:
    """What a more flexible model adds for each unit; nothing if it fits no better.

    That model lets the outcome bend along the prediction and along each numeric term.
    """
    whole, of_donor = samples.block, covariates.donors.of_unit
    axes = [(fitted.donors[:, 0], fitted.survey[:, 0])]
    axes += [(f.donors, f.survey) for f in covariates.factors if f.levels is None][:20]
    bends: list[tuple[Floats, Floats]] = []
    for donors, survey in axes:
        knots = np.unique(np.quantile(donors[of_donor], _KNOTS))
        knots = knots[(knots > donors.min()) & (knots < donors.max())]
        spread = donors.std() or 1
        bends.append(tuple(np.maximum(x[:, None] - knots, 0) / spread for x in (donors, survey)))  # type: ignore[arg-type]
    donors, survey = (
        Cells(
            sparse.hstack([cells.matrix, *map(sparse.csr_array, own)], format="csr"), cells.of_unit
        )
        for cells, own in zip(
            (covariates.donors, covariates.survey), zip(*bends, strict=True), strict=True
        )
    )
    weights = whole.donor_weights
    information = gram(donors.matrix, donors.add_up(weights))[0]
    totals = donors.totals(weights * residuals[:, None])
    coefficients = solve_information(information, totals)
    added = sum(own.shape[1] for own, _ in bends)
    if samples.rows is not None or not _is_least_squares(covariates, totals):
        added = len(totals)
    explained, total = float(np.sum(totals * coefficients)), float(weights[:, 0] @ residuals**2)
    left = samples.donors.cluster_count - len(totals)
    is_testable = added > 0 and left >= 10 and total > 1e-16 * np.sum(fitted.donors[of_donor] ** 2)
    unexplained = max(total - explained, 1e-300)
    is_better = is_testable and (
        special.fdtrc(added, left, explained * left / (added * unexplained)) < _SIGNIFICANT
    )
    return _ByUnit(*(cells.combine(coefficients)[:, 0] * is_better for cells in (survey, donors)))


def _is_least_squares(covariates: Covariates, totals: Floats) -> bool:
    """Whether the residuals are already orthogonal to the model's own columns."""
    own = np.abs(totals[: len(covariates.names)]).max()
    return bool(own <= 1e-6 * np.abs(totals).max())


def _rarity(samples: Samples, covariates: Covariates) -> _ByUnit:
    """The linear score along which the survey differs most from the donors."""

    def compute() -> _ByUnit:
        donors, whole = covariates.donors, samples.block
        information = gram(donors.matrix, donors.add_up(whole.donor_weights))[0]
        direction = solve_information(information, covariates.survey.totals(whole.survey_weights))
        return _ByUnit(*(cells.combine(direction)[:, 0] for cells in (covariates.survey, donors)))

    return samples.shared(("rarity", covariates), compute)


def _domain_means(figures: Figures, of_donors: Floats) -> Floats:
    members, weights = figures.targets.domains.donors, figures.targets.samples.donors.weights
    return ratio(members @ (weights * of_donors), members @ weights)


def _trend_in_domain(
    figures: Figures, residuals: Floats, along: Floats | None, significance: float = _SIGNIFICANT
) -> Floats:
    """For each figure, the slope of its donors' residuals `along` a score, or else their mean.

    It is 0 unless it is clearly not chance.
    """
    domains, donors = figures.targets.domains, figures.targets.samples.donors
    axis = domains.donors.copy()
    if along is not None:
        axis.data = along[axis.indices] - np.repeat(
            _domain_means(figures, along), np.diff(axis.indptr)
        )
        axis.data[np.abs(axis.data) < 1e-9 * np.abs(along).max()] = 0
    scores = donors.by_cluster(axis.multiply(donors.weights * residuals).T.tocsr())
    total = scores.sum(axis=0)
    z = ratio(total, np.sqrt(scores.power(2).sum(axis=0)))
    is_clear = (special.ndtr(-np.abs(z)) < significance) & domains.known_of_donors
    return (ratio(total, axis.power(2) @ donors.weights) * is_clear)[figures.targets.domain]


def _misses_weighting_column(figures: Figures) -> Bools:
    samples, used = figures.targets.samples, used_columns(figures.estimator)
    names = [each.times for each in figures.targets.statistics]
    missed = {
        name
        for name in set(names) - used
        if name in samples.donors.data.columns and name and _predicts(figures, name)
    }
    return np.array([name in missed for name in names])


def _predicts(figures: Figures, name: str) -> bool:
    """Whether the column's rank explains what the estimator's covariates leave of the outcome."""
    estimator, donors = figures.estimator, figures.targets.samples.donors
    column = donors.data[name]
    if not columns.is_numeric(column) or column.isna().any():
        return False
    if estimator.propensity:
        cells = estimator.propensity.covariates.donors
    elif isinstance(estimator.imputer, MatchingImputer):
        cells = estimator.imputer.space.covariates.donors
    else:
        assert estimator.imputer and estimator.imputer.model
        model = getattr(estimator.imputer, "models", [estimator.imputer.model])[0]
        cells = model.covariates.donors
    both = np.column_stack([estimator.samples.outcomes[estimator.outcome], column.rank(pct=True)])
    both -= both.mean(axis=0)
    information = gram(cells.matrix, cells.add_up(np.ones((len(both), 1))))[0]
    left = both - cells.combine(solve_information(information, cells.totals(both)))
    if (left.std(axis=0) < 1e-8 * both.std(axis=0)).any():
        return False
    scores = donors.by_cluster(left.prod(axis=1))
    return bool(special.ndtr(-abs(ratio(scores.sum(), np.sqrt(scores @ scores)))) < _SIGNIFICANT)
