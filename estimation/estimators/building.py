"""From a method's options to a fitted estimator."""

from functools import partial

import numpy as np

from estimation.errors import ClassificationWarning, OptionError, OverlapWarning, listing, suggest
from estimation.estimators.bridged import bridged_estimator
from estimation.estimators.estimator import Estimator
from estimation.estimators.imputers import Imputer, ModelImputer, ObservedImputer
from estimation.estimators.joint import fit_jointly
from estimation.estimators.matched import MatchingImputer, is_discrete, predictive_matching
from estimation.estimators.methods import (
    DR,
    IPW,
    NN,
    PMM,
    Bridged,
    MassImputation,
    Matching,
    Method,
    Naive,
    Observed,
)
from estimation.formula.parse import parse_terms
from estimation.matching.spaces import CovariateSpace
from estimation.models import fitting
from estimation.models.glm import GLM
from estimation.models.identification import identified
from estimation.models.options import Loess, OutcomeOptions
from estimation.models.propensity import Propensity
from estimation.samples import Samples

_GIVE_QUANTILES = "Use nn, pmm_a, glm, bridged, or any ipw or dr."


def build_estimator(
    samples: Samples, outcome: str, method: Method, k: int | None = None, times: str | None = None
) -> Estimator:
    """The estimator of the response named `outcome`.

    `k` overrides a matching method's own, and must if that is "auto". `times` is the column that
    weighs the statistics to come, for an estimator whose weights aim at them.
    """
    method = _for_response(samples, outcome, method)
    if samples.totals:
        method = _for_totals(method)
    match method:
        case MassImputation():
            return Estimator(
                samples, outcome, ModelImputer(fitting.outcome_model(samples, outcome, method))
            )
        case Matching():
            return Estimator(samples, outcome, _matching(samples, outcome, method, k))
        case IPW():
            return Estimator(samples, outcome, None, fitting.propensity(samples, method))
        case DR():
            return _doubly_robust(samples, outcome, method)
        case Bridged():
            _check_survey_columns(samples, method)
            return bridged_estimator(samples, outcome, method, times)
        case Observed():
            return Estimator(samples, outcome, ObservedImputer(samples, outcome))
    return Estimator(samples, outcome)


def _for_response(samples: Samples, outcome: str, method: Method) -> Method:
    """The method, with the family that suits the response; or an error if it cannot give it.

    A method's own family describes the outcome's value. A threshold takes a logit, and categories
    take a linear model, whose predictions add up to 1.
    """
    response = samples.responses[outcome]
    if response.kind == "value":
        return method
    name, matching = response.outcome.name, method.matching if isinstance(method, DR) else method
    if response.kind == "threshold":
        if isinstance(matching, PMM) and matching.distance != "a":
            raise OptionError(
                f"{matching.name} picks donors whose '{name}' lies near the prediction, so its "
                f"values are too narrow for a distribution or a quantile. {_GIVE_QUANTILES}"
            )
        if samples.totals and isinstance(method, MassImputation):
            raise OptionError(
                f"A model cannot give the distribution of '{name}' from population totals. Use "
                "ipw_gee, ipw_entropy or dr, which calibrate to them."
            )
        if isinstance(matching, Matching) or not isinstance(method, OutcomeOptions) or method.model:
            return method
        linear = samples.totals or (isinstance(method, DR) and method.bias_minimising)
        return method.model_copy(update={"family": "gaussian" if linear else "binomial"})
    if isinstance(method, DR) and method.matching:
        linear_matching = _for_response(samples, outcome, method.matching)
        return method.model_copy(update={"matching": linear_matching, "family": "gaussian"})
    if not isinstance(method, OutcomeOptions | NN):
        return method
    if method.penalty or not isinstance(getattr(method, "model", None), Loess | None):
        raise OptionError(
            f"The categories of '{name}' need one set of weights or donors, so that their shares "
            "add up to 1. A penalty, a regressor or several working models would fit each apart."
        )
    terms = parse_terms(method.covariates or samples.formula)
    predicts = not (isinstance(method, Matching) or method.model)
    # Only the joint fit would hold an offset's coefficient at 1 for a category.
    has_offset = getattr(method, "bias_minimising", False) and any(
        each.is_offset for each in terms.factors
    )
    if predicts and (has_offset or not terms.intercept):
        raise OptionError(
            f"The shares of '{name}' add up to 1 only in a model with an intercept and no offset."
        )
    return method.model_copy(update={"family": "gaussian"})


def _check_survey_columns(samples: Samples, method: Bridged) -> None:
    """A misspelt name would leave the donors' own values in use."""
    for name in method.survey_columns:
        if name not in samples.survey.columns:
            raise OptionError(
                f"survey_columns: the survey has no '{name}'. {suggest(name, samples.survey)}"
            )


