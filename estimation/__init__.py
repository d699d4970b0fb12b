"""Inference from a non-probability sample, with a probability sample or population totals."""

from estimation.api import estimate
from estimation.design.donors import Donors
from estimation.design.survey import ReplicateWeights, SurveyDesign
from estimation.design.totals import PopulationTotals
from estimation.errors import EstimationError, EstimationWarning
from estimation.estimators.methods import DR, IPW, NN, PMM, MassImputation, Naive
from estimation.estimators.statistics import Ratio, Statistic
from estimation.models.options import Loess, MultiplyRobust, Penalty, Regressor
from estimation.results.change import change
from estimation.results.result import Result
from estimation.variance.options import Analytic, Bootstrap

__all__ = [
    "DR",
    "IPW",
    "NN",
    "PMM",
    "Analytic",
    "Bootstrap",
    "Donors",
    "EstimationError",
    "EstimationWarning",
    "Loess",
    "MassImputation",
    "MultiplyRobust",
    "Naive",
    "Penalty",
    "PopulationTotals",
    "Ratio",
    "Regressor",
    "ReplicateWeights",
    "Result",
    "Statistic",
    "SurveyDesign",
    "change",
    "estimate",
]
