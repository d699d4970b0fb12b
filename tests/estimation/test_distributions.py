"""Categories, distribution functions, quantiles, and donors with several values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation import (
    DR,
    IPW,
    NN,
    PMM,
    Donors,
    MassImputation,
    Parts,
    PopulationTotals,
    Quantile,
    SurveyDesign,
    estimate,
    quality,
)
from estimation.errors import DataError, OptionError
from tests.estimation import plain

SHARES = [0.1, 0.5, 0.9]
QUANTILES = [f"quantile:{share}" for share in SHARES]
NAMES = "naive glm npar nn pmm_a pmm_b ipw_mle ipw_gee ipw_entropy dr dr_entropy dr_joint"
EVERY_KIND = {name: name for name in NAMES.split()} | {
    "random": PMM(ties="random"),
    "auto": NN(k="auto", max_k=3),
    "trimmed": IPW(trim=0.8),
    "matched": DR(matching="pmm_a"),
    "logistic": MassImputation(family="binomial"),
}


def lowest_reaching(values, weights, shares):
    return np.quantile(values, shares, weights=weights, method="inverted_cdf")


@pytest.fixture
def design(few_units):
    return SurveyDesign(few_units, "weight")


@pytest.mark.parametrize("size", [None, 1_600])
def test_shares_add_up_to_1_in_every_domain_and_replicate(few_donors, design, size):
    result = estimate(
        "C(z) ~ x",
        few_donors,
        design,
        method=EVERY_KIND,
        by="g",
        statistic=["mean", "ratio:v"],
        population_size=size,
        variance="bootstrap",
        replicates=4,
    )
    table = result.to_frame(overall=True).fillna({"level": "all"})
    assert sorted(set(table["category"])) == ["0", "1", "2", "3"]
    figure = [table[name] for name in ("estimator", "statistic", "level")]
    np.testing.assert_allclose(table["estimate"].groupby(figure).sum(), 1, rtol=1e-6)
    np.testing.assert_allclose(
        pd.DataFrame(result.deviations()).groupby(figure).sum(), 0, atol=1e-6
    )


def test_a_category_is_its_indicator(few_donors, design):
    options = {"method": ["glm", "nn", "ipw_mle", "dr"], "statistic": ["mean", "total"]}
    shares = estimate("g ~ x + z", few_donors, design, **options).to_frame()
    flag = estimate("I(g == 'b') ~ x + z", few_donors, design, **options).to_frame()
    numbers = ["estimate", "se", "ci_low", "ci_high"]
    np.testing.assert_allclose(shares[shares["category"] == "b"][numbers], flag[numbers])


def test_an_offset_is_an_ordinary_term_for_categories(few_donors, design):
    first, second = (estimate(f"g ~ {term}", few_donors, design) for term in ("offset(x)", "x"))
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())


def test_pmm_matches_once_on_the_predictions_of_all_categories(few_donors, few_units, design):
    flags = pd.get_dummies(few_donors["g"], prefix="is", dtype=float)
    fits = [plain.predictions(few_donors.join(flags), few_units, c, ["x", "v"]) for c in flags]
    distances = np.sqrt(sum((survey[:, None] - donors) ** 2 for survey, donors in fits))
    expected = np.average(plain.shares(distances, 5) @ flags, axis=0, weights=few_units["weight"])
    table = estimate("g ~ x + v", few_donors, design, method="pmm_a").to_frame()
    np.testing.assert_allclose(table["estimate"], expected)


def test_a_declared_category_that_no_donor_has_is_0_with_an_interval(few_donors, design):
    donors = few_donors.astype({"g": pd.CategoricalDtype(list("abcd"))})
    absent = estimate("g ~ x", donors, design).to_frame().iloc[-1]
    assert (absent["category"], absent["estimate"], absent["ci_low"]) == ("d", 0, 0)
    assert 0.03 < absent["ci_high"] < 0.08


@pytest.mark.parametrize("method", ["naive", "nn", "pmm_a", "ipw_mle"])
def test_quantiles_are_those_of_the_weighted_donors(few_donors, few_units, design, method):
    y, d, v = few_donors["y"], few_units["weight"].to_numpy(), few_units["v"].to_numpy()
    if method in ("nn", "pmm_a"):
        at_survey, at_donors = plain.predictions(few_donors, few_units, "y", ["x", "z"])
        distances = plain.covariate_distances(few_units, few_donors, ["x", "z"])
        if method == "pmm_a":
            distances = plain.prediction_distances("a", at_survey, at_donors, y.to_numpy())
        in_b = (few_units["g"] == "b").to_numpy()
        weights, by_v, of_b = (each @ plain.shares(distances, 5) for each in (d, d * v, d * in_b))
    else:
        x, x_survey = (plain.matrix(each, ["x", "z"]) for each in (few_donors, few_units))
        weights = np.ones(90)
        if method == "ipw_mle":
            weights = plain.inverse_propensities(x, x_survey, weights, d)
        by_v, of_b = weights * few_donors["v"], weights * (few_donors["g"] == "b")
    statistics = [*QUANTILES, Quantile(0.25, "v"), "cdf:1.5"]
    result = estimate("y ~ x + z", few_donors, design, method=method, statistic=statistics, by="g")
    table = result.to_frame(overall=True)
    expected = [
        *lowest_reaching(y, weights, np.subtract(SHARES, 1e-12)),
        lowest_reaching(y, by_v, 0.25),
        np.average(y <= 1.5, weights=weights),
    ]
    np.testing.assert_allclose(table[table["domain"].isna()]["estimate"], expected)
    in_domain = table[table["level"] == "b"]["estimate"][:3]
    np.testing.assert_allclose(in_domain, lowest_reaching(y, of_b, np.subtract(SHARES, 1e-12)))


def test_a_models_distribution_function_is_a_logit_of_the_indicator(few_donors, few_units, design):
    below = few_donors.assign(below=1.0 * (few_donors["y"] <= 1.5))
    fitted = plain.predictions(below, few_units, "below", ["x"], "binomial")[0]
    table = estimate("y ~ x", few_donors, design, method="glm", statistic="cdf:1.5").to_frame()
    assert table["estimate"][0] == pytest.approx(np.average(fitted, weights=few_units["weight"]))


def test_quantiles_of_pay_are_unbiased_and_cover(population, draw):
    methods, found = ["glm", "nn", "pmm_a", "ipw_mle", "dr"], []
    for seed in range(20):
        donors, survey = draw(seed)
        design = SurveyDesign(survey, "weight")
        result = estimate("pay ~ x + g", donors, design, method=methods, statistic=QUANTILES)
        found.append(result.to_frame().assign(truth=np.tile(population["pay"].quantile(SHARES), 5)))
    table = pd.concat(found).eval("error = estimate / truth - 1")
    # The donors' own quantiles are 12% too high, and those of averaged imputations far too narrow.
    assert table.groupby(["estimator", "statistic"])["error"].mean().abs().max() < 0.02
    assert table["truth"].between(table["ci_low"], table["ci_high"]).mean() > 0.88
    assert ((table["estimate"] - table["truth"]) / table["se"]).std() == pytest.approx(1, abs=0.3)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["glm", "pmm_a", "ipw_entropy", "dr_entropy"]))
def test_quantiles_are_ordered_observed_values_within_their_limits(seed, method):
    rng = np.random.default_rng(seed)
    donors = pd.DataFrame({"x": rng.normal(size=80)})
    donors["y"] = (donors["x"] + rng.normal(size=80)).round(seed % 3)
    design = SurveyDesign(pd.DataFrame({"x": rng.normal(0.3, 1, 40), "w": 20}), "w")
    table = estimate("y ~ x", donors, design, method=method, statistic=QUANTILES).to_frame()
    assert table["estimate"].is_monotonic_increasing and table["estimate"].isin(donors["y"]).all()
    assert table["estimate"].between(table["ci_low"], table["ci_high"]).all()


def test_the_bootstrap_of_a_quantile_agrees_with_the_closed_form(draw):
    donors, survey = draw(0)
    table = estimate(
        "pay ~ x",
        donors,
        SurveyDesign(survey, "weight"),
        method=["ipw_mle", "dr"],
        statistic="median",
        variance="bootstrap",
        replicates=300,
    ).to_frame()
    np.testing.assert_allclose(table["se"], table["se_analytic"], rtol=0.15)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"method": "pmm_b", "statistic": "median"}, "too narrow.*Use nn, pmm_a"),
        ("y ~ x", {"method": DR(matching="pmm_b"), "statistic": "cdf:1"}, "too narrow"),
        ("g ~ x", {"statistic": "median"}, "categorical, so it has no 'median'"),
        ("g ~ x", {"method": MassImputation(penalty="scad")}, "add up to 1"),
        ("g ~ x - 1", {}, "add up to 1 only in a model with an intercept"),
        ("g ~ offset(x)", {"method": "dr_joint"}, "no offset"),
        ("y ~ x", {"statistic": "quantile:90"}, "a share"),
        ("y ~ x", {"statistic": "cdf:high"}, "a number"),
    ],
)
def test_refusals(few_donors, design, formula, options, message):
    with pytest.raises(OptionError, match=message):
        estimate(formula, few_donors, design, **options)


def test_with_totals_only_weights_give_a_quantile(few_donors):
    call = "y ~ x", few_donors, PopulationTotals({"x": 0}, 1_000)
    weights = estimate(*call, method="ipw_gee").donor_weights()["weight"]
    median = estimate(*call, method="ipw_gee", statistic="median").to_frame()["estimate"][0]
    assert median == lowest_reaching(few_donors["y"], weights, 0.5)
    with pytest.raises(OptionError, match="Use ipw_gee"):
        estimate(*call, method="glm", statistic="median")


@pytest.fixture
def offers():
    rng = np.random.default_rng(0)
    offers = pd.DataFrame(
        {"id": rng.permutation(np.arange(250) % 90), "pay": rng.gamma(9, 500, 250)}
    )
    offers = offers.assign(job=rng.choice(list("pq"), 250), places=rng.integers(1, 5, 250))
    return offers.assign(share=offers["places"] / offers.groupby("id")["places"].transform("sum"))


def test_parts_count_by_their_share_of_the_donor(few_donors, design, offers):
    rows = few_donors.assign(id=np.arange(90))
    donors, methods = Donors(rows, parts=Parts(offers, "id", "places")), ["nn", "ipw_mle", "dr"]
    means = offers.assign(p=offers["job"] == "p")[["pay", "p"]].mul(offers["share"], axis=0)
    averaged = rows.join(means.groupby(offers["id"]).sum())
    found = estimate("pay + job ~ x", donors, design, method=methods).to_frame()
    expected = estimate("pay + p ~ x", averaged, design, method=methods).to_frame()
    numbers = ["estimate", "se"]
    np.testing.assert_allclose(found[found["category"] != "q"][numbers], expected[numbers])

    result = estimate("pay ~ x", donors, design, method="ipw_mle", statistic=QUANTILES)
    weights = result.donor_weights()["weight"].to_numpy()[offers["id"]] * offers["share"]
    np.testing.assert_allclose(
        result.to_frame()["estimate"], lowest_reaching(offers["pay"], weights, SHARES)
    )


def test_a_donor_with_no_usable_part_is_refused_or_dropped(few_donors, design, offers):
    rows, gappy = few_donors.assign(id=np.arange(90)), offers["pay"].mask(offers.index % 2 == 0)
    complete = offers[gappy.notna()]
    with pytest.raises(DataError, match="have no part"):
        estimate("pay ~ x", Donors(rows, parts=Parts(complete, "id")), design)
    dropping = Donors(rows, parts=Parts(offers.assign(pay=gappy), "id"), missing="drop")
    kept = Donors(rows[rows["id"].isin(complete["id"])], parts=Parts(complete, "id"))
    found, expected = (estimate("pay ~ x", each, design) for each in (dropping, kept))
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    assert "donors were dropped" in str(found.warnings)


def test_a_median_at_the_edge_of_a_great_heap_is_covered():
    """In 200 groups, 53% earn less than the minimum wage and nearly all others earn exactly it."""
    rng, group = np.random.default_rng(0), np.repeat(np.arange(200), 150).astype(str)
    rank = rng.random(len(group))
    pay = np.where(rank < 0.53, 2100 - 1000 * (0.53 - rank), np.where(rank < 0.99, 2100, 3000))
    donors, truth = pd.DataFrame({"g": group, "pay": pay}), 2100 - 1000 * 0.03
    design = SurveyDesign(donors[::50].assign(w=500), "w", strata="g")
    table = estimate(
        "pay ~ g", donors, design, method=["glm", "nn"], statistic="median", by="g"
    ).to_frame()
    on_heap = table[table["estimate"] == 2100]
    assert len(on_heap) > 50 and on_heap["caveats"].str.contains("heaped").all()
    assert (on_heap["estimate"] - 1.97 * on_heap["se"] <= on_heap["ci_low"]).all()
    covers = (table["ci_low"] <= truth) & (truth <= table["ci_high"])
    # The mean of 200 errs by 1.5 points.
    assert (covers.groupby(table["estimator"]).mean() > 0.91).all()


def test_a_quantile_deep_in_a_heap_is_not_called_good():
    donors = pd.DataFrame({"pay": [2100] * 300 + list(range(2200, 2900))})
    design = SurveyDesign(pd.DataFrame({"w": [50] * 100}), "w")
    table = estimate("pay ~ 1", donors, design, statistic=["quantile:0.1", "median"]).to_frame()
    assert table[["ci_low", "ci_high", "se"]].iloc[0].tolist() == [2100, 2100, 0]
    assert table["caveats"].map(quality).tolist() == ["caution", "good"]
