"""Synthetic employers and their jobs, and two sources that disagree as the real ones do.

- Most employers in CBOP have no vacancy by the survey's definition: their offers are stale.
- The others post only some of their jobs, manual ones above all, and only some of the places.
- Outcomes depend on the occupation and on the true number of vacancies. Given those and the frame,
  being in CBOP says nothing about them, which is what `bridged` assumes.
- Under 1% of posts are vacant. Counties differ in that rate, and in their use of CBOP.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri, softmax

from pipelines.demo.counties import COUNTIES, IN_A_REGION

EMPLOYERS = 120_000
HOURS_A_MONTH = 40 * 52 / 12
MINIMUM_WAGE = 3_010  # PLN a month in 2022
HOURLY_MINIMUM = 19.70 * HOURS_A_MONTH  # what the minimum for an hour comes to in a month
CONTRACTS = (
    "Umowa o pracę na czas określony",
    "Umowa o pracę na okres próbny",
    "Umowa o pracę na czas nieokreślony",
    "Umowa o pracę w zastępstwie",
)
_SECTIONS = ["C", "D.E", "F", "G", "H", "I", "J", "K.L", "M", "N", "O", "P", "Q", "R.S"]
_SECTION_SHARES = np.array([16, 3, 11, 17, 7, 5, 4, 4, 7, 5, 4, 7, 6, 4]) / 100
_REGION_SHARES = np.array([8, 5, 4, 3, 6, 9, 16, 3, 5, 3, 7, 11, 3, 3, 10, 4]) / 100
_COUNTY_SHARES = np.array([38, 18, 15, 12, 10, 7]) / 100  # of a region
_REDRAWN = 0.15  # the share of employers whose luck changes from one quarter to the next
_MOST_JOBS = 4  # of an employer; a job is some places that are alike in everything
_HOUSE_STYLE = 0.6  # how often a job follows its employer's habit, and not a draw of its own
_LOW_PAY = -1.08  # a job whose log premium would be below this pays the minimum wage
# Shares of the large employers, and of the offers, that give those of a real download of 2018.
_AGENCIES, _MASS_RECRUITERS = 0.03, 0.008
_LOWER_BOUNDS, _OTHER_REGION, _OTHER_COUNTY, _COPIES = 0.8, 0.07, 0.15, 0.006

_SIZES = pd.DataFrame(
    {
        "name": ["S", "M", "L"],
        "share": [0.585, 0.29, 0.125],
        "sampled": [0.1, 0.17, 0.76],
        "hiring": [0.095, 0.25, 0.44],
        "further_places": [0.15, 0.6, 6.0],  # their mean, beyond the first
        "further_jobs": [0.25, 0.45, 1.3],
        "uses_cbop": [0.1, 0.14, 0.175],  # if it has a vacancy
        "stale": [0.04, 0.13, 0.24],  # if it has none
    }
)
# By major group: its weight in office and in manual trades, how often it is posted, and what it
# adds to the log odds of single-shift work and of a translation, and to log pay above the minimum.
_GROUPS = pd.DataFrame(
    [
        (("12", "13"), 7, 3, 0.3, 0.9, -0.9, 0.9),
        (("21", "23", "25"), 27, 6, 0.4, 0.7, -0.7, 0.7),
        (("31", "33"), 12, 5, 0.55, 0.3, -0.3, 0.35),
        (("41", "43"), 13, 7, 0.65, 0.1, -0.1, 0.0),
        (("51", "52"), 22, 11, 0.7, -0.7, 0.1, -0.3),
        (("71", "72", "75"), 7, 34, 0.7, 0.5, 0.4, 0.2),
        (("81", "83"), 6, 24, 0.7, -0.5, 0.4, 0.15),
        (("91", "93"), 6, 10, 0.98, -0.3, 0.6, -0.6),
    ],
    columns=["codes", "office", "manual", "posted", "single_shift", "ukrainian", "pay"],
)
_HABITS = ("single_shift", "ukrainian", "contract", "pay", "hourly", "lower_bound")
_OF_PAY = ("pay", "pay_at_minimum", "pay_lower_bound")
_JOB_DRAWS = ("group", "code", "part", "habit", *_HABITS)


def make_frame(rng: np.random.Generator, employers: int = EMPLOYERS) -> pd.DataFrame:
    size = rng.choice(3, employers, p=_SIZES["share"])
    section = rng.choice(14, employers, p=_SECTION_SHARES)
    region = rng.choice(16, employers, p=_REGION_SHARES)
    county = IN_A_REGION * region + rng.choice(IN_A_REGION, employers, p=_COUNTY_SHARES)
    low, high = np.array([1, 10, 50])[size], np.array([10, 50, 1500])[size]
    skew, trade = np.array([0.35, 0.6, 1.2])[size], rng.random(employers)
    is_private = rng.random(employers) < np.where((section >= 10) & (section <= 12), 0.35, 0.95)
    return pd.DataFrame(
        {
            "regon": _identifiers(rng, employers, (8, 9, 2, 3, 4, 5, 6, 7)),
            "nip": _identifiers(rng, employers, (6, 5, 7, 2, 3, 4, 5, 6, 7)),
            "region": COUNTIES["region"].array[county],
            "county": COUNTIES["county"].array[county],
            "nace": np.array(_SECTIONS)[section],
            "size": _SIZES["name"].to_numpy()[size],
            "private": 1 * is_private,
            "employees": (low * (high / low) ** rng.random(employers) ** skew).astype(int),
            "size_rank": size,
            "stratum": np.unique((size * 14 + section) * 16 + region, return_inverse=True)[1],
            "manual": np.isin(section, [0, 2, 4, 5, 9]) * 1.0,
            "western": np.isin(region, [0, 3, 7, 14, 15]) * 1.0,
            "county_rank": county,
            "local_demand": rng.lognormal(-0.03, 0.25, len(COUNTIES))[county],
            "local_use": rng.lognormal(-0.03, 0.25, len(COUNTIES))[county],
            "agency": (size == 2) & (trade < _AGENCIES),
            "mass_recruiter": (size == 2) & (trade > 1 - _MASS_RECRUITERS),
        }
    )


def _identifiers(rng: np.random.Generator, count: int, weights: tuple[int, ...]) -> np.ndarray:
    """Draw numbers with valid check digits. Any likeness to a real employer's is chance."""
    width = len(weights)
    lowest = 10 ** (width - (2 if width == 8 else 1))  # a REGON may start with a zero
    stems = lowest + rng.choice(8 * 10 ** (width - 1), 2 * count + 20, replace=False)
    checks = (stems[:, None] // 10 ** np.arange(width)[::-1] % 10) @ weights % 11
    return np.char.zfill((10 * stems + checks)[checks < 10][:count].astype(str), width + 1)


@dataclass(frozen=True)
class Luck:
    """Random draws, a row for each employer. Most carry over, so the same employers recur."""

    draws: np.ndarray

    @classmethod
    def of_economy(cls, rng: np.random.Generator, employers: int) -> "Luck":
        return cls(rng.random((employers, 1 + _MOST_JOBS, len(_JOB_DRAWS))))

    @classmethod
    def of_sampling(cls, rng: np.random.Generator, employers: int) -> "Luck":
        return cls(rng.random((employers, 1 + _MOST_JOBS, 6)))

    def next_quarter(self, rng: np.random.Generator) -> "Luck":
        draws, changed = self.draws.copy(), rng.random(len(self.draws)) < _REDRAWN
        draws[changed] = rng.random(draws[changed].shape)
        return Luck(draws)

    @property
    def of_employers(self) -> np.ndarray:
        return self.draws[:, 0]

    def of_jobs(self, jobs: pd.DataFrame) -> np.ndarray:
        return self.draws[jobs["employer"], 1 + jobs["slot"]]


@dataclass(frozen=True)
class Economy:
    """A quarter's employers and jobs. One with no vacancy has the jobs of its stale offers."""

    employers: pd.DataFrame  # the frame, with `vacancies` and `occupied_posts`
    jobs: pd.DataFrame  # `employer` (its row), `places`, `is_vacant` and the outcomes

    @property
    def vacant_jobs(self) -> pd.DataFrame:
        return self.jobs[self.jobs["is_vacant"]]


def make_economy(frame: pd.DataFrame, luck: Luck, step: int) -> Economy:
    """Return everyone's vacancies and jobs, `step` quarters in."""
    size, (hires, count, variety) = _of_size(frame), luck.of_employers.T[:3]
    is_hiring = hires < size["hiring"] * frame["local_demand"].to_numpy()
    places = 1 + _geometric(count, size["further_places"])
    kinds = np.minimum(1 + _geometric(variety, size["further_jobs"]), places).clip(max=_MOST_JOBS)
    employers = frame.assign(vacancies=places * is_hiring, occupied_posts=frame["employees"])

    employer, slot = np.nonzero(np.arange(_MOST_JOBS) < kinds[:, None])
    jobs = pd.DataFrame({"employer": employer, "slot": slot, "is_vacant": is_hiring[employer]})
    draws = dict(zip(_JOB_DRAWS, luck.of_jobs(jobs).T, strict=True))
    follows = draws["habit"] < _HOUSE_STYLE
    for name in _HABITS:
        habit = luck.of_employers[employer, _JOB_DRAWS.index(name)]
        draws[name] = np.where(follows, habit, draws[name])
    # Each job has a place, and a random part of the others. The first takes what rounding leaves.
    part = draws["part"] / np.bincount(employer, draws["part"])[employer]
    shared = 1 + (part * (places - kinds)[employer]).astype(int)
    left = (places - np.bincount(employer, shared).astype(int))[employer]
    owners = employers[["manual", "western", "private", "employees", "vacancies"]].iloc[employer]
    outcomes = _outcomes({name: owners[name].to_numpy() for name in owners}, draws, step)
    return Economy(employers, jobs.assign(places=shared + left * (slot == 0), **outcomes))


def _outcomes(
    owner: dict[str, np.ndarray], draws: dict[str, np.ndarray], step: int
) -> dict[str, np.ndarray]:
    weights = _GROUPS[["office", "manual"]].to_numpy().T[owner["manual"].astype(int)] / 100
    group = _choose(weights, draws["group"])
    effect = {
        name: _GROUPS[name].to_numpy()[group] for name in ("single_shift", "ukrainian", "pay")
    }
    counts = _GROUPS["codes"].map(len).to_numpy()
    code = (np.cumsum(counts) - counts)[group] + (draws["code"] * counts[group]).astype(int)

    staff, count = np.log(owner["employees"]), np.log(owner["vacancies"].clip(min=1))
    manual, western, is_stale = owner["manual"], owner["western"], owner["vacancies"] == 0
    single_shift = 1.9 - 0.5 * manual - 0.15 * staff - 0.35 * count - 0.75 * is_stale
    ukrainian = -2.3 + 0.08 * step + 0.6 * manual + 0.35 * western + 0.08 * staff + 0.3 * count
    pay = -1.0 + 0.04 * step + 0.06 * staff + 0.1 * count + 0.1 * western - 0.1 * is_stale
    contracts = np.column_stack(
        [
            0.7 + 0.15 * count + 0.3 * is_stale,
            0.2 + 0.3 * owner["private"],
            0.1 + 0.7 * effect["pay"] - 0.15 * count,
            -1.0 - 0.6 * owner["private"],
        ]
    )
    premium = np.exp(pay + effect["pay"] + 0.6 * ndtri(draws["pay"])) - np.exp(_LOW_PAY)
    minimum = np.where(draws["hourly"] < 0.1, HOURLY_MINIMUM, MINIMUM_WAGE)
    return {
        "group": group,
        "occupation": np.array(_GROUPS["codes"].sum(), object)[code],
        "single_shift": draws["single_shift"] < expit(single_shift + effect["single_shift"]),
        "ukrainian": draws["ukrainian"] < expit(ukrainian + effect["ukrainian"] + 0.4 * is_stale),
        "contract": np.array(CONTRACTS, object)[_choose(softmax(contracts, 1), draws["contract"])],
        "pay": np.where(
            premium < 0, minimum, np.round(MINIMUM_WAGE * (1.02 + premium.clip(max=9)))
        ),
        "pay_at_minimum": premium < 0,
        "pay_lower_bound": draws["lower_bound"] < _LOWER_BOUNDS,
    }


def surveyed(economy: Economy, luck: Luck) -> pd.DataFrame:
    """Draw a stratified sample of employers, with two or more from each stratum."""
    employers = economy.employers
    stratum = employers["stratum"].to_numpy()
    sizes = np.bincount(stratum)[stratum]
    wanted = np.clip(np.round(_of_size(employers)["sampled"] * sizes), 2, None).clip(max=sizes)
    chosen = pd.Series(luck.of_employers[:, 0]).groupby(stratum).rank().to_numpy() <= wanted
    return employers.assign(weight=sizes / wanted, stratum_size=sizes)[chosen]


def surveyed_occupations(economy: Economy, survey: pd.DataFrame) -> pd.DataFrame:
    """Return the surveyed employers' vacancies by major group."""
    jobs = economy.vacant_jobs
    jobs = jobs[jobs["employer"].isin(survey.index)].join(survey["regon"], on="employer")
    groups = jobs.assign(occupation=jobs["occupation"].str[0]).groupby(["regon", "occupation"])
    return groups["places"].sum().rename("vacancies").reset_index()


def advertised(economy: Economy, luck: Luck) -> pd.DataFrame:
    """Return the jobs in CBOP, with the `vacancies` and any `pay` that their offers state."""
    employers, size = economy.employers, _of_size(economy.employers)
    chance = np.where(employers["vacancies"] > 0, size["uses_cbop"], size["stale"])
    chance *= (0.75 + 0.5 * employers["manual"] + 0.15 * employers["western"]).to_numpy()
    chance *= employers["local_use"].to_numpy()
    jobs = economy.jobs[(luck.of_employers[:, 1] < chance)[economy.jobs["employer"]]]
    posts, part, states_pay, away, temporary, copied = luck.of_jobs(jobs).T
    of_employers = ["regon", "nip", "region", "county", "county_rank", "agency", "mass_recruiter"]
    jobs = jobs.join(employers[of_employers], on="employer")
    group = _GROUPS.iloc[jobs["group"]]
    # A vacant job's offer usually states a part of its places, or more if some have been filled.
    stated = np.where(part < 0.95, np.ceil(0.6 * part * jobs["places"]), jobs["places"] + 1)
    stated = jobs["places"].mask(jobs["is_vacant"], stated.clip(min=1).astype(int))
    has_pay = states_pay > 0.08 + 0.06 * group["pay"].to_numpy()
    jobs = jobs.assign(
        # Agencies and mass recruiters advertise far more places than they have.
        vacancies=stated + np.select([jobs["agency"], jobs["mass_recruiter"]], [7, 50]),
        **{name: np.where(has_pay, jobs[name], np.nan) for name in _OF_PAY},
        temporary=temporary < np.where(jobs["agency"], 0.6, 0.0015),
        work_county=COUNTIES["county"].array[_place_of_work(jobs["county_rank"].to_numpy(), away)],
    )
    # An offer that was entered twice is a row that repeats, index and all.
    return jobs.loc[
        jobs.index.repeat((posts < group["posted"].to_numpy()) * (1 + (copied < _COPIES)))
    ]


def _place_of_work(seat: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Return each job's county: the seat's, another of its region, or one of another region."""
    far = IN_A_REGION + (draws / _OTHER_REGION * (len(COUNTIES) - 2 * IN_A_REGION)).astype(int)
    near = seat - seat % IN_A_REGION + (seat + 1) % IN_A_REGION
    choices = [(seat + far) % len(COUNTIES), near]
    return np.select([draws < _OTHER_REGION, draws < _OTHER_COUNTY], choices, seat)


def in_cbop(economy: Economy, jobs: pd.DataFrame) -> pd.DataFrame:
    """Return the employers of the advertised `jobs`, with CBOP's count and their shares."""
    places = jobs[["single_shift", "ukrainian"]].mul(jobs["vacancies"], axis=0)
    sums = places.assign(vacancies=jobs["vacancies"]).groupby(jobs["employer"]).sum()
    shares = sums[places.columns].div(sums["vacancies"], axis=0)
    return economy.employers.loc[sums.index].assign(vacancies=sums["vacancies"], **shares)


def _of_size(employers: pd.DataFrame) -> dict[str, np.ndarray]:
    rank = employers["size_rank"].to_numpy()
    return {name: _SIZES[name].to_numpy()[rank] for name in _SIZES.columns[1:]}


def _geometric(draws: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return (np.log1p(-draws) / np.log(mean / (1 + mean))).astype(int)


def _choose(chances: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Choose a column of `chances` for each of its rows."""
    return (draws[:, None] >= chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
