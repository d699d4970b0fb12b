"""What can be asked of an outcome: means, totals, ratios, its distribution and its quantiles."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from estimation.errors import OptionError, suggest
from estimation.options import Options

CROSS = ":"  # joins the columns of a crossed domain, and their levels
STATISTICS = (
    "mean",
    "total",
    "median",
    "ratio:COLUMN",
    "total:COLUMN",
    "median:COLUMN",
    "quantile:P",
    "quantile:P:COLUMN",
    "cdf:VALUE",
    "cdf:VALUE:COLUMN",
)


class Statistic(Options):
    """The population sum of `times` * outcome, over the sum of `over` or over the unit count.

    Args:
        name: Its label in the result.
        times: A column that multiplies the outcome.
        over: A column whose sum is the denominator.
        total: If true, there is no denominator.
        at_most: Count only whether the outcome is at or below this: the distribution function.
        quantile: The lowest of the donors' values at which that function reaches this share.

    Example:
        >>> Statistic(name="wage_bill", times="employees", total=True).name
        'wage_bill'
    """

    name: str
    times: str | None = None
    over: str | None = None
    total: bool = False
    at_most: float | None = None
    quantile: Annotated[float, Field(gt=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.quantile and (self.total or self.times != self.over or self.at_most is not None):
            raise ValueError("a quantile takes one weighting column, as both times and over")
        return self

    @property
    def is_average(self) -> bool:
        """Whether it must lie within the outcome's range."""
        return not self.total and self.times == self.over

    @property
    def needs_distribution(self) -> bool:
        return self.quantile is not None or self.at_most is not None


def Ratio(weighted_by: str, name: str = "ratio") -> Statistic:  # noqa: N802 - a kind of Statistic
    """The mean with each unit weighted by a column.

    Args:
        weighted_by: The column. Estimators that weight donors need it in both samples.
        name: Its label in the result.

    Returns:
        The `Statistic`.

    Example:
        >>> Ratio("vacancies", name="vacancy_share").over
        'vacancies'
    """
    return Statistic(name=name, times=weighted_by, over=weighted_by)


def Quantile(  # noqa: N802 - a kind of Statistic
    share: float, weighted_by: str | None = None, name: str | None = None
) -> Statistic:
    """The value that `share` of the population is at or below.

    Args:
        share: Between 0 and 1, such as 0.5 for the median.
        weighted_by: A column that weighs each unit, as in `Ratio`.
        name: Its label in the result.

    Returns:
        The `Statistic`.

    Example:
        >>> Quantile(0.9).name
        'quantile:0.9'
    """
    label = name or ":".join(filter(None, ("quantile", str(share), weighted_by)))
    return Statistic(name=label, quantile=share, times=weighted_by, over=weighted_by)


def make_statistic(statistic: str | Statistic) -> Statistic:
    """A statistic's configuration object.

    Args:
        statistic: Text in one of the forms in `STATISTICS`, or the object itself.

    Returns:
        The `Statistic`.

    Example:
        >>> wanted = make_statistic("quantile:0.9:vacancies")
        >>> wanted.quantile, wanted.times
        (0.9, 'vacancies')
    """
    if isinstance(statistic, Statistic):
        return statistic
    kind, _, column = (text := str(statistic)).partition(":")
    if text == "mean":
        return Statistic(name=text)
    if kind == "total":
        return Statistic(name=text, times=column or None, total=True)
    if kind == "ratio" and column:
        return Ratio(column, text)
    if kind == "median":
        return Quantile(0.5, column or None, text)
    if kind not in ("quantile", "cdf"):
        raise OptionError(f"Unknown statistic '{text}'. {suggest(text, STATISTICS)}")
    number, _, column = column.partition(":")
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if kind == "cdf" and math.isfinite(value):
        return Statistic(name=text, at_most=value, times=column or None, over=column or None)
    if kind == "quantile" and 0 < value < 1:
        return Quantile(value, column or None, text)
    needed = "a number, as in 'cdf:5000'" if kind == "cdf" else "a share, as in 'quantile:0.9'"
    raise OptionError(f"The statistic '{text}' needs {needed}.")
