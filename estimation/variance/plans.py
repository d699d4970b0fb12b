"""Ways to make replicates. A plan says which sample varies, and makes the blocks of weights."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.design.resampling import DONOR_STREAM, MINI_STREAM, SURVEY_STREAM, replicate_seeds
from estimation.design.schemes import Supplied
from estimation.design.survey import SurveyDesign
from estimation.design.totals import PopulationTotals
from estimation.models.overlap import Overlap
from estimation.samples import Block, Samples

_ELEMENTS_AT_ONCE = 1_100_000
_WIDEST_BLOCK = 64


@dataclass(frozen=True)
class Plan:
    replicates: int
    donor_stream: int | None  # of random numbers; None holds the donors fixed
    draws_survey: bool = False
    supplied: Supplied | None = None  # the survey's own replicates, in place of drawn ones
    overlap: Overlap | None = None  # its donors vary with the survey, and only with it

    def ranges(self, samples: Samples) -> list[range]:
        """Return the replicates by block. The width depends on the data alone, not the workers."""
        width = _ELEMENTS_AT_ONCE // (len(samples.donors) + len(samples.survey))
        return self.split(min(2 ** max(width.bit_length() - 1, 0), _WIDEST_BLOCK))

    def split(self, width: int) -> list[range]:
        """Return the replicates in runs of this many."""
        starts = range(0, self.replicates, width)
        return [range(start, min(start + width, self.replicates)) for start in starts]

    def block(self, samples: Samples, replicates: range) -> Block:
        counts, survey_weights = self.draw(samples, replicates)
        survey_weights *= samples.design.weights[:, None]
        donor_weights = counts * samples.donors.weights[:, None]
        return Block(
            counts, donor_weights, survey_weights, replicates, self.donor_stream is not None
        )

    def draw(self, samples: Samples, replicates: range) -> tuple[Floats, Floats]:
        """Return the donors' counts, and the factors of the survey's weights, by replicate."""
        design, donors = samples.design, samples.donors
        if self.donor_stream is None:
            counts = np.ones((len(donors), len(replicates)))
        else:
            counts = donors.resample(replicate_seeds(samples.seed, self.donor_stream, replicates))
        if not (overlap := self.overlap):
            return counts, self._factors(samples, design, design.rows, replicates)
        # An overlap needs the factors of units outside the target population too.
        units = np.concatenate([design.rows, overlap.tied_units])
        factors = self._factors(samples, overlap.whole, units, replicates)
        counts[overlap.tied] = overlap.counts(factors[len(design.rows) :])
        return counts, factors[: len(design.rows)]

    def _factors(
        self,
        samples: Samples,
        design: SurveyDesign | PopulationTotals,
        units: Ints,
        replicates: range,
    ) -> Floats:
        if self.supplied:
            return self.supplied.ratios[units, replicates.start : replicates.stop]
        if self.draws_survey and isinstance(design, SurveyDesign):
            seeds = replicate_seeds(samples.seed, SURVEY_STREAM, replicates)
            return design.replicate_factors(seeds, units)
        return np.ones((len(units), len(replicates)))

    def deviations(self, values: Floats, estimates: Floats) -> Floats:
        """Replicates (figures by replicates) as deviations whose squares add up to the variance."""
        usable = np.maximum(np.isfinite(values).sum(axis=1, keepdims=True), 1)
        if self.supplied:
            scales = self.supplied.scales * self.replicates / usable
            return (values - estimates[:, None]) * np.sqrt(scales)
        centre = np.nansum(values, axis=1, keepdims=True) / usable
        return (values - centre) / np.sqrt(np.maximum(usable - 1, 1))


def bootstrap_plans(samples: Samples, replicates: int, overlap: Overlap | None) -> list[Plan]:
    """With supplied replicates, whose scale is their own, the two samples vary one at a time."""
    # On the survey's stream, a unit keeps its draws when it enters or leaves the survey.
    donors = Plan(replicates, SURVEY_STREAM if overlap else DONOR_STREAM, overlap=overlap)
    if supplied := samples.design.supplied:
        return [Plan(len(supplied.scales), None, supplied=supplied, overlap=overlap), donors]
    return [replace(donors, draws_survey=True)]


def mini_plan(replicates: int) -> Plan:
    """The paper's mini-bootstrap: only the donors vary."""
    return Plan(replicates, MINI_STREAM)
