"""The flash over three synthetic years, against carrying the last quarter forward and the register.

The share has a trend and seasons, and jumps in the 15th month. In the 26th a third of the
register's employers leave it, small ones above all and partly by their outcome, which no covariate
shows. The register holds stale offers, whose gap from the real ones widens as the years go.

    python -m benchmarks.flash [RUNS]
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from estimation import Bridged, Donors, Ratio, SurveyDesign, estimate
from pipelines.estimating.drift import (
    drift_scale,
    past_drifts,
    register_change,
    unsettled,
    with_drift,
)
from pipelines.settings.flash import Flash

EMPLOYERS, MONTHS, SHIFT, LOSS = 100_000, 36, 15, 26
LAG = 3  # a quarter is published some 70 days after it ends, so before the third month's end
OVERLAP_QUARTERS = 8


@dataclass(frozen=True)
class State:
    """The population at a month's end."""

    truth: float
    donors: pd.DataFrame
    survey: SurveyDesign

    @property
    def size(self) -> dict[str, int]:
        return {"employers": len(self.donors), "places": self.donors["vacancies"].sum()}


def months(seed: int) -> Iterator[State]:
    """Yield the end of the quarter before the three years, and then each of their months."""
    random = np.random.default_rng(seed)
    size, nace = random.choice(3, EMPLOYERS, p=[0.8, 0.15, 0.05]), random.choice(6, EMPLOYERS)
    units = pd.DataFrame(
        {"id": range(EMPLOYERS), "size": size.astype(str), "nace": nace.astype(str)}
    )
    lasting = random.random((4, EMPLOYERS))  # who hires, how many, which jobs, and who posts them
    sampled = np.array([0.04, 0.2, 0.7])[size]
    is_surveyed, leaves = random.random(EMPLOYERS) < sampled, random.random(EMPLOYERS)
    for month in range(MONTHS + 1):
        renewed = random.random(lasting.shape) < 0.25
        lasting = np.where(renewed, random.random(lasting.shape), lasting)
        season = np.sin(2 * np.pi * month / 12)
        hires = lasting[0] < np.array([0.08, 0.2, 0.5])[size] * (1 + 0.3 * season * (nace < 2))
        count = np.ceil(np.log1p(-lasting[1]) / np.log(np.array([0.25, 0.45, 0.7])[size]))
        odds = 0.9 - 0.4 * size - 0.1 * nace - 0.3 * np.log(count) - 0.01 * month + 0.15 * season
        odds += 0.4 * (month >= SHIFT) - ~hires * (0.9 + 0.01 * month)
        y = (lasting[2] < expit(odds)).astype(float)
        posts = lasting[3] < np.where(hires, 0.2 + 0.1 * size, np.array([0.012, 0.06, 0.3])[size])
        if month >= LOSS:
            posts &= leaves > np.array([0.42, 0.33, 0.2])[size] + 0.06 * (y - 0.5)
        offered = 1 + random.binomial(count.astype(int) - 1, 0.4)
        survey = units.assign(vacancies=count * hires, weight=1 / sampled)[is_surveyed]
        design = SurveyDesign(survey, "weight", strata="size", key="id")
        yield State(
            float(np.average(y, weights=count * hires)),
            units.assign(y=y, vacancies=offered)[posts],
            design.subset(survey["vacancies"] > 0),
        )


def _share(donors: State, base: int, states: list[State], is_flash: bool) -> pd.DataFrame:
    def of(state: State) -> Donors:
        return Donors(state.donors, key="id")

    earlier = [(of(each), each.survey) for each in states[:base:3][-OVERLAP_QUARTERS:]]
    options: dict[str, Any] = {"donors_at_survey": of(states[base])} if is_flash else {}
    return estimate(
        "y ~ size + nace + log(vacancies)",
        of(donors),
        states[base].survey,
        method=Bridged(survey_columns=("vacancies",), earlier=tuple(earlier), **options),
        statistic=Ratio("vacancies"),
    ).to_frame()


def one_run(seed: int, rules: Flash) -> Iterator[dict[str, Any]]:
    """Yield each month's errors, from the first that has a published quarter behind it."""
    states, is_share = list(months(seed)), pd.Series([True])
    finals = {end: _share(states[end], end, states, False) for end in range(0, MONTHS + 1, 3)}
    past = pd.DataFrame(columns=["outcome", "statistic", "quarter", "revision", "scale"])
    for month, state in list(enumerate(states))[LAG:]:
        base = (month - LAG) // 3 * 3
        figure = _share(state, base, states, True)
        scale = drift_scale(figure["estimate"], is_share, month - base)
        known = past[past["quarter"] <= base].astype(dict.fromkeys(["revision", "scale"], float))
        drifts = past_drifts(known, rules)
        if abs(register_change(state.size, states[base].size)[1]) > rules.max_register_change:
            drifts = unsettled(drifts, rules)
        flash = with_drift(figure, scale, drifts, rules, 0.95).iloc[0]
        yield {
            "month": month,
            "flash": flash["estimate"] - state.truth,
            "carried forward": finals[base]["estimate"].iloc[0] - state.truth,
            "register": np.average(state.donors["y"], weights=state.donors["vacancies"])
            - state.truth,
            "covers": flash["ci_low"] <= state.truth <= flash["ci_high"],
            "covers without drift": figure["ci_low"][0] <= state.truth <= figure["ci_high"][0],
            "half-width": (flash["ci_high"] - flash["ci_low"]) / 2,
            "assumed": flash["is_assumed"],
        }
        if month in finals:
            revision = finals[month]["estimate"].iloc[0] - flash["estimate"]
            past.loc[len(past)] = [
                *flash[["outcome", "statistic"]],
                month,
                revision,
                scale[0],
            ]


def study(runs: int) -> pd.DataFrame:
    """Return RMSEs, half-widths and coverage, in points and per cent, for each span of months."""
    with warnings.catch_warnings(action="ignore"):
        errors = pd.DataFrame(
            [row for seed in range(100, 100 + runs) for row in one_run(seed, Flash())]
        )
    month = errors["month"]
    spans = {
        "all": month > 0,
        "default drift": errors["assumed"],
        "estimated drift": ~errors["assumed"],
        "after the jump, on a base before it": month.between(SHIFT, (SHIFT + 2) // 3 * 3 + LAG - 1),
        "after the loss, on a base before it": month.between(LOSS, (LOSS + 2) // 3 * 3 + LAG - 1),
    }
    rmse = ["flash", "carried forward", "register"]
    means = ["half-width", "covers", "covers without drift"]
    rows = {
        name: {"flashes": rows.sum()}
        | dict(100 * (errors[rows][rmse] ** 2).mean() ** 0.5)
        | dict(100 * errors[rows][means].mean())
        for name, rows in spans.items()
    }
    return pd.DataFrame(rows).T.round(1)


if __name__ == "__main__":
    print(study(int(sys.argv[1]) if sys.argv[1:] else 20).to_string())
