"""From columns of strata, clusters and population sizes to the stages of a sample."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from estimation import columns
from estimation.arrays import Bools, Floats, Ints, distinct_rows
from estimation.columns import SURVEY
from estimation.design.keys import hash_keys
from estimation.design.resampling import Keys
from estimation.design.schemes import Multistage, Stratified
from estimation.errors import (
    DesignError,
    DesignWarning,
    EstimationWarning,
    SingleUnitStrataWarning,
    listing,
)

SingleUnitRule = Literal["adjust", "average", "merge", "certainty", "remove", "error"]
_EFFECT_OF_RULE = {
    "adjust": "each is centred on the mean of all units, which is conservative",
    "average": "each adds the average variance of the others",
    "merge": "they are merged into one stratum",
    "certainty": "they add no variance",
    "remove": "they add no variance",
}
# A first-stage fraction below this hides too little of the later stages' variance to mention.
_NOTABLE_FRACTION = 0.05
# Non-response and calibration move weights too, so an fpc is doubted only well beyond that.
_MOST_EXCESS, _LEAST_VARIANCE_KEPT, _ENOUGH_UNITS = 3, 0.75, 5


def groups(data: pd.DataFrame, names: list[str]) -> Ints:
    """Return each row's number among the combinations of these columns."""
    codes = [pd.factorize(columns.complete(data, name, SURVEY))[0] for name in names]
    return distinct_rows(codes, len(data))[1]


