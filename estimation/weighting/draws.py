"""The replicates that calibrated weights follow: the draws of the bootstrap, halved.

With half of each draw, as in Fay's method, no weight is ever zero and no small group vanishes from
a replicate. A variance is then four times the mean squared deviation.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from estimation.arrays import Floats
from estimation.models.overlap import Overlap
from estimation.samples import Samples
from estimation.variance.plans import bootstrap_plans

RHO = 0.5  # Fay's factor: the share of its weight that a donor keeps when it is not drawn
_LEAST_FACTOR = 0.05


class Draws:
    """The first `kept` of a bootstrap's `drawn` replicates.

    A survey's own replicates have scales of their own, and stand before the donors' in a result's
    deviations. Here each replicate takes all of them, with random signs, so that one formula gives
    every variance.
    """

    def __init__(self, samples: Samples, overlap: Overlap | None, drawn: int, kept: int) -> None:
        self._samples, self._plans = samples, bootstrap_plans(samples, drawn, overlap)
        self._kept = replace(self._plans[-1], replicates=kept)
        supplied = sum(plan.replicates for plan in self._plans[:-1])
        signs = np.random.default_rng(samples.seed).choice([-1.0, 1.0], (kept, supplied)).T
        self._mixing = (1 - RHO) * np.vstack([signs, np.sqrt(drawn - 1) * np.eye(drawn, kept)])
        self._of_supplied = None
        if (plan := self._plans[0]).supplied and overlap:
            counts = plan.draw(samples, range(supplied))[0]
            self._of_supplied = plan.deviations(counts, np.ones(len(counts))), signs

    @property
    def blocks(self) -> list[range]:
        return self._kept.ranges(self._samples)

    def replicated(self, estimates: Floats, deviations: Floats) -> Floats:
        """Return each estimate, then its replicates. In one that failed, it stays as it is."""
        moves = np.nan_to_num(deviations) @ self._mixing
        return estimates[:, None] + np.column_stack([np.zeros(len(estimates)), moves])

    def survey_totals(self, values: sparse.csr_array) -> Floats:
        """Add up each row of `values` (totals by units) over the survey, then in each replicate."""
        samples, deviations = self._samples, []
        totals = values @ samples.design.weights
        weighted = values @ sparse.diags_array(samples.design.weights)
        for plan in self._plans:
            own = replace(plan, donor_stream=None)
            drawn = [weighted @ own.draw(samples, each)[1] for each in own.ranges(samples)]
            deviations.append(own.deviations(np.hstack(drawn), totals))
        return self.replicated(totals, np.hstack(deviations))

    def donor_factors(self, replicates: range) -> Floats:
        """Return what each donor's weight is multiplied by (donors by replicates)."""
        change = self._kept.draw(self._samples, replicates)[0] - 1
        if self._of_supplied:
            deviations, signs = self._of_supplied
            change += deviations @ signs[:, replicates]
        return np.maximum(1 + (1 - RHO) * change, _LEAST_FACTOR)
