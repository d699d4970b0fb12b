"""Coverage against a known truth, and the studies that measure it at full size."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import real_populations
from estimation import estimate
from estimation.simulation import intervals_study
from estimation.simulation.coverage_study import smooth_population
from estimation.simulation.sampling import self_selected, simple_random
from estimation.simulation.studies import beside_paper, find_study
from estimation.simulation.study import Study, rows_of, run_study, summarise


def noisy_outcome(units, rng, run):
    """V2 dominates, so V1 alone would give under half of the true SD."""
    samples = self_selected(units, "propensity", rng), simple_random(units, 500, rng)
    methods = ["glm", "nn", "pmm_a", "pmm_b", "ipw_mle", "ipw_gee", "dr"]
    result = estimate("noisy ~ x1 + x2", *samples, method=methods)
    yield from rows_of(result, "noisy", {"noisy": units["noisy"].mean()})


@pytest.mark.slow
def test_default_intervals_cover():
    runs = 300
    table = run_study(Study("", smooth_population, noisy_outcome), runs, workers=1)
    assert list(table["runs"]) == [runs] * 7
    # Each bound is three Monte Carlo errors.
    np.testing.assert_allclose(table["se_ratio"], 1, atol=3 / np.sqrt(2 * runs))
    np.testing.assert_allclose(table["coverage"], 0.95, atol=3 * np.sqrt(0.95 * 0.05 / runs))
    np.testing.assert_allclose(table["bias"] / table["sd"], 0, atol=3 / np.sqrt(runs))


def test_summary_of_runs():
    cell = {"scenario": "s", "outcome": "y", "estimator": "e", "variance": "v", "k": np.nan}
    row = summarise(pd.DataFrame({**cell, "error": [-1.0, 1, 3], "se": 1.0})).iloc[0]
    found = row[["bias", "sd", "se_ratio", "coverage"]].astype(float)
    np.testing.assert_allclose(found, [1, 2, 0.5, 2 / 3])


@pytest.mark.parametrize("name", ["main", "positivity", "multiply_robust"])
def test_studies_run_and_line_up_with_the_paper(name):
    table = run_study(find_study(name), runs=2, workers=1)
    assert (table["runs"] == 2).all()
    assert np.isfinite(table[["bias", "sd", "mean_se"]]).all(axis=None)
    both = beside_paper(name, table)
    assert len(both) == len(table)
    assert both.drop(columns=table.columns).notna().any(axis=None)


@pytest.mark.parametrize("name", ["intervals", "matching"])
def test_studies_of_the_reported_intervals_run(name):
    table = run_study(find_study(name), runs=2, workers=1)
    assert (table["runs"] == 2).all()
    assert np.isfinite(table[["bias", "mean_se", "coverage", "flagged"]]).all(axis=None)


def test_pmm_does_not_take_other_domains_donors_for_evidence_of_a_rare_share():
    """Domains with no positive donor all have the prediction 0, so PMM pools their donors."""
    rngs = (np.random.default_rng(seed) for seed in range(40))
    rows = pd.DataFrame(row for rng in rngs for row in intervals_study.rare_shares(rng))
    assert rows.groupby("estimator")["covered"].mean().min() >= 0.925


@pytest.mark.slow
def test_bridged_lands_near_the_truth_where_the_papers_estimators_do_not():
    table = run_study(find_study("bridged"), runs=2, workers=1)
    means = table.query("outcome == 'mean'").set_index(["estimator", "scenario"])
    z = (means["bias"] / means["mean_se"]).abs()
    assert (z["bridged"][["stale offers", "uneven weights", "even overlap"]] < 3).all()
    assert (z["dr"][["stale offers", "even overlap"]] > 6).all()


@pytest.mark.slow
def test_unflagged_figures_of_real_populations_cover(real_data):
    cells = run_study(real_populations.study(real_data / "populations"), runs=100)
    found = real_populations.findings(cells)
    assert found["coverage"].median() < 90  # so the flags have work to do
    assert (found["unflagged coverage"] >= 92).all()
