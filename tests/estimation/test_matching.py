"""Matching against a full distance matrix."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation import NN, PMM, Donors, SurveyDesign, estimate
from estimation.matching.line import impute_on_line, search_line
from estimation.matching.tree import Tree
from estimation.models import fitting
from estimation.models.options import OutcomeOptions
from estimation.samples import Samples
from tests.estimation import plain

TERMS = [["x"], ["z", "g"], ["x", "z", "g"]]


def fit(donors, survey, terms, method, outcomes="y", **options):
    formula = f"{outcomes} ~ {' + '.join(terms)}"
    return estimate(formula, donors, SurveyDesign(survey, "weight"), method=method, **options)


def assert_imputes(result, shares, donors, survey, outcome="y"):
    expected = shares @ donors[outcome].to_numpy()
    imputed = result.imputed().query("outcome == @outcome")["imputed"]
    np.testing.assert_allclose(imputed, expected, atol=1e-7)
    mean = result.to_frame().set_index("outcome")["estimate"][outcome]
    assert mean == pytest.approx(np.average(expected, weights=survey["weight"]))


@pytest.mark.parametrize("terms", TERMS, ids="+".join)
@pytest.mark.parametrize(
    ("k", "by_distance", "scale"), [(1, 0, 0), (5, 0, 1), (12, 1, 0), (90, 0, 0)]
)
def test_nn(few_donors, few_units, terms, k, by_distance, scale):
    result = fit(few_donors, few_units, terms, NN(k=k, distance_weights=by_distance, scale=scale))
    distances = plain.covariate_distances(few_units, few_donors, terms, scale)
    assert_imputes(result, plain.shares(distances, k, by_distance), few_donors, few_units)


@pytest.mark.parametrize("distance", ["a", "b", "mixed", "blend"])
@pytest.mark.parametrize(
    ("terms", "outcome", "family", "k", "by_distance"),
    [
        (["x"], "y", "gaussian", 1, False),
        (["z", "g"], "y", "gaussian", 9, False),
        (["z", "g"], "b", "binomial", 5, False),
        (["x", "g"], "c", "poisson", 4, True),
        (["x"], "y", "gaussian", 90, False),
    ],
)
def test_pmm(few_donors, few_units, distance, terms, outcome, family, k, by_distance):
    method = PMM(distance=distance, k=k, family=family, distance_weights=by_distance)
    predicted = plain.predictions(few_donors, few_units, outcome, terms, family)
    distances = plain.prediction_distances(distance, *predicted, few_donors[outcome].to_numpy())
    result = fit(few_donors, few_units, terms, method, outcome)
    assert_imputes(result, plain.shares(distances, k, by_distance), few_donors, few_units, outcome)


@pytest.mark.parametrize("distance", ["a", "b"])
@pytest.mark.parametrize("scale", [False, True])
def test_joint_matching_gives_every_outcome_the_same_donors(few_donors, few_units, distance, scale):
    squared = 0
    for outcome in ("y", "c"):
        y = few_donors[outcome].to_numpy()
        predicted = plain.predictions(few_donors, few_units, outcome, ["z", "g"])
        squared += (plain.prediction_distances(distance, *predicted, y) / y.std() ** scale) ** 2
    method = PMM(distance=distance, joint=True, scale=scale)
    result = fit(few_donors, few_units, ["z", "g"], method, "y + c")
    for outcome in ("y", "c"):
        assert_imputes(result, plain.shares(np.sqrt(squared), 5), few_donors, few_units, outcome)


@given(
    seed=st.integers(0, 10**6),
    sites=st.integers(1, 120),
    axes=st.integers(1, 4),
    grid=st.sampled_from([2, 7, 1000]),
    k=st.integers(1, 25),
    by_distance=st.booleans(),
)
def test_searches_agree_with_a_distance_matrix(seed, sites, axes, grid, k, by_distance):
    rng = np.random.default_rng(seed)
    points, queries = (rng.integers(grid, size=(n, axes)).astype(float) for n in (sites, 15))
    caps = np.where(rng.random(axes) < 0.4, 1, np.inf)
    steps = np.where(caps == 1, 1, 0.1)  # tenths make ties that rounding breaks
    points, queries = points * steps, queries * steps
    counts, y = rng.poisson(1, sites) + (np.arange(sites) == 0), rng.normal(size=sites)
    k, drawn, mass = min(k, int(counts.sum())), np.repeat(np.arange(sites), counts), 1.0 * counts
    gaps = np.abs(queries[:, None] - points[drawn])
    for found, distances in (
        (
            Tree(points, caps).search(mass, queries, k, 1e-10),
            np.linalg.norm(np.minimum(gaps, caps), axis=2),
        ),
        (Tree(points, squared=False).search(mass, queries, k, 1e-10), gaps.sum(axis=2)),
        (search_line(points[:, 0].copy(), mass, queries[:, 0].copy(), k, 1e-10), gaps[:, :, 0]),
    ):
        imputed = found.impute(found.by_group(mass), found.by_group(mass * y), k, by_distance)
        expected = plain.shares(distances, k, by_distance) @ y[drawn]
        np.testing.assert_allclose(imputed, expected, atol=1e-9)
        by_group = (found.by_group(each)[:, None].repeat(2, axis=1) for each in (mass, mass * y))
        np.testing.assert_allclose(
            found.impute_all(*by_group, k, by_distance).T[1], expected, atol=1e-9
        )

    # The sliding window leaves out only the queries that have a tie between their two sides.
    slid = impute_on_line(points[:, 0].copy(), mass, mass * y, queries[:, 0].copy(), k, 1e-10)
    expected, known = plain.shares(gaps[:, :, 0], k) @ y[drawn], ~np.isnan(slid)
    np.testing.assert_allclose(slid[known], expected[known], atol=1e-9)
    off_grid = queries[:, 0] + 0.0123
    slid = impute_on_line(points[:, 0].copy(), mass, mass * y, off_grid, k, 1e-10)
    expected = plain.shares(np.abs(off_grid[:, None] - points[drawn, 0]), k) @ y[drawn]
    np.testing.assert_allclose(slid, expected, atol=1e-9)


def test_random_ties_draw_k_donors_with_the_averaged_chances(few_donors, few_units):
    copies = 300
    survey = pd.concat([few_units[:4]] * copies, ignore_index=True)
    pairs = fit(few_donors, survey, ["z", "g"], NN(k=11, ties="random"), seed=3).donors()
    assert (pairs.groupby("unit")["donor"].nunique() == 11).all()
    np.testing.assert_allclose(pairs["share"], 1 / 11)
    taken = np.zeros((4, len(few_donors)))
    np.add.at(taken, (pairs["unit"] % 4, pairs["donor"]), 1 / copies)
    chance = 11 * plain.shares(plain.covariate_distances(survey[:4], few_donors, ["z", "g"]), 11)
    error = np.sqrt(np.abs(chance * (1 - chance)) / copies)
    assert (np.abs(taken - chance) <= 4.5 * error + 1e-9).all()


def test_random_ties_are_seeded_and_impute_observed_values(few_donors, few_units):
    first, again, other = (
        fit(few_donors, few_units, ["g"], PMM(k=1, ties="random"), seed=seed).imputed()["imputed"]
        for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)
    assert first.isin(few_donors["y"]).all()


@pytest.mark.parametrize("method", ["nn", "pmm_a", "pmm_b"])
def test_automatic_k_has_the_least_variance_of_separate_fits(few_donors, few_units, method):
    separate = {str(k): {"method": method, "k": k} for k in range(1, 9)}
    expected = fit(few_donors, few_units, ["x", "g"], separate).to_frame()
    automatic = {"auto": {"method": method, "k": "auto", "max_k": 8}}
    result = fit(few_donors, few_units, ["x", "g"], automatic)
    table, best = result.diagnostics.k_sensitivity, expected["se"].idxmin()
    np.testing.assert_allclose(table[["estimate", "se"]], expected[["estimate", "se"]])
    assert list(table.index[table["chosen"]]) == [best]
    assert result.to_frame()["estimate"][0] == pytest.approx(expected["estimate"][best])


def test_nn_variance_is_the_closed_form(few_donors, few_units):
    weights = few_units["weight"].to_numpy() / few_units["weight"].sum()
    distances = plain.covariate_distances(few_units, few_donors, ["x"])
    loads = weights[:, None] * plain.shares(distances, 3)
    fitted = plain.predictions(few_donors, few_units, "y", ["x"])[1]
    residuals = few_donors["y"].to_numpy() - fitted
    nearest = np.argsort(plain.covariate_distances(few_donors, few_donors, ["x"]))[:, 1]
    noise = (residuals - residuals[nearest]) ** 2 / 2
    expected = (loads.sum(axis=0) ** 2 - (loads**2).sum(axis=0)) @ noise
    assert fit(few_donors, few_units, ["x"], NN(k=3)).to_frame()["v2"][0] == pytest.approx(expected)


def test_k_reaches_the_matching_inside_dr(few_donors, few_units):
    method = {"dr": {"method": "dr", "matching": "nn"}}
    result = fit(few_donors, few_units, ["x"], method, k=2)
    assert (result.donors().groupby("unit").size() == 2).all()


def test_the_variance_of_nn_holds_that_of_choosing_its_terms():
    """Many weak terms come and go between folds. One strong term is chosen by all of them."""
    rng, names = np.random.default_rng(0), [f"x{place}" for place in range(8)]
    donors, survey = (
        pd.DataFrame(rng.normal(shift, 1, (300, 8)), columns=names) for shift in (0.5, 0)
    )
    donors["y"] = 2 * donors["x0"] + 0.05 * donors[names[1:]].sum(axis=1) + rng.normal(size=300)
    design, selecting = SurveyDesign(survey.assign(w=50), "w"), {"penalty": {"folds": 5}}

    def figure(terms, **options):
        formula = f"y ~ {' + '.join(terms)}"
        return estimate(formula, donors, design, method=NN(**options)).to_frame().iloc[0]

    assert figure(["x0"], **selecting)["v2"] == figure(["x0"])["v2"]

    samples = Samples(f"y ~ {' + '.join(names)}", Donors(donors), design, None, 0)
    model = fitting.glm(samples, "y", OutcomeOptions(**selecting))
    # A given strength has no folds, and so gives the variance with the terms held fixed.
    chosen = figure(names, penalty={"strength": model._penalised.strength})
    rivals = [figure(np.array(names)[each[1:]]) for each in model.selected_in_folds]
    moved = np.mean([(each["estimate"] - chosen["estimate"]) ** 2 for each in rivals])
    assert moved > 0.1 * chosen["v2"]
    assert figure(names, **selecting)["v2"] == pytest.approx(chosen["v2"] + moved)
