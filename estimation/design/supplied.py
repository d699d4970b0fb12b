"""Replicate weights that come with the survey."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat, field_validator, model_validator

from estimation import columns
from estimation.arrays import Floats
from estimation.columns import SURVEY
from estimation.design.schemes import Supplied
from estimation.errors import DesignError, DesignWarning, EstimationWarning, listing
from estimation.options import OneOrMore, Options

ReplicateKind = Literal["bootstrap", "jackknife", "brr", "successive_differences"]
# Replicates must give each unit about the variance that its weight implies. A bootstrap that leaves
# units out is noisy, so it may fall further short of that.
_LEAST_SPREAD, _LEAST_NOISY_SPREAD, _MOST_SPREAD = 0.85, 0.6, 2.0


class ReplicateWeights(Options):
    """Columns of full replicate weights, for `SurveyDesign(replicate_weights=)`.

    The variance is the sum of the replicates' squared deviations, each times its scale.

    Args:
        columns: The names of the columns.
        pattern: In place of `columns`, a regular expression that their whole names match, in any
            case. They are taken in the table's order.
        kind: Sets the scales. With R replicates, "bootstrap" has 1/R, "brr" 1/(R (1 - rho)²) and
            "successive_differences" 4/R. A "jackknife" replicate has (n - 1)/n, where its stratum
            has n units, which is read from the weights.
        scale: In place of those, one scale for all replicates, or one for each.
        rho: Fay's factor for "brr". By default it is read from the weights.
        degrees: The degrees of freedom. By default, the rank of the weights less one.

    Example:
        >>> ReplicateWeights(pattern="rep[0-9]+", kind="jackknife").among(["id", "rep1", "rep2"])
        ['rep1', 'rep2']
    """

    columns: OneOrMore[str] = ()
    pattern: str | None = None
    kind: ReplicateKind = "bootstrap"
    scale: float | tuple[float, ...] | None = None
    rho: Annotated[float, Field(ge=0, lt=1)] | None = None
    degrees: PositiveFloat | None = None

    @field_validator("columns", "scale", mode="before")
    @classmethod
    def _accept_arrays(cls, value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.columns) == bool(self.pattern):
            raise ValueError("name the replicates by columns or by pattern, one of the two")
        if self.rho is not None and (self.kind != "brr" or self.scale is not None):
            raise ValueError("rho sets the scale of the kind 'brr', so it needs that and no scale")
        try:
            re.compile(self.pattern or "")
        except re.error as error:
            raise ValueError(f"pattern is no regular expression: {error}") from None
        return self

    def among(self, available: Iterable[object]) -> list[str]:
        """Return the names of the replicates in a table that has the columns `available`."""
        if self.pattern is None:
            return list(self.columns)
        matches = re.compile(self.pattern, re.IGNORECASE).fullmatch
        return [name for name in available if isinstance(name, str) and matches(name)]


def supplied_scheme(
    given: ReplicateWeights, names: list[str], data: pd.DataFrame, weights: Floats
) -> tuple[Supplied, list[EstimationWarning]]:
    """Build the scheme over the rows of positive weight, and say what had to be assumed."""
    if given.pattern and len(names) < 2:
        raise DesignError(
            f"The pattern '{given.pattern}' matches {len(names)} column(s) of {SURVEY}. It is a "
            "regular expression for the whole name, such as 'rep[0-9]+'."
        )
    if len(set(names)) < max(len(names), 2):
        raise DesignError("replicate_weights needs two or more columns, each named once.")
    replicates = np.column_stack([columns.numbers(data, name, SURVEY) for name in names])
    if abs(replicates.sum() / len(names) / weights.sum() - 1) > 0.2:
        raise DesignError(
            f"The replicate weights ({listing(names, 2)}) do not add up to about the "
            "sum of the weights. Give full weights, not multipliers."
        )
    if (revived := (weights == 0) & replicates.any(axis=1)).any():
        raise DesignError(
            f"Row {data.index[revived][0]} of {SURVEY} has a weight of 0, but not in every "
            "replicate."
        )
    replicates, weights = replicates[weights > 0], weights[weights > 0]
    ratios = replicates / weights[:, None]
    scales, doubt = _scales(given, ratios, weights)
    warnings: list[EstimationWarning] = [DesignWarning(doubt)] if doubt else []
    degrees = _rank(ratios) - 1
    if given.kind == "jackknife" and given.scale is None:
        # Units less strata, which the rank overstates once weights are rounded or calibrated.
        degrees = min(degrees, round(scales.sum()))
    return Supplied(ratios, scales, given.degrees or degrees), warnings


def wrong_spread(given: ReplicateWeights, scheme: Supplied, weights: Floats) -> str | None:
    """Say so if the replicates vary too little or too much for their kind or scale.

    In any design, a unit of weight w adds about 1 - 1/w of its squared value to the variance.
    """
    squares = weights**2
    found = float(squares @ scheme.own_share() / squares.sum())
    implied = float(squares @ np.maximum(1 - 1 / weights, 0) / squares.sum())
    if weights.mean() < 1.01:
        # Scaled weights hide the sampled fraction, so only a pattern of another kind is evidence.
        implied = 1.0 if given.scale is None and _likely_kind(scheme.ratios) else 0.0
    least = _LEAST_SPREAD if scheme.ratios.all() else _LEAST_NOISY_SPREAD
    if least * implied <= found <= _MOST_SPREAD:
        return None
    declared = f"the kind '{given.kind}'" if given.scale is None else "their scale"
    effect = (
        f"too large: about {found**0.5:.1f} times"
        if found > _MOST_SPREAD
        else f"too small: about {(found / implied) ** 0.5:.0%} of"
    )
    advice = _likely_kind(scheme.ratios) or "Check their kind and scale."
    return (
        f"The replicate weights do not fit {declared}, so standard errors are {effect} what the "
        f"weights imply. {advice}"
    )


def _likely_kind(ratios: Floats) -> str | None:
    """Name the kind whose pattern the replicates have, if they have one."""
    moves = np.abs(ratios - 1)
    if ratios.shape[1] > 4 and np.mean(np.sum(ratios == 0, axis=1) == 1) > 0.9:
        return "Each unit is left out of one replicate: give the kind 'jackknife'."
    still, moved = moves < 0.1, np.abs(moves - 0.5**0.5) < 0.1
    if min(still.mean(), moved.mean()) > 0.3 and np.mean(still | moved) > 0.9:
        return "Their factors are near 0.3, 1 and 1.7: give the kind 'successive_differences'."
    if 0.05 < (move := np.median(moves)) < 0.98 and np.mean(np.abs(moves - move) < 0.1) > 0.9:
        return f"They look like Fay's: give the kind 'brr' and rho={1 - move:.2g}."
    return None


def _rank(ratios: Floats) -> int:
    squares = np.linalg.eigvalsh(ratios.T @ ratios)
    return max(int(np.sum(squares > 1e-10 * squares[-1])), 2)


def _scales(given: ReplicateWeights, ratios: Floats, weights: Floats) -> tuple[Floats, str | None]:
    """Return each replicate's scale, and any doubt about them."""
    count, doubt = ratios.shape[1], None
    if given.scale is not None:
        scales = np.array(given.scale, dtype=float)
        if scales.shape not in ((), (count,)) or (scales < 0).any() or not scales.any():
            raise DesignError(
                f"replicate_weights needs a positive scale: one, or one for each of its {count} "
                "replicates."
            )
        return np.full(count, scales), None
    if given.kind == "jackknife":
        return _jackknife_scales(ratios, weights)
    if given.kind == "successive_differences":
        return np.full(count, 4 / count), None
    rho = given.rho or 0.0
    if given.kind == "brr" and given.rho is None and ratios.all():
        rho = min(round(1 - float(np.median(np.abs(ratios - 1))), 2), 0.99)
        doubt = f"No BRR weight is 0, so they are taken as Fay's with rho={rho:g}. Give rho."
    return np.full(count, 1 / (count * (1 - rho) ** 2)), doubt


