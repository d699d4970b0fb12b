"""Caveats about a model's fit. Each asks whether a fault is large enough to move the figure."""

from typing import Any

import numpy as np
from scipy import special

from estimation import columns
from estimation.arrays import Bools, Floats, ratio
from estimation.estimators.bridged import BridgedImputer
from estimation.estimators.figures import Figures
from estimation.estimators.imputers import Imputer, ObservedImputer
from estimation.estimators.matched import MatchingImputer
from estimation.estimators.methods import Naive
from estimation.judging.patterns import (
    SIGNIFICANT,
    domain_means,
    missed_pattern,
    rarity_score,
    trend_in_domain,
)
from estimation.judging.setup import used_columns
from estimation.models.algebra import solve_information, unweighted_gram
from estimation.models.outcome import OutcomeModel

_MATERIAL = 0.5  # a bias of this many standard errors takes 95% coverage down to 92%
_SLACK_OF_GAPS = 1.2  # part of the gap between matched units is chance, which the SE holds
_SEEN_OF_CURVE = 0.8  # gaps are widest where donors are few, and a curve is hardest to see there
_KNOWN = 0.98  # the share of the variance of a domain's indicator that the model explains
_NEIGHBOURS = 20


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
    slack = _SLACK_OF_GAPS
    if is_value:
        # PMM leaves no gap in its own prediction, so the yardstick must be able to bend.
        missed = missed_pattern(samples, covariates, fitted, imputer.y - of_donors)
        of_survey, of_donors = of_survey + missed.survey, of_donors + missed.donors
        slack = _SEEN_OF_CURVE if missed.donors.any() else slack
    if imputer.model is None and is_value:  # NN has no model whose misfit in a domain is judged
        rarity = rarity_score(samples, covariates)
        # A slope that is mere chance matters little here, since good matches leave no gap along it.
        slopes = trend_in_domain(figures, imputer.y - of_donors, rarity.donors, significance=1)
        further = slopes * _effect(figures, imputer.matches.impute(rarity.donors) - rarity.survey)
    bias = _effect(figures, imputer.matches.impute(of_donors) - of_survey) + further
    return _is_material(figures, bias, slack * se)


def _model_misfits(figures: Figures, imputer: Imputer, model: OutcomeModel, se: Floats) -> Bools:
    """Whether the donors' residuals show a pattern: a curve, or a level or slope in a domain."""
    samples, residuals = model.samples, model.residuals
    if isinstance(imputer, MatchingImputer) and imputer.carries_values:
        residuals = imputer.y - imputer.local_means(min(_NEIGHBOURS, len(residuals)))
    missed = missed_pattern(samples, model.covariates, model.predict(samples.block), residuals)
    is_curved = _is_material(figures, _effect(figures, missed.survey), se)
    if samples is not figures.targets.samples:  # the model has only some of the donors
        return is_curved
    rarity, sizes = rarity_score(samples, model.covariates), _effect(figures, np.ones(1))
    among_donors = domain_means(figures, rarity.donors)[figures.targets.domain]
    shift = _effect(figures, rarity.survey) - sizes * among_donors
    bias = sizes * trend_in_domain(figures, residuals, None)
    bias += shift * trend_in_domain(figures, residuals, rarity.donors)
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
        information = unweighted_gram(cells)
        missed = sizes - np.sum(products * solve_information(information, products), axis=0)
        spread = sizes * (1 - sizes / len(cells.of_unit))
        return (missed <= (1 - _KNOWN) * spread + 1e-9) | (spread == 0)

    return targets.samples.shared(("spanned", cells, domains), is_spanned)[targets.domain]


def _misses_weighting_column(figures: Figures) -> Bools:
    samples, used = figures.targets.samples, used_columns(figures.estimator)
    names = [each.times for each in figures.targets.statistics]
    missed = {
        name
        for name in set(names) - used
        if name in samples.present.donors.data.columns and name and _predicts(figures, name)
    }
    return np.array([name in missed for name in names])


def _predicts(figures: Figures, name: str) -> bool:
    """Whether the column's rank explains what the estimator's covariates leave of the outcome."""
    estimator, samples = figures.estimator, figures.targets.samples.present
    donors = samples.donors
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
    both = np.column_stack([samples.outcomes[estimator.outcome], column.rank(pct=True)])
    both -= both.mean(axis=0)
    left = both - cells.combine(solve_information(unweighted_gram(cells), cells.totals(both)))
    if (left.std(axis=0) < 1e-8 * both.std(axis=0)).any():
        return False
    scores = donors.by_cluster(left.prod(axis=1))
    return bool(special.ndtr(-abs(ratio(scores.sum(), np.sqrt(scores @ scores)))) < SIGNIFICANT)
