"""Calibrated weights, and replicates that carry the uncertainty of both samples.

The donors are raked twice: to the survey's margins, and then to those and an estimator's figures.
Each replicate starts from the donors' own draw and meets that replicate's margins and figures.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.arrays import Floats
from estimation.design.donors import Donors
from estimation.design.survey import SurveyDesign
from estimation.design.totals import PopulationTotals
from estimation.errors import CalibrationWarning, OptionError, listing
from estimation.estimators.methods import Bridged, Method
from estimation.formula.parse import parse_terms
from estimation.formula.writing import without_columns
from estimation.models.overlap import Overlap, common_key
from estimation.parallel import single_threaded_blas
from estimation.samples import Samples
from estimation.weighting.draws import RHO, Draws
from estimation.weighting.raking import FIRM, LOOSE, Raking, Target
from estimation.weighting.targets import figure_targets, is_followed, survey_margins

# The misses that count as none: of a share, or in standard deviations of a number.
_MET, _LOOSELY_MET = 1e-5, 0.02
_FIGURE = ["outcome", "category", "at_most", "domain", "level"]
_CONSTANT = "constant outcome"


class CalibratedWeights(NamedTuple):
    """What `calibrated_weights` returns.

    A figure's variance is `scale` times the sum of its replicates' squared deviations from it.

    Attributes:
        weights: How much of the population each row stands for.
        replicates: Rows by replicates, in single precision.
        targets: For each `source` (survey or estimate), `variable`, `level` and any part of the
            population that it is `within`: the mean that was `wanted`, the one `achieved`, whether
            it was `relaxed`, and in how many `relaxed_replicates`.

    Example:
        >>> CalibratedWeights.scale_of(200)
        0.02
    """

    weights: Floats
    replicates: NDArray[np.float32]
    targets: pd.DataFrame

    @staticmethod
    def scale_of(replicates: int) -> float:
        return 1 / (replicates * (1 - RHO) ** 2)

    @property
    def scale(self) -> float:
        return self.scale_of(self.replicates.shape[1])


def calibrated_weights(
    covariates: str,
    donors: Donors,
    design: SurveyDesign | PopulationTotals,
    figures: tuple[pd.DataFrame, Floats],
    *,
    method: Method | None = None,
    per: str | None = None,
    population_size: float | None = None,
    replicates: int | None = None,
    seed: int = 0,
) -> CalibratedWeights:
    """Weigh rows as `Result.replicate_weights` does, from stored figures or several calls'.

    Args:
        covariates: The terms whose means in the survey the weights reproduce. One that uses a
            column which the donors lack is left out.
        donors: The rows to weight, with the calls' `key` or `clusters`. They start from their
            `pseudo_weights`. A row with a missing value is left out of that variable's means.
        design: The calls' survey or totals.
        figures: One estimator's means, as rows of `to_frame(overall=True)`, and the same rows of
            `deviations()`. Each `outcome` is a column of the donors. A row with a number in a
            column `at_most` gives the share that is at or below it. A domain is followed closely
            if it has at most six levels, and the outcome at most six categories.
        method: That estimator. `Bridged` resamples a unit that is in both samples as one.
        per: The survey's column that weighs those means, as in "ratio:COLUMN".
        population_size: What the weights add up to. By default, the survey's estimate.
        replicates: How many of the bootstrap's replicates to follow; by default all.
        seed: The calls'.

    Returns:
        `CalibratedWeights`. All are positive. Where no positive and moderate weights meet a target,
        it is relaxed, and a `CalibrationWarning` names it.

    Example:
        >>> survey = pd.DataFrame({"g": ["a", "a", "a", "b"] * 10, "weight": 10})
        >>> rows = pd.DataFrame({"g": ["a", "b"] * 20, "y": [0, 1, 1, 1] * 10})
        >>> design = SurveyDesign(survey, "weight")
        >>> result = estimate("y ~ g", rows, design, method="glm", variance="bootstrap")
        >>> stored = result.to_frame(), result.deviations()
        >>> calibrated_weights("g", Donors(rows), design, stored).weights[:2].round(3).tolist()
        [15.0, 5.0]
    """
    table, deviations = figures[0].reindex(columns=[*_FIGURE, "estimate"]), figures[1]
    drawn = deviations.shape[1] - (len(design.supplied.scales) if design.supplied else 0)
    kept = drawn if replicates is None else replicates
    if len(table) != len(deviations) or table.duplicated(_FIGURE).any():
        raise OptionError(
            "figures must hold one mean of each outcome or category, and its deviations."
        )
    if not 2 <= kept <= drawn:
        raise OptionError(f"replicates must lie between 2 and the bootstrap's {drawn}, not {kept}.")
    followed = is_followed(table, donors.data)
    table, deviations, used = table[followed], deviations[followed], parse_terms(covariates).columns
    domains = [name for name in table["domain"].dropna().unique() if name not in used]
    covariates += "".join(f" + C(`{name}`)" for name in domains)
    covariates = without_columns(covariates, [name for name in used if name not in donors.data])
    with single_threaded_blas():
        samples = _samples(donors, design, seed)
        draws = Draws(samples, _overlap(samples, method), drawn, kept)
        size, margins = survey_margins(samples, covariates, per, draws)
        replicated = draws.replicated(table["estimate"].to_numpy(float), deviations)
        targets = [*margins, *figure_targets(donors.data, table, replicated, size)]
        total = np.full_like(size, population_size) if population_size else size
        result = _raked(donors.weights, draws, total, [each for each in targets if each.levels])
    _warn_of_relaxed(result.targets)
    return result


def _samples(donors: Donors, design: SurveyDesign | PopulationTotals, seed: int) -> Samples:
    """Prepare the samples for resampling. No model is fitted, so any outcome serves."""
    rows = donors.among(np.arange(len(donors)), donors.data.assign(**{_CONSTANT: 0}))
    return Samples(f"`{_CONSTANT}` ~ 1", rows, design, None, seed)


def _overlap(samples: Samples, method: Method | None) -> Overlap | None:
    if not (isinstance(method, Bridged) and isinstance(samples.design, SurveyDesign)):
        return None
    return Overlap(samples, common_key(samples.donors, samples.design, method.key))


def _raked(start: Floats, draws: Draws, total: Floats, targets: list[Target]) -> CalibratedWeights:
    margins = [each for each in targets if each.slack == FIRM]
    rakings = Raking(margins, len(start)), Raking(targets, len(start))
    achieved: list[list[Floats]] = []

    def rake(factors: Floats, places: range) -> Floats:
        weights = start[:, None] * factors
        for raking in rakings:
            weights = raking.rake(weights, total[places], places)
        achieved.append([each.achieved(weights) for each in targets])
        return weights

    weights = rake(np.ones(1), range(1))[:, 0]
    replicates = np.empty((len(start), len(total) - 1), dtype=np.float32)
    for block in draws.blocks:
        places = range(block.start + 1, block.stop + 1)
        replicates[:, block.start : block.stop] = rake(draws.donor_factors(block), places)
    found = [np.hstack(own) for own in zip(*achieved, strict=True)]
    return CalibratedWeights(weights, replicates, _report(targets, found))


def _report(targets: list[Target], achieved: list[Floats]) -> pd.DataFrame:
    rows: list[tuple[Any, ...]] = []
    for target, found in zip(targets, achieved, strict=True):
        source = "survey" if target.slack == FIRM else "estimate"
        allowed = target.standard[1] * (_LOOSELY_MET if target.slack == LOOSE else _MET)
        missed = ~(np.abs(found - target.means) <= allowed)
        rows += [
            (source, target.name, level, target.within, wanted[0], got[0], own[0], own[1:].sum())
            for level, wanted, got, own in zip(
                target.levels, target.means, found, missed, strict=True
            )
        ]
    types = {"source": "str", "variable": "str", "level": "str", "within": "str"}
    types |= {
        "wanted": "float64",
        "achieved": "float64",
        "relaxed": "bool",
        "relaxed_replicates": "int64",
    }
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _warn_of_relaxed(targets: pd.DataFrame) -> None:
    relaxed = targets[targets["relaxed"] | (targets["relaxed_replicates"] > 0)]
    if relaxed.empty:
        return
    relaxed = relaxed.iloc[np.argsort(-np.abs(relaxed["achieved"] - relaxed["wanted"]).to_numpy())]
    names = relaxed["variable"] + ("[" + relaxed["level"] + "]").fillna("")
    names += (" in " + relaxed["within"]).fillna("")
    message = (
        f"No positive weights meet every target, so {len(relaxed)} of {len(targets)} were relaxed "
        f"({(~relaxed['relaxed']).sum()} of them only in some replicates): {listing(names)}."
    )
    warnings.warn(CalibrationWarning(message), stacklevel=3)
