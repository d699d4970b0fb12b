"""A + (B - C), on synthetic employers of whom some are in both samples."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from estimation import Bootstrap, Bridged, Donors, SurveyDesign, change, estimate
from estimation.errors import DataError, OptionError
from tests.estimation import plain

BASES = ["glm", "pmm_a", "dr_entropy"]
UNSHRUNK = {"shrinkage": 1e-9, "pooling": 1e-9}
LIGHTLY = {"shrinkage": 1.0, "pooling": 1.0}
FORMULA = "b ~ x + g + v"


def employers(size, seed=0):
    """The target is the active ones. Donors understate `v`, and are likelier where it is high."""
    rng = np.random.default_rng(seed)
    x, v, active = rng.normal(size=size), rng.normal(size=size), rng.random(size) < 0.6
    g = rng.choice(["a", "b", "c"], size)
    signal = 0.5 * x + 0.4 * (g == "b") + np.where(active, v, 1)
    units = pd.DataFrame({"id": np.arange(size), "x": x, "g": g, "v": v, "active": active})
    units = units.assign(
        b=1.0 * (rng.random(size) < expit(signal)), y=signal + rng.normal(size=size)
    )
    donors = units[rng.random(size) < expit(0.4 * x + 0.6 * v - 0.5)].drop(columns="active")
    donors = donors.assign(v=donors["v"] / 3 + rng.normal(-1, 1, len(donors)))
    survey = units.sample(size // 4, random_state=rng).drop(columns=["b", "y"])
    return units, donors, survey.assign(weight=4.0)


def target(survey):
    return SurveyDesign(survey, "weight", key="id").subset("active")


def bridged(**options):
    return Bridged(survey_columns="v", **LIGHTLY | options)


@pytest.fixture(scope="module")
def samples():
    _, donors, survey = employers(3_000)
    return donors, survey.assign(weight=np.random.default_rng(0).uniform(2, 6, len(survey)))


@pytest.mark.parametrize(("outcome", "family"), [("b", "binomial"), ("y", "gaussian")])
def test_it_is_three_fits_of_statsmodels(samples, outcome, family):
    donors, survey = samples
    active = survey[survey["active"]]
    in_target = donors.drop(columns="v").merge(active[["id", "v"]])
    a, b, c = (
        plain.predictions(rows, active, outcome, terms, family)[0]
        for rows, terms in (
            (donors, ["x", "g"]),
            (in_target, ["x", "g", "v"]),
            (donors[donors["id"].isin(survey["id"])], ["x", "g"]),
        )
    )
    result = estimate(
        f"{outcome} ~ x + g + v",
        donors,
        target(survey),
        method=bridged(**UNSHRUNK),
        statistic="total",
        by="g",
    )
    # Whatever the shrinkage, one imaginary donor among these 200 holds the level of B and of C.
    assert np.abs(b - c).mean() > 0.1
    np.testing.assert_allclose(result.imputed()["imputed"], a + b - c, atol=1e-3)
    totals = (active["weight"] * (a + b - c)).groupby(active["g"]).sum()
    np.testing.assert_allclose(result.to_frame()["estimate"], totals, rtol=1e-3)


def test_each_base_removes_the_bias_that_dr_keeps():
    units, donors, survey = employers(40_000)
    methods = {base: bridged(base=base) for base in BASES} | {"dr": "dr_entropy"}
    table = estimate("b ~ x + g + v", donors, target(survey), method=methods).to_frame()
    errors = (table["estimate"] - units["b"][units["active"]].mean()) / table["se"]
    assert (errors[:3].abs() < 3).all() and errors[3] > 10
    assert (table["se"] < 0.012).all()


@pytest.mark.parametrize("base", BASES)
def test_variances_agree_and_categories_and_domains_add_up(samples, base):
    donors, survey = samples
    call = "b + C(job) ~ x + g + v", donors.assign(job=donors["y"] // 2), target(survey)
    options = {"method": bridged(base=base), "statistic": "total", "by": "g"}
    table = estimate(*call, **options).to_frame(overall=True)
    whole, domains = table[table["domain"].isna()], table.dropna(subset="domain")
    np.testing.assert_allclose(
        domains["estimate"].to_numpy().reshape(-1, 3).sum(1), whole["estimate"]
    )
    assert whole.dropna(subset="category")["estimate"].sum() == pytest.approx(call[2].weights.sum())

    # Matching again in each replicate overstates the variance, so that base is linearised.
    variance = Bootstrap(replicates=300, linearise="matching")
    table = estimate(FORMULA, *call[1:], method=bridged(base=base), variance=variance).to_frame()
    assert table["se"][0] == pytest.approx(table["se_analytic"][0], rel=0.15)


@pytest.mark.parametrize("variance", ["analytic", "bootstrap", "linearised_bootstrap"])
def test_a_unit_in_both_samples_is_resampled_as_one(variance):
    """The total is N mean(v) mean(y), and a unit moves both factors alike, so its errors add."""
    y = 10 + np.random.default_rng(0).normal(size=400)
    units = pd.DataFrame({"id": np.arange(400), "y": y, "v": y / 10, "weight": 50})
    result = estimate(
        "y ~ 1",
        units[["id", "y"]][::-1],
        SurveyDesign(units.drop(columns="y"), "weight", key="id"),
        method=Bridged(family="gaussian", **UNSHRUNK),
        statistic="total:v",
        variance=variance,
        replicates=1_000,
    )
    together = 20_000 * (2 * y.mean() * y / 10).std() / 20  # as two units, 1 / sqrt(2) of this
    assert result.to_frame()["se"][0] == pytest.approx(together, rel=0.07)


def test_the_donors_own_value_of_a_survey_column_and_row_order_change_nothing(samples):
    donors, survey = samples
    first, *others = (
        estimate(
            FORMULA,
            Donors(rows, key="id"),
            target(units),
            method=bridged(),
            variance=Bootstrap(replicates=10),
        ).to_frame()[["estimate", "se"]]
        for rows, units in (
            (donors, survey),
            (donors.drop(columns="v"), survey),
            (donors[::-1], survey[::-1]),
        )
    )
    for other in others:
        np.testing.assert_allclose(other, first, rtol=1e-6)


def test_a_thin_overlap_is_flagged_and_none_gives_the_first_fit(samples):
    donors, survey = samples
    active = survey[survey["active"]]

    def with_overlap(count):
        kept = donors["id"][donors["id"].isin(active["id"])][:count]
        rows = donors[~donors["id"].isin(survey["id"]) | donors["id"].isin(kept)]
        return rows, estimate(FORMULA, rows, target(survey), method=bridged()).to_frame().iloc[0]

    assert "overlap" not in with_overlap(1_000)[1]["caveats"]
    assert "thin_overlap" in with_overlap(15)[1]["caveats"]
    for count in (0, 3):
        rows, figure = with_overlap(count)
        first = plain.predictions(rows, active, "b", ["x", "g"], "binomial")[0]
        assert figure["estimate"] == pytest.approx(np.average(first, weights=active["weight"]))
        assert "no_overlap" in figure["caveats"]


def test_the_default_penalties_depend_on_no_outcome(samples):
    """So a linear fit stays linear in the outcome."""
    donors, survey = samples
    method = Bridged(survey_columns="v", family="gaussian")
    table = estimate("b + y + I(b + y) ~ x + g + v", donors, target(survey), method=method)
    first, second, both = table.to_frame()["estimate"]
    assert first + second == pytest.approx(both)


def test_rows_of_occupations_correct_for_what_donors_leave_out():
    """Half of each employer's vacancies are manual, and those are all posted. The rest seldom."""
    rng = np.random.default_rng(0)
    jobs = pd.DataFrame({"id": np.arange(4_000) // 2, "job": ["manual", "office"] * 2_000, "n": 1})
    jobs["b"] = rng.random(4_000) < np.where(jobs["job"] == "manual", 0.2, 0.8)
    posted = jobs[(jobs["job"] == "manual") | (rng.random(4_000) < 0.2)]
    survey = pd.DataFrame({"id": np.arange(0, 2_000, 4), "weight": 4})
    design = SurveyDesign(survey, "weight", key="id").split(jobs.drop(columns="b"), by="n")
    result = estimate("b ~ job", Donors(posted, clusters="id"), design, method=Bridged(**LIGHTLY))
    figure = result.to_frame().iloc[0]
    # Every surveyed donor is in the target and no term is the survey's, so B is C.
    assert figure["estimate"] == pytest.approx(posted.groupby("job")["b"].mean().mean())
    assert (figure["n_nonprob"], figure["n_survey"]) == (2_000, 500)


def test_change_quantiles_and_diagnostics(samples):
    donors, survey = samples
    before, now = (
        estimate(
            "y ~ x + g + v",
            Donors(rows, key="id"),
            target(survey),
            method=bridged(family="gaussian"),
            statistic=["mean", "median"],
            variance=Bootstrap(replicates=50, linearise="all"),
        )
        for rows in (donors, donors.assign(y=donors["y"] + 1))
    )
    np.testing.assert_allclose(change(now, before)[["change", "se"]], [[1, 0]] * 2, atol=1e-5)
    assert {"coefficients", "overlap"} <= now.diagnostics.tables().keys()
    assert "bridged" in now.summary()


def test_what_it_cannot_do_is_refused(samples):
    donors, survey = samples
    with pytest.raises(OptionError, match="key="):
        estimate(FORMULA, donors, SurveyDesign(survey, "weight"), method="bridged")
    with pytest.raises(OptionError, match="survey_columns: the survey has no 'V'"):
        estimate(FORMULA, donors, target(survey), method=Bridged(survey_columns="V"))
    with pytest.raises(DataError, match="would not be paired"):
        padded = donors.assign(id=donors["id"].map("{:06d}".format))
        estimate(FORMULA, padded, target(survey), method=bridged())
    with pytest.raises(DataError, match="several values for one 'g'"):
        estimate(FORMULA, donors, target(survey), method=bridged(key="g"))
