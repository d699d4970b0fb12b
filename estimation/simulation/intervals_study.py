"""The reported intervals and caveats where samples are thin, and where nothing is wrong."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from estimation.api import estimate
from estimation.design.survey import SurveyDesign
from estimation.simulation.sampling import self_selected, simple_random
from estimation.simulation.study import Row, Study, reported_rows
from estimation.variance.options import Analytic, Bootstrap

METHODS = ["glm", "nn", "pmm_a", "ipw_mle", "dr"]
_CLUSTERS = (3, 4, 6, 10)  # in a domain
_RARE = [(share, donors) for share in (1, 2, 3) for donors in (50, 100, 200)]  # per cent


def ordinary_population(rng: np.random.Generator) -> pd.DataFrame:
    """About 2,000 donors, and outcomes that the usual families describe."""
    size = 100_000
    (x, noise), group = rng.normal(size=(2, size)), rng.integers(4, size=size)
    return pd.DataFrame(
        {
            "x": x,
            "group": pd.Categorical(group),
            "amount": 10 + x + 0.5 * group + noise,
            "share": rng.binomial(1, expit(-0.5 + 0.6 * x + 0.3 * group)),
            "count": rng.poisson(np.exp(0.5 + 0.3 * x + 0.1 * group)),
            "propensity": expit(-4.1 + 0.4 * x + 0.1 * group),
        }
    )


def ordinary(units: pd.DataFrame, rng: np.random.Generator, **options: Any) -> Iterator[Row]:
    samples = self_selected(units, "propensity", rng), simple_random(units, 1000, rng)
    for outcome, family in {"amount": "gaussian", "share": "binomial", "count": "poisson"}.items():
        result = estimate(
            f"{outcome} ~ x + group", *samples, method=METHODS, family=family, by="group", **options
        )
        table = result.to_frame(overall=True)
        table["figure"] = outcome + (", group " + table["level"]).fillna("")
        by_group = units.groupby("group")[outcome].mean().add_prefix(f"{outcome}, group ")
        truth = {outcome: units[outcome].mean(), **by_group.to_dict()}
        yield from reported_rows(table, "ordinary", truth, "figure")


def few_clusters(rng: np.random.Generator, **options: Any) -> Iterator[Row]:
    """Clusters of 8 to 32 units that resemble each other. Most of the variance is the survey's."""
    names = np.array([f"{count} clusters" for count in _CLUSTERS])
    cluster = np.repeat(np.arange(sum(_CLUSTERS)), rng.integers(8, 33, sum(_CLUSTERS)))
    x = rng.normal(0, 0.5, cluster.max() + 1)[cluster] + rng.normal(size=len(cluster))
    survey = pd.DataFrame(
        {"cluster": cluster, "domain": np.repeat(names, _CLUSTERS)[cluster], "x": x, "weight": 100}
    )
    donors = pd.DataFrame({"domain": rng.choice(names, 2000), "x": rng.normal(0, 1.25**0.5, 2000)})
    donors["y"] = donors["x"] + rng.normal(0, 0.5, len(donors))
    for scenario, strata in {"domain is a stratum": "domain", "no strata": None}.items():
        design = SurveyDesign(survey, "weight", strata=strata, clusters="cluster")
        result = estimate(
            "y ~ x + domain", donors, design, method=["glm", "pmm_a", "dr"], by="domain", **options
        )
        yield from reported_rows(result.to_frame(), scenario, dict.fromkeys(names, 0), "level")


def rare_shares(rng: np.random.Generator, **options: Any) -> Iterator[Row]:
    """Each domain has its own share and number of donors, beside one that is common and large."""
    names = [*(f"{share}% of {donors} donors" for share, donors in _RARE), "common"]
    shares, counts = np.array([*_RARE, (30, 400)]).T
    donors = pd.DataFrame({"domain": np.repeat(names, counts)})
    donors["y"] = rng.random(len(donors)) < np.repeat(shares / 100, counts)
    design = SurveyDesign(pd.DataFrame({"domain": rng.choice(names, 1000), "weight": 50}), "weight")
    table = estimate(
        "y ~ domain", donors, design, method=METHODS, by="domain", **options
    ).to_frame()
    truth = dict(zip(names, shares / 100, strict=True))
    yield from reported_rows(table[table["level"] != "common"], "rare share", truth, "level")


def _draw(units: pd.DataFrame, rng: np.random.Generator, run: int) -> Iterator[Row]:
    """Runs take the closed form and the linearised bootstrap in turn."""
    resampled = Bootstrap(replicates=200, linearise="all", workers=1)
    options = {"variance": resampled if run % 2 else Analytic(workers=1), "seed": run}
    yield from few_clusters(rng, **options)
    yield from rare_shares(rng, **options)
    yield from ordinary(units, rng, **options)


STUDY = Study("Few clusters, rare shares and false alarms", ordinary_population, _draw, runs=1000)
