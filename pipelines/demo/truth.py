"""The true value of every figure that is estimated from the synthetic population."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pipelines.demo.population import Economy

KEYS = ["outcome", "category", "statistic", "domain", "level"]
_QUANTILES = {"p10": 0.1, "p25": 0.25, "median": 0.5, "p75": 0.75, "p90": 0.9}
_CONDITIONS = ("single_shift", "ukrainian", "pay_at_minimum", "pay_lower_bound")
_CATEGORIES = ("occupation", "contract", "major")
Jobs = dict[str, np.ndarray]  # their columns, with each category as its place among the levels
Figure = tuple[str, str | None, str, float]  # an outcome, its category, a statistic and its value


def true_figures(economy: Economy, domains: tuple[str, ...] = ()) -> pd.DataFrame:
    """Return `KEYS` and `truth`. A domain is a column of the frame, or the major `occupation`."""
    employers, of_frame = economy.employers, [name for name in domains if name != "occupation"]
    jobs = economy.vacant_jobs.join(employers[["vacancies", *of_frame]], on="employer")
    # An employer counts once in all, spread over its jobs by their places.
    jobs = jobs.assign(share=jobs["places"] / jobs["vacancies"], major=jobs["occupation"].str[0])
    categories = {name: pd.factorize(jobs[name], sort=True) for name in _CATEGORIES}
    plain = ("employer", "share", "places", "pay", *_CONDITIONS)
    columns = {name: jobs[name].to_numpy() for name in plain}
    columns |= {name: codes for name, (codes, _) in categories.items()}
    levels = {name: list(map(str, names)) for name, (_, names) in categories.items()}
    posts = employers["occupied_posts"]
    parts: list[tuple[str | None, Any, Any, int | None]] = [(None, None, slice(None), posts.sum())]
    for domain in domains:
        occupied = posts.groupby(employers[domain]).sum() if domain in of_frame else {}
        groups = jobs.groupby(domain if domain in of_frame else "major").indices
        parts += [(domain, level, groups[level], occupied.get(level)) for level in sorted(groups)]
    rows = []
    for name, level, chosen, occupied_posts in parts:
        part = {key: column[chosen] for key, column in columns.items()}
        figures = [*_of_offers(part, levels), *_of_survey(part, levels, occupied_posts)]
        rows += [(*key, name, level, value) for *key, value in figures]
    return pd.DataFrame(rows, columns=[*KEYS, "truth"])


def _of_offers(jobs: Jobs, levels: dict[str, list[str]]) -> Iterator[Figure]:
    for name in _CONDITIONS:
        yield from _shares(name, None, jobs[name], jobs)
    for name in ("occupation", "contract"):
        for code in np.unique(jobs[name]):
            yield from _shares(name, levels[name][code], jobs[name] == code, jobs)
    yield "pay", None, "mean", np.average(jobs["pay"], weights=jobs["share"])
    yield "pay", None, "vacancy_mean", np.average(jobs["pay"], weights=jobs["places"])
    shares = list(_QUANTILES.values())
    values = np.quantile(jobs["pay"], shares, weights=jobs["places"], method="inverted_cdf")
    for name, value in zip(_QUANTILES, values, strict=True):
        yield "pay", None, f"vacancy_{name}", value


def _shares(name: str, category: str | None, has: np.ndarray, jobs: Jobs) -> Iterator[Figure]:
    employers, places = jobs["share"][has].sum(), jobs["places"][has].sum()
    yield name, category, "mean", employers / jobs["share"].sum()
    yield name, category, "total", employers
    yield name, category, "vacancy_share", places / jobs["places"].sum()
    yield name, category, "vacancy_total", places


def _of_survey(jobs: Jobs, levels: dict[str, list[str]], occupied: int | None) -> Iterator[Figure]:
    """An occupation has no `occupied` posts of its own, and so no rate."""
    yield "vacancies", None, "total", (total := jobs["places"].sum())
    yield "employers", None, "total", len(np.unique(jobs["employer"]))
    for code in np.unique(jobs["major"]):
        major, places = levels["major"][code], jobs["places"][jobs["major"] == code].sum()
        yield "survey_occupation", major, "vacancy_total", places
        yield "survey_occupation", major, "vacancy_share", places / total
    if occupied is not None:
        yield "vacancy_rate", None, "rate", total / (total + occupied)
