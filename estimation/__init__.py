"""Inference from a non-probability sample, with a probability sample or population totals.

Start with `estimate`. What this module exports is public, and so are `estimation.errors`,
`estimation.formula`, `estimation.options` and `estimation.choices`. Other modules may change.
The examples in the help assume `import pandas as pd` and `from estimation import *`.
"""

from estimation.api import estimate, survey_estimate
from estimation.columns import label
from estimation.comparing.agreement import agreement
from estimation.comparing.sensitivity import sensitivity
from estimation.comparing.validation import validation
from estimation.design.donors import Donors, Parts
from estimation.design.survey import ReplicateWeights, SurveyDesign
from estimation.design.totals import PopulationTotals
from estimation.errors import EstimationError, EstimationWarning
from estimation.estimators.methods import (
    DR,
    IPW,
    METHODS,
    NN,
    PMM,
    Bridged,
    MassImputation,
    Method,
    Naive,
    make_method,
)
from estimation.estimators.statistics import (
    CROSS,
    STATISTICS,
    Quantile,
    Ratio,
    Statistic,
    make_statistic,
)
from estimation.example import example_samples
from estimation.formula.writing import columns_in
from estimation.judging.caveats import CAVEATS, Caveat, quality, quality_marks, with_caveats
from estimation.models.options import Loess, MultiplyRobust, Penalty, Regressor
from estimation.results.change import change, compare
from estimation.results.result import Result
from estimation.results.table import caveat_warnings
from estimation.small_areas.api import fay_herriot
from estimation.small_areas.result import SmallAreaResult
from estimation.variance.options import VARIANCES, Analytic, Bootstrap, Variance, make_variance
from estimation.weighting.weights import CalibratedWeights, calibrated_weights

__all__ = [
    "CAVEATS",
    "CROSS",
    "DR",
    "IPW",
    "METHODS",
    "NN",
    "PMM",
    "STATISTICS",
    "VARIANCES",
    "Analytic",
    "Bootstrap",
    "Bridged",
    "CalibratedWeights",
    "Caveat",
    "Donors",
    "EstimationError",
    "EstimationWarning",
    "Loess",
    "MassImputation",
    "Method",
    "MultiplyRobust",
    "Naive",
    "Parts",
    "Penalty",
    "PopulationTotals",
    "Quantile",
    "Ratio",
    "Regressor",
    "ReplicateWeights",
    "Result",
    "SmallAreaResult",
    "Statistic",
    "SurveyDesign",
    "Variance",
    "agreement",
    "calibrated_weights",
    "caveat_warnings",
    "change",
    "columns_in",
    "compare",
    "estimate",
    "example_samples",
    "fay_herriot",
    "label",
    "make_method",
    "make_statistic",
    "make_variance",
    "quality",
    "quality_marks",
    "sensitivity",
    "survey_estimate",
    "validation",
    "with_caveats",
]
