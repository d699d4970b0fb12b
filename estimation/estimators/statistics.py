"""Means, totals and ratios, overall and by domain, computed in one place for every estimator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from estimation import columns
from estimation.arrays import Bools, Floats, Ints, distinct_rows
from estimation.errors import OptionError, suggest
from estimation.estimators.estimator import Derivatives, Estimator, Fit
from estimation.options import Options
from estimation.samples import Block, Samples

CROSS = ":"
MAX_DOMAINS = 20_000
_ELEMENTS_AT_ONCE = 1_000_000


class Statistic(Options):
    """The population sum of `times` * outcome, over the sum of `over` or over the unit count."""

    name: str
    times: str | None = None
    over: str | None = None
    total: bool = False  # no denominator


def Ratio(weighted_by: str, name: str = "ratio") -> Statistic:  # noqa: N802 - reads as a kind of Statistic
    """The mean with each unit weighted by a column that both samples have."""
    return Statistic(name=name, times=weighted_by, over=weighted_by)


_NAMED = {"mean": Statistic(name="mean"), "total": Statistic(name="total", total=True)}


def make_statistic(statistic: str | Statistic) -> Statistic:
    """From "mean", "total", "ratio:COLUMN" or "total:COLUMN"."""
    if isinstance(statistic, Statistic):
        return statistic
    kind, _, column = statistic.partition(":")
    if column and kind in ("ratio", "total"):
        return (
            Ratio(column, statistic)
            if kind == "ratio"
            else Statistic(name=statistic, times=column, total=True)
        )
    if statistic not in _NAMED:
        hint = suggest(statistic, [*_NAMED, "ratio:COLUMN", "total:COLUMN"])
        raise OptionError(f"Unknown statistic '{statistic}'. {hint}")
    return _NAMED[statistic]


@dataclass(frozen=True)
class _Sums:
    """For one sample, the multiplier of each unit in each figure (figures by units)."""

    numerator: sparse.csr_array
    denominator: sparse.csr_array
    units: Ints


class Targets:
    """The figures to estimate: each statistic, for the whole population and then each domain."""

    def __init__(
        self,
        samples: Samples,
        statistics: Sequence[Statistic],
        by: Sequence[Sequence[str]],
        weighted: bool,
    ) -> None:
        """Without `weighted`, nothing sums over donors, so they need not have these columns."""
        if samples.totals and (by or any(s.times or s.over for s in statistics)):
            raise OptionError("Domains and ratios need survey units; population totals have none.")
        self.samples = samples
        wanted = [name for names in by for name in names] + [
            c for s in statistics for c in (s.times, s.over) if c
        ]
        frames = {columns.SURVEY: samples.survey}
        if weighted or all(name in samples.donors.data.columns for name in wanted):
            frames[columns.DONORS] = samples.donors.data
        labels, members = _domains(frames, by)
        self.labels = pd.concat(
            [labels.assign(statistic=s.name) for s in statistics], ignore_index=True
        )
        self.survey, *donors = (
            _Sums(
                sparse.vstack(
                    [_times(member, frame, s.times, source) for s in statistics], format="csr"
                ),
                sparse.vstack(
                    [_times(member * (not s.total), frame, s.over, source) for s in statistics],
                    format="csr",
                ),
                np.tile(np.diff(member.indptr), len(statistics)),
            )
            for member, (source, frame) in zip(members, frames.items(), strict=True)
        )
        self.donors = donors[0] if donors else None
        of_statistic = np.repeat(np.arange(len(statistics)), len(labels))
        self.is_share: Bools = np.array([not s.total and s.times == s.over for s in statistics])[
            of_statistic
        ]
        self._fixed = np.array([1 if s.total else np.nan for s in statistics])[of_statistic]
        if samples.population_size:
            counts_units = np.array([not (s.total or s.over) for s in statistics])[of_statistic]
            self._fixed[counts_units & self.labels["domain"].isna().to_numpy()] = (
                samples.population_size
            )

    def evaluate(self, fit: Fit, block: Block) -> Floats:
        """Figures by replicates. A domain with nothing to divide by is NaN."""
        numerator, denominator = self._parts(fit, block)
        with np.errstate(all="ignore"):
            return np.where(denominator != 0, numerator / denominator, np.nan)

    def denominators(self, fit: Fit) -> Floats:
        return self._parts(fit, self.samples.block)[1][:, 0]

    def _parts(self, fit: Fit, block: Block) -> tuple[Floats, Floats]:
        numerator = np.zeros((len(self.labels), block.width))
        if fit.donor_weights is not None and self.donors:
            assert fit.donor_values is not None
            numerator += self.donors.numerator @ (fit.donor_weights * fit.donor_values)
        if fit.imputed is not None:
            numerator += self.survey.numerator @ (block.survey_weights * fit.imputed)
            denominator = block.shared(self, lambda: self.survey.denominator @ block.survey_weights)
        else:
            assert self.donors
            denominator = self.donors.denominator @ fit.donor_weights
        return numerator, np.where(
            np.isnan(self._fixed)[:, None], denominator, self._fixed[:, None]
        )

    def derivatives(self, estimator: Estimator) -> Iterator[Derivatives]:
        """Of the figures in order, a few at a time to bound the memory."""
        whole, fit = self.samples.block, estimator.full_fit
        numerators, denominators = (part[:, 0] for part in self._parts(fit, whole))
        inverses = np.divide(
            1, denominators, out=np.zeros_like(denominators), where=denominators != 0
        )
        # Where the denominator is estimated, the figure falls by this much as it grows.
        pulls = np.where(np.isnan(self._fixed), numerators * inverses**2, 0)
        step = max(1, _ELEMENTS_AT_ONCE // (len(self.samples.donors) + len(self.samples.survey)))
        for start in range(0, len(self.labels), step):
            part = slice(start, start + step)
            inverse, pull = inverses[part], pulls[part]
            on_survey, on_imputed = np.zeros((len(whole.survey_weights), len(pull))), None
            if fit.imputed is not None:
                multipliers = _columns(self.survey.numerator, part) * inverse
                on_survey = (
                    multipliers * fit.imputed - _columns(self.survey.denominator, part) * pull
                )
                on_imputed = multipliers * whole.survey_weights
            if fit.donor_weights is None or self.donors is None:
                yield Derivatives(on_survey, on_imputed)
                continue
            assert fit.donor_values is not None
            multipliers = _columns(self.donors.numerator, part) * inverse
            on_donors = multipliers * fit.donor_values
            if fit.imputed is None:
                on_donors -= _columns(self.donors.denominator, part) * pull
            if estimator.rescales:
                on_size = fit.donor_weights[:, 0] @ on_donors / fit.donor_weights.sum()
                on_donors -= on_size
                on_survey += 0 if self.samples.population_size else on_size
            yield Derivatives(
                on_survey, on_imputed, on_donors * fit.scale, multipliers * fit.donor_weights
            )


def _columns(matrix: sparse.csr_array, part: slice) -> Floats:
    rows = matrix if part.start == 0 and part.stop >= matrix.shape[0] else matrix[part]
    return np.ascontiguousarray(rows.toarray().T)


def _times(
    members: sparse.csr_array, frame: pd.DataFrame, column: str | None, source: str
) -> sparse.csr_array:
    product = members.astype(float)
    if column:
        product.data *= columns.numbers(frame, column, source)[product.indices]
    product.eliminate_zeros()
    return product


def _domains(
    frames: dict[str, pd.DataFrame], by: Sequence[Sequence[str]]
) -> tuple[pd.DataFrame, list[sparse.csr_array]]:
    """Labels of the whole and of every domain that occurs, and each sample's membership matrix."""
    sizes = [len(frame) for frame in frames.values()]
    domains: list[str | None] = [None]
    levels: list[str | None] = [None]
    rows = [np.zeros(sum(sizes), dtype=np.int64)]
    for names in by:
        coded = [
            columns.shared_codes(
                *(columns.complete(frame, name, source) for source, frame in frames.items())
            )
            for name in names
        ]
        for name, (_, codes) in zip(names, coded, strict=True):
            if len(codes) > 1 and not np.isin(codes[0], codes[1]).any():
                raise OptionError(
                    f"The two samples share no category of '{name}'. Code it alike in both."
                )
        stacked = [np.concatenate(codes) for _, codes in coded]
        examples, place = distinct_rows(stacked, sum(sizes))
        if len(domains) + len(examples) > MAX_DOMAINS:
            raise OptionError(
                f"'{CROSS.join(names)}' gives more than the limit of {MAX_DOMAINS} domains."
            )
        rows.append(place + len(domains))
        domains += [CROSS.join(names)] * len(examples)
        parts = [
            np.array(known)[codes[examples]]
            for (known, _), codes in zip(coded, stacked, strict=True)
        ]
        levels += map(CROSS.join, zip(*parts, strict=True))
    units = np.tile(np.arange(sum(sizes)), len(rows))
    members = sparse.csr_array((np.ones(len(units)), (np.concatenate(rows), units)))
    edges = np.cumsum([0, *sizes])
    labels = pd.DataFrame({"domain": domains, "level": levels}, dtype="str")
    return labels, [members[:, start:stop] for start, stop in pairwise(edges)]
