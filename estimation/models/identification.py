"""Whether both samples can determine a model's coefficients."""

from typing import Any

import numpy as np

from estimation.arrays import Bools, Floats
from estimation.errors import CollinearityWarning, OverlapError, listing
from estimation.formula.covariates import Cells, Covariates
from estimation.formula.factors import Factor
from estimation.models.algebra import gram, independent_columns
from estimation.samples import Samples


def identified(samples: Samples, covariates: Covariates, *, in_survey: bool = False) -> Covariates:
    """Drop terms that are collinear in both samples; refuse those that only the donors lack.

    A propensity model needs the converse too (`in_survey`).
    """
    kept = samples.shared(("identified", covariates), lambda: _drop_aliased(samples, covariates))
    if in_survey and not samples.totals:
        _refuse_lone_categories(samples, kept, "donors", "no survey unit")
        _refuse_aliased(kept, independent_columns(_gram(kept.survey)), "survey units")
    return kept


def _drop_aliased(samples: Samples, covariates: Covariates) -> Covariates:
    _refuse_lone_categories(samples, covariates, "survey", "no donor")
    in_donors = _gram(covariates.donors)
    useful = independent_columns(in_donors + _gram(covariates.survey))
    if not useful.all():
        dropped = listing(np.array(covariates.names)[~useful])
        samples.warn(
            CollinearityWarning(f"Left out {dropped}: constant, or collinear with earlier terms.")
        )
    kept = covariates.keep(useful)
    _refuse_aliased(kept, independent_columns(in_donors[np.ix_(useful, useful)].copy()), "donors")
    return kept


def level_counts(
    samples: Samples, covariates: Covariates, factor: Factor, level: str
) -> dict[str, Any]:
    """For an error: a category, its donors, and the units that the survey says it has."""
    assert factor.levels is not None
    code = factor.levels.index(level)
    in_donors, in_survey = (
        factor.donors[covariates.donors.of_unit] == code,
        factor.survey[covariates.survey.of_unit] == code,
    )
    return {
        "term": f"{factor.name}[{level}]",
        "in_donors": float(samples.donors.weights @ in_donors),
        "in_survey": float(samples.design.weights @ in_survey),
    }


def _gram(cells: Cells) -> Floats:
    return gram(cells.matrix, np.ones((cells.matrix.shape[0], 1)))[0]


def _refuse_lone_categories(
    samples: Samples, covariates: Covariates, sample: str, lack: str
) -> None:
    used = {
        factor.name
        for index in covariates.term_of_column
        if index >= 0
        for factor in covariates.terms[index]
    }
    for factor in covariates.factors:
        # With population totals the survey is a placeholder row, checked elsewhere.
        if factor.name in used and (levels := factor.only_in(sample)):
            raise OverlapError(
                f"Column '{factor.name}' has {listing(levels)} in the {sample} but {lack} has it, "
                "so the model cannot be fitted there. Merge it with a similar category, or take "
                "the column out of the formula.",
                **level_counts(samples, covariates, factor, levels[0]),
            )


def _refuse_aliased(covariates: Covariates, independent: Bools, sample: str) -> None:
    if not independent.all():
        raise OverlapError(
            f"{listing(np.array(covariates.names)[~independent])} is constant or collinear among "
            f"the {sample} but not in the other sample, so its effect is unknown. "
            "Simplify the formula.",
            term=str(np.array(covariates.names)[~independent][0]),
        )
