"""Where things go in a chart. templates/charts.html draws them.

Positions are percentages, so a chart fills any width while its text keeps its size.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median

from pipelines.reporting.content.figures import Figure
from pipelines.reporting.text.language import Language

SHADES = 5


@dataclass(frozen=True)
class Scale:
    """An axis that starts and ends on round numbers."""

    low: float
    high: float
    step: float
    is_fraction: bool = False

    @classmethod
    def over(cls, values: Iterable[float], *, is_fraction: bool = False, steps: int = 4) -> "Scale":
        """Return an axis of at most `steps` steps that holds the values."""
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        if math.isclose(low, high, rel_tol=1e-6, abs_tol=1e-9):
            margin = abs(high) / 10 or (0.01 if is_fraction else 1)
            low, high = max(low - margin, min(low, 0)), high + margin
        power = 10.0 ** math.floor(math.log10((high - low) / steps))
        for step in (power * factor for factor in (1, 2, 5, 10, 20)):
            first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
            if last - first <= steps:
                break
        return cls(first * step, last * step, step, is_fraction)

    @classmethod
    def of(cls, figures: Iterable[Figure], *, zero: bool = False) -> "Scale":
        """Return an axis that holds the figures and their intervals. Bars need `zero` on it."""
        figures = list(figures)
        values = [value for each in figures for value in (each.estimate, each.low, each.high)]
        is_fraction = any(each.is_fraction for each in figures)
        return cls.over([*values, 0.0] if zero else values, is_fraction=is_fraction)

    @property
    def ticks(self) -> list[float]:
        count = round((self.high - self.low) / self.step)
        return [self.low + place * self.step for place in range(count + 1)]

    def at(self, value: float, start: float = 0, end: float = 100) -> str:
        return f"{start + (end - start) * (value - self.low) / (self.high - self.low):.2f}%"

    def span(self, low: float, high: float) -> str:
        return f"{100 * abs(high - low) / (self.high - self.low):.2f}%"

    def label(self, value: float, language: Language) -> str:
        factor, unit = (100, "%") if self.is_fraction else (1, "")
        decimals = max(0, -math.floor(math.log10(factor * self.step) + 1e-9))
        return language.number(factor * value, decimals) + unit

    def shade(self, value: float) -> int:
        """Return a value's shade, from 0 to SHADES - 1. Few classes take the middle shades."""
        classes = len(self.ticks) - 1
        place = min(max(math.floor((value - self.low) / self.step + 1e-9), 0), classes - 1)
        return place + (SHADES - classes) // 2


def map_scale(figures: Iterable[Figure]) -> Scale:
    """Return a map's classes. They use rounded values, so that a tile's shade fits its number.

    A class is no narrower than the typical standard error, or noise would look like a pattern.
    """
    shown = [each for each in figures if each.is_shown]
    errors = [each.se for each in shown if math.isfinite(each.se)] or [0]
    values, is_fraction = [each.rounded for each in shown], any(each.is_fraction for each in shown)
    scales = [Scale.over(values, is_fraction=is_fraction, steps=n) for n in range(SHADES, 1, -1)]
    return next((each for each in scales if each.step >= median(errors)), scales[-1])
