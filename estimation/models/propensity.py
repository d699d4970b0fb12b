"""The probability of being a donor (Chen, Li and Wu 2020), for any link and either equations."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from estimation.arrays import Bools, Floats
from estimation.errors import ConvergenceError, OverlapWarning, listing
from estimation.formula.covariates import Cells, Covariates
from estimation.models import newton
from estimation.models.algebra import gram, solve_information
from estimation.models.families import LINKS, Link, logistic
from estimation.models.newton import Curve, Equations, Side
from estimation.models.options import Penalty, PropensityOptions
from estimation.models.penalised import PenalisedSolver, fold_masks
from estimation.samples import Block, Samples


@dataclass(frozen=True)
class Influence:
    """Each unit's contribution to the error of some statistics (units by statistics)."""

    survey: Floats
    donors: Floats


class PropensityEquations:
    """The estimating equations. Each sample's term is a curve, or the constant 1 or -1."""

    def __init__(
        self, samples: Samples, covariates: Covariates, options: PropensityOptions
    ) -> None:
        self.samples, self.covariates = samples, covariates
        self.link = LINKS[options.link]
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
            start[0] = self.link.inverse(np.array([min(share, 0.99)]))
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


class Propensity:
    def __init__(
        self, samples: Samples, covariates: Covariates, options: PropensityOptions
    ) -> None:
        self.samples, self.covariates = samples, covariates
        self.equations = PropensityEquations(samples, covariates, options)
        self.link = self.equations.link
        self.coefficients = self.equations.start()
        self.coefficients = self._solve(samples.block)
        if not np.isfinite(self.coefficients).all():
            raise ConvergenceError(
                f"The propensity model ({options.equations}, {options.link}) did not converge. "
                + self._likely_cause()
            )
        inverse = 1 / self.probabilities(covariates.donors)
        trimmed = np.quantile(inverse, options.trim) if options.trim else np.inf
        self._cap = min(float(trimmed), options.max_weight or np.inf)
        self.trims = bool(inverse.max() > self._cap)
        if not samples.totals:
            rare = self.probabilities(covariates.survey) * 10 * inverse.max() < 1
            if (share := np.average(rare, weights=samples.design.weights)) > 0.01:
                samples.warn(
                    OverlapWarning(
                        f"{share:.0%} of the population has a propensity under a tenth of the "
                        "lowest donor's, so weighting cannot represent it."
                    )
                )

    def probabilities(self, cells: Cells) -> Floats:
        return self.link.probability(cells.combine(self.coefficients))[:, 0]

    def weights(self, block: Block) -> Floats:
        """The donors' inverse propensities, times their own weights."""
        return block.shared(self, lambda: self.weights_at(block, self._coefficients(block)))

    def weights_at(self, block: Block, coefficients: Floats) -> Floats:
        cells = self.covariates.donors
        inverse = 1 / np.maximum(self.link.probability(cells.matrix @ coefficients), 1e-300)
        return np.minimum(inverse, self._cap)[cells.of_unit] * block.donor_weights

    def gradient(self, on_weights: Floats) -> Floats:
        """The derivative of weighted sums of the donors' weights by the coefficients."""
        cells = self.covariates.donors
        slope = -self.weights(self.samples.block) * self.link.reverse_hazard(
            cells.combine(self.coefficients)
        )
        untrimmed = 1 / self.probabilities(cells) <= self._cap
        return cells.totals(on_weights * (slope * untrimmed[:, None]))

    def influence(self, on_weights: Floats) -> Influence:
        """What estimating the coefficients adds to weighted sums of the donors' weights."""
        direction = self._inverse_information @ self.gradient(on_weights)
        survey, donors = self._scores
        return Influence(
            self.covariates.survey.combine(direction) * survey,
            self.covariates.donors.combine(direction) * donors,
        )

    def coefficient_table(self) -> pd.DataFrame:
        bread = self.covariates.to_own_units() @ self._inverse_information
        survey, donors = self._scores
        cells = self.covariates.donors
        variance = np.diag(bread @ gram(cells.matrix, cells.add_up(donors**2))[0] @ bread.T)
        from_survey = self.samples.design.variance(self.covariates.survey.combine(bread.T) * survey)
        return pd.DataFrame(
            {
                "term": self.covariates.names,
                "coefficient": self.covariates.to_own_units() @ self.coefficients[:, 0],
                "se": np.sqrt(np.abs(variance) + from_survey),
            }
        )

    def _coefficients(self, block: Block) -> Floats:
        return self.coefficients if block.replicates is None else self._solve(block)

    def _solve(self, block: Block) -> Floats:
        equations = self.equations(block.donor_weights, block.survey_weights)
        return newton.solve(equations, self.coefficients)

    @cached_property
    def _inverse_information(self) -> Floats:
        whole = self.samples.block
        equations = self.equations(whole.donor_weights, whole.survey_weights)
        return solve_information(
            equations.information(self.coefficients), np.eye(len(self.coefficients))
        )

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        """What multiplies x in each survey unit's and each donor's term of the equations."""
        whole, on_survey, on_donors = (
            self.samples.block,
            self.equations.on_survey,
            self.equations.on_donors,
        )
        with np.errstate(all="ignore"):
            survey = (
                on_survey(self.covariates.survey.combine(self.coefficients))[0] if on_survey else -1
            )
            donors = (
                on_donors(self.covariates.donors.combine(self.coefficients))[0] if on_donors else 1
            )
        return whole.survey_weights * survey, whole.donor_weights * donors

    def _likely_cause(self) -> str:
        whole, donors, survey = self.samples.block, self.covariates.donors, self.covariates.survey
        in_donors, in_survey = (
            donors.add_up(whole.donor_weights),
            survey.add_up(whole.survey_weights),
        )
        if in_donors.sum() >= in_survey.sum():
            return "There are more donors than the survey weights add up to."
        for factor in [] if self.samples.totals else self.covariates.factors:
            if factor.levels is not None:
                have = np.bincount(factor.donors, in_donors[:, 0], len(factor.levels))
                room = np.bincount(factor.survey, in_survey[:, 0], len(factor.levels))
                if (full := have >= room).any():
                    return (
                        f"In column '{factor.name}', {listing(np.array(factor.levels)[full])} has "
                        "as many donors as the survey says it has units, or more. Merge it."
                    )
        return "The samples may not overlap on some covariate. Simplify the selection formula."


def _curves(options: PropensityOptions) -> tuple[Curve | None, Curve | None]:
    link, logit = LINKS[options.link], options.link == "logit"
    if options.calibrates:
        return (_logit_inverse if logit else partial(_inverse, link)), None
    if logit:  # its likelihood equations are those of h = x
        return None, _logit_probability
    if options.equations == "gee":
        return None, partial(_probability, link)
    return partial(_log_odds_slope, link), partial(_hazard, link)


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
