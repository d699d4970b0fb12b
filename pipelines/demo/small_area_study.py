"""Whether the county figures beat their rivals, and their intervals cover the known truth.

Each run draws a new country for each scenario, and makes the pipeline's own call. Vacancies have
long tails, and the register holds stale offers and offers that name only a place of work.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimation.simulation.study import Row, Study
from pipelines.estimating.small_area_cells import AreaSources
from pipelines.estimating.small_areas import estimate_areas

_REGIONS, _INDUSTRIES = 16, 6
_GROUP_SHARES = np.array([2, 9, 7, 7, 17, 1, 24, 15, 18]) / 100
_SIZES = np.array([0.62, 0.25, 0.13])
_RETAINED = 0.5  # of the earlier quarter's sample, and of its employers' luck
_ESTIMATORS = {"model": "estimate", "direct": "direct", "register": "scaled"}  # and their columns


@dataclass(frozen=True)
class Scenario:
    """How a synthetic country is made. A spread is a standard deviation of logarithms."""

    use_spread: float  # of the counties' use of the register
    is_awkward: bool = False  # each size has its own county effect, and some counties boom
    has_earlier: bool = False
    # By default, each size is sampled as in the Polish survey, and has its share of the vacancies.
    sampled: tuple[float, float, float] = (0.02, 0.09, 0.55)
    size_power: float = 0.4  # vacancies grow as this power of employment
    counties: int = 380
    employers: int = 60_000


SCENARIOS = {
    "use varies by 20%": Scenario(0.2),
    "use varies by 50%": Scenario(0.5),
    "use varies by 150%": Scenario(1.5),
    "50%, with an earlier quarter": Scenario(0.5, has_earlier=True),
    "50%, against the model": Scenario(0.5, is_awkward=True),
    "50%, a dense survey": Scenario(0.5, sampled=(0.05, 0.2, 0.75), size_power=0.7),
}


def make_country(scenario: Scenario, rng: np.random.Generator) -> tuple[AreaSources, pd.DataFrame]:
    """Return the sources, and the true vacancies by `area` and `occupation`."""
    counties, count = scenario.counties, scenario.employers
    populations = rng.lognormal(0, 0.7, counties) + 0.1
    county = rng.choice(counties, count, p=populations / populations.sum())
    size = rng.choice(3, count, p=_SIZES)
    low, high = np.array([1, 10, 50])[size], np.array([10, 50, 3000])[size]
    industry = (
        rng.integers(_INDUSTRIES, size=counties)[county] + rng.poisson(2, count)
    ) % _INDUSTRIES
    frame = pd.DataFrame(
        {
            "regon": np.arange(count),
            "area": county,
            "region": county % _REGIONS,
            "employment": (low * (high / low) ** rng.random(count) ** 2).astype(int),
            "industry": industry,
        }
    )
    effect = (
        rng.normal(0, 0.3, counties) + rng.normal(0, 0.1, _REGIONS)[np.arange(counties) % _REGIONS]
    )
    effect = effect[county] + rng.normal(0, 0.3, _INDUSTRIES)[industry]
    if scenario.is_awkward:
        effect += rng.normal(0, 0.3, (counties, 3))[county, size]
        effect += (rng.random(counties) < 0.03)[county] * np.log(3)
    mean = frame["employment"].to_numpy() ** scenario.size_power * np.exp(effect)
    mean /= mean.mean()
    luck = rng.gamma(0.4, 1 / 0.4, count)
    vacancies = rng.poisson(mean * luck)

    # An employer's vacancies gather in a few groups, as its industry and its county incline it.
    hiring = np.flatnonzero(vacancies)
    tastes = _GROUP_SHARES * rng.lognormal(0, 0.5, (_INDUSTRIES, 9))[industry]
    tastes *= rng.lognormal(0, 0.3, (counties, 9))[county]
    mix = rng.gamma(tastes[hiring] / tastes[hiring].sum(axis=1, keepdims=True)) + 1e-300
    places = rng.multinomial(vacancies[hiring], mix / mix.sum(axis=1, keepdims=True))
    row, group = np.nonzero(places)
    jobs = pd.DataFrame(
        {
            "regon": hiring[row],
            "occupation": (1 + group).astype(str),
            "vacancies": places[row, group],
        }
    )
    jobs["area"] = county[jobs["regon"]]

    draw, sampled = rng.random(count), np.array(scenario.sampled)[size]
    surveyed = draw < sampled
    weight = (np.bincount(size) / np.bincount(size, surveyed))[size]
    survey = frame[["regon"]].assign(weight=weight, vacancies=vacancies)[surveyed]
    draw = np.where(rng.random(count) < _RETAINED, draw, rng.random(count))
    luck = np.where(rng.random(count) < _RETAINED, luck, rng.gamma(0.4, 1 / 0.4, count))
    earlier = frame[["regon"]].assign(vacancies=rng.poisson(mean * luck))
    sources = AreaSources(
        frame,
        survey,
        jobs[surveyed[jobs["regon"]]],
        _offers(jobs, frame, scenario, rng),
        earlier[(draw < sampled) & scenario.has_earlier],
    )
    return sources, jobs


def _offers(
    jobs: pd.DataFrame, frame: pd.DataFrame, scenario: Scenario, rng: np.random.Generator
) -> pd.DataFrame:
    """Return offers for a part of the places of some jobs, and as many stale offers."""
    use = rng.lognormal(0, scenario.use_spread, scenario.counties)
    stale = jobs.assign(regon=rng.choice(frame["regon"], len(jobs)))
    stale = stale.assign(
        area=frame["area"].to_numpy()[stale["regon"]], vacancies=rng.geometric(0.5, len(jobs))
    )
    offers = pd.concat([jobs, stale], ignore_index=True)
    chance = (0.15 + 0.03 * offers["occupation"].astype(int)) * use[offers["area"]]
    offers = offers[rng.random(len(offers)) < chance]
    is_linked, is_away = rng.random((2, len(offers))) < [[0.7], [0.25]]
    return offers.assign(
        regon=offers["regon"].where(is_linked),
        area=offers["area"].mask(is_away & ~is_linked, rng.permutation(offers["area"])),
        vacancies=np.ceil(offers["vacancies"] * rng.uniform(0.2, 1.2, len(offers))),
    )


def compared(sources: AreaSources, truth: pd.DataFrame) -> pd.DataFrame:
    """Return the model's figures, with the `truth` and the `scaled` register beside them."""
    figures = estimate_areas(sources, 0.95)[0].fillna({"category": "all", "direct": 0})

    def by_cell(rows: pd.DataFrame) -> np.ndarray:
        both = pd.concat([rows, rows.assign(occupation="all")])
        sums = both.groupby(["area", "occupation"])["vacancies"].sum()
        return sums.reindex(figures.set_index(["area", "category"]).index, fill_value=0).to_numpy()

    figures = figures.assign(truth=by_cell(truth), offers=by_cell(sources.offers))
    sums = figures.groupby(["region", "category"])[["direct", "offers"]].transform("sum")
    return figures.assign(scaled=figures["offers"] * sums["direct"] / sums["offers"].clip(lower=1))


