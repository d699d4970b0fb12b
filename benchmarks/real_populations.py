"""Whether the caveats catch the intervals that miss, on two real populations.

    python -m benchmarks.real_populations FOLDER [--runs 1500] [--seed 0]

FOLDER holds schools.csv (`apipop` of the R package survey) and municipalities.csv
(`swissmunicipalities` of the R package sampling), with the columns named below and no missing value
in them. Outcomes are skewed, no model is right, and some domains are not in the model. Each
population is tried three times, with other outcomes and another selection of donors.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from estimation import SurveyDesign, estimate
from estimation.simulation.sampling import self_selected
from estimation.simulation.study import Row, Study, reported_rows, run_study

METHODS = ["glm", "nn", "pmm_a", "ipw_mle", "dr"]
_SURVEYED = 400


@dataclass(frozen=True)
class Population:
    name: str
    units: pd.DataFrame
    outcomes: list[str]
    covariates: str
    domains: list[str]

    def truth(self) -> dict[str, float]:
        means = self.units[self.outcomes].mean().to_dict()
        for domain in self.domains:
            by_level = self.units.groupby(domain)[self.outcomes].mean().stack()
            means |= {f"{y}, {domain} {level}": mean for (level, y), mean in by_level.items()}
        return means


def _standard(values: pd.Series) -> pd.Series:
    return (values - values.mean()) / values.std()


def populations(folder: Path, _: np.random.Generator) -> list[Population]:
    schools, towns = (pd.read_csv(folder / f"{name}.csv") for name in ("schools", "municipalities"))
    large_counties = ["Los Angeles", "San Diego", "Orange"]
    schools = schools.assign(
        county=schools["cname"].where(schools["cname"].isin(large_counties), "other"),
        poor=schools["meals"] > 60,
        high=1 * (schools["api00"] > 800),
        met=1 * (schools["met_target"] == "Yes"),
        turnout=100 * schools["tested"] / schools["enroll"],
        learners=schools["ell"] * schools["enroll"] / 100,
        untested=schools["enroll"] - schools["tested"],
        propensity=expit(-1.8 - 0.6 * _standard(schools["meals"])),
    )
    towns = towns.assign(
        size=pd.cut(towns["POPTOT"], [0, 1000, 5000, np.inf], labels=["S", "M", "L"]).astype(str),
        elderly=100 * towns["Pop65P"] / towns["POPTOT"],
        alone=100 * towns["H00P01"] / towns["POPTOT"],
        built=100 * towns["Airind"] / towns["HApoly"],
        density=towns["POPTOT"] / towns["HApoly"],
        per_head=towns["Airind"] / towns["POPTOT"],
        old_to_alone=towns["Pop65P"] / (1 + towns["H00P01"]),
        propensity=expit(-1.5 + 0.7 * _standard(np.log(towns["POPTOT"]))),
    )
    large_and_good = 0.5 * _standard(np.log(schools["enroll"])) + 0.4 * _standard(schools["api00"])
    rural = 0.4 * _standard(np.log(towns["HApoly"])) - 0.5 * _standard(np.log(towns["POPTOT"]))
    small_with_learners = 0.5 * _standard(schools["ell"]) - 0.3 * _standard(
        np.log(schools["enroll"])
    )
    dense = 0.4 * _standard(np.log(towns["POPTOT"])) - 0.4 * _standard(np.log(towns["HApoly"]))
    return [
        Population(
            "schools",
            schools,
            ["api00", "high", "emer", "tested"],
            "stype + meals + ell + enroll",
            ["stype", "county", "poor"],
        ),
        Population(
            "municipalities",
            towns,
            ["H00P01", "Airind", "elderly"],
            "C(REG) + log(POPTOT) + log(HApoly)",
            ["REG", "size"],
        ),
        Population(
            "schools, large donors",
            schools.assign(propensity=expit(-1.9 + large_and_good)),
            ["ell", "meals", "met", "turnout"],
            "stype + log(enroll) + api00",
            ["stype", "county"],
        ),
        Population(
            "municipalities, rural donors",
            towns.assign(propensity=expit(-1.3 + rural)),
            ["alone", "built", "Pop65P"],
            "C(REG) + log(POPTOT) + log(HApoly)",
            ["REG", "size"],
        ),
        # The last two are held out: do not shape a caveat or an interval on them.
        Population(
            "schools, small donors",
            schools.assign(propensity=expit(-1.7 + small_with_learners)),
            ["learners", "untested", "emer", "api00"],
            "stype + ell + log(enroll)",
            ["stype", "county"],
        ),
        Population(
            "municipalities, dense donors",
            towns.assign(propensity=expit(-1.2 + dense)),
            ["density", "per_head", "old_to_alone"],
            "C(REG) + log(POPTOT) + log(HApoly)",
            ["REG", "size"],
        ),
    ]


def draw(both: list[Population], rng: np.random.Generator, run: int) -> Iterator[Row]:
    for each in both:
        size = len(each.units)
        survey = each.units.sample(_SURVEYED, random_state=rng).assign(
            w=size / _SURVEYED, size_=size
        )
        table = estimate(
            f"{' + '.join(each.outcomes)} ~ {each.covariates}",
            self_selected(each.units, "propensity", rng),
            SurveyDesign(survey, "w", fpc="size_"),
            method=METHODS,
            by=each.domains,
            failures="record",
        ).to_frame(overall=True)
        place = (", " + table["domain"] + " " + table["level"]).fillna("")
        table["figure"] = table["outcome"] + place
        yield from reported_rows(table, each.name, each.truth(), "figure")


def study(folder: Path) -> Study:
    return Study("Caveats on real populations", partial(populations, folder), draw)


def findings(cells: pd.DataFrame) -> pd.DataFrame:
    """For each population. A cell is one outcome, domain and estimator."""

    def of_population(own: pd.DataFrame) -> pd.Series:
        unflagged = own["runs"] * (1 - own["flagged"])
        covered = (unflagged * own["unflagged_coverage"]).sum()
        usual = own[own["flagged"] < 0.5]
        often = own[own["flagged"] < 2 / 3]
        return pd.Series(
            {
                "cells": len(own),
                "coverage": 100 * own["coverage"].mean(),
                "flagged": 100 * own["flagged"].mean(),
                "unflagged coverage": 100 * covered / unflagged.sum(),
                "usually unflagged cells": len(usual),
                "their lowest coverage": 100 * usual["unflagged_coverage"].min(),
                "lowest if a third are unflagged": 100 * often["unflagged_coverage"].min(),
            }
        )

    return cells.groupby("scenario").apply(of_population)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=1500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    cells = run_study(study(given.folder), given.runs, given.seed, given.workers)
    print(findings(cells).round(1).T.to_string())


if __name__ == "__main__":
    main()
