"""Caveats about a model's fit. Each asks whether a fault is large enough to move the figure."""

from typing import Any

import numpy as np
from scipy import sparse, special

from estimation import columns
from estimation.arrays import Bools, Floats, ratio
from estimation.estimators.bridged import BridgedImputer
from estimation.estimators.figures import Figures
from estimation.estimators.imputers import MatchingImputer, ObservedImputer
from estimation.estimators.methods import Naive
from estimation.formula.covariates import Cells, Covariates
from estimation.judging.setup import used_columns
from estimation.models.algebra import gram, solve_information
from estimation.models.outcome import OutcomeModel

_MATERIAL = 0.5  # a bias of this many standard errors takes 95% coverage down to 92%
_SIGNIFICANT = 0.002
_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9, 0.97)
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
    if isinstance(imputer, MatchingImputer) and imputer.carries_values:
        found["poor_matches"] = _is_material(figures, _gaps_of_matches(imputer), se, 1.5)
    is_balanced = isinstance(imputer, BridgedImputer) and imputer.models[0].regressors.balance
    if imputer.model and samples.responses[estimator.outcome].kind == "value" and not is_balanced:
        residuals = imputer.model.residuals
        if isinstance(imputer, MatchingImputer) and imputer.carries_values:
            neighbours = imputer.among_donors(min(_NEIGHBOURS, len(residuals)))
            residuals = imputer.y - neighbours.impute(imputer.y)
        missed = _missed_pattern(imputer.model, residuals)
        found["model_misfit"] = _is_material(figures, missed, se)
        if imputer.model.samples is samples:
            found["model_misfit"] |= _contradicted_in_domain(figures, residuals, se)
    return found


def _is_material(figures: Figures, errors: Floats, se: Floats, slack: float = 1) -> Bools:
    """Whether these errors in the survey's imputed values would bias each figure."""
    targets, weights = figures.targets, figures.targets.samples.design.weights
    sums = targets.survey.numerator
    scale = ratio(targets.sizes(figures.estimator.full_fit), sums @ weights)
    bias = np.abs(sums @ (weights * errors) * scale)
    return bias > slack * _MATERIAL * se + 1e-9 * np.abs(figures.of_response)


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


def _gaps_of_matches(imputer: MatchingImputer) -> Floats:
    """For each survey unit, how much more its donors are expected to have than it is."""
    covariates, fitted = imputer.space.covariates, imputer.linear_fit
    if imputer.model and imputer.model.y is imputer.y:
        fitted = imputer.model.predict(imputer.samples.block)
    of_donors = imputer.matches.impute(fitted.donors[covariates.donors.of_unit, 0])
    return of_donors - fitted.survey[covariates.survey.of_unit, 0]


def _missed_pattern(model: OutcomeModel, residuals: Floats) -> Floats:
    """What a more flexible model adds for each survey unit; nothing if it fits no better.

    That model lets the outcome bend along the prediction and along each numeric term.
    """
    covariates, whole = model.covariates, model.samples.block
    fitted, of_donor = model.predict(whole), covariates.donors.of_unit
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
    if model.samples.rows is not None or not _is_least_squares(covariates, totals):
        added = len(totals)
    explained, total = float(np.sum(totals * coefficients)), float(weights[:, 0] @ residuals**2)
    left = model.samples.donors.cluster_count - len(totals)
    if added == 0 or left < 10 or total < 1e-16 * float(model.y @ model.y):
        return np.zeros(len(survey.of_unit))
    f_ratio = (explained / added) / (max(total - explained, 1e-300) / left)
    return survey.combine(coefficients)[:, 0] * (special.fdtrc(added, left, f_ratio) < _SIGNIFICANT)


def _is_least_squares(covariates: Covariates, totals: Floats) -> bool:
    """Whether the residuals are already orthogonal to the model's own columns."""
    own = np.abs(totals[: len(covariates.names)]).max()
    return bool(own <= 1e-6 * np.abs(totals).max())


def _contradicted_in_domain(figures: Figures, residuals: Floats, se: Floats) -> Bools:
    """Whether the donors of the domain lie clearly above or below what is imputed to them."""
    targets = figures.targets
    members, donors = targets.domains.donors, targets.samples.donors
    weighted, mass = donors.weights * residuals, members @ donors.weights
    mean = ratio(members @ weighted, mass)
    by_cluster = donors.by_cluster(members.multiply(weighted).T.tocsr())
    z = ratio(members @ weighted, np.sqrt(by_cluster.power(2).sum(axis=0)))
    is_clear = (special.ndtr(-np.abs(z)) < _SIGNIFICANT) & targets.domains.known_of_donors
    bias = np.abs(mean * is_clear)[targets.domain] * targets.sizes(figures.estimator.full_fit)
    return bias > _MATERIAL * se + 1e-9 * np.abs(figures.of_response)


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
