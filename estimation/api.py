"""The library's entry points."""

from collections.abc import Sequence
from typing import Any, Literal

from estimation import columns
from estimation.calls import Call, Methods, Statistics, as_list, labelled, prepare
from estimation.design.donors import Donors
from estimation.design.missing import measured
from estimation.design.survey import SurveyDesign
from estimation.design.totals import PopulationTotals
from estimation.errors import DesignError, FormulaError, OptionError
from estimation.estimators.methods import Observed
from estimation.estimators.statistics import CROSS, make_statistic
from estimation.formula.parse import split_formula
from estimation.parallel import single_threaded_blas
from estimation.results.result import Result
from estimation.variance.options import Variance, make_variance


def estimate(
    formula: str,
    nonprob: Any,
    design: SurveyDesign | PopulationTotals,
    *,
    method: Methods = "dr",
    k: int | str | None = None,
    family: Any = None,
    selection: str | None = None,
    link: str | None = None,
    by: str | Sequence[str] | None = None,
    statistic: Statistics = "mean",
    population_size: float | None = None,
    variance: str | Variance = "analytic",
    replicates: int | None = None,
    seed: int | None = None,
    confidence: float = 0.95,
    failures: Literal["raise", "record"] = "raise",
) -> Result:
    """Estimate population figures of outcomes that only a non-probability sample has.

    Args:
        formula: Outcomes and covariates, such as "y1 + y2 ~ region + log(x)". An outcome that is
            text, or is written `C(g)`, is categorical.
        nonprob: The donors: a table of pandas, polars, pyarrow or DuckDB, or `Donors`.
        design: The probability sample, or the population's totals.
        method: A name in `METHODS` or a configuration object, a list of them, or a dict from label
            to method. Methods in one call share their fits and replicates.
        k, family, selection, link: Given to each method that has the option and has not set it.
        by: Domains. Each entry is a column, or a crossing such as "region:size".
        statistic: "mean", "total", "median", "quantile:0.9" or "cdf:5000", a `Statistic`, or a list
            of them. "ratio:COLUMN" is the mean weighted by a column; the others take ":COLUMN" too.
        population_size: If known, it divides the overall mean in place of the sum of the weights.
        variance: A name in `VARIANCES`, an `Analytic` or a `Bootstrap`.
        replicates: Of the bootstrap; 500 by default.
        seed: Of all random draws; 0 by default, so the same call always gives the same figures.
        confidence: The level of the intervals.
        failures: With "record", a method that cannot be fitted is listed in `Result.failures` and
            the others go on.

    Returns:
        A `Result`. Read the column `caveats` of its `to_frame()` before using a figure.

    Raises:
        EstimationError: For bad input, with a message that names the column or option.

    Example:
        >>> donors = pd.DataFrame({"size": ["S"] * 20 + ["L"] * 60})
        >>> donors["y"] = [0, 0, 0, 1] * 5 + [1, 0] * 30
        >>> survey = pd.DataFrame({"size": ["S"] * 80 + ["L"] * 20, "weight": 50})
        >>> result = estimate("y ~ size", donors, SurveyDesign(survey, "weight"), method="glm")
        >>> result.to_frame()[["estimator", "estimate", "se"]].round(2)
          estimator  estimate    se
        0       glm       0.3  0.08
    """
    if failures not in ("raise", "record"):
        raise OptionError(f"failures must be 'raise' or 'record', not '{failures}'.")
    methods = labelled(method, k=k, family=family, selection=selection, link=link)
    options = make_variance(variance, replicates)
    with single_threaded_blas():
        targets = prepare(formula, nonprob, design, statistic, by, population_size, seed)
        call = Call(targets, records_failures=failures == "record")
        call.fit(methods)
        return call.result(options, confidence)


def survey_estimate(
    outcomes: str,
    design: SurveyDesign,
    *,
    by: str | Sequence[str] | None = None,
    statistic: Statistics = "mean",
    variance: str | Variance = "analytic",
    replicates: int | None = None,
    seed: int | None = None,
    confidence: float = 0.95,
) -> Result:
    """Estimate what the survey measured itself, with no donors.

    Args:
        outcomes: The left side of a formula, such as "vacancies + C(occupation)".
        design: The survey.
        by, statistic, variance, replicates, seed, confidence: As for `estimate`.

    Returns:
        A `Result` whose estimator is called "survey".

    Example:
        >>> survey = pd.DataFrame({"vacancies": [0, 1, 2, 3] * 10, "weight": 25})
        >>> result = survey_estimate("vacancies", SurveyDesign(survey, "weight"), statistic="total")
        >>> float(result.to_frame()["estimate"][0])
        1500.0
    """
    if not isinstance(design, SurveyDesign):
        raise DesignError("design must be a SurveyDesign.")
    if not isinstance(outcomes, str) or "~" in outcomes:
        raise FormulaError("outcomes must be the left side of a formula alone, such as 'y1 + y2'.")
    left = split_formula(f"{outcomes} ~ 1")[0]
    measures = [name for each in left for name in each.columns]
    domains = [name for entry in map(str, as_list(by)) for name in (entry, *entry.split(CROSS))]
    statistics = map(make_statistic, as_list(statistic))
    sizes = [name for each in statistics for name in (each.times, each.over) if name]
    categories = [name for each in left if each.is_category for name in each.columns]
    design = measured(design, [*measures, *domains, *sizes], [*categories, *domains])
    for name in measures:
        columns.complete(design.data, name, columns.SURVEY)
    options = make_variance(variance, replicates)
    with single_threaded_blas():
        own = Donors(design.data)
        call = Call(prepare(f"{outcomes} ~ 1", own, design, statistic, by, None, seed))
        call.fit(labelled(Observed()))
        return call.result(options, confidence)