@dataclass
class Stages:
    """Builds the scheme, and notes what it had to assume and what the data contradict."""

    data: pd.DataFrame
    weights: Floats  # before any calibration; rows where it is 0 only count as sampled
    unit_keys: Keys
    strata: list[str]
    clusters: list[str]
    fpc: list[str]
    stage_strata: list[str]  # one for each stage after the first
    rule: SingleUnitRule
    warnings: list[EstimationWarning] = field(default_factory=list)
    contradictions: list[str] = field(default_factory=list)

    def scheme(self) -> Stratified | Multistage:
        """Go down the stages for as long as an fpc leaves variance for the next one to add."""
        if len(self.fpc) > len(self.clusters) + 1:
            raise DesignError(
                f"fpc names {len(self.fpc)} columns, but clusters gives no more than "
                f"{len(self.clusters) + 1} stage(s)."
            )
        if len(self.stage_strata) >= max(len(self.clusters), len(self.fpc), 1):
            raise DesignError(
                "stage_strata takes one column for each stage after the first. Name those stages "
                "in clusters, and the first stage's strata in strata."
            )
        self._look_for_split_primaries()
        stages = []
        group = groups(self.data, self.strata)
        # The chance that a row's group was drawn, which is how much of the variance within the
        # group the earlier stages miss.
        reach: Floats = np.ones(len(self.data))
        for depth in range(max(len(self.clusters), len(self.fpc), 1)):
            unit, keys = self._units(depth)
            if 0 < depth <= len(self.stage_strata):
                within = groups(self.data, [self.stage_strata[depth - 1]])
                group = distinct_rows([group, within], len(group))[1]
            first_row = np.unique(group, return_index=True)[1]
            sizes = np.bincount(group[np.unique(unit, return_index=True)[1]])
            if depth < len(self.fpc):
                fraction = self._fraction(self.fpc[depth], group, sizes, depth)
                if sizes.sum() == len(group):  # the units are the rows, so no stage can follow
                    self._compare_with_weights(self.fpc[depth], fraction, group, reach)
            else:
                fraction = (
                    self._implied_fraction(group, reach, depth) if depth else np.zeros(len(sizes))
                )
            stages.append(self._stage(depth, group, unit, keys, reach[first_row] * (1 - fraction)))
            reach *= fraction[group]
            group = unit
            if depth >= len(self.fpc):
                break
        else:
            self._look_for_unnamed_stage(group, reach)
        stages = [replace(s, primary_of_row=s.primary_of_row[self.weights > 0]) for s in stages]
        return stages[0] if len(stages) == 1 else Multistage(tuple(stages))

    def _units(self, depth: int) -> tuple[Ints, Keys]:
        """Return each row's sampling unit at this stage, and the unit's key."""
        if depth == len(self.clusters):
            return np.arange(len(self.data)), self.unit_keys
        above = self.strata + self.stage_strata[:depth]
        names = list(dict.fromkeys(above + self.clusters[: depth + 1]))
        return groups(self.data, names), hash_keys(self.data[names])

    def _look_for_split_primaries(self) -> None:
        """Note a stratum column that may be a later stage's, since it cuts through primary units.

        Labels that start again in every stratum are ordinary. They are doubted only if some of the
        columns already tell them apart, or if there is a column for each stage, as R takes them.
        """
        if len(self.strata) < 2 or not self.clusters or self.stage_strata:
            return
        first, primary = self.strata[:1], self.clusters[:1]
        labels, in_first, in_all = (
            groups(self.data, names + primary).max() + 1 for names in ([], first, self.strata)
        )
        is_told_apart = labels == in_first and self.data[first[0]].nunique() > 1
        if in_all > in_first and (is_told_apart or len(self.strata) == len(self.clusters)):
            self.contradictions.append(
                f"The strata {listing(self.strata[1:])} split {in_first} primary units "
                f"('{primary[0]}') into {in_all}, which makes standard errors too small. If they "
                "are strata of later stages, move them to stage_strata. If these are different "
                "units, give each its own label."
            )

    def _compare_with_weights(self, fpc: str, fraction: Floats, group: Ints, reach: Floats) -> None:
        """Note an fpc that takes away much more variance than the weights say was sampled."""
        implied = np.minimum(self._rows_over_population(group, reach), 1)
        earlier = reach[np.unique(group, return_index=True)[1]]
        kept, due = 1 - earlier * fraction, 1 - earlier * implied
        squares, rows = np.bincount(group, self.weights**2), np.bincount(group)
        wrong = (fraction > _MOST_EXCESS * implied) & (kept < _LEAST_VARIANCE_KEPT * due)
        in_all = squares @ kept < _LEAST_VARIANCE_KEPT * (squares @ due) - 0.1 * squares.sum()
        if in_all or (wrong & (rows >= _ENOUGH_UNITS)).any():
            worst = np.argmax(squares * (due - kept))
            self.contradictions.append(
                f"Column '{fpc}' of {SURVEY} (the fpc) says that {fraction[worst]:.1%} of a "
                f"stratum was sampled, where the weights say {implied[worst]:.1%}, so standard "
                "errors are too small. It must hold the size of the population, or the fraction "
                "of it that responded."
            )

    def _fraction(self, fpc: str, group: Ints, sizes: Ints, depth: int) -> Floats:
        values = columns.positive_numbers(self.data, fpc, SURVEY)
        by_group = values[np.unique(group, return_index=True)[1]]
        kind = f"'{self.clusters[depth - 1]}'" if depth else "stratum"
        if not np.allclose(values, by_group[group]):
            raise DesignError(f"Column '{fpc}' (the fpc) must be constant within each {kind}.")
        fraction = by_group if values.max() <= 1 else sizes / by_group
        if (fraction > 1 + 1e-9).any():
            raise DesignError(f"Column '{fpc}' (the fpc) is below the sample size of a {kind}.")
        return np.minimum(fraction, 1)

    def _rows_over_population(self, group: Ints, reach: Floats) -> Floats:
        """Return the share of each group's population that the weights say was sampled."""
        population = np.bincount(group, self.weights * reach)
        sampled = np.bincount(group, self.weights > 0)
        return np.divide(sampled, population, out=np.ones(len(sampled)), where=population > 0)

    def _implied_fraction(self, group: Ints, reach: Floats, depth: int) -> Floats:
        """Derive one fraction for all remaining stages, which is conservative for several."""
        fraction = self._rows_over_population(group, reach)
        start = f"Stage {depth + 1} ('{self.clusters[depth]}') has no fpc"
        if np.median(fraction) > 1.1:  # scaled weights are no inverse probabilities
            message = f"{start}, so it counts as drawn with replacement, which is conservative."
            fraction = np.zeros_like(fraction)
        else:
            fraction = np.where(fraction > 1 - 1e-6, 1, fraction)
            message = (
                f"{start}, so its sampled fraction ({fraction.mean():.1%} on average) was derived "
                "from the weights."
            )
        self.warnings.append(DesignWarning(f"{message} Give one fpc column for each stage."))
        return fraction

    def _look_for_unnamed_stage(self, group: Ints, reach: Floats) -> None:
        if len(self.fpc) > len(self.clusters) or group.max() + 1 == len(group):
            return
        within = self._rows_over_population(group, reach)
        if np.mean(reach * (1 - np.minimum(within, 1))[group]) > _NOTABLE_FRACTION:
            self.contradictions.append(
                f"The weights suggest that only part of each '{self.clusters[-1]}' was sampled. "
                "That stage is not declared, so standard errors lack its variance and are too "
                f"small. Add it to clusters, with its fpc, or check the fpc '{self.fpc[-1]}'."
            )

    def _stage(self, depth: int, group: Ints, unit: Ints, keys: Keys, share: Floats) -> Stratified:
        """Build one stage: units drawn within groups, of each of which `share` was not sampled."""
        example = np.unique(unit, return_index=True)[1]
        if (lone := (np.bincount(group[example]) == 1) & (share > 0)).any():
            group, share = self._apply_rule(depth, lone, group, share)
        order = np.argsort(group[example], kind="stable")
        used, starts = np.unique(group[example][order], return_index=True)
        return Stratified(
            primary_of_row=np.argsort(order)[unit],
            starts=np.append(starts, len(example)),
            unsampled_share=share[used],
            # Stages must be drawn independently, even where they have the same units.
            keys=keys[example][order] + np.uint64(depth),
            averaged=lone if self.rule == "average" and lone.any() else None,
        )

    def _apply_rule(
        self, depth: int, lone: Bools, group: Ints, share: Floats
    ) -> tuple[Ints, Floats]:
        """Return the groups and unsampled shares under the rule for `lone` groups, of one unit."""
        kind = (
            f"clusters ('{self.clusters[depth - 1]}')"
            if depth
            else f"strata ({listing(self.strata)})"
        )
        problem = f"{lone.sum()} of {len(lone)} {kind} hold a single unit"
        if self.rule == "error" or (lone.all() and (len(lone) == 1 or self.rule == "average")):
            raise DesignError(f"{problem}, so their variance cannot be estimated.")
        message = f"{problem}: {_EFFECT_OF_RULE[self.rule]} (single_unit_strata='{self.rule}')."
        self.warnings.append(SingleUnitStrataWarning(message))
        if self.rule == "adjust":
            return group, share
        if self.rule == "merge":
            return np.where(lone[group], len(lone), group), np.append(share, share[lone].mean())
        inflation = 1 / np.mean(~lone) if self.rule == "average" else 1
        return group, np.where(lone, 0, share * inflation)
