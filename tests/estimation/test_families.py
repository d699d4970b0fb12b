"""Any family and link, and offsets, against statsmodels."""

import pickle
import subprocess
import sys
import warnings
from functools import partial
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import glm
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from estimation import DR, Donors, MassImputation, Penalty, PopulationTotals, SurveyDesign, estimate
from estimation.errors import EstimationError
from estimation.models.named_families import LINK_NAMES
from estimation.models.other_families import OtherFamily

with warnings.catch_warnings(action="ignore"):  # of links that do not respect the family's range
    CASES = {
        "gamma": ("pay", families.Gamma(links.Log())),
        "gamma:identity": ("pay", families.Gamma(links.Identity())),
        "gamma:inverse": ("pay", families.Gamma()),
        "inverse_gaussian": ("pay", families.InverseGaussian(links.Log())),
        "inverse_gaussian:inverse_squared": ("pay", families.InverseGaussian()),
        "gaussian:log": ("pay", families.Gaussian(links.Log())),
        "tweedie(1.3)": ("c", families.Tweedie(var_power=1.3)),
        "negative_binomial(0.5)": ("c", families.NegativeBinomial(alpha=0.5)),
        "poisson:sqrt": ("c", families.Poisson(links.Sqrt())),
        "binomial:probit": ("b", families.Binomial(links.Probit())),
        "binomial:cloglog": ("b", families.Binomial(links.CLogLog())),
        "binomial:cauchy": ("b", families.Binomial(links.Cauchy())),
    }


@pytest.fixture
def paid(donors):
    noise = np.random.default_rng(0).gamma(8, 1 / 8, len(donors))
    return donors.assign(pay=4_000 * np.exp(0.05 * donors["x1"] + 0.03 * donors["x3"]) * noise)


@pytest.mark.parametrize("name", CASES)
def test_fits_and_sandwich_errors_are_those_of_statsmodels(name, paid, design):
    outcome, family = CASES[name]
    formula = f"{outcome} ~ x1 + x3"
    with warnings.catch_warnings(action="ignore"):
        expected = glm(formula, paid, family=family).fit(cov_type="HC0", tol=1e-15, maxiter=200)
        bread = np.linalg.inv(expected.model.hessian(expected.params, scale=1, observed=True))
        scores = expected.model.score_obs(expected.params, scale=1)
    for given in (name, family):
        result = estimate(formula, paid, design, method="glm", family=given)
        np.testing.assert_allclose(result.imputed()["imputed"], expected.predict(design.data), 1e-5)
        se = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
        np.testing.assert_allclose(result.diagnostics.coefficients["se"], se, rtol=1e-4)


THEIR_LINKS = [links.Identity, links.Log, links.Logit, links.Probit, links.CLogLog, links.LogLog]
THEIR_LINKS += [links.LogC, links.Cauchy, links.Sqrt, links.InversePower, links.InverseSquared]
THEIR_FAMILIES = {
    "gaussian": families.Gaussian,
    "binomial": families.Binomial,
    "poisson": families.Poisson,
    "gamma": families.Gamma,
    "inverse_gaussian": families.InverseGaussian,
    "negative_binomial": partial(families.NegativeBinomial, alpha=1),
    "negative_binomial(0.5)": partial(families.NegativeBinomial, alpha=0.5),
    "tweedie": partial(families.Tweedie, var_power=1.5),
    **{f"tweedie({p})": partial(families.Tweedie, var_power=p) for p in (0, 1, 1.2, 2, 3)},
}