def rows_of(figures: pd.DataFrame, scenario: str) -> Iterator[Row]:
    """Yield a row for each estimator and set of cells, whose error is that of one cell."""
    is_total = figures["category"] == "all"
    # One group of each county stands for all nine, which keeps a study's rows few.
    is_group = figures["category"] == (1 + figures["area"] % 9).astype(str)
    is_small = figures["employers"] <= figures["employers"].quantile(0.2)
    parts = {
        "counties": is_total,
        "smallest fifth": is_total & is_small,
        "counties by group": is_group,
    }
    for outcome, wanted in parts.items():
        own = figures[wanted]
        covered = own["truth"].between(own["ci_low"], own["ci_high"])
        for estimator, column in _ESTIMATORS.items():
            is_model = estimator == "model"
            yield from pd.DataFrame(
                {
                    "scenario": scenario,
                    "outcome": outcome,
                    "estimator": estimator,
                    "variance": "reported" if is_model else "",
                    "error": own[column] - own["truth"],
                    "se": own["se"] if is_model else np.nan,
                    "covered": covered if is_model else np.nan,
                }
            ).to_dict("records")


def _population(_: np.random.Generator) -> None:
    """There is no fixed population, since each run draws its own countries."""


def _draw(_: Any, rng: np.random.Generator, run: int) -> Iterator[Row]:
    for name, scenario in SCENARIOS.items():
        yield from rows_of(compared(*make_country(scenario, rng)), name)


STUDY = Study(
    "Vacancies by county, in synthetic countries; `runs` counts cells", _population, _draw, runs=20
)
