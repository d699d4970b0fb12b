"""The units that are in both samples."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from estimation import columns
from estimation.arrays import Bools, Floats, Ints, summing_matrix
from estimation.design.donors import Donors
from estimation.design.keys import identifiers, refuse_respelt_keys
from estimation.design.survey import SurveyDesign
from estimation.errors import DataError, OptionError, listing
from estimation.samples import Samples

_NEARLY_CERTAIN = 0.05  # a unit that the survey resamples less than this keeps its draw as a donor


def common_key(donors: Donors, design: SurveyDesign, given: Sequence[str] = ()) -> tuple[str, ...]:
    """The columns that identify a unit in both samples."""
    named = [name for name in (design.key, donors.key) if name]
    if given or named:
        return tuple(given or named[:1])
    if donors.clusters and all(name in design.data.columns for name in donors.clusters):
        return tuple(donors.clusters)
    raise OptionError(
        "The units that are in both samples cannot be found without a column that identifies "
        "them. Name it with key= on the SurveyDesign or the Donors."
    )


def find_rows(wanted: pd.DataFrame, among: pd.DataFrame, key: Sequence[str]) -> Ints:
    """For each donor row in `wanted`, the first survey row in `among` with its key, or -1."""
    known, first = np.unique(identifiers(among, key, columns.SURVEY), return_index=True)
    place = pd.Index(known).get_indexer(pd.Index(identifiers(wanted, key, columns.DONORS)))
    return np.where(place >= 0, first[place], -1)


def overlap_of(samples: Samples, key: tuple[str, ...]) -> "Overlap":
    """Return the samples' overlap, which all estimators with this key share."""
    return samples.shared(("overlap", key), lambda: Overlap(samples, key))


class Overlap:
    """Which donors were surveyed, and which of those are in the target population."""

    def __init__(self, samples: Samples, key: tuple[str, ...], name: str = "this period") -> None:
        assert isinstance(samples.design, SurveyDesign)
        self.name = name
        self.samples, self.key, self.whole = samples, key, samples.design.whole()
        refuse_respelt_keys(
            samples.donors.data, self.whole.data, key, (columns.DONORS, columns.SURVEY)
        )
        unit = find_rows(samples.donors.data, self.whole.data, key)
        self._target_row = find_rows(samples.donors.data, samples.survey, key)
        self.surveyed: Ints = np.flatnonzero(unit >= 0)
        self.in_target: Ints = np.flatnonzero(self._target_row >= 0)
        # For each of those donors, its row in the survey; several donors may share one.
        self.target_rows: Ints = self._target_row[self.in_target]

        own_share = self.whole.scheme.own_share()[self.whole.rows][unit[self.surveyed]]
        varies = own_share > _NEARLY_CERTAIN
        # The donors that are resampled as the survey resamples them, and so as one unit with it.
        self.tied: Ints = self.surveyed[varies]
        self.tied_units, self._shrink = unit[self.tied], np.sqrt(own_share[varies])[:, None]

    def with_survey_values(self, names: Collection[str]) -> pd.DataFrame:
        """The surveyed donors, with the survey's values of some columns.

        Those outside the target population have no such values, and all get one typical row's.
        """
        survey = self.samples.survey
        unit = identifiers(survey, self.key, columns.SURVEY)
        values = {name: columns.complete(survey, name, columns.SURVEY) for name in names}
        for name, column in values.items():
            if column.groupby(unit).nunique().max() > 1:
                raise DataError(
                    f"Column '{name}' of the survey has several values for one {listing(self.key)}"
                    ", so a donor cannot be given its own. Use a value of the whole unit, or a "
                    "finer key."
                )
        rows = self._target_row[self.surveyed]
        if values and len(self.in_target):
            order = np.argsort(
                pd.factorize(next(iter(values.values())), sort=True)[0][self.target_rows],
                kind="stable",
            )
            rows = np.where(rows < 0, self.target_rows[order[len(order) // 2]], rows)
        found = {name: column.array[rows] for name, column in values.items()}
        return self.samples.donors.data.iloc[self.surveyed].assign(**found)

    @property
    def outside_target(self) -> Bools:
        """For each surveyed donor, whether the survey found it outside the target population."""
        return self._target_row[self.surveyed] < 0

    def count_in(self, members: sparse.csr_array) -> Floats:
        """How many units of each group of survey rows (groups by rows) are donors."""
        survey = self.samples.survey
        unit = np.unique(identifiers(survey, self.key, columns.SURVEY), return_inverse=True)[1]
        is_donor = np.isin(np.arange(unit.max() + 1), unit[self.target_rows])
        return (members @ summing_matrix(unit, len(is_donor)).T > 0) @ (1.0 * is_donor)

    def counts(self, factors: Floats) -> Floats:
        """How often each tied donor is drawn, from the factors of their `tied_units`' weights.

        The survey's fpc shrinks its factors. A donor's variance has no such correction.
        """
        return np.maximum(1 + (factors - 1) / self._shrink, 0)

    def joint_variance(self, survey: Floats, donors: Floats) -> Floats:
        """The design variance once the tied donors' errors are added to their survey units'."""
        design, of_survey, of_donors = self._joint
        return design.variance(of_survey @ survey + of_donors @ donors)

    @cached_property
    def _joint(self) -> tuple[SurveyDesign, sparse.csr_array, sparse.csr_array]:
        """The design of the units with errors, and the matrices that add both samples' to them."""
        units = np.union1d(rows := self.samples.design.rows, self.tied_units)
        entries = 1 / self._shrink[:, 0], (np.searchsorted(units, self.tied_units), self.tied)
        return (
            self.whole.only_at(units),
            summing_matrix(np.searchsorted(units, rows), len(units)),
            sparse.csr_array(entries, (len(units), len(self.samples.donors))),
        )
