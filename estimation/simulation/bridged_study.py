"""`bridged` in populations of the real size whose two sources disagree as the real ones do.

About 52,000 employers have a vacancy and 9,000 use the register, most of them with stale offers.
The others post only some of their vacancies, and some occupations more than others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from estimation.api import estimate
from estimation.arrays import Floats, Ints
from estimation.comparing.sensitivity import sensitivity
from estimation.comparing.validation import validation
from estimation.design.donors import Donors, Parts
from estimation.design.survey import SurveyDesign
from estimation.errors import EstimationError
from estimation.estimators.methods import Bridged
from estimation.estimators.statistics import Ratio, Statistic
from estimation.simulation.sampling import stratified
from estimation.simulation.study import Row, Study, reported_rows

COVARIATES = "region + industry + size + log(employees) + log(vacancies) + I(vacancies == 1)"
STATISTICS = [Statistic(name="mean"), Ratio("vacancies", "vacancy_share")]
EXTRAS_EVERY = 5  # runs: other bases, the paper's estimators, validation and sensitivity
_EMPLOYERS = (105_000, 46_000, 19_000)  # small, medium and large
_GROUP_SHARES = np.array([[8, 26, 12, 13, 22, 7, 6, 6], [3, 6, 5, 7, 11, 34, 24, 10]]) / 100
_GROUP_EFFECTS = np.array([0.9, 0.8, 0.3, 0.2, -0.7, 0.5, -0.5, -0.4])
_POSTED = np.array([0.15, 0.2, 0.3, 0.35, 0.45, 0.4, 0.4, 0.8])


@dataclass(frozen=True)
class Scenario:
    name: str
    level: float = 1.9  # the outcome's log odds, before what follows
    per_log_vacancy: float = -0.4
    when_stale: tuple[float, float, float] = (-0.8, -0.8, -0.8)  # by size
    curved: bool = False  # effects that the formula cannot follow
    stale_count_matters: bool = False  # the places of stale offers act as vacancies do
    sampled: tuple[float, float, float] = (0.022, 0.095, 0.76)  # by size; as the real survey does
    uneven_weights: bool = False
    agrees: bool = False
    hidden_selection: float = 0.0  # how far an employer's own leaning makes it use the register
    meets_assumptions: bool = True  # the others take every second run


SCENARIOS = (
    Scenario("stale offers"),
    Scenario("uneven weights", -1.9, 0.35, when_stale=(0.5, 0.5, 0.5), uneven_weights=True),
    Scenario(
        "even overlap",
        when_stale=(-0.9, -0.7, -0.4),
        stale_count_matters=True,
        sampled=(0.24, 0.27, 0.32),
    ),
    Scenario("stale offers differ by size", when_stale=(-0.9, -0.7, -0.4), meets_assumptions=False),
    Scenario("curved", level=1.6, curved=True, meets_assumptions=False),
    Scenario("sources agree", agrees=True),
    Scenario("hidden selection", hidden_selection=0.4, meets_assumptions=False),
)


@dataclass(frozen=True)
class Population:
    """`places` and `with_outcome` are by employer and major group, stale offers included."""

    scenario: Scenario
    employers: pd.DataFrame
    places: Ints
    with_outcome: Ints

    @property
    def truth(self) -> dict[str, float]:
        hiring = self.employers["vacancies"].to_numpy() > 0
        met, places = self.with_outcome[hiring].sum(axis=1), self.places[hiring].sum(axis=1)
        return {"mean": float(np.mean(met / places)), "vacancy_share": met.sum() / places.sum()}


def population(scenario: Scenario, rng: np.random.Generator, scale: float = 1) -> Population:
    size = np.repeat([0, 1, 2], (scale * np.array(_EMPLOYERS)).astype(int))
    count = len(size)
    industry, region = rng.integers(14, size=count), rng.integers(16, size=count)
    manual, leaning = 1 * (industry < 6), rng.normal(size=count)
    low, high = np.log([1, 10, 50])[size], np.log([10, 50, 1500])[size]
    log_employees = low + (high - low) * rng.random(count) ** 1.5
    hiring = rng.random(count) < np.array([0.28, 0.3, 0.45])[size]
    further = np.array([3.0, 4.2, 12.0])[size] * np.where(hiring, 1, 0.3)
    total = rng.geometric(1 / (1 + further * rng.lognormal(-0.1, 0.45, count)))
    mix = rng.gamma(0.35 * _GROUP_SHARES[manual]) + 1e-12
    places = rng.multinomial(total, mix / mix.sum(axis=1, keepdims=True))

    log_count = np.log(total) * hiring
    acting = np.log(total) if scenario.stale_count_matters else log_count
    odds = scenario.level + scenario.per_log_vacancy * acting + leaning
    odds += 0.02 * region - 0.4 * manual - 0.12 * log_employees
    odds += np.array(scenario.when_stale)[size] * ~hiring
    by_group: Floats = odds[:, None] + _GROUP_EFFECTS
    if scenario.curved:
        by_group += (0.3 * log_count - 0.8 * (hiring & (total > 4)))[:, None]
        by_group += 0.3 * np.outer(manual - 0.5, _GROUP_EFFECTS)
    use = np.where(
        hiring, np.array([0.055, 0.085, 0.14])[size], np.array([0.033, 0.066, 0.15])[size]
    )
    if scenario.agrees:
        use = hiring * np.array([0.115, 0.2, 0.25])[size]
    use *= np.exp(0.25 * (manual - 0.45) + 0.15 * hiring * (log_count - 1.2))
    use *= np.exp(scenario.hidden_selection * leaning - scenario.hidden_selection**2 / 2)
    sampled = np.array(scenario.sampled)[size]
    if scenario.uneven_weights:
        sampled *= np.array([0.35, 0.6, 1, 1.4, 1.4, 1.4, 0.85])[industry % 7]
    stratum = size * 14 + industry
    in_stratum = np.bincount(stratum)[stratum]
    employers = pd.DataFrame(
        {
            "id": np.arange(count),
            "size": pd.Categorical.from_codes(size, ["S", "M", "L"]),
            "industry": pd.Categorical(industry),
            "region": pd.Categorical(region),
            "employees": np.exp(log_employees).round(),
            "vacancies": total * hiring,
            "use": use,
            "stratum": stratum,
            "stratum_size": in_stratum,
            "sample_size": np.maximum(np.round(sampled * in_stratum), 2),
        }
    )
    return Population(scenario, employers, places, rng.binomial(places, expit(by_group)))


def draw_survey(people: Population, rng: np.random.Generator) -> tuple[SurveyDesign, SurveyDesign]:
    """The employers that report a vacancy, and the same with a row for each major group."""
    sample = stratified(people.employers, rng.random(len(people.employers))).drop(columns="use")
    design = SurveyDesign(sample, "weight", strata="stratum", fpc="stratum_size", key="id")
    design = design.subset(sample["vacancies"] > 0)
    employer, group = np.nonzero(places := people.places[design.data["id"]])
    parts = pd.DataFrame(
        {
            "id": design.data["id"].to_numpy()[employer],
            "group": pd.Categorical(group),
            "places": places[employer, group],
        }
    )
    return design, design.split(parts, "places")


def draw_register(people: Population, rng: np.random.Generator) -> tuple[pd.DataFrame, ...]:
    """The register's employers, and their rows by major group, with the register's own counts."""
    users = np.flatnonzero(rng.random(len(people.employers)) < people.employers["use"].to_numpy())
    places, met = people.places[users], people.with_outcome[users]
    is_stale = people.employers["vacancies"].to_numpy()[users, None] == 0
    chance = np.where(is_stale | people.scenario.agrees, 1, _POSTED)
    posted_met = rng.binomial(met, chance)
    posted = posted_met + rng.binomial(places - met, chance)
    employer, group = np.nonzero(posted)
    rows = people.employers.iloc[users[employer]].assign(
        group=pd.Categorical(group),
        places=posted[employer, group],
        y=posted_met[employer, group] / posted[employer, group],
        vacancies=posted.sum(axis=1)[employer],
    )
    shares = posted_met.sum(axis=1)[employer] / rows["vacancies"]
    return rows.assign(y=shares).drop_duplicates("id").drop(columns="group"), rows


def _populations(rng: np.random.Generator) -> list[Population]:
    return [population(scenario, rng) for scenario in SCENARIOS]


def _draw(populations: list[Population], rng: np.random.Generator, run: int) -> Iterator[Row]:
    for people in populations:
        if people.scenario.meets_assumptions or run % 2 == 0:
            yield from _estimates(people, rng, with_extras=run % EXTRAS_EVERY == 0)


def _estimates(people: Population, rng: np.random.Generator, with_extras: bool) -> Iterator[Row]:
    scenario, name, truth = people.scenario, people.scenario.name, people.truth
    (design, by_group), (employers, rows) = draw_survey(people, rng), draw_register(people, rng)
    default = Bridged(survey_columns=("vacancies",))
    methods: dict[str, Any] = {"bridged": default}
    compares = with_extras and scenario.meets_assumptions and not scenario.agrees
    if compares:
        for base in ("dr_entropy", "pmm_a"):
            methods[f"bridged, {base}"] = default.model_copy(update={"base": base})
    if with_extras and len(set(scenario.when_stale)) > 1:
        methods["bridged, no pooling"] = default.model_copy(update={"pooling": 2, "shrinkage": 2})
    formula, donors = f"y ~ {COVARIATES} + group", Donors(rows, key="id", clusters="id")
    result = estimate(formula, donors, by_group, method=methods, statistic=STATISTICS)
    yield from reported_rows(result.to_frame(), name, truth)
    if compares or (scenario.agrees and with_extras):
        yield from _papers(name, truth, employers, design)
    if with_extras and scenario.hidden_selection:
        table = sensitivity(formula, donors, by_group, method=default, statistic=STATISTICS)
        odds = table[table["scenario"].isin(["odds x0.5", "odds x0.8"])]
        yield from reported_rows(odds.assign(estimator="bridged, " + odds["scenario"]), name, truth)
    if with_extras and (scenario.hidden_selection or scenario.agrees):
        yield from _validated(name, employers, rows, by_group, default)


def _papers(
    name: str, truth: dict[str, float], employers: pd.DataFrame, design: SurveyDesign
) -> Iterator[Row]:
    """The paper's estimators, which take the register's count for the survey's."""
    try:
        options: dict[str, Any] = {"method": ["glm", "dr"], "statistic": STATISTICS}
        result = estimate(f"y ~ {COVARIATES}", employers, design, failures="record", **options)
    except EstimationError:
        return
    yield from reported_rows(result.to_frame(), name, truth)


def _validated(
    name: str, employers: pd.DataFrame, rows: pd.DataFrame, design: SurveyDesign, method: Bridged
) -> Iterator[Row]:
    """The error is that of the most often posted group; a run is flagged if any group fails."""
    donors = Donors(employers, key="id", parts=Parts(rows, "id", "places"))
    table = validation(f"C(group) ~ {COVARIATES}", donors, design, method=method, replicates=200)
    last = table.iloc[-1]
    error = last["estimate"] - last["survey_estimate"]
    yield {
        "scenario": name,
        "outcome": "elementary jobs",
        "estimator": "bridged, validation",
        "variance": "reported",
        "error": error,
        "se": abs(error / last["z"]),
        "flagged": table["failed"].any(),
    }


STUDY = Study("bridged, where the two sources disagree", _populations, _draw)
