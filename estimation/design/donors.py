"""The non-probability sample."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimation import columns
from estimation.arrays import Floats, Ints, summing_matrix
from estimation.columns import DONORS
from estimation.design.keys import identifiers, unit_keys
from estimation.design.resampling import Keys, by_row, multinomial_counts
from estimation.design.survey import MissingRule
from estimation.errors import DataError, listing

MAX_CASES = 20_000_000
PARTS = "the donors' parts"


class Parts:
    """Several values for each donor, such as the pay of each of an employer's offers.

    An outcome that the donors' own table lacks is read from here. A donor's value is the weighted
    mean of its parts, and categories and quantiles count each part by its share of the donor.

    Args:
        data: A table with one row for each part.
        on: The column, or columns, that say which donor a part belongs to. Both tables have them.
        weight: A column with the size of each part. By default parts count equally.

    Example:
        >>> offers = pd.DataFrame({"id": [1, 1, 2], "pay": [40, 60, 50], "places": [3, 1, 2]})
        >>> employers = pd.DataFrame({"id": [1, 2]})
        >>> len(Donors(employers, parts=Parts(offers, on="id", weight="places")))
        2
    """

    def __init__(self, data: Any, on: str | Sequence[str], weight: Any = None) -> None:
        self.data = columns.as_frame(data, PARTS)
        self.weight: str | None = None
        self.on: list[Any] = list(on) if isinstance(on, list | tuple | pd.Index) else [on]
        if not (self.on and all(isinstance(name, str) for name in self.on)):
            raise DataError("on must name the column, or columns, that link parts to donors.")
        if weight is not None:
            self.data, self.weight = columns.with_column(self.data, weight, "weight", PARTS)

    def of(self, donors: pd.DataFrame) -> tuple[Ints, Ints, Floats]:
        """For each pair of a donor and one of its parts: the donor, the part, and its share."""
        own, theirs = identifiers(donors, self.on, DONORS), identifiers(self.data, self.on, PARTS)
        pairs = pd.merge(
            pd.DataFrame({"key": own, "donor": np.arange(len(own))}),
            pd.DataFrame({"key": theirs, "part": np.arange(len(theirs))}),
        )
        donor, part = pairs["donor"].to_numpy(), pairs["part"].to_numpy()
        size = np.ones(len(part))
        if self.weight is not None:
            size = columns.positive_numbers(self.data, self.weight, PARTS)[part]
        return donor, part, size / np.bincount(donor, size)[donor]


class Donors:
    """The non-probability sample, with what else is known about it.

    Args:
        data: A table with the outcomes and the covariates.
        case_weights: A column of frequencies. A row of weight 3 is three identical and independent
            donors, in every estimate and standard error.
        pseudo_weights: A column of earlier adjustment weights. They weigh model fits and means,
            but a donor still fills one place in a match.
        key: A column that identifies a unit across periods and samples. It makes the bootstrap
            independent of row order. It may repeat only within a cluster.
        clusters: A column, or columns, that group rows which are not independent, such as the
            rows of one employer. Every variance then takes a cluster as one unit.
        parts: `Parts`, if a donor has several values of an outcome.
        missing: What a missing value does: "error", "drop" the row, or become a "category".

    Example:
        >>> rows = pd.DataFrame({"employer": [1, 1, 2], "y": [0, 1, 1]})
        >>> Donors(rows, clusters="employer").cluster_count
        2
    """

    def __init__(
        self,
        data: Any,
        *,
        case_weights: Any = None,
        pseudo_weights: Any = None,
        key: str | None = None,
        clusters: Any = None,
        parts: Parts | None = None,
        missing: MissingRule = "error",
    ) -> None:
        data = columns.as_frame(data, DONORS)
        if not (parts is None or isinstance(parts, Parts)):
            raise DataError("parts must be a Parts object, such as Parts(offers, on='employer').")
        if not (key is None or isinstance(key, str)):
            raise DataError("key must be the name of a column.")
        self.index, self.key, self.parts, self.missing = data.index, key, parts, missing
        self.clusters: list[str] = []
        listed = isinstance(clusters, list | tuple | pd.Index)
        for place, each in enumerate(clusters if listed else [clusters] * (clusters is not None)):
            data, name = columns.with_column(data, each, f"clusters {place + 1}", DONORS)
            self.clusters.append(name)
        self.design_columns = {*self.clusters, *filter(None, [key])}

        self.row_of_case: Ints = np.arange(len(data))
        keys = self._cluster_keys(data) if self.clusters else unit_keys(data, key, DONORS)
        self.copies_are_independent = False
        if case_weights is not None:
            data, name = columns.with_column(data, case_weights, "case_weights", DONORS)
            self.design_columns.add(name)
            cases = _frequencies(data, name)
            self.row_of_case = np.repeat(self.row_of_case, cases)
            keys = keys[self.row_of_case]
            if not self.clusters:
                copy_number = np.arange(cases.sum()) - np.repeat(np.cumsum(cases) - cases, cases)
                keys = keys + copy_number.astype(np.uint64)
                self.copies_are_independent = bool(cases.max(initial=0) > 1)
        weights = np.ones(len(data))
        if pseudo_weights is not None:
            data, name = columns.with_column(data, pseudo_weights, "pseudo_weights", DONORS)
            self.design_columns.add(name)
            weights = columns.positive_numbers(data, name, DONORS)
        if case_weights is not None:
            data, weights = data.iloc[self.row_of_case], weights[self.row_of_case]
        self._hold(data, weights, keys)

    def __len__(self) -> int:
        return len(self.data)

    @property
    def cluster_count(self) -> int:
        """The number of independent units: clusters if there are any, and otherwise rows."""
        return len(self._keys)

    @property
    def keys(self) -> Keys:
        """For each row, the hash that decides its draws. The rows of a cluster share one."""
        return self._keys[self.cluster_of_row]

    def among(self, rows: Ints, data: pd.DataFrame) -> "Donors":
        """The donors at positions `rows`, described by `data`."""
        some = copy.copy(self)
        some.row_of_case = self.row_of_case[rows]
        some._hold(data, self.weights[rows], self.keys[rows])
        return some

    def by_cluster(self, values: Any) -> Any:
        """The rows of `values` added up within each cluster."""
        return self._summing @ values if self.clusters else values

    def resample(self, seeds: Keys) -> Floats:
        """How often each donor is drawn, with replacement (donors by replicates)."""
        count = self.cluster_count
        counts = multinomial_counts(self._keys, np.array([0, count]), np.array([count]), seeds)
        ones = np.ones(len(self))
        return by_row(counts, self.cluster_of_row, ones, 0 * ones, np.ones(len(seeds)))

    def _hold(self, data: pd.DataFrame, weights: Floats, keys: Keys) -> None:
        """Take these rows as the donors. `keys` identify each row's independent unit."""
        if len(data) < 2:
            raise DataError(f"The non-probability sample has {len(data)} row(s); it needs two.")
        self.data = data
        # Only their ratios matter: the propensity model sets the level.
        self.weights: Floats = weights / weights.mean()
        self.cluster_of_row: Ints = np.arange(len(data))
        self._keys = keys
        if self.clusters:
            self._keys, self.cluster_of_row = np.unique(keys, return_inverse=True)
            self._summing = summing_matrix(self.cluster_of_row, len(self._keys))
            if len(self._keys) < 2:
                raise DataError(f"The donors are all in one cluster ({listing(self.clusters)}).")

    def _cluster_keys(self, data: pd.DataFrame) -> Keys:
        keys = identifiers(data, self.clusters, DONORS)
        if self.key:
            units = pd.DataFrame({"unit": identifiers(data, [self.key], DONORS), "cluster": keys})
            distinct = units.drop_duplicates()
            if (split := distinct.index[distinct["unit"].duplicated()]).size:
                raise DataError(
                    f"Column '{self.key}' of {DONORS} has {listing(data[self.key].iloc[split], 3)} "
                    "in more than one cluster."
                )
        return keys


def _frequencies(data: pd.DataFrame, name: str) -> Ints:
    cases = columns.positive_numbers(data, name, DONORS)
    if (cases != np.round(cases)).any():
        raise DataError(
            f"Column '{name}' (the case weights) must hold whole numbers. "
            "Pass other weights as pseudo_weights."
        )
    if cases.sum() > MAX_CASES:
        raise DataError(f"Column '{name}' adds up to more than the limit of {MAX_CASES:,} donors.")
    return cases.astype(np.int64)
