"""Outcome and propensity models beyond the plain ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Lasso, LinearRegression

from estimation import (
    DR,
    IPW,
    NN,
    PMM,
    Donors,
    Loess,
    MassImputation,
    MultiplyRobust,
    Penalty,
    SurveyDesign,
    estimate,
)
from estimation.errors import OptionError
from tests.estimation import plain


def imputed(formula, donors, design, **options):
    result = estimate(formula, donors, design, method=MassImputation(**options), variance="v1")
    return result.imputed()["imputed"].to_numpy()


@pytest.mark.parametrize(
    ("outcome", "family"), [("y", "gaussian"), ("b", "binomial"), ("c", "poisson")]
)
def test_coefficients_and_their_errors(few_donors, few_units, outcome, family):
    design = SurveyDesign(few_units, "weight")
    result = estimate(f"{outcome} ~ x + z + g", few_donors, design, method="glm", family=family)
    x = plain.matrix(few_donors, ["x", "z", "g"])
    expected = sm.GLM(few_donors[outcome], x, plain.FAMILIES[family]).fit(cov_type="HC0", tol=1e-13)
    found = result.diagnostics.coefficients
    assert list(found["term"]) == ["(Intercept)", "x", "z", "g[b]", "g[c]"]
    np.testing.assert_allclose(found["coefficient"], expected.params, rtol=1e-6)
    np.testing.assert_allclose(found["se"], expected.bse, rtol=1e-6)


def test_separate_selection_formula(few_donors, few_units):
    d = few_units["weight"].to_numpy()
    x, x_survey = plain.matrix(few_donors, ["g"]), plain.matrix(few_units, ["g"])
    weights = plain.inverse_propensities(x, x_survey, np.ones(90), d)
    at_survey, at_donors = plain.predictions(few_donors, few_units, "y", ["x"])
    expected = np.average(at_survey, weights=d)
    expected += np.average(few_donors["y"] - at_donors, weights=weights)
    found = estimate("y ~ x", few_donors, SurveyDesign(few_units, "weight"), selection="~ g")
    assert found.to_frame()["estimate"][0] == pytest.approx(expected)


@pytest.mark.parametrize("size", [None, 1_400])
def test_trimming_caps_weights_and_keeps_their_sum(few_donors, few_units, size):
    d = few_units["weight"].to_numpy()
    x, x_survey = plain.matrix(few_donors, ["x"]), plain.matrix(few_units, ["x"])
    weights = plain.inverse_propensities(x, x_survey, np.ones(90), d)
    weights = np.minimum(weights, np.quantile(weights, 0.9))
    design = SurveyDesign(few_units, "weight")
    result = estimate("y ~ x", few_donors, design, method=IPW(trim=0.9), population_size=size)
    expected = weights * (size or d.sum()) / weights.sum()
    np.testing.assert_allclose(result.donor_weights()["weight"], expected)


def test_quantile_balancing_reproduces_the_surveys_deciles_and_mean(donors, survey, design):
    weights = estimate("y ~ x1 + x2", donors, design, method="ipw_quantile").donor_weights()
    for name in ("x1", "x2"):
        ordered = survey.sort_values(name)
        below = (ordered["weight"].cumsum() / ordered["weight"].sum()).to_numpy()
        for place in np.searchsorted(below, np.arange(1, 10) / 10):
            at_most = donors[name] <= ordered[name].iloc[place]
            assert np.average(at_most, weights=weights["weight"]) == pytest.approx(below[place])
        assert weights["weight"] @ donors[name] == pytest.approx(survey["weight"] @ survey[name])


def test_lasso_is_scikit_learns(donors, survey, design):
    columns = ["x1", "x2", "x3"]
    spread = donors[columns].std(ddof=0)
    lasso = Lasso(alpha=0.7, tol=1e-12).fit(donors[columns] / spread, donors["y"])
    found = imputed("y ~ x1 + x2 + x3", donors, design, penalty=Penalty(kind="lasso", strength=0.7))
    np.testing.assert_allclose(found, lasso.predict(survey[columns] / spread), rtol=1e-7)


def test_logistic_lasso_is_statsmodels(donors, survey, design):
    columns = ["x1", "x2", "x3"]
    x, x_survey = (plain.matrix(frame, columns) for frame in (donors, survey))
    strengths = 0.04 * len(x) * x.std(axis=0)
    fit = sm.Logit(donors["b"], x).fit_regularized(alpha=strengths, acc=1e-12, disp=False)
    penalty = Penalty(kind="lasso", strength=0.04)
    found = imputed("b ~ x1 + x2 + x3", donors, design, family="binomial", penalty=penalty)
    np.testing.assert_allclose(found, fit.predict(x_survey), atol=1e-6)


@pytest.fixture(scope="module")
def sparse():
    """`a` drives selection, `b` the outcome, and the other six nothing."""
    rng = np.random.default_rng(0)
    donors, survey = (
        pd.DataFrame(rng.normal(size=(1_000, 8)), columns=list("abcdefgh")) for _ in range(2)
    )
    donors["a"] += 0.8
    donors["y"] = 2 * donors["b"] + rng.normal(size=1_000)
    return "y ~ " + " + ".join("abcdefgh"), donors, SurveyDesign(survey.assign(w=100.0), "w")


def selected(result, model):
    table = result.diagnostics.coefficients.query("model == @model and coefficient != 0")
    return set(table["term"]) - {"(Intercept)"}


@pytest.mark.parametrize("kind", ["scad", "mcp", "lasso"])
def test_penalties_find_the_true_terms_and_union_refits_on_both(sparse, kind):
    _, donors, design = sparse
    apart = estimate(*sparse, method=DR(penalty=kind, selection_penalty=kind))
    outcome, selection = selected(apart, "outcome"), selected(apart, "propensity")
    assert {"b"} <= outcome < set("abcdefgh")
    assert {"a"} <= selection < set("abcdefgh")
    union = estimate(*sparse, method=DR(penalty=kind, selection_penalty=kind, union=True))
    refit = estimate("y ~ " + " + ".join(sorted(outcome | selection)), donors, design)
    pd.testing.assert_frame_equal(union.to_frame(), refit.to_frame())


def test_nn_matches_on_the_selected_terms(sparse):
    _, donors, design = sparse
    found = estimate(*sparse, method=NN(penalty=Penalty(strength=0.5)))
    pd.testing.assert_frame_equal(
        found.imputed(), estimate("y ~ b", donors, design, method="nn").imputed()
    )


def test_penalised_fits_have_a_bootstrap_that_agrees_with_the_closed_form(sparse):
    methods = [MassImputation(penalty="scad"), PMM(penalty="mcp"), IPW(selection_penalty="scad")]
    found = estimate(*sparse, method=methods, variance="bootstrap", replicates=300).to_frame()
    assert not found["failed_replicates"].any()
    np.testing.assert_allclose(found["se"], found["se_analytic"], rtol=0.15)


@pytest.mark.parametrize(
    ("formula", "from_r"),
    [  # loess(span = 0.4, degree = 2, surface = "direct", weights = 1 + c)
        ("y ~ x1", [8.39851716, 4.35144767, 8.22774651, 6.67324707]),
        ("y ~ x1 + x2 + x3", [7.65313422, 1.04077801, 5.96048052, 6.68194187]),
    ],
)
def test_weighted_loess_is_rs(donors, survey, formula, from_r):
    weighted = Donors(donors.assign(w=1 + donors["c"]), pseudo_weights="w")
    found = imputed(formula, weighted, SurveyDesign(survey[:4], "weight"), model=Loess(span=0.4))
    np.testing.assert_allclose(found, from_r, atol=1e-7)


@pytest.mark.parametrize("formula", ["y ~ x1", "y ~ x1 + x2"])
def test_interpolated_loess_is_close_to_the_exact(donors, design, formula):
    methods = {
        name: MassImputation(model=Loess(span=0.4, surface=name))
        for name in ("exact", "interpolate")
    }
    exact, interpolated = estimate(formula, donors, design, method=methods).to_frame().itertuples()
    assert abs(interpolated.estimate - exact.estimate) < 0.1 * exact.se
    assert interpolated.se_v2 == pytest.approx(exact.se_v2, rel=0.03)


@pytest.mark.parametrize("surface", ["exact", "interpolate"])
def test_loess_v2_comes_from_the_weights_of_the_smoother(few_donors, few_units, surface):
    method = MassImputation(model=Loess(span=0.6, surface=surface))
    donors = few_donors[:30].join(pd.DataFrame(np.eye(30)).add_prefix("e"))
    design, each_donor = SurveyDesign(few_units, "weight"), " + ".join(f"e{j}" for j in range(30))
    found = estimate(f"y + {each_donor} ~ x", donors, design, method=method).to_frame()
    # Copies of the survey keep the grid as it is, while the donors are predicted.
    both = SurveyDesign(pd.concat([donors.assign(weight=1), few_units])[["x", "weight"]], "weight")
    residuals = donors["y"] - imputed("y ~ x", donors, both, model=method.model)[:30]
    assert found["v2"][0] == pytest.approx(found["estimate"][1:].to_numpy() ** 2 @ residuals**2)


def test_loess_refuses_what_it_cannot_fit(donors, design, few_donors, few_units):
    with pytest.raises(OptionError, match="too few distinct"):
        imputed("y ~ x1", donors.round({"x1": 0}), design, model=Loess(span=0.5))
    with pytest.raises(OptionError, match="categorical 'g'"):
        imputed("y ~ x + g", few_donors, SurveyDesign(few_units, "weight"), model="loess")


def test_a_linear_regressor_is_the_glm(few_donors, few_units):
    methods = {
        "glm": "glm",
        "object": MassImputation(model=LinearRegression()),
        "name": MassImputation(model={"kind": "regressor", "name": "LinearRegression"}),
    }
    donors, design = Donors(few_donors, pseudo_weights="w"), SurveyDesign(few_units, "weight")
    found = estimate("y ~ x + g", donors, design, method=methods, variance="mini_bootstrap")
    figures = found.to_frame()[["estimate", "se"]].to_numpy()
    np.testing.assert_allclose(figures, figures[[0, 0, 0]])


def test_a_random_regressor_is_seeded_and_ignores_row_order(few_donors, few_units):
    design, forest = SurveyDesign(few_units, "weight"), RandomForestRegressor(3)
    first, second = (
        imputed("y ~ x + z", donors, design, model=forest)
        for donors in (few_donors, few_donors[::-1])
    )
    np.testing.assert_array_equal(first, second)


def test_multiply_robust_regresses_on_the_working_models(few_donors, few_units):
    donors, survey = (frame.eval("bent = (x - 0.5) ** 3") for frame in (few_donors, few_units))
    fits = [plain.predictions(donors, survey, "y", terms) for terms in (["x", "g"], ["bent", "z"])]
    at_survey, at_donors = (np.column_stack(each) for each in zip(*fits, strict=True))
    model = MultiplyRobust(models=["x + g", "I((x - 0.5)^3) + z"])
    found = imputed("y ~ x", few_donors, SurveyDesign(few_units, "weight"), model=model)
    np.testing.assert_allclose(found, sm.OLS(donors["y"], at_donors).fit().predict(at_survey))
