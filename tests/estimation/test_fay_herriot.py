import shutil
import subprocess

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from estimation.errors import CaveatWarning, EstimationError
from estimation.small_areas.api import fay_herriot


def amounts(seed=0, areas=30):
    rng = np.random.default_rng(seed)
    x, v = rng.normal(size=areas), rng.uniform(0.2, 3, areas)
    y = 1 + 2 * x + rng.normal(size=areas) + rng.normal(size=areas) * np.sqrt(v)
    return pd.DataFrame({"y": y, "x": x, "v": v, "g": rng.permutation(np.arange(areas) % 3)})


def thin_samples(scale, seed, areas=300):
    """Rates or shares from 3 to 40 units, many of them 0, with each sample's own variance."""
    rng = np.random.default_rng(seed)
    x, n = rng.normal(size=areas), rng.integers(3, 41, areas)
    position = -2 + 0.5 * x + 0.5 * rng.normal(size=areas)
    truth = np.exp(position) if scale == "log" else special.expit(position)
    y = (rng.poisson(n * truth) if scale == "log" else rng.binomial(n, truth)) / n
    v = y / n if scale == "log" else y * (1 - y) / (n - 1)
    return pd.DataFrame({"y": y, "x": x, "n": n, "v": v, "truth": truth, "g": n % 3, "h": n % 2})


def test_it_matches_sae_on_the_milk_data(real_data):
    milk = pd.read_csv(real_data / "milk.csv")
    result = fay_herriot("yi ~ C(MajorArea)", milk, variances=milk["SD"] ** 2)
    first = result.to_frame().iloc[0]
    assert result.variance == pytest.approx(0.0185502, rel=2e-5)
    assert [first["estimate"], first["se"] ** 2] == pytest.approx([1.021970, 0.0134602], rel=1e-5)


@pytest.mark.slow
def test_it_matches_metafor(tmp_path):
    (table := amounts()).to_csv(path := tmp_path / "areas.csv")
    script = (
        f"fit <- metafor::rma(y, v, mods = ~x, data = read.csv('{path}'), "
        "control = list(threshold = 1e-10)); cat(fit$tau2, fit$se, metafor::blup(fit)$pred)"
    )
    ran = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", script], capture_output=True)
    if not ran or b"no package called" in ran.stderr:
        pytest.skip("R with metafor is not installed.")
    result = fay_herriot("y ~ x", table, variances="v")
    found = [result.variance, *result.coefficients["se"], *result.to_frame()["estimate"]]
    assert found == pytest.approx(list(map(float, ran.stdout.split())), rel=1e-5)


@pytest.mark.parametrize("adjusted", [False, True])
def test_the_variance_maximises_the_restricted_likelihood(adjusted):
    table = amounts()
    contrasts = np.linalg.svd(sm.add_constant(table["x"]))[0][:, 2:]

    def deviance(variance):
        covariance, z = (
            contrasts.T @ np.diag(variance + table["v"]) @ contrasts,
            table.y @ contrasts,
        )
        plain = np.linalg.slogdet(covariance)[1] + z @ np.linalg.solve(covariance, z)
        return plain - 2 * adjusted * np.log(variance)

    best = optimize.minimize_scalar(deviance, bounds=(1e-6, 20)).x
    result = fay_herriot("y ~ x", table, variances="v", adjusted=adjusted)
    assert result.variance == pytest.approx(best, rel=1e-4)


def test_a_variance_of_zero_is_told_and_can_be_avoided():
    table = amounts().assign(v=100.0)
    with pytest.warns(CaveatWarning, match="adjusted=True"):
        assert fay_herriot("y ~ x", table, variances="v").variance == 0
    assert fay_herriot("y ~ x", table, variances="v", adjusted=True).variance > 0


def test_an_area_with_no_sample_gets_the_regression_and_changes_no_other():
    table = amounts().set_axis(list(range(100, 130)))
    rest = fay_herriot("y ~ x", table[1:], variances="v")
    table.loc[100, ["y", "v"]] = np.nan
    areas = fay_herriot("y ~ x", table, variances="v").to_frame()
    pd.testing.assert_frame_equal(areas[1:], rest.to_frame())
    weights = 1 / (rest.variance + table["v"][1:])
    fit = sm.WLS(table["y"][1:], sm.add_constant(table["x"][1:]), weights).fit()
    x = np.array([1, table["x"][100]])
    assert list(areas.loc[100, ["estimate", "se", "model_weight"]]) == pytest.approx(
        [x @ fit.params, np.sqrt(rest.variance + x @ fit.normalized_cov_params @ x), 1]
    )


def test_variances_are_smoothed_by_a_gamma_regression():
    table = amounts()
    family = sm.families.Gamma(sm.families.links.Log())
    fit = sm.GLM(table["v"], sm.add_constant(table["x"]), family).fit(tol=1e-12)
    areas = fay_herriot("y ~ x", table, variances="v", smoothing="x").to_frame()
    assert list(areas["direct_se"] ** 2) == pytest.approx(list(fit.fittedvalues), rel=1e-5)


