"""Caveats that follow from how a call was set up, whatever the outcome's values."""

from typing import Any

import numpy as np
import pandas as pd

from estimation import columns
from estimation.design.survey import SurveyDesign
from estimation.estimators.estimator import Estimator
from estimation.estimators.figures import Figures
from estimation.estimators.imputers import ObservedImputer
from estimation.estimators.matched import MatchingImputer, is_discrete
from estimation.estimators.methods import Naive
from estimation.matching.spaces import CovariateSpace
from estimation.samples import Samples

_DOMINANT = 10  # times the standard deviation of all other terms together
_MOST_CATEGORIES = 100


def setup_caveats(figures: Figures) -> dict[str, Any]:
    estimator, targets = figures.estimator, figures.targets
    samples, imputer, propensity = estimator.samples, estimator.imputer, estimator.propensity
    needs_counts = targets.is_total | bool(propensity and propensity.equations.is_probability)
    found: dict[str, Any] = {
        "scaled_weights": needs_counts
        & samples.shared("scaled", lambda: _has_scaled_weights(samples)),
        "no_correction": isinstance(figures.method, Naive),
    }
    if isinstance(imputer, ObservedImputer) or found["no_correction"]:
        return found
    if not estimator.overlap:
        outside = set(samples.shared("outside subset", lambda: _columns_outside_subset(samples)))
        # A model that knows the column tells those donors apart; weights still count them.
        known = set() if propensity else used_columns(estimator)
        found["donors_outside_subset"] = bool(outside - known)
    if imputer and imputer.reuses_donors and not propensity:
        found["pseudo_weights_ignored"] = np.ptp(samples.donors.weights) > 1e-9
    if isinstance(imputer, MatchingImputer):
        observed = imputer.distance not in ("a", "covariates")
        found["classifies"] = observed and is_discrete(samples, estimator.outcome)
        if isinstance(imputer.space, CovariateSpace) and not propensity:
            found["selected_terms"] = getattr(figures.method, "penalty", None) is not None
            *others, largest = np.sort(imputer.space.variances)
            found["one_covariate_dominates"] = 0 < _DOMINANT**2 * sum(others) < largest
    return found


def used_columns(estimator: Estimator) -> set[str]:
    """The columns behind the terms of its models."""
    imputer, samples = estimator.imputer, estimator.samples
    covariates = [
        each.covariates for each in (imputer and imputer.model, estimator.propensity) if each
    ]
    if isinstance(imputer, MatchingImputer):
        covariates.append(imputer.space.covariates)
    factors = {factor.name for each in covariates for factor in each.factors}
    return {name for factor in factors for name in samples.columns_of.get(factor, ())}


def _has_scaled_weights(samples: Samples) -> bool:
    if not isinstance(design := samples.design, SurveyDesign):
        return False
    is_census = design.scheme.own_share().max() < 1e-9
    return not is_census and bool(abs(design.whole().weights.mean() - 1) < 0.02)


def _columns_outside_subset(samples: Samples) -> list[str]:
    """Columns in which many donors have values that the subset plainly excludes."""
    design, donors = samples.design, samples.donors.data
    if not design.is_subset:
        return []
    everyone = design.whole().data
    found = []
    for name in donors.columns.intersection(everyone.columns):
        inside, whole, own = samples.survey[name], everyone[name], donors[name]
        if not all(isinstance(each, pd.Series) for each in (inside, whole, own)):
            continue
        inside, whole, own = inside.dropna(), whole.dropna(), own.dropna()
        if inside.empty or own.empty or columns.is_numeric(inside) != columns.is_numeric(own):
            continue
        distinct = len(whole.unique()) if whole.dtype != object else len(whole.astype(str).unique())
        if columns.is_numeric(inside) and distinct > _MOST_CATEGORIES / 4:
            excluded = [~each.between(inside.min(), inside.max()) for each in (whole, own)]
        elif distinct <= min(_MOST_CATEGORIES, len(whole) / 3):
            texts = (x.astype(str) if x.dtype == object else x for x in (inside, whole, own))
            _, (kept, *others) = columns.shared_codes(*texts)
            excluded = [~np.isin(each, np.unique(kept)) for each in others]
        else:
            continue
        # Chance alone would have put ten such units in the subset.
        if excluded[0].mean() * len(inside) > 10 and excluded[1].mean() > 0.05:
            found.append(name)
    return found
