"""Microdata, diagnostics, summaries and plots."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

from estimation import (
    METHODS,
    NN,
    Donors,
    EstimationError,
    PopulationTotals,
    SurveyDesign,
    change,
    estimate,
)
from estimation.choices import DIAGNOSTICS
from estimation.errors import OptionError
from tests.estimation import plain


@pytest.fixture
def result(few_donors, few_units):
    donors, survey = few_donors.rename(index="d{}".format), few_units.rename(index="u{}".format)
    methods = ["naive", "glm", NN(sensitivity=True, max_k=6), "pmm_a", "ipw_gee", "dr"]
    return estimate("y ~ x + g", donors, SurveyDesign(survey, "weight"), method=methods)


def of(table, estimator):
    return table[table["estimator"] == estimator]


def test_microdata_reproduce_the_estimates(result, few_donors, few_units):
    estimates = result.to_frame().set_index("estimator")["estimate"]
    for name in ("glm", "nn", "pmm_a"):
        values = of(result.imputed(), name)["imputed"]
        assert np.average(values, weights=few_units["weight"]) == pytest.approx(estimates[name])
    for name in ("naive", "nn", "pmm_a", "ipw_gee"):
        weights = of(result.donor_weights(), name)["weight"]
        assert weights.sum() == pytest.approx(few_units["weight"].sum())
        assert np.average(few_donors["y"], weights=weights) == pytest.approx(estimates[name])
    pairs, y = result.donors("pmm_a"), few_donors["y"].rename(index="d{}".format)
    rebuilt = (pairs["share"] * pairs["donor"].map(y)).groupby(pairs["unit"]).sum()
    values = of(result.imputed(), "pmm_a")["imputed"]
    np.testing.assert_allclose(rebuilt[values.index], values)


def test_weights_of_cases_are_given_by_row(few_donors, few_units):
    donors, design = Donors(few_donors, case_weights="v"), SurveyDesign(few_units, "weight")
    weights = estimate("y ~ x", donors, design, method="naive").donor_weights()["weight"]
    np.testing.assert_allclose(weights / weights.sum(), few_donors["v"] / few_donors["v"].sum())


def test_diagnostics_of_matching(result, few_donors, few_units):
    distances = plain.covariate_distances(few_units, few_donors, ["x", "g"])
    shares = plain.shares(distances, 5)
    load = np.average(shares, axis=0, weights=few_units["weight"])
    tables = result.diagnostics.tables()
    assert (*tables, "pooling") == DIAGNOSTICS  # only bridged has that one
    reuse, size, match = (
        of(tables[name], "nn").iloc[0]
        for name in ("donor_reuse", "effective_sample_size", "match_distances")
    )
    assert reuse["donors_used"] == np.count_nonzero(load)
    assert reuse["sum_of_squared_shares"] == pytest.approx(load @ load)
    assert size["effective_donors"] == pytest.approx(1 / (load @ load))
    assert match["median"] == pytest.approx(np.median((shares * distances).sum(axis=1)))


def test_diagnostics_of_weighting(result, few_donors, few_units):
    balance = of(result.diagnostics.balance, "ipw_gee").set_index("term")
    population = np.average(few_units["x"], weights=few_units["weight"])
    gap = (few_donors["x"].mean() - population) / few_donors["x"].std(ddof=0)
    assert balance["gap_before"]["x"] == pytest.approx(gap)
    np.testing.assert_allclose(balance["gap_after"], 0, atol=1e-9)
    x, x_survey = (plain.matrix(frame, ["x", "g"]) for frame in (few_donors, few_units))
    weights = plain.inverse_propensities(x, x_survey, np.ones(90), few_units["weight"].to_numpy())
    overlap = of(result.diagnostics.overlap, "dr").set_index("sample")
    assert overlap["min"]["donors"] == pytest.approx(1 / weights.max())


def test_balance_against_population_totals(few_donors):
    result = estimate("y ~ x", few_donors, PopulationTotals({"x": 100}, 1_000), method="ipw_gee")
    np.testing.assert_allclose(result.diagnostics.tables()["balance"][["population", "after"]], 0.1)


def test_text_and_html_show_figures_and_warnings(few_donors, few_units):
    donors = few_donors.rename(columns={"b": "<b>"})
    result = estimate("`<b>` ~ x", donors, SurveyDesign(few_units, "weight"), method="pmm_b")
    for text in (result.summary(), repr(result), result._repr_html_()):
        assert f"{result.to_frame()['estimate'][0]:.4g}" in text
        assert "classifies" in text
    assert "<b>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("kind", "panels"),
    [("estimates", 1), ("balance", 5), ("overlap", 4), ("variance", 1), ("k_sensitivity", 1)],
)
def test_plots_render(result, kind, panels):
    figure = result.plot(kind)
    figure.savefig(io.BytesIO(), format="svg")
    assert [axes.has_data() for axes in figure.axes] == [True] * panels


def test_what_a_result_lacks_is_refused(result):
    with pytest.raises(OptionError, match="Did you mean 'balance'"):
        result.plot("balanse")
    with pytest.raises(OptionError, match="matching estimator"):
        result.donors("glm")
    with pytest.raises(OptionError, match="bootstrap"):
        result.deviations()


@pytest.mark.parametrize("outcome", ["y", "C(z)"])
def test_a_result_survives_pickling(few_donors, few_units, outcome):
    result = estimate(
        f"{outcome} ~ x + log(v)",
        Donors(few_donors.assign(id=range(90)), key="id"),
        SurveyDesign(few_units.assign(id=range(60)), "weight", key="id"),
        method=[name for name in METHODS if name not in ("pmm_mixed", "pmm_blend")],
        variance="linearised_bootstrap",
        replicates=5,
    )
    copy = pickle.loads(pickle.dumps(result))
    for table in ("to_frame", "imputed", "donor_weights", "donors"):
        pd.testing.assert_frame_equal(getattr(copy, table)(), getattr(result, table)())
    assert copy.summary() == result.summary()
    assert copy.diagnostics.tables().keys() == result.diagnostics.tables().keys()
    assert (change(copy, result)["change"] == 0).all()


def test_an_error_keeps_its_term_through_pickling():
    error = pickle.loads(pickle.dumps(EstimationError("No.", term="g[b]", in_donors=3)))
    assert (str(error), error.term, error.in_donors) == ("No.", "g[b]", 3)
