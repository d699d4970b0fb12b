"""The probability sample and how it was drawn."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimation import columns
from estimation.arrays import Bools, Floats, Ints, distinct_rows, summing_matrix
from estimation.columns import SURVEY
from estimation.design.resampling import Keys, hash_keys
from estimation.design.schemes import Layout, Pairwise, Poisson, Scheme, Stratified, Supplied
from estimation.errors import (
    DataError,
    DesignError,
    EstimationWarning,
    SingleUnitStrataWarning,
    listing,
    suggest,
)
from estimation.options import OneOrMore, Options

SingleUnitRule = Literal["adjust", "merge", "certainty", "error"]
MissingRule = Literal["error", "drop", "category"]
_SINGLE_UNIT_RULES = {
    "adjust": "each is centred on the overall estimate, which is conservative",
    "merge": "they are merged into one stratum",
    "certainty": "they add no variance",
    "error": "",
}


class ReplicateWeights(Options):
    """Columns of full replicate weights; `scale` multiplies their sum of squared deviations."""

    columns: OneOrMore[str]
    kind: Literal["bootstrap", "jackknife", "brr"] = "bootstrap"
    scale: float | None = None


class SurveyDesign:
    """A probability sample.

    `fpc` names a column with the number of primary units in the stratum's population, or with the
    sampled fraction. `key` names a column that identifies a unit across periods: it makes the
    bootstrap independent of row order, and lets `change` measure the covariance of two periods.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        weights: str,
        strata: str | Sequence[str] | None = None,
        clusters: str | Sequence[str] | None = None,
        fpc: str | None = None,
        *,
        poisson: bool = False,
        joint_probabilities: ArrayLike | None = None,
        replicate_weights: ReplicateWeights | Sequence[str] | None = None,
        single_unit_strata: SingleUnitRule = "adjust",
        key: str | None = None,
        missing: MissingRule = "error",
    ) -> None:
        data = columns.as_frame(data, SURVEY)
        if len(data) < 2:
            raise DesignError(f"The survey has {len(data)} row(s); it needs at least two.")
        if single_unit_strata not in _SINGLE_UNIT_RULES:
            hint = suggest(single_unit_strata, _SINGLE_UNIT_RULES)
            raise DesignError(f"single_unit_strata: unknown rule '{single_unit_strata}'. {hint}")
        kinds = {
            "strata, clusters or fpc": bool(strata or clusters or fpc),
            "poisson": poisson,
            "joint_probabilities": joint_probabilities is not None,
            "replicate_weights": replicate_weights is not None,
        }
        if len(given := [kind for kind, used in kinds.items() if used]) > 1:
            raise DesignError(
                f"Give {given[0]} or {given[1]}, not both: each defines the variance."
            )

        self._sample = data
        self._weights = columns.positive_numbers(data, weights, SURVEY)
        self.data, self.weights = data, self._weights
        self.key, self.missing, self.is_subset = key, missing, False
        self.design_columns = {
            weights,
            *_names(strata),
            *_names(clusters),
            *_names(fpc),
            *_names(key),
        }
        self.rows: Ints = np.arange(len(data))
        self.warnings: list[EstimationWarning] = []
        self.scheme: Scheme
        if poisson:
            self.scheme = Poisson(self._probabilities(weights), unit_keys(data, key, SURVEY))
        elif joint_probabilities is not None:
            self.scheme = self._pairwise(np.asarray(joint_probabilities, dtype=float), weights)
        elif replicate_weights is not None:
            self.scheme = self._supplied(replicate_weights)
        else:
            self.scheme = self._stratified(
                _names(strata), _names(clusters), fpc, single_unit_strata
            )

    @property
    def supplied(self) -> Supplied | None:
        """The office's own replicates, if it gave any."""
        return self.scheme if isinstance(self.scheme, Supplied) else None

    @property
    def layout(self) -> Layout:
        """The primary units and strata of the whole sample, and the primary unit of each row."""
        layout = self.scheme.layout()
        return replace(layout, primary_of_row=layout.primary_of_row[self.rows])

    def whole(self) -> "SurveyDesign":
        """The same design over every sampled unit, with no subset or split."""
        whole = self._view(np.arange(len(self._sample)), self._sample, self._weights)
        whole.is_subset = False
        return whole

    def subset(self, in_domain: ArrayLike) -> "SurveyDesign":
        """A domain of this sample. The other rows still count in the variance, as zeros."""
        if isinstance(in_domain, pd.Series) and not in_domain.index.equals(self.data.index):
            in_domain = in_domain.reindex(self.data.index)
        mask = np.asarray(in_domain)
        if mask.dtype != bool or mask.shape != self.rows.shape:
            raise DesignError("subset() needs one true or false value for each survey row.")
        domain = self.keeping(mask)
        domain.is_subset = self.is_subset or not mask.all()
        return domain

    def keeping(self, kept: Bools) -> "SurveyDesign":
        """As `subset`, for rows that are lost although they belong to the target population."""
        if not kept.any():
            raise DesignError("No survey unit is in the target population.")
        return self._view(self.rows[kept], self.data[kept], self.weights[kept])

    def recoded(self, name: str, recode: Any) -> "SurveyDesign":
        """The design with `recode` applied to the column `name`."""
        design = self._view(
            self.rows, self.data.assign(**{name: recode(self.data[name])}), self.weights
        )
        if name in self._sample.columns:
            design._sample = self._sample.assign(**{name: recode(self._sample[name])})
        return design

    def split(self, parts: Any, by: str) -> "SurveyDesign":
        """One row for each part of a unit, such as its vacancies in one occupation.

        `parts` has the design's `key` column. A part weighs its unit's weight times its share of
        the column `by` within the unit, and the variance adds parts up to their unit.
        """
        source = "the parts"
        parts = columns.as_frame(parts, source)
        if self.key is None or len(np.unique(self.rows)) < len(self.rows):
            raise DesignError("split() needs a design with key=, which is not split already.")
        _, (of_unit, of_part) = columns.shared_codes(
            self.data[self.key], columns.complete(parts, self.key, source)
        )
        unit = pd.Index(of_unit).get_indexer(pd.Index(of_part))
        known = np.flatnonzero(unit >= 0)
        known = known[np.argsort(unit[known], kind="stable")]
        parts, unit = parts.iloc[known], unit[known]
        sizes = columns.positive_numbers(parts, by, source, or_zero=True)
        parts, unit, sizes = parts[sizes > 0], unit[sizes > 0], sizes[sizes > 0]
        totals = np.bincount(unit, sizes, len(self.rows))
        if (lacking := self.data[self.key][totals == 0]).size:
            raise DesignError(
                f"{lacking.size} survey unit(s) have no part with a positive '{by}': "
                f"{listing(lacking, 3)}."
            )
        data = self.data.iloc[unit]
        own = parts.loc[:, ~parts.columns.isin(data.columns)].set_axis(data.index)
        weights = self.weights[unit] * sizes / totals[unit]
        return self._view(self.rows[unit], pd.concat([data, own], axis=1), weights)

    def replicate_weights(self, seeds: Keys) -> Floats:
        """Bootstrap weights (rows by replicates), one replicate for each seed."""
        return np.multiply(self.scheme.factors(seeds, self.rows), self.weights[:, None], order="C")

    def _view(self, rows: Ints, data: pd.DataFrame, weights: Floats) -> "SurveyDesign":
        view = copy.copy(self)
        view.rows, view.data, view.weights = rows, data, weights
        return view

    def variance(self, values: Floats) -> Floats:
        """The design variance of the column sums of `values`, which are already weighted."""
        in_sample = summing_matrix(self.rows, len(self._sample)) @ values
        variance = self.scheme.variance(in_sample)
        if (variance < -1e-9 * np.sum(values**2, axis=0)).any():
            raise DesignError("joint_probabilities give a negative variance for this sample.")
        return np.maximum(variance, 0)

    def _probabilities(self, weights: str) -> Floats:
        if (self._weights < 1 - 1e-9).any():
            raise DesignError(
                f"Column '{weights}' has weights below 1, so 1/weight is no probability."
            )
        return np.minimum(1 / self._weights, 1)

    def _pairwise(self, joint: Floats, weights: str) -> Pairwise:
        first, units = self._probabilities(weights), len(self._sample)
        if joint.shape != (units, units) or not np.allclose(joint, joint.T):
            raise DesignError(f"joint_probabilities must be a symmetric {units} by {units} matrix.")
        if not ((joint > 0) & (joint <= 1)).all():
            raise DesignError("joint_probabilities must all be above 0 and at most 1.")
        if not np.allclose(np.diag(joint), first, rtol=1e-4):
            raise DesignError(f"The diagonal of joint_probabilities is not 1 over '{weights}'.")
        keys = unit_keys(self._sample, self.key, SURVEY)
        return Pairwise(1 - np.outer(np.diag(joint), np.diag(joint)) / joint, keys)

    def _supplied(self, given: ReplicateWeights | Sequence[str]) -> Supplied:
        if not isinstance(given, ReplicateWeights):
            given = ReplicateWeights(columns=tuple(given))
        count = len(given.columns)
        if count < 2 or (given.scale is not None and given.scale <= 0):
            raise DesignError("replicate_weights needs two or more columns and a positive scale.")
        weights = np.column_stack([columns.numbers(self._sample, c, SURVEY) for c in given.columns])
        if abs(weights.sum() / count / self._weights.sum() - 1) > 0.2:
            raise DesignError(
                f"The replicate weights ({listing(given.columns, 2)}) do not add up to about the "
                "sum of the weights. Give full weights, not multipliers."
            )
        usual = (count - 1) / count if given.kind == "jackknife" else 1 / count
        return Supplied(weights / self._weights[:, None], np.full(count, given.scale or usual))

    def _stratified(
        self, strata: list[str], clusters: list[str], fpc: str | None, rule: SingleUnitRule
    ) -> Stratified:
        data = self._sample
        stratum = self._groups(strata)
        primary = self._groups(strata + clusters[:1]) if clusters else np.arange(len(data))
        example = np.unique(primary, return_index=True)[1]
        sizes = np.bincount(stratum[example])
        unsampled = np.ones(len(sizes)) if fpc is None else self._unsampled(fpc, stratum, sizes)

        if (lone := (sizes == 1) & (unsampled > 0)).any():
            problem = f"{lone.sum()} of {len(sizes)} strata ({listing(strata)}) hold a single unit"
            if rule == "error" or len(example) == 1:
                raise DesignError(f"{problem}, so their variance cannot be estimated.")
            message = f"{problem}: {_SINGLE_UNIT_RULES[rule]} (single_unit_strata='{rule}')."
            self.warnings.append(SingleUnitStrataWarning(message))
            if rule == "certainty":
                unsampled[lone] = 0
            elif rule == "merge":
                unsampled = np.append(unsampled, unsampled[lone].mean())
                stratum = np.where(lone[stratum], len(sizes), stratum)

        keys = (
            hash_keys(data[strata + clusters[:1]])
            if clusters
            else unit_keys(data, self.key, SURVEY)
        )
        order = np.argsort(stratum[example], kind="stable")
        used, starts = np.unique(stratum[example][order], return_index=True)
        return Stratified(
            primary_of_row=np.argsort(order)[primary],
            starts=np.append(starts, len(example)),
            unsampled_share=unsampled[used],
            keys=keys[example][order],
        )

    def _groups(self, names: list[str]) -> Ints:
        codes = [pd.factorize(columns.complete(self._sample, name, SURVEY))[0] for name in names]
        return distinct_rows(codes, len(self._sample))[1]

    def _unsampled(self, fpc: str, stratum: Ints, sizes: Ints) -> Floats:
        values = columns.positive_numbers(self._sample, fpc, SURVEY)
        by_stratum = values[np.unique(stratum, return_index=True)[1]]
        if not np.allclose(values, by_stratum[stratum]):
            raise DesignError(f"Column '{fpc}' (the fpc) must be constant within each stratum.")
        fraction = by_stratum if values.max() <= 1 else sizes / by_stratum
        if (fraction > 1 + 1e-9).any():
            raise DesignError(f"Column '{fpc}' (the fpc) is below the sample size of a stratum.")
        return np.maximum(1 - fraction, 0)


def unit_keys(data: pd.DataFrame, key: str | None, source: str) -> Keys:
    """A hash of each unit's identifier, or of its position if it has none."""
    if key is None:
        return pd.util.hash_array(np.arange(len(data)))
    column = columns.complete(data, key, source)
    if (repeated := column[column.duplicated()]).size:
        raise DataError(f"Column '{key}' of {source} repeats {listing(repeated.unique(), 3)}.")
    return hash_keys(column.to_frame())


def _names(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or [])
