"""The probability sample and how it was drawn."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from estimation import columns
from estimation.arrays import Bools, Floats, Ints, summing_matrix
from estimation.columns import SURVEY
from estimation.design.arguments import (
    Column,
    Columns,
    SurveyTable,
    as_probabilities,
    check_one_kind,
    check_rule,
    pairwise_form,
)
from estimation.design.calibration import Calibration, known_columns
from estimation.design.keys import unit_keys
from estimation.design.resampling import Keys
from estimation.design.schemes import (
    Layout,
    Multistage,
    Pairwise,
    Poisson,
    Scheme,
    Stratified,
    Supplied,
)
from estimation.design.stages import SingleUnitRule, Stages
from estimation.design.supplied import ReplicateWeights, supplied_scheme, wrong_spread
from estimation.design.weights import doubts_about, from_probabilities
from estimation.errors import (
    DesignError,
    DesignWarning,
    EstimationWarning,
    listing,
)

__all__ = ["MissingRule", "ReplicateWeights", "SingleUnitRule", "SurveyDesign"]

MissingRule = Literal["error", "drop", "category"]
_NOTABLE_LEVERAGE = 0.1


class SurveyDesign:
    """A probability sample, and how it was drawn and weighted.

    Wherever a column is named, a Series or an array with one value for each row will also do.

    Args:
        data: A table of pandas, polars, pyarrow or DuckDB, with one row for each sampled unit.
        weights: The final weights. A row of weight 0 counts as sampled, and enters no estimate.
        strata: The columns whose combinations are the strata.
        clusters: The sampling units of each stage, the primary units first.
        fpc: For each stage, the number of its units in the population of the stratum or cluster,
            or the sampled fraction. Without it, primary units count as drawn with replacement.
        stage_strata: For each stage after the first, the column of its strata, which lie within
            the units of the stage before.
        probabilities: `weights` and `design_weights` hold inclusion probabilities, to be inverted.
        poisson: Each unit was drawn independently, with a probability of 1 over its weight.
        joint_probabilities: The matrix of the chances that two units are both drawn.
        replicate_weights: A `ReplicateWeights`, or the columns of bootstrap weights.
        single_unit_strata: "adjust", "average", "merge", "certainty", "remove" or "error".
        key: Identifies a unit across periods. It makes the bootstrap independent of row order,
            and lets `change` measure the covariance of two periods.
        calibrated_on: The terms whose population totals the weights reproduce: "size + region".
        poststrata: The columns to whose combinations the weights were post-stratified.
        design_weights: The weights before either adjustment, if they are known.
        missing: What a missing covariate or domain does: "error", "drop" or "category".

    Strata and clusters, `poisson`, `joint_probabilities` and `replicate_weights` each define the
    variance, so they exclude each other. An inconsistent design raises a `DesignError`. One that
    its own weights or labels put in doubt lists why in `contradictions`, and every result warns.

    Example:
        >>> units = pd.DataFrame({"size": ["S", "S", "L", "L"], "w": [40, 40, 2, 2]})
        >>> design = SurveyDesign(units, "w", strata="size")
        >>> design.subset(units["size"] == "L").weights
        array([2., 2.])
    """

    def __init__(
        self,
        data: Any,
        weights: Column,
        strata: Columns = None,
        clusters: Columns = None,
        fpc: Columns = None,
        *,
        stage_strata: Columns = None,
        probabilities: bool = False,
        poisson: bool = False,
        joint_probabilities: ArrayLike | None = None,
        replicate_weights: ReplicateWeights | Sequence[str] | None = None,
        single_unit_strata: SingleUnitRule = "adjust",
        key: Column | None = None,
        calibrated_on: str | None = None,
        poststrata: Columns = None,
        design_weights: Column | None = None,
        missing: MissingRule = "error",
    ) -> None:
        check_rule("single_unit_strata", single_unit_strata, get_args(SingleUnitRule))
        check_rule("missing", missing, get_args(MissingRule))
        table = SurveyTable(data)
        weight = table.name(weights, "weights")
        stages = (
            table.names(strata, "strata"),
            table.names(clusters, "clusters"),
            table.names(fpc, "fpc"),
            table.names(stage_strata, "stage_strata"),
        )
        before = weight if design_weights is None else table.name(design_weights, "design_weights")
        self.key = None if key is None else table.name(key, "key")
        strata_columns = [*stages[0], *stages[3]]
        # The columns from whose text the draws of the bootstrap follow.
        self.key_columns = [*strata_columns, *stages[1]] if stages[1] else []
        self.key_columns += filter(None, [self.key])
        self.design_columns = table.named - set(strata_columns)  # strata are often covariates too
        cells = table.names(poststrata, "poststrata")
        check_one_kind(any(stages), poisson, joint_probabilities, replicate_weights)
        if not (calibrated_on is None or isinstance(calibrated_on, str)):
            raise DesignError("calibrated_on must be a formula, such as 'size + region'.")
        if design_weights is not None and not (calibrated_on or cells):
            raise DesignError("design_weights needs calibrated_on or poststrata.")

        data = from_probabilities(table.frame, {weight, before}) if probabilities else table.frame
        final = columns.positive_numbers(data, weight, SURVEY, or_zero=True)
        if (count := np.count_nonzero(final)) < 2:
            raise DesignError(
                f"The survey has {count} row(s) with a weight; it needs at least two."
            )
        self._given_index, self._given_rows = data.index, np.flatnonzero(final)
        self._sample, self._weights = data.iloc[self._given_rows], final[self._given_rows]
        initial = columns.positive_numbers(self._sample, before, SURVEY)
        keys = unit_keys(data, self.key, SURVEY)

        self.data, self.weights = self._sample, self._weights
        self.rows: Ints = np.arange(count)
        self._to_units: sparse.csr_array | None = None  # adds rows up to units, if they differ
        self._variance_of_rows: Callable[[Floats], Floats] | None = None
        self.missing, self.is_subset = missing, False
        self.warnings: list[EstimationWarning] = []
        self.contradictions = doubts_about(self._weights, weight)
        self.scheme: Scheme
        if poisson:
            self.scheme = Poisson(as_probabilities(initial, before), keys[self._given_rows])
        elif joint_probabilities is not None:
            first = as_probabilities(initial, before)
            form = pairwise_form(joint_probabilities, first, before, len(data), self._given_rows)
            self.scheme = Pairwise(form, keys[self._given_rows])
        elif (given := replicate_weights) is not None:
            if not isinstance(given, ReplicateWeights):
                given = ReplicateWeights(columns=cast(Any, given))
            names = given.among(name for name in data.columns if name not in table.named)
            self.design_columns |= set(names)
            self.scheme, self.warnings = supplied_scheme(given, names, data, final)
            self.contradictions += filter(None, [wrong_spread(given, self.scheme, self._weights)])
        else:
            drawn = np.zeros(len(data))
            drawn[self._given_rows] = initial
            builder = Stages(data, drawn, keys, *stages, single_unit_strata)
            self.scheme, self.warnings = builder.scheme(), builder.warnings
            self.contradictions += builder.contradictions
        self.warnings += map(DesignWarning, self.contradictions)
        self._whole_scheme = self.scheme

        self._calibration: Calibration | None = None
        if calibrated_on or cells:
            known = known_columns(self._sample, calibrated_on, cells)
            self._declare(Calibration(known, self._weights, initial))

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
        """Return the same design over every sampled unit, with no subset or split."""
        whole = self._view(np.arange(len(self._sample)), self._sample, self._weights)
        whole.is_subset = False
        return whole

    def only_at(self, units: Ints) -> "SurveyDesign":
        """Return a design that gives the whole sample's variance of values at these units alone."""
        data, weights = self._sample.iloc[units], self._weights[units]
        return self._view(units, data, weights, is_domain=False)

    def subset(self, in_domain: Column) -> "SurveyDesign":
        """Restrict the design to a domain. The other rows still count in the variance, as zeros.

        Args:
            in_domain: True or false for each row: of this design, or of the table it was made of.
                It may also be the name of such a column.

        Returns:
            A design whose target population is the domain. It does not restrict the donors.

        Example:
            >>> units = pd.DataFrame({"w": [8, 5, 2], "vacancies": [1, 0, 3]})
            >>> SurveyDesign(units, "w").subset(units["vacancies"] > 0).weights
            array([8., 2.])
        """
        mask = self._mask(in_domain)
        domain = self.keeping(mask)
        domain.is_subset = self.is_subset or not mask.all()
        return domain

    def keeping(self, kept: Bools) -> "SurveyDesign":
        """Drop rows as `subset` does, although they belong to the target population."""
        if not kept.any():
            raise DesignError("No survey unit is in the target population.")
        return self._view(self.rows[kept], self.data[kept], self.weights[kept])

    def recoded(self, name: str, recode: Callable[[pd.Series], pd.Series]) -> "SurveyDesign":
        """Return the design with `recode` applied to the column `name`."""
        design = self._view(
            self.rows, self.data.assign(**{name: recode(self.data[name])}), self.weights
        )
        if name in self._sample.columns:
            design._sample = self._sample.assign(**{name: recode(self._sample[name])})
        return design

    def split(self, parts: Any, by: str) -> "SurveyDesign":
        """Make one row for each part of a unit, such as its vacancies in one occupation.

        Args:
            parts: A table with a row for each part, and the design's `key` column.
            by: The column with each part's size. A part weighs its unit's weight times its share
                of this within the unit.

        Returns:
            A design whose rows have the columns of both tables; where names clash, the unit's
            wins. The variance adds parts up to their unit.

        Example:
            >>> units = pd.DataFrame({"id": [1, 2], "w": [8, 5]})
            >>> jobs = pd.DataFrame({"id": [1, 1, 2], "vacancies": [3, 1, 2]})
            >>> SurveyDesign(units, "w", key="id").split(jobs, by="vacancies").weights
            array([6., 2., 5.])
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
        """Draw bootstrap weights (rows by replicates), one replicate for each seed."""
        return self.replicate_factors(seeds, self.rows) * self.weights[:, None]

    def replicate_factors(self, seeds: Keys, units: Ints) -> Floats:
        """Draw the bootstrap's multipliers of the weights, for any units of the whole sample."""
        if not self._calibration:
            return np.ascontiguousarray(self.scheme.factors(seeds, units))
        everyone = self.scheme.factors(seeds, np.arange(len(self._sample)))
        return self._calibration.again(everyone)[units]

    def _mask(self, values: Any) -> Bools:
        """Read the argument of `subset` as true or false for each row of this design."""
        if isinstance(values, str):
            values = columns.complete(self.data, values, SURVEY)
        given, rows = self._given_index, self._given_rows[self.rows]
        if isinstance(values, pd.Series) and not values.index.equals(self.data.index):
            if values.index.equals(given):
                values = values.iloc[rows]
            elif values.index.is_unique:
                values = values.reindex(self.data.index)
            else:
                raise DesignError("The index given to subset() does not match the survey's.")
        mask = np.asarray(values, dtype=object if isinstance(values, list) else None)
        if mask.shape == given.shape != rows.shape:
            mask = mask[rows]
        is_flag = pd.api.types.infer_dtype(mask.ravel(), skipna=False) == "boolean"
        if mask.shape != rows.shape or not is_flag:
            raise DesignError("subset() needs one true or false value for each survey row.")
        return mask.astype(bool)

    def _view(
        self, rows: Ints, data: pd.DataFrame, weights: Floats, *, is_domain: bool = True
    ) -> "SurveyDesign":
        view = copy.copy(self)
        view.rows, view.data, view.weights = rows, data, weights
        is_whole = np.array_equal(rows, np.arange(len(self._sample)))
        view._to_units = None if is_whole else summing_matrix(rows, len(self._sample))
        # A calibrated total involves every unit, so all strata stay in its subsets, as in R.
        if isinstance(self._whole_scheme, Stratified | Multistage) and not self._calibration:
            view.scheme = (
                self._whole_scheme.within(rows)
                if is_domain and not is_whole
                else self._whole_scheme
            )
        if isinstance(view.scheme, Stratified):
            view._variance_of_rows = view.scheme.variance_of(rows)
        return view

    def variance(self, values: Floats) -> Floats:
        """Return the design variance of the column sums of `values`, which are already weighted."""
        if self._variance_of_rows and not self._calibration:
            return self._variance_of_rows(values)  # quicker, for a small part of a large survey
        in_sample = values if self._to_units is None else self._to_units @ values
        if self._calibration:
            in_sample = self._calibration.residuals(in_sample)
        variance = self.scheme.variance(in_sample)
        if (variance < 0).any() and (variance < -1e-9 * np.sum(values**2, axis=0)).any():
            raise DesignError("joint_probabilities give a negative variance for this sample.")
        return np.maximum(variance, 0)

    def _declare(self, calibration: Calibration) -> None:
        """Let the variance allow for the calibration."""
        if supplied := self.supplied:
            self.scheme = replace(supplied, ratios=calibration.again(supplied.ratios))
            return
        self._calibration = calibration
        if (leverage := calibration.leverage()) > _NOTABLE_LEVERAGE:
            self.warnings.append(
                DesignWarning(
                    f"Few units stand behind each calibration total, so their residuals lack about "
                    f"{leverage:.0%} of their variance and linearised standard errors are too "
                    "small. Declare coarser totals, which is conservative."
                )
            )
