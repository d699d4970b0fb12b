"""The surveyed donors of earlier periods, stacked below a call's own for `bridged` to use."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from estimation.arrays import Floats, Ints
from estimation.design.donors import Donors
from estimation.design.survey import SurveyDesign
from estimation.errors import DataError, EstimationError
from estimation.estimators.methods import Bridged, Method
from estimation.estimators.targets import Targets
from estimation.models.overlap import Overlap, common_key, overlap_of
from estimation.outcomes import Outcome
from estimation.samples import Samples


class Stacked(Samples):
    """A call's donors, followed by the surveyed donors of each period in `added`.

    A unit's rows form one cluster, however many periods it is in. Only `present` has covariates.
    """

    def __init__(self, samples: Samples, key: tuple[str, ...], added: Sequence[Overlap]) -> None:
        vars(self).update(vars(samples))
        self.own, self.added = overlap_of(samples, key), added
        clusters = samples.donors.clusters or list(key)
        names = list(dict.fromkeys([*clusters, *key]))
        periods = [(samples, np.arange(len(samples.donors)))]
        periods += [(each.samples, each.surveyed) for each in added]
        units = pd.concat([each.donors.data[names].iloc[rows] for each, rows in periods])
        weights = np.concatenate([each.donors.weights[rows] for each, rows in periods])
        self.hold(
            Donors(units.reset_index(drop=True), clusters=clusters, pseudo_weights=weights),
            [_stack(at, periods, self.own.surveyed) for at in range(len(samples.in_formula))],
        )
        self._present = self.among(periods[0][1], samples.donors.data)

    @property
    def present(self) -> Samples:
        return self._present


def with_earlier(targets: Targets, method: Method) -> Targets:
    """Return the same figures, over samples that also hold the method's earlier donors."""
    samples = targets.samples
    if samples.totals or not isinstance(method, Bridged):
        return targets
    if not (method.earlier or method.donors_at_survey):
        return targets
    assert isinstance(samples.design, SurveyDesign)
    key = common_key(samples.donors, samples.design, method.key)

    def stack() -> Targets:
        stacked = Stacked(samples, key, list(_overlaps(samples, method, key)))
        # Earlier donors are in no domain, so they hide no lack of present ones.
        domains = copy.copy(targets.domains)
        domains.donors = domains.donors.copy()
        domains.donors.resize(len(domains), len(stacked.donors))
        return Targets(stacked, targets.all_statistics, domains)

    return samples.shared((targets, key, method.earlier, method.donors_at_survey), stack)


def _overlaps(samples: Samples, method: Bridged, key: tuple[str, ...]) -> Iterator[Overlap]:
    """Read each period as the call's own was read. An error says which period is at fault."""
    periods = {f"earlier[{place}]": pair for place, pair in enumerate(method.earlier)}
    if method.donors_at_survey:
        assert isinstance(samples.design, SurveyDesign)
        periods = {"donors_at_survey": (method.donors_at_survey, samples.design), **periods}
    for name, (donors, design) in periods.items():
        try:
            if lacking := set(samples.donors.clusters) - set(donors.data.columns):
                raise DataError(f"The donors lack the column '{min(lacking)}' of the clusters.")
            yield Overlap(_read(samples, donors, design), key, name)
        except EstimationError as error:
            raise DataError(f"{name}: {error}") from None


def _read(samples: Samples, donors: Donors, design: SurveyDesign) -> Samples:
    """Return a period's samples, less the donors in a category that the call does not estimate."""
    period = Samples(samples.whole_formula, donors, design, None, samples.seed)
    unknown = np.zeros(len(period.donors), dtype=bool)
    for now, then in zip(samples.in_formula, period.in_formula, strict=True):
        if bool(now.levels) != bool(then.levels):
            raise DataError(f"'{now.name}' is a number in one period and a category in another.")
        if now.levels:
            unknown[then.donor[_codes(then, now) < 0]] = True
    if not unknown.any():
        return period
    kept = np.flatnonzero(~unknown)
    donors = period.donors.among(kept, period.donors.data.iloc[kept])
    return Samples(samples.whole_formula, donors, design, None, samples.seed)


def _codes(then: Outcome, now: Outcome) -> Floats:
    """Return an earlier outcome's categories as positions in the present levels, or -1."""
    places = pd.Index(now.levels or []).get_indexer(pd.Index(then.levels or []))
    return places[then.values.astype(int)].astype(float)


def _stack(place: int, periods: Sequence[tuple[Samples, Ints]], surveyed: Ints) -> Outcome:
    """Join one outcome's values for the given donors of each period."""
    now, pieces, start = periods[0][0].in_formula[place], [], 0
    for samples, rows in periods:
        then = samples.in_formula[place]
        own = np.isin(then.donor, rows)
        values, share = (_codes(then, now) if now.levels else then.values)[own], then.share[own]
        as_is = then is now or now.levels or not len(rows)
        aligned = values if as_is else _at_same_rank(values, share, now, surveyed)
        pieces.append((values, start + np.searchsorted(rows, then.donor[own]), share, aligned))
        start += len(rows)
    values, donor, share, aligned = map(np.concatenate, zip(*pieces, strict=True))
    return replace(now, values=values, donor=donor, share=share, aligned=aligned)


def _at_same_rank(values: Floats, share: Floats, now: Outcome, surveyed: Ints) -> Floats:
    """Return the present surveyed donors' values at the ranks that `values` had in their period."""
    _, place = np.unique(values, return_inverse=True)
    mass = np.bincount(place, share) / share.sum()
    among = now.by_distinct[:, surveyed] if len(surveyed) else now.by_distinct
    curve = np.cumsum(among.sum(axis=1))
    return now.distinct[np.searchsorted(curve / curve[-1], np.cumsum(mass) - mass / 2)][place]
