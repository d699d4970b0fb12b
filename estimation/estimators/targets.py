"""Statistics by domain, computed in one place for every estimator, with their derivatives."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from estimation import columns
from estimation.arrays import Bools, Floats, Ints, ratio
from estimation.errors import OptionError
from estimation.estimators.domains import Domains
from estimation.estimators.estimator import Derivatives, Estimator, Fit
from estimation.estimators.statistics import Statistic
from estimation.samples import Block, Memo, Samples

_ELEMENTS_AT_ONCE = 1_000_000


class Targets:
    """Figures to estimate. Each is one of `statistics` in one of `domains`.

    `places` counts through the statistics and, within each, the domains; by default all are taken.
    With `sized`, the overall mean is divided by a given population size and not an estimated one.
    """

    def __init__(
        self,
        samples: Samples,
        statistics: Sequence[Statistic],
        domains: Domains,
        places: Ints | None = None,
        *,
        sized: bool = True,
    ) -> None:
        if samples.totals and any(each.times or each.over for each in statistics):
            raise OptionError("Domains and ratios need survey units; population totals have none.")
        self.samples, self.all_statistics, self.domains = samples, statistics, domains
        self.places: Ints = np.arange(len(statistics) * len(domains)) if places is None else places
        of_statistic, self.domain = np.divmod(self.places, len(domains))
        self.statistics = [statistics[place] for place in of_statistic]
        self.is_total: Bools = np.array([each.total for each in self.statistics])
        self.is_average: Bools = np.array([each.is_average for each in self.statistics])
        counts_units = np.array([not (each.total or each.over) for each in self.statistics])
        self.over_given_size: Bools = (
            counts_units & (self.domain == 0) & bool(sized and samples.population_size)
        )
        self._fixed = np.where(self.is_total, 1.0, np.nan)
        self._fixed[self.over_given_size] = samples.population_size or np.nan

    def __len__(self) -> int:
        return len(self.places)

    def only(self, wanted: Bools | Ints, *, sized: bool) -> "Targets":
        places = self.places[wanted]
        return self.samples.shared(
            (self.domains, tuple(self.all_statistics), places.tobytes(), sized),
            lambda: Targets(self.samples, self.all_statistics, self.domains, places, sized=sized),
        )

    @cached_property
    def survey(self) -> "Sums":
        return Sums(self, self.domains.survey, self.samples.survey, columns.SURVEY)

    @cached_property
    def is_positive(self) -> Bools:
        """Whether a figure's multipliers are never negative."""
        negative = (self.survey.numerator < 0).sum(axis=1) + (self.survey.denominator < 0).sum(
            axis=1
        )
        return negative == 0

    @cached_property
    def donors(self) -> "Sums":
        """Only estimators that weight donors ask, so only they need the columns there."""
        data = self.samples.donors.data
        for domain in self.domain[~self.domains.known_of_donors[self.domain]]:
            for name in self.domains.columns[domain]:
                columns.complete(data, name, columns.DONORS)
        return Sums(self, self.domains.donors, data, columns.DONORS)

    def evaluate(self, fit: Fit, block: Block) -> Floats:
        """Figures by replicates. A domain with nothing to divide by is NaN."""
        return ratio(*self._parts(fit, block), otherwise=np.nan)

    def sizes(self, fit: Fit) -> Floats:
        """What each figure would be for an outcome that is always 1."""
        if fit.imputed is None:
            ones = Fit(None, fit.donor_weights, np.ones((1, 1)))
        else:
            ones = Fit(np.ones((1, 1)))
        return self.evaluate(ones, self.samples.block)[:, 0]

    def derivatives(self, *estimators: Estimator) -> Iterator[Derivatives]:
        """Yield each estimator's derivatives, for a few figures at a time to bound the memory.

        Several estimators must have the same `weighing`, since they share what follows from it.
        """
        step = max(1, _ELEMENTS_AT_ONCE // (len(self.samples.donors) + len(self.samples.survey)))
        for start in range(0, len(self), step):
            shared = Memo()
            for estimator in estimators:
                yield self._derivatives(estimator, slice(start, start + step), shared)

    def _derivatives(self, estimator: Estimator, batch: slice, shared: Memo) -> Derivatives:
        whole, fit = self.samples.block, estimator.full_fit
        numerators, denominators = (part[batch, 0] for part in self._parts(fit, whole))
        inverse = ratio(np.ones(1), denominators)
        # Where the denominator is estimated, the figure falls by this much as it grows.
        pull = np.where(np.isnan(self._fixed[batch]), numerators * inverse**2, 0)

        def dense(sums: Sums) -> tuple[Floats, Floats]:
            return shared(sums, lambda: sums.dense(batch, inverse))

        if fit.imputed is None:
            on_survey, on_imputed = np.zeros((len(whole.survey_weights), len(pull))), None
        else:
            multipliers, denominator = dense(self.survey)
            on_survey = multipliers * fit.imputed
            on_survey -= denominator * pull
            on_imputed = shared("on imputed", lambda: multipliers * whole.survey_weights)
        if fit.donor_weights is None:
            return Derivatives(shared, on_survey, on_imputed)
        assert fit.donor_values is not None
        multipliers, denominator = dense(self.donors)
        on_donors = multipliers * fit.donor_values
        if fit.imputed is None:
            on_donors -= denominator * pull
        if estimator.rescales:
            on_size = fit.donor_weights[:, 0] @ on_donors / fit.donor_weights.sum()
            on_donors -= on_size
            on_survey += 0 if self.samples.population_size else on_size
        on_donors *= fit.scale
        on_values = shared("on values", partial(np.multiply, multipliers, fit.donor_weights))
        return Derivatives(shared, on_survey, on_imputed, on_donors, on_values)

    def _parts(self, fit: Fit, block: Block) -> tuple[Floats, Floats]:
        numerator = np.zeros((len(self), block.width))
        if fit.donor_weights is not None:
            assert fit.donor_values is not None
            numerator += self.donors.numerators(fit.donor_weights * fit.donor_values)
        if fit.imputed is not None:
            numerator += self.survey.numerators(block.survey_weights * fit.imputed)
            denominator = block.shared(self, lambda: self.survey.denominator @ block.survey_weights)
        else:
            denominator = self.donors.denominator @ fit.donor_weights
        return numerator, np.where(
            np.isnan(self._fixed)[:, None], denominator, self._fixed[:, None]
        )


class Sums:
    """For one sample, the multiplier of each unit in each figure (figures by units)."""

    def __init__(
        self, targets: Targets, members: sparse.csr_array, frame: pd.DataFrame, source: str
    ) -> None:
        def times(names: list[str | None], used: Bools) -> sparse.csr_array:
            product = members[targets.domain]
            figure = np.repeat(np.arange(len(names)), np.diff(product.indptr))
            product.data = 1.0 * used[figure]
            for name in filter(None, dict.fromkeys(names)):
                own = np.array([each == name for each in names])[figure]
                values = targets.samples.shared(
                    ("column", source, name),
                    lambda name=name: columns.numbers(frame, name, source),  # type: ignore[misc]
                )
                product.data[own] *= values[product.indices[own]]
            product.eliminate_zeros()
            return product

        statistics = targets.statistics
        self.numerator = times([each.times for each in statistics], np.ones(len(targets), bool))
        self.denominator = times([each.over for each in statistics], ~targets.is_total)
        # A mean and its total have one numerator, which is worth adding up only once.
        multiplier = np.unique([each.times or "" for each in statistics], return_inverse=True)[1]
        _, first, self._of_figure = np.unique(
            multiplier * len(targets.domains) + targets.domain,
            return_index=True,
            return_inverse=True,
        )
        self._distinct = self.numerator[first]

    def numerators(self, values: Floats) -> Floats:
        return (self._distinct @ values)[self._of_figure]

    def dense(self, batch: slice, scale: Floats) -> tuple[Floats, Floats]:
        """Return some figures' scaled numerators, and their denominators, as units by figures."""
        numerator, denominator = (
            each[batch].toarray(order="F").T for each in (self.numerator, self.denominator)
        )
        numerator *= scale
        return numerator, denominator