def _jackknife_scales(ratios: Floats, weights: Floats) -> tuple[Floats, str | None]:
    """Read the scales from the weights: deleting one of n units raises the rest by 1 / (n - 1)."""
    count, deleted = ratios.shape[1], ratios == 0
    unstratified = np.full(count, (count - 1) / count)
    rises = np.where(deleted, 0, ratios - 1)
    raised = weights @ rises
    if not (deleted.any() and (readable := raised > 1e-6 * weights.min()).any()):
        return unstratified, (
            "These jackknife replicates do not delete some units and raise others, so their "
            "strata cannot be seen. They are taken as unstratified. Give their scale."
        )
    # Weighting each rise by itself ignores the rows of other strata, which do not move.
    rise = np.divide(weights @ rises**2, raised, out=np.zeros(count), where=readable)
    rise[~readable] = np.median(rise[readable])
    sizes = np.clip(np.round(1 + 1 / rise), 2, count)
    exact = np.all(np.minimum(np.abs(rises), np.abs(rises - 1 / (sizes - 1))) < 0.02 * rise)
    if not exact and 1 - 1 / sizes.min() > 0.95 * unstratified[0]:
        return unstratified, None  # rounding or calibration explains a difference this small
    # A paired jackknife has one replicate for each stratum, so its doubled units are never deleted.
    doubled = rises > 0.5
    paired = (sizes == 2) & doubled.any(axis=0) & ~doubled[deleted.any(axis=1)].any(axis=0)
    doubt = (
        "The jackknife weights were rounded or adjusted after deleting units, so the strata's "
        f"sizes ({sizes.min():g} to {sizes.max():g} units) could only be estimated. Give each "
        "replicate's scale."
    )
    return np.where(paired, 1, 1 - 1 / sizes), None if exact else doubt
