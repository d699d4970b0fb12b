"""Resampling each unit's part of the error, for levels and for change."""

import numpy as np
import pandas as pd
import pytest

from estimation import Bootstrap, Donors, SurveyDesign, change, compare, estimate

METHODS = ["naive", "glm", "nn", "pmm_a", "pmm_b", "ipw_mle", "ipw_entropy", "dr", "dr_joint"]


def test_it_gives_the_closed_form(draw):
    donors, survey = draw(0)
    table = estimate(
        "y ~ x + g",
        donors,
        SurveyDesign(survey, "weight", strata="g"),
        method=METHODS,
        statistic=["mean", "total:v"],
        by="g",
        variance="linearised_bootstrap",
        replicates=2_000,
    ).to_frame(overall=True)
    np.testing.assert_allclose(table["se"], table["se_analytic"], rtol=0.06)  # four of its errors


def test_its_replicates_are_nearly_those_of_refitting_a_smooth_estimator(draw):
    donors, survey = draw(0)
    refitted, linearised, mixed = (
        estimate(
            "y ~ x + g",
            donors,
            SurveyDesign(survey, "weight"),
            method=["glm", "dr", "pmm_a"],
            variance=Bootstrap(replicates=40, linearise=linearise),
        ).deviations()
        for linearise in ("none", "all", "matching")
    )
    for row in (0, 1):
        assert np.linalg.norm(refitted[row] - linearised[row]) < 0.15 * np.linalg.norm(
            refitted[row]
        )
    np.testing.assert_allclose(mixed, np.vstack([refitted[:2], linearised[2]]))


def test_an_estimator_with_no_linearisation_is_refitted(few_donors, few_units):
    first, second = (
        estimate(
            "b ~ x",
            few_donors,
            SurveyDesign(few_units, "weight"),
            method="pmm_b",
            variance=name,
            replicates=20,
        ).deviations()
        for name in ("bootstrap", "linearised_bootstrap")
    )
    np.testing.assert_array_equal(first, second)


@pytest.mark.slow
def test_errors_of_matching_follow_the_spread_of_levels_and_changes():
    """Most survey weights are small and a few are large, as in a survey of employers."""
    rng, levels, changes = np.random.default_rng(0), [], []
    for run in range(80):
        units = pd.DataFrame({"id": np.arange(700), "x": rng.normal(size=700)})
        units["weight"], lasting = np.where(units["id"] % 8, 2, 40), rng.normal(size=700)
        before, now = (
            estimate(
                "y ~ x",
                Donors(
                    units.assign(y=units["x"] / 2 + lasting + rng.normal(0, 0.5, 700))[donors],
                    key="id",
                ),
                SurveyDesign(units[survey], "weight", key="id"),
                method=["nn", "pmm_a"],
                variance=Bootstrap(replicates=100, linearise="all", workers=1),
                seed=run,
            )
            for donors, survey in (
                (slice(0, 300), slice(350, 650)),
                (slice(20, 320), slice(370, 670)),
            )
        )
        levels.append(now.to_frame())
        changes.append(change(now, before))
    for tables, figure in ((levels, "estimate"), (changes, "change")):
        runs = pd.concat(tables).groupby("estimator")
        np.testing.assert_allclose(runs["se"].mean() / runs[figure].std(), 1, atol=0.24)  # SE 0.08


def test_change_pairs_figures_by_name_and_keeps_both_periods_caveats(draw):
    donors, survey = draw(0)
    design = SurveyDesign(survey, "weight", key="id")
    before, now = (
        estimate(
            "grade ~ x", Donors(rows, key="id"), design, by="g", variance="linearised_bootstrap"
        )
        for rows in (donors.query("grade != 'high' and g != 'a'"), donors)
    )
    table, names = change(now, before), ["category", "level"]
    later, earlier = (each.to_frame(overall=True).reset_index() for each in (now, before))
    pairs = later.merge(earlier, on=names)
    gaps = now.deviations()[pairs["index_x"]] - before.deviations()[pairs["index_y"]]
    assert set(table["category"]) == {"low", "middle"}
    np.testing.assert_allclose(table["change"], pairs["estimate_x"] - pairs["estimate_y"])
    np.testing.assert_allclose(table["se"], np.linalg.norm(gaps, axis=1))
    assert list(table["caveats"].str.contains("no_donors")) == list(table["level"] == "a")
    apart = compare((later, None), (earlier, None), 0.95)
    assert list(apart["se"]) == pytest.approx(list(np.hypot(pairs["se_x"], pairs["se_y"])))
