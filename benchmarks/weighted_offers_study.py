"""The bias, standard errors and coverage of the SQL macros, in breakdowns that no setting names.

    python -m benchmarks.weighted_offers_study [--runs 50] [--seed 0]

Each run draws both sources from a synthetic population in which they disagree, fits the headline
and weights the offers as the pipeline does, and asks the macros. The populations are the demo's and
two of the study `bridged`, of which one breaks that estimator's assumptions.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import gettempdir
from typing import Any

import numpy as np
import pandas as pd

from estimation import CalibratedWeights
from estimation.simulation import bridged_study
from estimation.simulation.sampling import stratified
from estimation.simulation.study import Row, Study, run_study
from pipelines.common import sql
from pipelines.common.periods import Quarter
from pipelines.demo import population
from pipelines.demo.project import economies
from pipelines.estimating.fitting import fit_quarter
from pipelines.estimating.samples import QuarterSamples
from pipelines.estimating.weighted_offers import headline_figures, weigh_offers
from pipelines.settings.project import Settings
from pipelines.warehouse.macros import create_macros

_SCENARIOS = ("stale offers", "stale offers differ by size")
_REPLICATES = 100
_CALIBRATED, _UNWEIGHTED = "calibrated", "places alone"
_OF_EMPLOYER = ["regon", "region", "nace", "size", "employees"]
# Each job is in four of 20 breakdowns.
_BREAKDOWNS = """unnest([
    'staff ' || len([n FOR n IN [20, 100, 250] IF employees >= n]),
    size || ' office ' || (occupation < '5'),
    'trade ' || manual || ' job ' || len([g FOR g IN ['4', '6'] IF occupation >= g]),
    'east ' || (region::INTEGER % 4 = 0) || ' office ' || (occupation < '5')
])"""
_QUESTIONS = {
    "share": "svy_mean(single_shift, o)",
    "difference": "svy_diff(single_shift, region::INTEGER < 10, o)",
    "vacancies": "svy_total(1, o)",
    "mean pay": "svy_mean(pay, o)",
    "median pay": "svy_quantile(pay, 0.5, o)",
}
_IN_POINTS = ("share", "difference")  # the errors of the others are relative to the truth
Sources = tuple[pd.DataFrame, pd.DataFrame]  # the offers, and the surveyed employers


@dataclass(frozen=True)
class Population:
    """`jobs` are the true vacancies. They and the offers have their employer's columns."""

    name: str
    jobs: pd.DataFrame
    draw: Callable[[np.random.Generator], Sources]

    @property
    def outcomes(self) -> list[str]:
        return [name for name in ("single_shift", "pay") if name in self.jobs]


def _demo() -> Population:
    economy = next(economies())
    employers = economy.employers[[*_OF_EMPLOYER, "manual"]]

    def described(jobs: pd.DataFrame, places: str) -> pd.DataFrame:
        own = jobs[["single_shift", "pay"]].astype(float)
        own = own.assign(occupation=jobs["occupation"].str[0].array, places=jobs[places].array)
        of_employer = employers.loc[jobs["employer"]].reset_index(drop=True)
        return own.reset_index(drop=True).join(of_employer)

    def draw(rng: np.random.Generator) -> Sources:
        luck = population.Luck.of_sampling(rng, len(employers))
        offers = described(population.advertised(economy, luck), "vacancies")
        return offers, population.surveyed(economy, luck)

    return Population("the demo's", described(economy.vacant_jobs, "places"), draw)


def _of_bridged(scenario: bridged_study.Scenario, rng: np.random.Generator) -> Population:
    people = bridged_study.population(scenario, rng)
    employers = people.employers.rename(columns={"id": "regon", "industry": "nace"})
    employers["manual"] = employers["nace"].astype(int) < 6
    employers = employers.astype(dict.fromkeys(["regon", "region", "nace", "size"], "str"))

    def described(employer: Any, group: Any, places: Any, met: Any) -> pd.DataFrame:
        """An employer's places in a group are two jobs: those with the outcome, and the others."""
        rows = employers[[*_OF_EMPLOYER, "manual"]].iloc[employer]
        rows = rows.assign(occupation=(np.asarray(group) + 1).astype(str))
        jobs = [rows.assign(single_shift=1.0, places=met)]
        jobs.append(rows.assign(single_shift=0.0, places=places - met))
        return pd.concat(jobs).query("places > 0").reset_index(drop=True)

    def draw(rng: np.random.Generator) -> Sources:
        rows = bridged_study.draw_register(people, rng)[1]
        places = rows["places"].to_numpy()
        met = np.rint(places * rows["y"].to_numpy()).astype(int)
        survey = stratified(employers, rng.random(len(employers)))
        return described(rows["id"], rows["group"], places, met), survey

    where = np.nonzero(people.places * (employers[["vacancies"]].to_numpy() > 0))
    jobs = described(where[0], where[1], people.places[where], people.with_outcome[where])
    return Population(scenario.name, jobs, draw)


def _populations(rng: np.random.Generator) -> list[tuple[Population, pd.DataFrame]]:
    """Each with its true figures, which the macros give when every vacancy has a weight of 1."""
    chosen = [each for each in bridged_study.SCENARIOS if each.name in _SCENARIOS]
    found = []
    for each in (_demo(), *map(partial(_of_bridged, rng=rng), chosen)):
        census = _by_places(each.jobs["places"])
        found.append((each, _answers(each.jobs, census, list(_QUESTIONS)).map(_estimate)))
    return found


