"""The estimating equations of a propensity model, for each link and kind of equations."""

from functools import partial

import numpy as np

from estimation.arrays import Bools, Floats
from estimation.errors import ConvergenceError
from estimation.formula.covariates import Covariates
from estimation.models.families import LINKS, Link, logistic
from estimation.models.newton import Curve, Equations, Side
from estimation.models.options import Penalty
from estimation.models.penalised import PenalisedSolver, fold_masks
from estimation.models.propensity_options import PropensityOptions
from estimation.samples import Block, Samples

# Entropy weights are the inverse of a "propensity" exp(x'b), which has no upper bound.
_LOG = Link(np.exp, np.log, np.ones_like, np.ones_like, np.ones_like)


class PropensityEquations:
    """Makes a propensity model's equations for any weights of the two samples.

    They say that a sum over the donors and one over the survey cancel. In each, a unit's covariates
    are multiplied by a curve of its linear predictor, or where that is None, by 1 for a donor and
    -1 for a survey unit.
    """

    def __init__(
        self, samples: Samples, covariates: Covariates, options: PropensityOptions
    ) -> None:
        self.samples, self.covariates = samples, covariates
        self.is_probability = options.equations != "entropy"
        self.link = LINKS[options.link] if self.is_probability else _LOG
        self.on_donors, self.on_survey = _curves(options)
        self.calibrates = options.calibrates

    def __call__(self, donor_weights: Floats, survey_weights: Floats) -> Equations:
        sides, constant = [], np.zeros((len(self.covariates.names), donor_weights.shape[1]))
        for cells, weights, curve, sign in (
            (self.covariates.donors, donor_weights, self.on_donors, 1),
            (self.covariates.survey, survey_weights, self.on_survey, -1),
        ):
            if curve is None:
                constant += sign * cells.totals(weights)
            else:
                sides.append(Side(cells, cells.add_up(weights), curve))
        return Equations(tuple(sides), constant, float(self._size(self.samples.block)[0]))

    def start(self) -> Floats:
        start = np.zeros((len(self.covariates.names), 1))
        if self.covariates.intercept:
            share = len(self.samples.donors) / self.samples.design.weights.sum()
            start[0] = self.link.inverse(
                np.array([min(share, 0.99) if self.is_probability else share])
            )
        return start

    def select(self, penalty: Penalty) -> Bools:
        """The columns that a penalty keeps, tuned on the held-out pseudo-likelihood."""
        whole, seed = self.samples.block, self.samples.seed
        donors, survey = self.covariates.donors, self.covariates.survey
        donors_out = fold_masks(
            np.lexsort((whole.donor_weights[:, 0], donors.of_unit)), penalty, seed
        )
        survey_out = fold_masks(
            np.lexsort((whole.survey_weights[:, 0], survey.of_unit)), penalty, seed
        )
        donor_mass = donors.add_up(whole.donor_weights * donors_out)
        survey_mass = survey.add_up(whole.survey_weights * survey_out)

        def loss(coefficients: Floats) -> float:
            inside, outside = (
                np.clip(self.link.probability(cells.matrix @ coefficients), 1e-12, 1 - 1e-12)
                for cells in (donors, survey)
            )
            odds = np.sum(donor_mass * np.log(inside / (1 - inside)))
            return -float(odds + np.sum(survey_mass * np.log1p(-outside)))

        donor_weights = np.column_stack([whole.donor_weights, whole.donor_weights * ~donors_out])
        survey_weights = np.column_stack([whole.survey_weights, whole.survey_weights * ~survey_out])
        training = Block(donor_weights, donor_weights, survey_weights)
        solver = PenalisedSolver(penalty, self.covariates, whole.donor_weights, linear=False)
        equations = self(donor_weights, survey_weights)
        coefficients = solver.tune(equations, self._size(training), self.start(), loss)[:, 0]
        if not np.isfinite(coefficients).all():
            raise ConvergenceError("The penalised propensity model did not converge.")
        return (coefficients != 0) | (np.arange(len(coefficients)) == 0)

    def _size(self, block: Block) -> Floats:
        return (block.survey_weights if self.calibrates else block.donor_weights).sum(axis=0)


def _curves(options: PropensityOptions) -> tuple[Curve | None, Curve | None]:
    link, logit = LINKS[options.link], options.link == "logit"
    if options.equations == "entropy":
        return exponential_weight, None
    if options.calibrates:
        return (_logit_inverse if logit else partial(_inverse, link)), None
    if logit:  # its likelihood equations are those of h = x
        return None, _logit_probability
    if options.equations == "gee":
        return None, partial(_probability, link)
    return partial(_log_odds_slope, link), partial(_hazard, link)


def exponential_weight(predictor: Floats) -> tuple[Floats, Floats]:
    weight = np.exp(-predictor)
    return weight, weight


def _logit_inverse(predictor: Floats) -> tuple[Floats, Floats]:
    odds_against = np.exp(-predictor)
    return 1 + odds_against, odds_against


def _logit_probability(predictor: Floats) -> tuple[Floats, Floats]:
    probability = logistic(predictor)
    return -probability, probability * (1 - probability)


def _inverse(link: Link, predictor: Floats) -> tuple[Floats, Floats]:
    inverse = 1 / link.probability(predictor)
    return inverse, inverse * link.reverse_hazard(predictor)


def _probability(link: Link, predictor: Floats) -> tuple[Floats, Floats]:
    probability = link.probability(predictor)
    return -probability, probability * link.reverse_hazard(predictor)


def _hazard(link: Link, predictor: Floats) -> tuple[Floats, Floats]:
    hazard = link.hazard(predictor)
    return -hazard, hazard * (link.curvature(predictor) + hazard)


def _log_odds_slope(link: Link, predictor: Floats) -> tuple[Floats, Floats]:
    hazard, reverse = link.hazard(predictor), link.reverse_hazard(predictor)
    return hazard + reverse, -(hazard + reverse) * (link.curvature(predictor) + hazard - reverse)
