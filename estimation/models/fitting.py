"""From options to fitted models. Equal options give the same model, so estimators share fits."""

from dataclasses import replace
from functools import partial

import numpy as np

from estimation.errors import EstimationError, OptionError
from estimation.formula.covariates import Covariates
from estimation.formula.factors import Factor
from estimation.formula.parse import parse_terms
from estimation.formula.writing import text_of
from estimation.models.glm import GLM
from estimation.models.identification import identified
from estimation.models.loess import LocalRegression
from estimation.models.multiply_robust import CombinedModel
from estimation.models.options import Loess, MultiplyRobust, OutcomeOptions, Regressor
from estimation.models.outcome import OutcomeModel
from estimation.models.propensity import Propensity
from estimation.models.propensity_equations import PropensityEquations
from estimation.models.propensity_options import PropensityOptions
from estimation.models.regressor import ExternalModel
from estimation.samples import Samples

# The model that each class of options in `MODEL_KINDS` stands for.
MODELS: dict[type, type[OutcomeModel]] = {Loess: LocalRegression, Regressor: ExternalModel}


def outcome_model(samples: Samples, outcome: str, options: OutcomeOptions) -> OutcomeModel:
    options = options.outcome_options()

    def fit() -> OutcomeModel:
        if options.model is None:
            return glm(samples, outcome, options)
        if isinstance(options.model, MultiplyRobust):
            working = [outcome_model(samples, outcome, each) for each in options.model.models]
            return CombinedModel(samples, outcome, working, _every_term(samples, options))
        covariates = identified(samples, samples.covariates(options.covariates))
        return MODELS[type(options.model)](samples, outcome, covariates, options.model)

    return samples.shared((outcome, options), fit)


def glm(samples: Samples, outcome: str, options: OutcomeOptions) -> GLM:
    given = samples.covariates(options.covariates)
    if given.offsets and samples.responses[outcome].kind != "value":
        # An offset is on the outcome's own scale, so for these it is a term like any other.
        given = samples.shared(("no offsets", given), partial(replace, given, offsets=None))
    covariates = identified(samples, given.with_offsets)
    settings = outcome, covariates, options.family, options.penalty
    return samples.shared(settings, lambda: GLM(samples, *settings))


def propensity(samples: Samples, options: PropensityOptions) -> Propensity:
    """A failure is remembered too, since every outcome would take as long to meet it again."""
    options = options.propensity_options()

    def fit() -> Propensity | EstimationError:
        try:
            return Propensity(samples, selection_covariates(samples, options), options)
        except EstimationError as error:
            return error

    if isinstance(fitted := samples.shared(options, fit), EstimationError):
        raise fitted
    return fitted


def selection_covariates(samples: Samples, options: PropensityOptions) -> Covariates:
    """The propensity model's columns, with quantile terms added and a penalty's choice applied."""

    def choose() -> Covariates:
        covariates = samples.covariates(options.selection)
        if options.quantiles:
            terms = samples.terms(options.selection)
            steps = [
                (step,)
                for term in terms
                if len(term) == 1
                for step in _steps(samples, term[0], options)
            ]
            if not steps:
                raise OptionError(
                    "Quantile balancing needs a numeric term with three or more values."
                )
            covariates = samples.build([*terms, *steps], covariates.intercept)
        covariates = identified(samples, covariates, in_survey=True)
        if options.selection_penalty:
            equations = PropensityEquations(samples, covariates, options)
            covariates = covariates.keep(equations.select(options.selection_penalty))
        return covariates

    return samples.shared(("selection", options.propensity_options()), choose)


def _steps(samples: Samples, factor: Factor, options: PropensityOptions) -> list[Factor]:
    """Indicators of being at or below the survey's quantiles of a numeric term."""
    if factor.levels is not None or len(np.unique(factor.survey)) < 3:
        return []
    weights = samples.design.weights
    cuts = np.quantile(factor.survey, options.quantiles, weights=weights, method="inverted_cdf")
    return [
        Factor(
            f"I({factor.name} <= {cut:.10g})",
            1.0 * (factor.donors <= cut),
            1.0 * (factor.survey <= cut),
        )
        for cut in np.unique(cuts[cuts < factor.survey.max()])
    ]


def _every_term(samples: Samples, options: OutcomeOptions) -> str:
    """A formula whose cells are as fine as those of every working model."""
    if isinstance(options.model, MultiplyRobust):
        return " + ".join(_every_term(samples, each) for each in options.model.models)
    factors = parse_terms(options.covariates or samples.formula).factors
    return " + ".join(["1", *map(text_of, factors)])
