"""The bias-minimising doubly robust estimator (Kim and Haziza 2014; Yang, Kim and Song 2020).

With w = 1/p and m the prediction, both models solve the equations that make the estimator flat in
their coefficients: sum(w m' x) over donors = sum(d m' x) over the survey, and
sum(w' (y - m) x) = 0.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimation.arrays import Floats
from estimation.errors import ConvergenceError
from estimation.estimators.estimator import Derivatives, Estimator
from estimation.estimators.imputers import ModelImputer
from estimation.formula.covariates import Cells, Covariates
from estimation.models import newton
from estimation.models.algebra import gram, solve_information
from estimation.models.glm import GLM
from estimation.models.options import FamilyName, LinkName
from estimation.models.outcome import Predictions
from estimation.models.propensity import Influence, Propensity
from estimation.models.propensity_options import PropensityOptions
from estimation.samples import Block, Samples


class JointFit:
    """Alternates between the two sets of equations, each of which Newton's method solves."""

    def __init__(self, outcome: GLM, propensity: Propensity) -> None:
        self.outcome, self.propensity = outcome, propensity
        self.covariates, self.family, self.link = (
            outcome.covariates,
            outcome.family,
            propensity.link,
        )

    def coefficients(self, block: Block) -> tuple[Floats, Floats]:
        """Those of the propensity, and those of the outcome."""
        return block.shared(self, lambda: self._alternate(block))

    def _alternate(self, block: Block) -> tuple[Floats, Floats]:
        survey, donors = self.covariates.survey, self.covariates.donors
        theta, beta = self.propensity.coefficients, self.outcome.coefficients
        with np.errstate(all="ignore"):
            for _ in range(50):
                on_donors, on_survey = (
                    self.family.slope(cells.predictor(beta))[cells.of_unit]
                    for cells in (donors, survey)
                )
                level = on_donors.mean(axis=0)
                balance = self.propensity.equations(
                    block.donor_weights * on_donors / level,
                    block.survey_weights * on_survey / level,
                )
                theta, previous = newton.solve(balance, theta), beta
                predictor = donors.combine(theta)
                steepness = self.link.reverse_hazard(predictor) / self.link.probability(predictor)
                weights = block.donor_weights * steepness
                beta = newton.solve(
                    self.outcome.moment_equations(weights / weights.mean(axis=0)), beta
                )
                moved = np.abs(
                    self.family.mean(donors.predictor(beta))
                    - self.family.mean(donors.predictor(previous))
                )
                unsettled = (moved.max(axis=0) > 1e-9 * (1 + self.outcome.y.std())) & (
                    not self.outcome.linear
                )
                if not unsettled.any():
                    break
        return np.where(unsettled, np.nan, theta), np.where(unsettled, np.nan, beta)


class JointGLM(GLM):
    """The outcome model, with the coefficients of the joint solution."""

    joint: JointFit

    def _predict(self, block: Block) -> Predictions:
        return self.means(self.joint.coefficients(block)[1])

    def coefficient_table(self) -> pd.DataFrame:
        return super().coefficient_table().assign(se=np.nan)


class JointPropensity(Propensity):
    """The propensity model, with the coefficients of the joint solution."""

    joint: JointFit

    def _coefficients(self, block: Block) -> Floats:
        return self.joint.coefficients(block)[0]

    def coefficient_table(self) -> pd.DataFrame:
        return super().coefficient_table().assign(se=np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class JointEstimator(Estimator):
    """DR whose linearisation stacks both models' equations, since each depends on the other."""

    joint: JointFit

    def influence(self, derivatives: Derivatives, *, with_imputer: bool = True) -> Influence:
        assert derivatives.imputed is not None
        assert derivatives.donor_weights is not None
        assert derivatives.donor_values is not None
        joint, whole = self.joint, self.samples.block
        survey, donors = joint.covariates.survey, joint.covariates.donors
        theta, beta = joint.coefficients(whole)
        predictor, residuals = donors.combine(theta), joint.outcome.residuals[:, None]
        weights = whole.donor_weights / joint.link.probability(predictor)
        steepness = weights * joint.link.reverse_hazard(predictor)
        bend = joint.link.curvature(predictor) - 2 * joint.link.reverse_hazard(predictor)
        at_donors, at_survey = (cells.predictor(beta)[cells.of_unit] for cells in (donors, survey))
        donor_slope = joint.family.slope(at_donors)
        survey_slope = joint.family.slope(at_survey) * whole.survey_weights

        def products(cells: Cells, values: Floats) -> Floats:
            return gram(cells.matrix, cells.add_up(values))[0]

        own = products(donors, steepness * donor_slope)
        balance_on_beta = products(donors, weights * joint.family.bend(at_donors))
        balance_on_beta -= products(survey, whole.survey_weights * joint.family.bend(at_survey))
        fit_on_theta = products(donors, steepness * bend * residuals)
        information = np.block([[own, -balance_on_beta], [-fit_on_theta, own]])
        on_theta = joint.propensity.gradient(derivatives.donor_weights)
        on_beta = joint.outcome.gradient(derivatives.imputed, -derivatives.donor_values)
        for_balance, for_fit = np.split(
            solve_information(information.T, np.vstack([on_theta, on_beta])), 2
        )
        return Influence(
            derivatives.survey_weights * whole.survey_weights
            - survey_slope * survey.combine(for_balance),
            weights * (derivatives.donor_weights + donor_slope * donors.combine(for_balance))
            + steepness * residuals * donors.combine(for_fit),
        )


def fit_jointly(
    samples: Samples, outcome: str, covariates: Covariates, family: FamilyName, link: LinkName
) -> JointEstimator:
    """Start from the separate fits, then let both models answer with the joint solution."""
    model = JointGLM(samples, outcome, covariates, family)
    # Both models need the same columns, so the propensity goes without any offset.
    columns = model.covariates
    covariates = replace(
        columns,
        donors=replace(columns.donors, offset=None),
        survey=replace(columns.survey, offset=None),
    )
    propensity = JointPropensity(samples, covariates, PropensityOptions(link=link, equations="gee"))
    joint = model.joint = propensity.joint = JointFit(model, propensity)
    propensity.coefficients, model.coefficients = joint.coefficients(samples.block)
    if not (np.isfinite(model.coefficients).all() and np.isfinite(propensity.coefficients).all()):
        raise ConvergenceError(f"The bias-minimising equations for '{outcome}' did not converge.")
    return JointEstimator(samples, outcome, ModelImputer(model), propensity, joint=joint)