def _doubly_robust(samples: Samples, outcome: str, method: DR) -> Estimator:
    """An imputer and a propensity: fitted apart, on the union of their columns, or jointly."""
    imputer: Imputer
    if not (method.union or method.bias_minimising):
        if method.matching:
            imputer = _matching(
                samples, outcome, method.matching.with_defaults(family=method.family)
            )
        else:
            imputer = ModelImputer(fitting.outcome_model(samples, outcome, method))
        return Estimator(samples, outcome, imputer, fitting.propensity(samples, method))

    covariates = identified(samples, samples.covariates(method.covariates), in_survey=True)
    if method.union:
        for_selection = np.isin(
            covariates.names, fitting.selection_covariates(samples, method).names
        )
        model = fitting.glm(samples, outcome, method)
        for_outcome = np.isin(covariates.names, np.array(model.covariates.names)[model.selected])
        offsets = [
            at >= 0 and covariates.terms[at][0].is_offset for at in covariates.term_of_column
        ]
        covariates = covariates.keep(for_outcome | for_selection | offsets)
    if method.bias_minimising:
        return fit_jointly(samples, outcome, covariates, method.family, method.link)
    imputer = ModelImputer(GLM(samples, outcome, covariates, method.family))
    return Estimator(samples, outcome, imputer, Propensity(samples, covariates, method))


def _matching(
    samples: Samples, outcome: str, method: Matching, k: int | None = None
) -> MatchingImputer:
    k = k or int(method.k)
    if k > len(samples.donors):
        raise OptionError(f"k = {k} is above the number of donors, {len(samples.donors)}.")
    if isinstance(method, NN):
        own = samples.names_of(samples.responses[outcome].outcome)[0]
        imputer, *rivals = (
            MatchingImputer(samples, outcome, space, method, k, None)
            for space in _covariate_spaces(samples, own, method)
        )
        imputer.rivals = rivals
        return imputer
    assert isinstance(method, PMM)
    if method.distance != "a" and is_discrete(samples, outcome):
        samples.warn(
            ClassificationWarning(
                f"'{samples.responses[outcome].outcome.name}' takes few values, so PMM "
                f"{method.distance.upper()} classifies: it draws each prediction to "
                "the nearest observed value, and can be badly biased. Prefer PMM A."
            )
        )
    return predictive_matching(
        samples, outcome, method, k, lambda name: fitting.outcome_model(samples, name, method)
    )


def _covariate_spaces(samples: Samples, outcome: str, method: NN) -> list[CovariateSpace]:
    """Return NN's space, and then that of each fold in which a penalty also chose the terms."""
    covariates = samples.covariates(method.covariates)
    for factor in covariates.factors:
        if levels := factor.only_in("survey"):
            samples.warn(
                OverlapWarning(
                    f"Column '{factor.name}' has {listing(levels)} in the survey but no donor has "
                    "it, so NN takes those units' donors from other categories."
                )
            )
    terms = np.arange(len(covariates.terms))
    choices = [terms]
    if method.penalty:
        options = OutcomeOptions(
            covariates=method.covariates, family=method.family, penalty=method.penalty
        )
        model = fitting.glm(samples, outcome, options)
        selections = model.selected, *model.selected_in_folds
        choices = [model.covariates.term_of_column[each] for each in selections]
    return [
        samples.shared(
            (covariates, used.tobytes(), method.scale),
            partial(CovariateSpace, samples, covariates, used, method.scale),
        )
        for used in (np.isin(terms, chosen) for chosen in choices)
    ]


def _for_totals(method: Method) -> Method:
    """Totals say nothing about single units, so only estimators linear in x can use them."""
    if isinstance(method, Bridged):
        raise OptionError("bridged needs the survey's units; population totals have none.")
    if isinstance(method, Matching) or getattr(method, "matching", None):
        raise OptionError("Matching needs survey units to match; population totals have none.")
    if isinstance(method, OutcomeOptions) and (method.family != "gaussian" or method.model):
        raise OptionError(
            "A non-linear outcome model cannot be averaged from population totals: the mean of its "
            "predictions is not its prediction at the mean. Use the gaussian family, or a survey."
        )
    if isinstance(method, Naive | MassImputation) or getattr(method, "bias_minimising", False):
        calibrated = method
    else:
        # An IPW's label names its equations, so those are never changed for it.
        calibrated = method.with_defaults(equations="gee") if isinstance(method, DR) else method
        if not getattr(calibrated, "calibrates", False):
            raise OptionError(
                "These propensity equations sum over survey units. With population totals, use "
                "ipw_gee or dr, which calibrate to them."
            )
    if getattr(method, "quantiles", None) or getattr(method, "selection_penalty", None):
        raise OptionError("Quantile balancing and selection_penalty need survey units, not totals.")
    return calibrated
