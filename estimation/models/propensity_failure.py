"""Finding the term that keeps a propensity model from converging."""

import numpy as np

from estimation.arrays import Floats
from estimation.errors import ConvergenceError
from estimation.formula.covariates import Covariates
from estimation.models import newton
from estimation.models.propensity_equations import PropensityEquations
from estimation.models.propensity_options import PropensityOptions
from estimation.samples import Samples


def explain_failure(
    samples: Samples, covariates: Covariates, options: PropensityOptions
) -> ConvergenceError:
    """The error to raise: it names the term at fault, and gives its figures in both samples."""
    bounded = options.equations != "entropy"
    kind = f"{options.equations}, {options.link}" if bounded else "entropy"
    failed = f"The propensity model ({kind}) did not converge."
    remedy = " Entropy weights (ipw_entropy, dr_entropy) have no such bound." if bounded else ""
    donors, population = samples.donors.weights.sum(), samples.design.weights.sum()
    if bounded and donors >= population:
        return ConvergenceError(
            f"{failed} There are more donors than the survey weights add up to.{remedy}",
            term="(Intercept)",
            in_donors=float(donors),
            in_survey=float(population),
        )
    if bounded and not samples.totals and (full := _overfull_category(samples, covariates)):
        column, level, have, room = full
        return ConvergenceError(
            f"{failed} In column '{column}', '{level}' has as many donors as the survey says it "
            f"has units, or more ({have:,.0f} against {room:,.0f}). Merge it.{remedy}",
            term=f"{column}[{level}]",
            in_donors=have,
            in_survey=room,
        )
    column_at_fault, cured = _column_at_fault(samples, covariates, options)
    name = covariates.names[column_at_fault]
    in_donors, in_survey = (
        float(means[column_at_fault] * covariates.scale[column_at_fault])
        + float(covariates.centre[column_at_fault])
        for means in _means(samples, covariates)
    )
    finding = "It converges without" if cured else "The samples differ most in"
    return ConvergenceError(
        f"{failed} {finding} the term '{name}', whose mean is {in_donors:.4g} among the donors and "
        f"{in_survey:.4g} in the survey. Is it measured alike in both? Take it out of the "
        "selection formula, or use bridged.",
        term=name,
        in_donors=in_donors,
        in_survey=in_survey,
    )


def _overfull_category(
    samples: Samples, covariates: Covariates
) -> tuple[str, str, float, float] | None:
    """A column and level with at least as many donors as population units, and both counts."""
    in_donors = covariates.donors.add_up(samples.donors.weights)
    in_survey = covariates.survey.add_up(samples.design.weights)
    for factor in covariates.factors:
        is_flag = np.isin(factor.donors, (0, 1)).all() and np.isin(factor.survey, (0, 1)).all()
        if levels := factor.levels or ["0", "1"] * bool(is_flag):
            have = np.bincount(factor.donors.astype(int), in_donors, len(levels))
            room = np.bincount(factor.survey.astype(int), in_survey, len(levels))
            for code in np.flatnonzero((have >= room) & (have > 0)):
                return factor.name, levels[code], float(have[code]), float(room[code])
    return None


def _column_at_fault(
    samples: Samples, covariates: Covariates, options: PropensityOptions
) -> tuple[int, bool]:
    """Leave out each term in turn, the most unbalanced first, until the rest converges."""
    in_donors, in_survey = _means(samples, covariates)
    squares = covariates.donors.transposed.power(2) @ covariates.donors.add_up(
        samples.donors.weights / len(samples.donors)
    )
    gaps = np.abs(in_donors - in_survey) / np.sqrt(np.maximum(squares - in_donors**2, 1e-12))
    order = [int(each) for each in np.argsort(-gaps) if covariates.term_of_column[each] >= 0]
    worst_of_term = {int(covariates.term_of_column[each]): each for each in reversed(order)}
    whole = samples.block
    for column in sorted(worst_of_term.values(), key=order.index)[:20]:
        kept = covariates.term_of_column != covariates.term_of_column[column]
        if kept.any():
            rest = PropensityEquations(samples, covariates.keep(kept), options)
            solution = newton.solve(rest(whole.donor_weights, whole.survey_weights), rest.start())
            if np.isfinite(solution).all():
                return column, True
    return (order or [0])[0], False


def _means(samples: Samples, covariates: Covariates) -> tuple[Floats, Floats]:
    donors, survey = samples.donors.weights, samples.design.weights
    return (
        covariates.donors.totals(donors / donors.sum()),
        covariates.survey.totals(survey / survey.sum()),
    )