@pytest.mark.parametrize("name", THEIR_FAMILIES)
def test_every_name_with_every_link_is_statsmodels_family(name):
    means, outcomes = np.array([[1e-4], [0.2], [0.6], [0.999]]), np.array([[0.3], [1], [0.1], [1]])
    for link, their_link in zip(LINK_NAMES, THEIR_LINKS, strict=True):
        ours = pickle.loads(pickle.dumps(OtherFamily(f"{name}:{link}")))
        with warnings.catch_warnings(action="ignore"):
            theirs = THEIR_FAMILIES[name](their_link(), check_link=False)
        at = theirs.link(means)
        np.testing.assert_allclose(ours.link(means), at, rtol=1e-9)
        np.testing.assert_allclose(ours.mean(at), means, rtol=1e-9)
        np.testing.assert_allclose(ours.slope(at), theirs.link.inverse_deriv(at), rtol=1e-9)
        np.testing.assert_allclose(ours.bend(at), theirs.link.inverse_deriv2(at), rtol=1e-9)
        np.testing.assert_allclose(ours.variance(means), theirs.variance(means), rtol=1e-9)
        for y in (outcomes, outcomes * [[0], [1], [0], [1]]):
            with np.errstate(all="ignore"):
                expected = 2 * theirs.deviance(y, means)
            loss = ours.loss(at, np.full_like(y, 2), 2 * y)
            assert loss == pytest.approx(expected, rel=1e-9) or np.isinf(expected)
        assert (ours.lowest, ours.highest) == attrgetter("lowest", "highest")(OtherFamily(theirs))


@pytest.mark.parametrize(
    "family", ["inverse_gaussian", "tweedie(3)", families.InverseGaussian(links.Log())]
)
def test_cross_validation_can_compare_fits_of_outcomes_with_zeros(family):
    def loss(mean):
        return OtherFamily(family).loss(np.log([mean, mean]), np.ones(2), np.array([0.0, 6.0]))

    # The quasi-deviance has y / mean**2 - 2 / mean for each outcome y: -1/2 at 2, and -2/3 at 3.
    assert loss(2) - loss(3) == pytest.approx(1 / 6)


@pytest.mark.parametrize("link", LINK_NAMES)
def test_every_links_derivatives(link):
    family = OtherFamily(f"binomial:{link}")
    at, step = family.link(np.array([[0.2, 0.4], [0.5, 0.9]])), 1e-6
    for function, derivative in ((family.mean, family.slope), (family.slope, family.bend)):
        numeric = (function(at + step) - function(at - step)) / (2 * step)
        np.testing.assert_allclose(derivative(at), numeric, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "family"),
    [("glm", "gamma"), ("dr", "gamma:identity"), ("dr_joint", "gamma:inverse")],
)
def test_v1_and_v2_follow_the_estimates_numerical_derivatives(method, family, paid, survey):
    donors, units = paid[:25], survey[::16]

    def figure(donor_weights, weights):
        # Pseudo-weights are scaled to a mean of 1, so the survey's weights are scaled alike.
        design = SurveyDesign(units, weights / donor_weights.mean())
        weighted = Donors(donors.assign(w=donor_weights), pseudo_weights="w")
        return estimate("pay ~ x1", weighted, design, method=method, family=family).to_frame()

    ones, weights, steps = np.ones(25), units["weight"].to_numpy(), 1 + 1e-4 * np.eye(25)
    found = figure(ones, weights).iloc[0]
    on_donors = [figure(step, weights)["estimate"][0] - found["estimate"] for step in steps]
    on_survey = [figure(ones, weights * step)["estimate"][0] - found["estimate"] for step in steps]
    assert found["se_v2"] == pytest.approx(np.linalg.norm(on_donors) * 1e4, rel=2e-3)
    assert found["se_v1"] == pytest.approx(np.std(on_survey, ddof=1) * 5e4, rel=2e-3)


def test_a_name_needs_no_statsmodels(paid, design, monkeypatch):
    expected = estimate("pay ~ x1", paid, design, method="glm", family=CASES["gamma"][1])
    for module in [name for name in sys.modules if name.startswith("statsmodels")]:
        monkeypatch.setitem(sys.modules, module, None)  # which makes importing it fail
    found = estimate("pay ~ x1", paid, design, method="glm", family="gamma")
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), rtol=1e-9)
    with pytest.raises(EstimationError, match="or a statsmodels family"):
        DR(family=["gamma"])


