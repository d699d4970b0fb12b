"""`bridged` where few small employers are in both sources, with one quarter's overlap or eight.

Employers keep their leaning from quarter to quarter, and mostly their place in the register. A
quarter of the survey is replaced each time. Stale offers differ from real ones most among small
employers, and by industry too, which is what pooling assumes away. The outcome and pay both trend.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from estimation.api import estimate
from estimation.design.donors import Donors
from estimation.design.survey import SurveyDesign
from estimation.estimators.methods import Bridged
from estimation.results.change import change
from estimation.results.result import Result
from estimation.simulation.study import Row, Study, reported_rows

FORMULA = "y + pay ~ size + industry + log(vacancies)"
THIN, RICH = 0.012, 0.12  # the share of small employers that are surveyed
_QUARTERS = 8
_KEPT = 0.75  # the chance that an employer's luck in the survey or the register lasts a quarter


@dataclass(frozen=True)
class Quarter:
    """One quarter's samples, and the true means of the employers that have a vacancy."""

    donors: Donors
    design: SurveyDesign
    truth: dict[str, float]


def quarters(
    count: int, small_surveyed: float, rng: np.random.Generator, employers: int = 120_000
) -> list[Quarter]:
    """Draw a population and its samples in successive quarters, the earliest first."""
    size = rng.choice(3, employers, p=[0.8, 0.15, 0.05])
    industry, leaning = rng.integers(8, size=employers), rng.normal(size=employers)
    frame = pd.DataFrame(
        {
            "id": np.arange(employers),
            "size": pd.Categorical.from_codes(size, ["S", "M", "L"]),
            "industry": pd.Categorical(industry),
        }
    )
    surveyed = np.array([small_surveyed, 0.2, 0.7])[size]
    when_stale = np.array([-1.4, -0.7, -0.1])[size] + 0.3 * np.cos(industry)
    luck, drawn = rng.random((3, employers)), []
    for quarter in range(count):
        renewed = rng.random(luck.shape) > np.array([[0.4], [_KEPT], [_KEPT]])
        luck = np.where(renewed, rng.random(luck.shape), luck)
        hiring = luck[0] < np.array([0.12, 0.25, 0.5])[size]
        places = rng.geometric(np.array([0.7, 0.5, 0.3])[size])
        odds = 0.6 + 0.06 * quarter - 0.3 * size - 0.08 * industry - 0.3 * np.log(places)
        odds += 0.8 * leaning + when_stale * ~hiring
        pay = 8.3 + 0.02 * quarter + 0.08 * size + 0.15 * leaning + 0.15 * when_stale * ~hiring
        y = 1.0 * (rng.random(employers) < expit(odds))
        pay = np.exp(pay + rng.normal(0, 0.15, employers))
        listed = luck[1] < np.where(hiring, 0.14 + 0.07 * size, np.array([0.02, 0.07, 0.25])[size])
        sample = frame.assign(vacancies=places * hiring, weight=1 / surveyed)[luck[2] < surveyed]
        design = SurveyDesign(sample, "weight", poisson=True, key="id")
        drawn.append(
            Quarter(
                Donors(frame.assign(y=y, pay=pay)[listed], key="id"),
                design.subset(sample["vacancies"] > 0),
                {"y": y[hiring].mean(), "pay": pay[hiring].mean()},
            )
        )
    return drawn


def bridged(periods: list[Quarter], variance: str = "analytic", **options: Any) -> Result:
    """Estimate the last of these quarters, with the overlap of all of them."""
    *before, now = periods
    earlier = tuple((each.donors, each.design) for each in before)
    return estimate(
        FORMULA,
        now.donors,
        now.design,
        method=Bridged(earlier=earlier, **options),
        variance=variance,
        replicates=None if variance == "analytic" else 100,
    )


def _draw(_: None, rng: np.random.Generator, run: int) -> Iterator[Row]:
    def rows(table: pd.DataFrame, scenario: str, label: str, truth: Any) -> Iterator[Row]:
        return reported_rows(table.assign(estimator=label), scenario, truth, by="outcome")

    rich, thin = quarters(1, RICH, rng), quarters(_QUARTERS + 1, THIN, rng)
    for scenario, periods in (("rich", rich), ("thin", thin[-1:])):
        truth = periods[-1].truth
        yield from rows(bridged(periods).to_frame(), scenario, "bridged", truth)
        pooled = bridged(periods, pooling=3000, shrinkage=30).to_frame()
        yield from rows(pooled, scenario, "bridged, pooled fully", truth)

    now, before = (bridged(own, "linearised_bootstrap") for own in (thin[1:], thin[:-1]))
    yield from rows(now.to_frame(), "thin", "bridged, 8 quarters", thin[-1].truth)
    moved = {name: value - thin[-2].truth[name] for name, value in thin[-1].truth.items()}
    changes = change(now, before).rename(columns={"change": "estimate"})
    yield from rows(changes, "thin", "its change", moved)


def _no_population(_: np.random.Generator) -> None:
    """Each run draws its own."""


STUDY = Study("bridged, where the overlap is thin", _no_population, _draw, runs=300)
