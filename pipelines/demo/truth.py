"""The true value of every figure that is estimated from the synthetic population."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipelines.demo.population import Economy

KEYS = ["outcome", "category", "statistic", "domain", "level"]
_QUANTILES = {"p10": 0.1, "p25": 0.25, "median": 0.5, "p75": 0.75, "p90": 0.9}
Figure = tuple[str, str | None, str, float]  # an outcome, its category, a statistic and its value


def true_figures(economy: Economy, domains: tuple[str, ...] = ()) -> pd.DataFrame:
    """Return `KEYS` and `truth`. A domain is a column of the frame, or the major `occupation`."""
    employers, of_frame = economy.employers, [name for name in domains if name != "occupation"]
    jobs = economy.vacant_jobs.join(employers[["vacancies", *of_frame]], on="employer")
    # An employer counts once in all, spread over its jobs by their places.
    jobs = jobs.assign(share=jobs["places"] / jobs["vacancies"], major=jobs["occupation"].str[0])
    parts: list[tuple[str | None, object, pd.DataFrame]] = [(None, None, jobs)]
    for domain in domains:
        groups = jobs.groupby("major" if domain == "occupation" else domain)
        parts += [(domain, level, part) for level, part in groups]
    rows = []
    for name, level, part in parts:
        figures = [*_of_offers(part), *_of_survey(part)]
        if name != "occupation":
            posts = employers["occupied_posts"]
            occupied = (posts if name is None else posts[employers[name] == level]).sum()
            places = part["places"].sum()
            figures.append(("vacancy_rate", None, "rate", places / (places + occupied)))
        rows += [(*key, name, level, value) for *key, value in figures]
    return pd.DataFrame(rows, columns=[*KEYS, "truth"])


def _of_offers(jobs: pd.DataFrame) -> Iterator[Figure]:
    for name in ("single_shift", "ukrainian", "pay_at_minimum", "pay_lower_bound"):
        yield from _shares(name, None, jobs[["share", "places"]][jobs[name]].sum(), jobs)
    for name in ("occupation", "contract"):
        for category, sums in jobs.groupby(name)[["share", "places"]].sum().iterrows():
            yield from _shares(name, str(category), sums, jobs)
    yield "pay", None, "mean", np.average(jobs["pay"], weights=jobs["share"])
    yield "pay", None, "vacancy_mean", np.average(jobs["pay"], weights=jobs["places"])
    for name, level in _QUANTILES.items():
        value = np.quantile(jobs["pay"], level, weights=jobs["places"], method="inverted_cdf")
        yield "pay", None, f"vacancy_{name}", value


def _shares(
    name: str, category: str | None, sums: pd.Series, jobs: pd.DataFrame
) -> Iterator[Figure]:
    yield name, category, "mean", sums["share"] / jobs["share"].sum()
    yield name, category, "total", sums["share"]
    yield name, category, "vacancy_share", sums["places"] / jobs["places"].sum()
    yield name, category, "vacancy_total", sums["places"]


def _of_survey(jobs: pd.DataFrame) -> Iterator[Figure]:
    yield "vacancies", None, "total", (total := jobs["places"].sum())
    yield "employers", None, "total", jobs["employer"].nunique()
    for major, places in jobs.groupby("major")["places"].sum().items():
        yield "survey_occupation", str(major), "vacancy_total", places
        yield "survey_occupation", str(major), "vacancy_share", places / total
