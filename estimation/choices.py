"""The values that options take, for programs that build their own settings or command lines.

The types check a value when they annotate a field of `estimation.options.Options`.
"""

from estimation.design.stages import SingleUnitRule
from estimation.design.supplied import ReplicateKind
from estimation.design.survey import MissingRule
from estimation.models.named_families import FAMILY_NAMES, LINK_NAMES
from estimation.models.options import FamilyName, FormulaText, Share
from estimation.parallel import Workers
from estimation.results.diagnostics import DIAGNOSTICS
from estimation.variance.options import Replicates

__all__ = [
    "DIAGNOSTICS",
    "FAMILY_NAMES",
    "LINK_NAMES",
    "FamilyName",
    "FormulaText",
    "MissingRule",
    "ReplicateKind",
    "Replicates",
    "Share",
    "SingleUnitRule",
    "Workers",
]
