"""A published figure, its marks of quality, and how far it is rounded."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from statistics import median_high
from typing import Literal, NamedTuple

from estimation import CAVEATS
from pipelines.estimating import survey
from pipelines.tables.weighted_offers import QUALITIES

Unit = Literal["share", "rate", "count", "money", "number"]

SURVEY = "survey"  # the estimator of the survey's own figures
QUANTILES = ("vacancy_p10", "vacancy_p25", "vacancy_median", "vacancy_p75", "vacancy_p90")
IMPOSSIBLE, SERIES_BREAK = "impossible", "series_break"  # caveats that take a figure's number away

# A unit shows at most these decimals. Shares and rates are fractions, so 3 decimals show 0.1%.
_MOST_DECIMALS = {"share": 3, "rate": 4, "count": 0, "money": 0, "number": 6}
# A change may add decimals, to show that its interval excludes zero.
_EXTRA_DECIMALS = 2
# A plain number has at most these significant digits, however small its standard error.
_MOST_DIGITS = 4


class Key(NamedTuple):
    """Names a figure within a quarter. A part that does not apply is empty."""

    estimator: str
    outcome: str
    statistic: str
    category: str = ""
    domain: str = ""
    level: str = ""


VACANCIES = Key(SURVEY, "vacancies", "total")
EMPLOYERS = Key(SURVEY, "employers", "total")
VACANCY_RATE = Key(SURVEY, "vacancy_rate", "rate")
SURVEY_OCCUPATION = survey.SURVEY_OCCUPATION
PAY = "pay"


@dataclass(frozen=True)
class Source:
    """Where the warehouse has a number."""

    table: str
    column: str
    where: dict[str, object]


@dataclass(frozen=True)
class Figure:
    """An estimate with its error and quality, as a reader may see it.

    A withheld figure holds no number at all, so nothing made from it can disclose one. Nor does an
    impossible value, or a change across a break in the series.
    """

    unit: Unit
    estimate: float = math.nan
    se: float = math.nan
    low: float = math.nan
    high: float = math.nan
    _: KW_ONLY
    quality: str = "good"
    caveats: tuple[str, ...] = ()
    withheld: bool = False
    is_change: bool = False
    set_decimals: int | None = None  # in place of those that its standard error calls for
    source: Source | None = field(default=None, compare=False)

    @property
    def is_shown(self) -> bool:
        return math.isfinite(self.estimate)

    @property
    def has_interval(self) -> bool:
        return math.isfinite(self.low) and math.isfinite(self.high)

    @cached_property
    def marks(self) -> list[str]:
        """The qualities to show beside it. A risk of bias does not hide a lack of precision."""
        # A stored release may have a code that has since gone.
        severities = (CAVEATS[code].severity for code in self.caveats if code in CAVEATS)
        return marks_of([self.quality, *severities]) if self.is_shown else []

    @property
    def is_heaped(self) -> bool:
        """Whether it is a quantile that so many offers state that its interval is one point."""
        return "heaped" in self.caveats and self.low == self.high

    @property
    def spans_break(self) -> bool:
        return self.is_change and SERIES_BREAK in self.caveats

    @property
    def is_fraction(self) -> bool:
        return self.unit in ("share", "rate")

    @property
    def is_significant(self) -> bool:
        """Whether its interval excludes zero, by enough to be seen once it is rounded."""
        finest = _MOST_DECIMALS[self.unit] + _EXTRA_DECIMALS
        return round(self.low, finest) > 0 or round(self.high, finest) < 0

    def overlaps(self, other: "Figure") -> bool:
        """Whether the two intervals meet. A figure with no interval may lie anywhere."""
        return not (self.low > other.high or other.low > self.high)

    @cached_property
    def decimals(self) -> int:
        """The coarsest rounding whose unit is at most half the standard error. -2 is hundreds."""
        if self.set_decimals is not None:
            return self.set_decimals
        size = max((abs(x) for x in (self.estimate, self.se) if math.isfinite(x)), default=0)
        has_error = math.isfinite(self.se) and self.se > 0
        most = _MOST_DECIMALS[self.unit]
        if self.unit == "number":
            most = min(most, _MOST_DIGITS - 1 - _magnitude(size))
        decimals = -_magnitude(self.se / 2) if has_error else most
        if self.is_fraction:
            decimals = max(decimals, 2)  # whole per cents at the coarsest
        # Rounding must not turn a small figure into nothing, or a clear change into a doubtful one.
        kept = [] if self.is_change else [self.estimate]
        if self.is_change and self.is_significant:
            kept, decimals = [self.low, self.high], min(decimals, most)
            most = _MOST_DECIMALS[self.unit] + _EXTRA_DECIMALS
        for value in kept:
            if math.isfinite(value) and value and not round(value, decimals):
                decimals = -_magnitude(value)
        return min(decimals, most)

    @property
    def rounded(self) -> float:
        return round(self.estimate, self.decimals)

    def size(self) -> "Figure":
        """Return a change without its sign, for "down by 3 (1 to 5)"."""
        if self.estimate >= 0:
            return self
        return replace(self, estimate=-self.estimate, low=-self.high, high=-self.low)


# This figure stands for any change across a break in the series.
BROKEN = Figure("number", caveats=(SERIES_BREAK,), is_change=True)


def rounded_in_order(quantiles: list[Figure]) -> list[Figure]:
    """Round all as finely as the finest, if otherwise a quartile would fall below a decile."""
    shown = [each for each in quantiles if each.is_shown]
    if all(low.rounded <= high.rounded for low, high in pairwise(shown)):
        return quantiles
    finest = max(each.decimals for each in shown)
    return [replace(each, set_decimals=finest) for each in quantiles]


def rounded_alike(figures: list[Figure]) -> list[Figure]:
    """Round per cents that stand side by side to the decimals that most of them call for."""
    decimals = [each.decimals for each in figures if each.is_shown and each.is_fraction]
    if not decimals:
        return figures
    common = median_high(decimals)
    return [
        replace(each, set_decimals=common) if abs(each.estimate) >= 10**-common else each
        for each in figures
    ]


def worst(*qualities: str) -> str:
    return max(qualities, key=QUALITIES.index, default="good")


def marks_of(qualities: Iterable[str]) -> list[str]:
    """Return the worst of the qualities that concern precision, and then any risk of bias."""
    found = set(qualities)
    precision = worst(*found - {"bias_risk"})
    return [each for each in QUALITIES[1:] if each in found and each in (precision, "bias_risk")]


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