def test_both_variances_agree_for_every_method(paid, design):
    methods = ["glm", "dr", "dr_joint", "pmm_a"]
    options = {"family": "gamma", "variance": "bootstrap", "replicates": 300}
    table = estimate("pay ~ x1 + x3", paid, design, method=methods, **options).to_frame()
    np.testing.assert_allclose(table["se"][:3], table["se_analytic"][:3], rtol=0.13)
    truth = 4_000 * np.average(
        np.exp(design.data.eval("0.05 * x1 + 0.03 * x3")), weights=design.weights
    )
    assert (abs(table["estimate"] - truth) < 3 * table["se_analytic"]).all()
    assert not table["failed_replicates"].any()


def test_a_weak_penalty_gives_the_plain_fit(paid, design):
    methods = {
        "plain": MassImputation(),
        "weak": MassImputation(penalty=Penalty(strength=1e-7)),
        "tuned": MassImputation(penalty="scad"),
    }
    table = estimate("pay ~ x1 + x2 + x3", paid, design, method=methods, family="gamma").to_frame()
    assert table["estimate"][1] == pytest.approx(table["estimate"][0], rel=1e-6)
    assert abs(table["estimate"][2] - table["estimate"][0]) < table["se"][0]


@pytest.mark.parametrize("family", [families.Poisson(), families.Tweedie(var_power=1.3)])
def test_offsets(family, donors, design):
    expected = glm("c ~ x1", donors, family=family, offset=donors["x2"] / 4).fit(tol=1e-12)
    result = estimate("c ~ x1 + offset(x2 / 4)", donors, design, method="glm", family=family)
    predicted = expected.predict(design.data, offset=design.data["x2"] / 4)
    np.testing.assert_allclose(result.imputed()["imputed"], predicted, rtol=1e-6)


def test_an_offset_with_totals_and_in_other_models(donors, design):
    def figures(formula, design, method):
        return estimate(formula, donors, design, method=method).to_frame()["estimate"]

    totals = PopulationTotals(design.weights @ design.data[["x1", "x2"]], design.weights.sum())
    formula, linear, others = (
        "y ~ x1 + offset(x2)",
        ["glm", "dr_gee", "dr_joint"],
        ["nn", "ipw_mle"],
    )
    np.testing.assert_allclose(figures(formula, totals, linear), figures(formula, design, linear))
    np.testing.assert_allclose(
        figures(formula, design, others), figures("y ~ x1 + x2", design, others)
    )


def test_fast_families_stay_fast_and_options_can_be_pickled():
    assert DR(family=families.Binomial()) == DR(family="Binomial:logit") == DR(family="binomial")
    assert (
        pickle.loads(pickle.dumps(DR(family=families.Tweedie(var_power=1.2)))).family.var_power
        == 1.2
    )


@pytest.mark.slow
def test_naming_a_family_imports_nothing():
    code = (
        "import sys, estimation; estimation.DR(family='gamma'); print('statsmodels' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("outcome", "family", "message"),
    [
        ("pay", "gama", "Did you mean 'gamma'"),
        ("pay", "gamma:logg", "Did you mean 'log'"),
        ("pay", "gamma(2)", "takes no parameter"),
        ("pay", ["gamma"], "or a statsmodels family"),
        ("x1", "gamma", "needs 0 to inf"),
        ("I(-pay)", "gaussian:log", "cannot give the mean"),
        ("pay", "gamma:logit", "cannot give the mean"),
    ],
)
def test_refusals(outcome, family, message, paid, design):
    with pytest.raises(EstimationError, match=message):
        estimate(f"{outcome} ~ x3", paid, design, method="glm", family=family)


def test_impossible_predictions_are_reported(paid, survey):
    design = SurveyDesign(survey.assign(x1=survey["x1"] - 100), "weight")
    result = estimate("pay ~ x1", paid, design, method="glm", family="gamma:identity")
    assert any("impossible values" in str(warning) for warning in result.warnings)
