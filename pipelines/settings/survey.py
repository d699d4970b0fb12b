"""The [survey] table of wakat.toml: how the survey was drawn."""

from estimation import ReplicateWeights
from estimation.design.survey import SingleUnitRule
from estimation.options import OneOrMore, Options
from pipelines.settings.values import Column


class Survey(Options):
    strata: OneOrMore[Column] = ()
    clusters: OneOrMore[Column] = ()
    fpc: Column | None = None
    poisson: bool = False
    replicate_weights: ReplicateWeights | None = None
    single_unit_strata: SingleUnitRule = "adjust"

    @property
    def columns(self) -> list[str]:
        replicates = self.replicate_weights.columns if self.replicate_weights else ()
        return [name for name in (*self.strata, *self.clusters, self.fpc, *replicates) if name]
