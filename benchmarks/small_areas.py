"""The county figures on a real population: California's schools, by county.

    python -m benchmarks.small_areas FOLDER [--runs 200] [--seed 0]

FOLDER holds schools.csv (`apipop` of the R package survey). Schools stand for employers, enrolment
for employment, and a count of pupils for vacancies. The survey and the register are drawn: a tenth
of the schools at random, and some three in ten that list themselves, more in some counties.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from pipelines.demo.small_area_study import compared
from pipelines.estimating.small_area_cells import AreaSources

_SURVEYED = 600


def draw(
    schools: pd.DataFrame, count: str, spread: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Return one draw's figures by county, beside their truth."""
    county, names = pd.factorize(schools["cname"])
    units = pd.DataFrame(
        {"regon": schools.index, "area": county, "occupation": "1", "vacancies": schools[count]}
    )
    frame = units[["regon", "area"]].assign(
        region="all", employment=schools["enroll"], kind=schools["stype"]
    )
    survey = units.sample(_SURVEYED, random_state=rng).assign(weight=len(units) / _SURVEYED)
    offers = units[rng.random(len(units)) < 0.3 * rng.lognormal(0, spread, len(names))[county]]
    offers = offers.assign(
        regon=offers["regon"].where(rng.random(len(offers)) < 0.7),
        vacancies=np.ceil(offers["vacancies"] * rng.uniform(0.2, 1.2, len(offers))),
    )
    sources = AreaSources(frame, survey, units[:0], offers, units[:0])
    return compared(sources, units)


def findings(figures: pd.DataFrame) -> dict[str, float]:
    """Return the errors as ratios to the direct figures', and the intervals' coverage."""
    errors = figures[["estimate", "scaled", "direct"]].sub(figures["truth"], axis=0)
    rmse = errors.pow(2).mean() ** 0.5
    covered = figures["truth"].between(figures["ci_low"], figures["ci_high"])
    is_small = figures["employers"] <= figures["employers"].quantile(0.2)
    return {
        "model": rmse["estimate"] / rmse["direct"],
        "register": rmse["scaled"] / rmse["direct"],
        "coverage": covered.mean(),
        "in the smallest fifth": covered[is_small].mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    schools = pd.read_csv(given.folder / "schools.csv").dropna(subset=["enroll", "ell", "tested"])
    schools = schools.reset_index().assign(
        learners=lambda table: (table["ell"] * table["enroll"] / 100).round(),
        untested=lambda table: (table["enroll"] - table["tested"]).clip(lower=0),
    )
    rng = np.random.default_rng(given.seed)
    table = {
        f"{count}, use varies by {spread:.0%}": findings(
            pd.concat(draw(schools, count, spread, rng) for _ in range(given.runs))
        )
        for count in ("learners", "untested")
        for spread in (0.2, 0.5)
    }
    print(pd.DataFrame(table).round(3).T.to_string())


if __name__ == "__main__":
    main()
