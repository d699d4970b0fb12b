"""Calls as the manual of version 0.1.0 describes them. They use nothing newer.

Run with that version on the path, this file writes `tests/data/released_figures.csv`.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from estimation import (
    DR,
    IPW,
    NN,
    PMM,
    Analytic,
    Bootstrap,
    Donors,
    Loess,
    MassImputation,
    MultiplyRobust,
    Penalty,
    PopulationTotals,
    Ratio,
    ReplicateWeights,
    Statistic,
    SurveyDesign,
    change,
    estimate,
)

EXPORTS = """DR IPW NN PMM Analytic Bootstrap Donors EstimationError EstimationWarning Loess
MassImputation MultiplyRobust Naive Penalty PopulationTotals Ratio Regressor ReplicateWeights Result
Statistic SurveyDesign change estimate"""
ERRORS = """DataError FormulaError DesignError OptionError OverlapError ConvergenceError
CollinearityWarning SeparationWarning OverlapWarning ClassificationWarning SingleUnitStrataWarning
ReplicateWarning DomainWarning PopulationSizeWarning"""
NAMES = (
    "naive glm nn pmm_a pmm_b pmm_mixed pmm_blend ipw_mle ipw_gee ipw_quantile dr dr_gee dr_joint"
)


def stratified(survey, **options):
    return SurveyDesign(survey, weights="weight", strata=["stratum"], **options)


def on(formula, design=stratified, **options):
    return lambda donors, survey: estimate(formula, donors, design(survey), **options).to_frame()


def by_domain(donors, survey):
    donors, survey = (each.assign(high=each["x3"] > 2) for each in (donors, survey))
    statistics = ["total", "ratio:x2", Ratio("x1"), Statistic(name="own", times="x1", over="x2")]
    call = "y ~ x1 + C(high)", donors, stratified(survey)
    return estimate(*call, by=["high"], statistic=statistics).to_frame()


def supplied(survey):
    swing = np.where(survey.index % 2, 0.5, -0.5)
    survey = survey.assign(w1=survey["weight"] * (1 + swing), w2=survey["weight"] * (1 - swing))
    replicates = ReplicateWeights(columns=["w1", "w2"], kind="bootstrap", scale=2)
    return SurveyDesign(survey, "weight", replicate_weights=replicates)


def weighted_donors(donors, survey):
    donors = Donors(
        donors.assign(n=1 + donors.index % 2, w=1 + donors.index % 3),
        case_weights="n",
        pseudo_weights="w",
    )
    return estimate("y ~ x1", donors, stratified(survey), method=["glm", "dr"]).to_frame()


def two_periods(donors, survey):
    later, earlier = (
        estimate(
            "y ~ x1",
            Donors(donors.reset_index()[rows], key="index"),
            stratified(survey.reset_index()[rows], key="index"),
            variance="bootstrap",
            replicates=20,
            seed=3,
        )
        for rows in (slice(40, None), slice(0, -40))
    )
    return change(later, earlier)


OBJECTS = {
    "smooth": PMM(model=Loess(span=0.3), k="auto", max_k=4),
    "probit": DR(link="probit"),
    "matched": DR(matching=NN(k=2, scale=True)),
    "random": NN(ties="random", distance_weights=True),
    "trimmed": IPW(equations="gee", h="x", trim=0.9),
    "lasso": MassImputation(penalty=Penalty(kind="lasso", strength=0.1)),
    "robust": MassImputation(model=MultiplyRobust(models=["x1", "I(x2^2)"])),
}
CALLS = {
    "names": on("y ~ x1 + x2 + x3", method=NAMES.split(), variance=Analytic(mini_replicates=5)),
    "objects": on("y ~ x1 + x2", method=OBJECTS),
    "defaults": on(
        "b ~ x1 * x2",
        method=["pmm_a", "dr"],
        k=3,
        family="binomial",
        selection="x3",
        link="cloglog",
        population_size=20_000,
        confidence=0.9,
    ),
    "domains": by_domain,
    "bootstrap": on("y ~ x1", method=["pmm_a", "dr"], variance=Bootstrap(replicates=20, workers=2)),
    "algorithm3": on("y ~ x1", method="nn", variance="algorithm3", replicates=10),
    "v1": on("c ~ x1", method="glm", family="poisson", variance="v1"),
    "fpc": on("y ~ x1", lambda survey: stratified(survey, fpc="stratum_size")),
    "clusters": on("y ~ x1", lambda survey: stratified(survey, clusters="cluster")),
    "subset": on(
        "y ~ x1", lambda survey: stratified(survey).subset(survey["x2"] > 1), method="glm"
    ),
    "poisson": on("y ~ x1", lambda survey: SurveyDesign(survey, "weight", poisson=True)),
    "supplied": on("y ~ x1", supplied),
    "totals": on(
        "y ~ x1 + x2", lambda _: PopulationTotals.from_means({"x1": 2.0, "x2": 2.0}, size=20_000)
    ),
    "weighted": weighted_donors,
    "change": two_periods,
}

if __name__ == "__main__":
    data = Path(__file__).parents[1] / "data"
    samples = [pd.read_csv(data / f"small_{name}.csv") for name in ("nonprob", "survey")]
    tables = [call(*samples).assign(call=name) for name, call in CALLS.items()]
    pd.concat(tables).to_csv(data / "released_figures.csv", index=False, float_format="%.9g")