def _estimate(answer: dict[str, Any]) -> float:
    return float(answer["estimate"])


def _answers(offers: pd.DataFrame, weights: CalibratedWeights, asked: list[str]) -> pd.DataFrame:
    """The macros' answers, with a row for each breakdown and a column for each question."""
    rows = offers.assign(
        quarter="2022Q1",
        employer=offers["regon"],
        legal_unit=offers["regon"],
        weight=weights.weights,
        replicates=list(weights.replicates),
        resampling=f"0/0/0/{weights.replicates.shape[1]}",
        headline_quality="good",
    )
    asked = [name for name in asked if "pay" in offers or "pay" not in name]
    calls = ", ".join(f"{_QUESTIONS[name]} AS {sql.name(name)}" for name in asked)
    with sql.connect(Path(gettempdir())) as connection:
        connection.register("offers", rows)
        connection.execute(f"CREATE TABLE parts AS SELECT *, {_BREAKDOWNS} AS part FROM offers")
        create_macros(connection, "parts", Settings().publication, 0.95)
        query = f"SELECT part, {calls} FROM parts o GROUP BY ALL"
        return connection.execute(query).df().set_index("part")


def _samples(people: Population, sources: Sources, seed: int) -> QuarterSamples:
    """The tables that cleaning would give, without the files."""
    offers, survey = sources
    chosen = {"estimators": ["bridged"], "headline": "bridged", "domains": ["size"], "workers": 1}
    covariates = "region + nace + size + log(employees) + log(vacancies) + I(vacancies == 1)"
    chosen |= {"outcomes": people.outcomes, "covariates": covariates}
    content: dict[str, Any] = {
        "inputs": {"occupations": "occupations.csv"},
        "survey": {"strata": ["stratum"], "fpc": "stratum_size"},
        "estimation": chosen | {"replicates": _REPLICATES, "seed": seed},
    }
    values = offers.rename(columns={name: f"value_{name}" for name in people.outcomes})
    in_survey = people.jobs[people.jobs["regon"].isin(survey["regon"])]
    return QuarterSamples(
        Settings(**content),
        Quarter.parse("2022Q1"),
        offers.groupby(_OF_EMPLOYER, as_index=False).agg(vacancies=("places", "sum")),
        values.drop(columns=_OF_EMPLOYER[1:]).rename(columns={"places": "vacancies"}),
        survey.assign(in_population=survey["vacancies"] > 0),
        in_survey.groupby(["regon", "occupation"], as_index=False).agg(vacancies=("places", "sum")),
        {},
    )


def _weightings(samples: QuarterSamples, compares: bool) -> Iterator[tuple[str, CalibratedWeights]]:
    """The pipeline's weights and, for comparison, those that know less of the outcome."""
    weigh = partial(weigh_offers, samples, sources_disagree=True)
    headline = headline_figures(samples, fit_quarter(samples)["figures"])
    yield _CALIBRATED, weigh(headline)
    if compares:
        own = headline[headline["outcome"] == "single_shift"]
        yield "with no domain", weigh(own[own["domain"].isna()])
        yield "not an outcome", weigh(own[own["statistic"] == "mean"])
        yield _UNWEIGHTED, _by_places(samples.offer_values["vacancies"])


def _by_places(places: pd.Series) -> CalibratedWeights:
    weights = places.to_numpy(float)
    return CalibratedWeights(weights, np.c_[weights, weights].astype(np.float32), pd.DataFrame())


def _draw(populations: Any, rng: np.random.Generator, run: int) -> Iterator[Row]:
    for people, truth in populations:
        offers, _ = sources = people.draw(rng)
        compares = "pay" in offers and run % 2 == 0  # in the demo's population alone
        for name, weights in _weightings(_samples(people, sources, run), compares):
            asked = list(_QUESTIONS) if name == _CALIBRATED else ["share"]
            for question, answers in _answers(offers, weights, asked).items():
                for part, answer in answers.items():
                    true = truth.loc[part, question]
                    unit = 1 if question in _IN_POINTS else true
                    yield {
                        "scenario": people.name,
                        "outcome": part,
                        "estimator": name,
                        "variance": question,
                        "error": (answer["estimate"] - true) / unit,
                        "se": answer["se"] / unit,
                        "covered": answer["ci_low"] <= true <= answer["ci_high"],
                        "flagged": answer["quality"] != "good",
                    }


STUDY = Study("The macros of weighted_offers", _populations, _draw, runs=50)


def print_summary(cells: pd.DataFrame) -> None:
    """Sum up the 20 breakdowns of each population and question."""
    print("| population | question | weights | bias | worst | SD | SE/SD | good | they cover |")
    print("|---|---|---|--:|--:|--:|--:|--:|--:|")
    for (name, question, weights), own in cells.groupby(
        ["scenario", "variance", "estimator"], sort=False
    ):
        bias, good = 100 * own["bias"].abs(), 1 - own["flagged"]
        covered = (own["unflagged_coverage"] * good).sum() / good.sum()
        judged = f"{own['se_ratio'].mean():.2f} | {good.mean():.0%} | {covered:.1%}"
        print(
            f"| {name} | {question} | {weights} | {bias.mean():.1f} | {bias.max():.1f} | "
            f"{100 * own['sd'].mean():.1f} | {' | | ' if weights == _UNWEIGHTED else judged} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=STUDY.runs)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    print_summary(run_study(STUDY, given.runs, given.seed, given.workers))
