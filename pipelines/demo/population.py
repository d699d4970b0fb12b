"""Synthetic employers at the paper's scale, and the survey and self-selection that sample them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit
from stdnum.pl import nip, regon

EMPLOYERS = 120_000
OUTCOMES = ("ukrainian", "single_shift")
_SECTIONS = ["C", "D.E", "F", "G", "H", "I", "J", "K.L", "M", "N", "O", "P", "Q", "R.S"]
_SECTION_SHARES = np.array([16, 3, 11, 17, 7, 5, 4, 4, 7, 5, 4, 7, 6, 4]) / 100
_REGION_SHARES = np.array([8, 5, 4, 3, 6, 9, 16, 3, 5, 3, 7, 11, 3, 3, 10, 4]) / 100
_SIZES = np.array(["S", "M", "L"])
_HIRING, _SAMPLED = np.array([0.28, 0.45, 0.7]), np.array([0.06, 0.2, 0.78])
_REDRAWN = 0.15  # the share of employers whose luck changes from one quarter to the next


def make_frame(rng: np.random.Generator, employers: int = EMPLOYERS) -> pd.DataFrame:
    size = rng.choice(3, employers, p=[0.75, 0.2, 0.05])
    section, region = (
        rng.choice(14, employers, p=_SECTION_SHARES),
        rng.choice(16, employers, p=_REGION_SHARES),
    )
    low, high = np.array([1, 10, 50])[size], np.array([10, 50, 1500])[size]
    return pd.DataFrame(
        {
            "region": np.array([f"{code:02}" for code in range(2, 33, 2)])[region],
            "nace": np.array(_SECTIONS)[section],
            "size": _SIZES[size],
            "private": 1
            * (rng.random(employers) < np.where((section >= 10) & (section <= 12), 0.35, 0.95)),
            "employees": (low * (high / low) ** rng.random(employers) ** 1.5).astype(int),
            "size_rank": size,
            "stratum": np.unique((size * 14 + section) * 16 + region, return_inverse=True)[1],
            "manual": np.isin(section, [0, 2, 4, 5, 9]) * 1.0,
            "western": np.isin(region, [0, 3, 7, 14, 15]) * 1.0,
        }
    )


def with_identifiers(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Random numbers with valid check digits. Any likeness to a real employer's is chance."""
    stems = (f"{stem + 10**6:08}" for stem in rng.choice(98 * 10**6, len(frame), replace=False))
    tax_stems = map(str, rng.choice(8 * 10**8, 2 * len(frame), replace=False) + 10**8)
    nips = (f"{stem}{check}" for stem in tax_stems if (check := nip.checksum(stem + "0")) < 10)
    return frame.assign(
        regon=[stem + regon.calc_check_digit(stem) for stem in stems],
        nip=[next(nips) for _ in range(len(frame))],
    )


@dataclass(frozen=True)
class Luck:
    """Each employer's random draws. Most carry over, so the same employers recur."""

    economy: np.ndarray
    sampling: np.ndarray

    @classmethod
    def draw(cls, rng: np.random.Generator, employers: int) -> "Luck":
        return cls(rng.random((employers, 6)), rng.random((employers, 2)))

    def next_quarter(self, rng: np.random.Generator) -> "Luck":
        def partly_redrawn(draws: np.ndarray) -> np.ndarray:
            return np.where(rng.random((len(draws), 1)) < _REDRAWN, rng.random(draws.shape), draws)

        return Luck(partly_redrawn(self.economy), partly_redrawn(self.sampling))


def hiring(frame: pd.DataFrame, luck: Luck, step: int) -> pd.DataFrame:
    """Everyone's vacancies, and the share of them that meet each outcome, `step` quarters in."""
    draws, rank = luck.economy.T, frame["size_rank"].to_numpy()
    places = 1 + np.floor(-np.log1p(-draws[1]) * np.array([0.8, 1.6, 4])[rank]).astype(int)
    vacancies = places * (draws[0] < _HIRING[rank])
    log_employees = np.log(frame["employees"])
    chances = {
        "ukrainian": 0.06
        + 0.015 * step
        + 0.14 * frame["manual"]
        + 0.06 * frame["western"]
        + 0.025 * log_employees,
        "single_shift": 0.86
        - 0.16 * frame["manual"]
        - 0.045 * log_employees
        - 0.02 * np.log(places),
    }
    shares = {}
    for (name, chance), level, rounding in zip(
        chances.items(), draws[2:4], draws[4:6], strict=True
    ):
        # Most employers are all or nothing. The share's expectation is exactly `chance`.
        inclination = np.clip((chance - level) / 0.1 + 0.5, 0, 1)
        shares[name] = np.floor(inclination * places + rounding) / places
    return frame.assign(vacancies=vacancies, **shares)


def surveyed(employers: pd.DataFrame, luck: Luck) -> pd.DataFrame:
    """A stratified sample, with two or more from each stratum."""
    stratum = employers["stratum"].to_numpy()
    sizes = np.bincount(stratum)[stratum]
    wanted = np.clip(np.round(_SAMPLED[employers["size_rank"]] * sizes), 2, None).clip(max=sizes)
    chosen = pd.Series(luck.sampling[:, 0]).groupby(stratum).rank().to_numpy() <= wanted
    return employers.assign(weight=sizes / wanted, stratum_size=sizes)[chosen]


def in_cbop(employers: pd.DataFrame, luck: Luck) -> pd.DataFrame:
    """Large employers and manual trades use CBOP most, which biases its own figures."""
    score = (
        -2.65
        + 0.4 * np.log(employers["employees"])
        + 0.8 * employers["manual"]
        + 0.3 * employers["western"]
    )
    return employers[(employers["vacancies"] > 0) & (luck.sampling[:, 1] < expit(score))]


def true_figures(employers: pd.DataFrame, domains: tuple[str, ...] = ()) -> pd.DataFrame:
    """Each outcome's four statistics, overall and by domain."""
    population, rows = employers[employers["vacancies"] > 0], []
    groups = [
        ("", "", population),
        *(
            (domain, level, part)
            for domain in domains
            for level, part in population.groupby(domain)
        ),
    ]
    for domain, level, part in groups:
        for name in OUTCOMES:
            places = part[name] @ part["vacancies"]
            values = {
                "mean": part[name].mean(),
                "total": part[name].sum(),
                "vacancy_share": places / part["vacancies"].sum(),
                "vacancy_total": places,
            }
            rows += [(name, statistic, domain, level, value) for statistic, value in values.items()]
    return pd.DataFrame(rows, columns=["outcome", "statistic", "domain", "level", "truth"])