@pytest.mark.parametrize("scale", ["log", "logit"])
def test_thin_counts_and_shares_gain_and_are_covered(scale):
    runs = []
    for table in (thin_samples(scale, seed) for seed in range(10)):
        options = {"scale": scale, "smoothing": "offset(-log(n))", "adjusted": True}
        runs.append(table.join(fay_herriot("y ~ x", table, variances="v", **options).to_frame()))
    areas = pd.concat(runs)
    errors = areas[["estimate", "y"]].sub(areas["truth"], axis=0).pow(2).mean()
    assert errors["estimate"] < 0.5 * errors["y"]
    for part in (areas, areas[areas["y"] == 0]):
        assert 0.91 < part["truth"].between(part["ci_low"], part["ci_high"]).mean() < 0.98
    assert (areas["ci_low"] > 0).all()


@settings(max_examples=20)
@given(st.sampled_from(["linear", "log", "logit"]), st.integers(0, 1000), st.floats(0.3, 1))
def test_figures_add_up_to_crossed_totals_within_their_bounds(scale, seed, factor):
    table = thin_samples("logit", seed, areas=60)
    wanted = factor * table["truth"] * table["n"] * (table["g"] > 0)
    totals = {name: wanted.groupby(table[name]).sum() for name in "gh"}
    options = {"variances": "v", "scale": scale, "smoothing": "log(n)"}
    free = fay_herriot("y ~ x", table, **options).to_frame()
    areas = fay_herriot("y ~ x", table, totals=totals, sizes="n", **options).to_frame()
    for name, given_totals in totals.items():
        sums = (areas["estimate"] * table["n"]).groupby(table[name]).sum()
        assert list(sums) == pytest.approx(list(given_totals), abs=1e-6)
    assert (areas["se"] >= free["se"]).all()
    assert areas["estimate"].between(areas["ci_low"], areas["ci_high"]).all()
    assert (areas["ci_high"] > areas["ci_low"] + areas["se"] / 100).all()
    assert scale == "linear" or (areas["ci_low"] >= 0).all()


def test_another_librarys_table_and_one_total():
    table = amounts()
    areas = fay_herriot("y ~ x", pl.from_pandas(table), variances="v", totals=90).to_frame()
    free = fay_herriot("y ~ x", table, variances="v").to_frame()["estimate"]
    assert list(areas["estimate"]) == pytest.approx(list(free + 3 - free.mean()))


@pytest.mark.parametrize(
    ("formula", "changes", "options", "message"),
    [
        ("y ~ z", {}, {}, "'z' is not in the table of areas"),
        ("y + v ~ x", {}, {}, "one direct figure"),
        ("y ~ x", {"y": "many"}, {}, "'y' .* must be numeric"),
        ("y ~ x", {"y": np.nan}, {}, "No row .* has a direct figure"),
        ("y ~ x", {"y": lambda t: t.y[:4]}, {}, "needs 5 areas"),
        ("y ~ x", {"x": lambda t: t.x[1:]}, {}, "'x' .* first in row 0. Every area"),
        ("y ~ x", {"v": -1}, {}, "'v' .* negative"),
        ("y ~ x", {"v": lambda t: t.v * (t.index != 7)}, {}, "row 7. A small sample"),
        ("y ~ x + I(2 * x)", {}, {}, r"'I\(2 \* x\)' is constant, or collinear"),
        ("y ~ C(g)", {"y": lambda t: t.y[t.g < 2]}, {}, r"\[2\]' is constant"),
        ("y ~ C(g)", {"y": lambda t: t.v * t.g}, {"scale": "log"}, "whole category"),
        ("y ~ x", {}, {"scale": "log"}, "must be from 0 to inf"),
        ("y ~ x", {"y": 0}, {"scale": "logit"}, "0 in every area"),
        ("y ~ x", {}, {"scale": "logg"}, "Did you mean 'log'"),
        ("y ~ x", {}, {"confidence": 95}, "between 0 and 1"),
        ("y ~ x", {}, {"totals": {"g": {0: 1, 1: 1}}}, "no number for '2'"),
        ("y ~ x", {}, {"totals": {"g": dict.fromkeys(range(4), 1)}}, "has '3'"),
        ("y ~ x", {}, {"totals": {"g": 5}}, "totals by level"),
        ("v ~ x", {}, {"totals": -1, "scale": "log"}, "cannot add up"),
        ("y ~ x", {"h": 0}, {"totals": {"h": {0: 9}, "g": {0: 1, 1: 1, 2: 1}}}, "contradict"),
    ],
)
def test_bad_input_gets_a_clear_error(formula, changes, options, message):
    with pytest.raises(EstimationError, match=message):
        fay_herriot(formula, amounts().assign(**changes), variances="v", **options)
