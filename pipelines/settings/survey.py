"""The [survey] table of wakat.toml: how the survey was drawn and weighted."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import AfterValidator

from estimation import ReplicateWeights
from estimation.choices import MissingRule, SingleUnitRule
from estimation.formula import parse_terms
from estimation.options import OneOrMore, Options
from pipelines.settings.values import Column

_OWN_COLUMNS = ("regon", "weight", "vacancies")


def _in_lower_case(formula: str) -> str:
    for name in parse_terms(formula).columns:
        if name != name.lower():
            raise ValueError(f"write '{name}' in lower case; headers may have any case")
    return formula


class Survey(Options):
    strata: OneOrMore[Column] = ()
    clusters: OneOrMore[Column] = ()
    fpc: Column | tuple[Column, ...] | None = None
    poisson: bool = False
    replicate_weights: ReplicateWeights | None = None
    single_unit_strata: SingleUnitRule = "adjust"
    joint_probabilities: str | None = None
    calibrated_on: Annotated[str, AfterValidator(_in_lower_case)] | None = None
    poststrata: OneOrMore[Column] = ()
    design_weights: Column | None = None
    stage_strata: OneOrMore[Column] = ()
    probabilities: bool = False  # the file's weights are inclusion probabilities
    missing: MissingRule = "error"  # for an employer of either sample that the frame leaves blank

    @property
    def grouping(self) -> list[str]:
        """The columns that are categories, even if they look like numbers."""
        return [*self.strata, *self.stage_strata, *self.clusters, *self.poststrata]

    @property
    def calibration_columns(self) -> list[str]:
        """The columns that may be numbers or categories."""
        return parse_terms(self.calibrated_on).columns if self.calibrated_on else []

    @property
    def columns(self) -> list[str]:
        """Every column that is named."""
        fpc = self.fpc if isinstance(self.fpc, tuple) else (self.fpc,)
        replicates = self.replicate_weights.columns if self.replicate_weights else ()
        named = (*self.grouping, *self.calibration_columns, *fpc, self.design_weights, *replicates)
        return list(dict.fromkeys(name for name in named if name))

    def replicate_columns(self, available: Iterable[str]) -> list[str]:
        """Return the office's replicates, in a table whose columns are `available`."""
        if self.replicate_weights is None:
            return []
        taken = (*_OWN_COLUMNS, *self.columns)
        return self.replicate_weights.among(name for name in available if name not in taken)

    def columns_among(self, available: Iterable[str]) -> list[str]:
        """Return `columns`, and those of `available` that the replicates' pattern matches."""
        return list(dict.fromkeys([*self.columns, *self.replicate_columns(available)]))
