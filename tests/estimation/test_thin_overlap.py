"""What `bridged` says of a thin overlap, and how it uses the overlap of earlier periods."""

import numpy as np
import pandas as pd
import pytest

from estimation import Bootstrap, Bridged, Donors, SurveyDesign, change, estimate, sensitivity
from estimation.errors import DataError, OptionError, OverlapWarning
from estimation.simulation import overlap_study
from estimation.simulation.study import run_study
from tests.estimation import plain
from tests.estimation.test_bridged import UNSHRUNK, employers, target

FORMULA = "y ~ x + g + v"


@pytest.fixture(scope="module")
def thin():
    return overlap_study.quarters(3, 0.03, np.random.default_rng(0), employers=40_000)


@pytest.fixture(scope="module")
def periods():
    """Three periods, each a pair of donors and a survey. An id recurs, with other values."""
    return [employers(1_200, seed)[1:] for seed in range(3)]


def pairs(periods):
    return [(donors, target(survey)) for donors, survey in periods]


def bridged(periods, formula=FORMULA, method=None, **options):
    (donors, design), *earlier = pairs(periods)
    chosen = {"survey_columns": "v", "earlier": earlier, **(method or {})}
    return estimate(formula, Donors(donors, key="id"), design, method=Bridged(**chosen), **options)


def test_a_thin_group_is_named_and_only_its_figures_are_flagged(thin):
    now = thin[-1]
    result = estimate("y ~ size + industry", now.donors, now.design, method="bridged", by="size")
    table = result.to_frame(overall=True).fillna({"level": "all"}).set_index("level")
    flagged = table["caveats"].str.contains("thin_overlap")
    assert flagged.to_dict() == {"all": True, "S": True, "M": False, "L": False}
    [warning] = [each for each in result.warnings if isinstance(each, OverlapWarning)]
    assert "thin in 'size S':" in str(warning)

    sizes = result.diagnostics.pooling.query("term == 'size'").set_index("category")
    survey = now.design.data
    in_both = survey[survey["id"].isin(now.donors.data["id"])]
    assert sizes["units_in_both"].to_dict() == in_both["size"].value_counts().to_dict()
    share = survey["weight"][survey["size"] == "S"].sum() / survey["weight"].sum()
    assert sizes["population_share"]["S"] == pytest.approx(share)
    assert sizes["pooling"].tolist() == [6] * 3


def test_earlier_quarters_lift_the_caveat_and_a_recurring_unit_counts_once(thin):
    result = overlap_study.bridged(thin)
    assert not result.to_frame()["caveats"].str.contains("overlap").any()
    assert result.to_frame()["n_nonprob"][0] == len(thin[-1].donors)
    in_both = pd.concat(
        each.design.data[each.design.data["id"].isin(each.donors.data["id"])] for each in thin
    )
    sizes = result.diagnostics.pooling.query("term == 'size' and outcome == 'y'")
    assert sizes["units_in_both"].sum() == in_both["id"].nunique() < len(in_both)


def test_the_interval_holds_the_bias_that_pooling_risks():
    """Two groups, of which `b` has only donors outside the target, so B borrows all of its gap.

    Its true departure from `a`'s is unknown. The default penalty of 3 expects the contrast of two
    categories to have a variance of 2 / 3 of the noise's, however hard the user pools.
    """
    size, rng = 30_000, np.random.default_rng(0)
    units = pd.DataFrame({"id": range(size), "g": ["a", "b"] * (size // 2), "weight": 2})
    units = units.assign(active=np.arange(size) % 4 < 2, y=rng.normal(size=size))
    donors = units[~units["active"] | (units["g"] == "a")]
    method = Bridged(pooling=1e7, shrinkage=1e-6)
    row = estimate("y ~ g", donors, target(units), method=method, by="g").to_frame().iloc[1]
    assert row["se"] < 0.03
    assert (row["ci_high"] - row["estimate"]) / 1.96 == pytest.approx(np.sqrt(2 / 3), rel=0.02)


def test_nothing_is_assumed_away_where_b_and_c_are_one_fit(periods):
    donors, survey = periods[0]
    design = SurveyDesign(survey, "weight", key="id")
    row = estimate("y ~ x + g", donors, design, method="bridged").to_frame().iloc[0]
    assert (row["ci_high"] - row["estimate"]) / row["se"] == pytest.approx(1.96, abs=0.02)


@pytest.mark.parametrize("is_flash", [False, True])
@pytest.mark.parametrize(("outcome", "family"), [("b", "binomial"), ("y", "gaussian")])
def test_b_and_c_are_statsmodels_fits_to_all_periods(periods, outcome, family, is_flash):
    (now, survey), surveyed = periods[0], []
    for place, (donors, units) in enumerate(periods):
        levels = {f"t{other}": 1.0 * (other == place) for other in (1, 2)}
        surveyed.append(
            donors.drop(columns="v").merge(units[["id", "v", "active"]]).assign(**levels)
        )
    surveyed, active = pd.concat(surveyed), survey[survey["active"]].assign(t1=0.0, t2=0.0)
    newer = employers(1_200, seed=9)[1] if is_flash else now
    a, b, c = (
        plain.predictions(rows, active, outcome, terms, family)[0]
        for rows, terms in (
            (newer, ["x", "g"]),
            (surveyed[surveyed["active"]], ["x", "g", "v", "t1", "t2"]),
            (surveyed, ["x", "g", "t1", "t2"]),
        )
    )
    method = UNSHRUNK | {"donors_at_survey": now if is_flash else None}
    result = bridged([(newer, survey), *periods[1:]], f"{outcome} ~ x + g + v", method)
    np.testing.assert_allclose(result.imputed()["imputed"], a + b - c, atol=5e-3)


def test_a_copy_of_the_same_units_adds_no_precision(periods):
    """Were the copies independent, the correction's variance would fall to a third."""
    once, thrice = (
        bridged(periods[:1] * count, method=UNSHRUNK).to_frame().iloc[0] for count in (1, 3)
    )
    assert thrice["estimate"] == pytest.approx(once["estimate"], abs=1e-3)
    assert thrice["se"] == pytest.approx(once["se"], rel=0.03)


def test_a_change_shares_the_earlier_periods_errors(periods):
    """The same present period, with and without one of its two earlier ones."""
    options = {"variance": "linearised_bootstrap", "replicates": 200}
    results = bridged(periods, **options), bridged(periods[:2], **options)
    assert change(*results)["correlation"][0] > 0.8


@pytest.mark.parametrize("base", ["glm", "pmm_a", "dr_entropy"])
def test_inflation_and_the_order_of_periods_do_not_move_a_median(periods, base):
    now, first, (donors, survey) = periods
    deflated = donors.assign(y=donors["y"] - 10), survey
    options = {"method": {"base": base, "family": "gaussian"}, "statistic": ["mean", "median"]}
    plainly, moved = (
        bridged(own, **options).to_frame() for own in (periods, [now, deflated, first])
    )
    tolerance = plainly["se"].min() * (1 if base == "pmm_a" else 0.2)  # matches are drawn anew
    np.testing.assert_allclose(moved["estimate"], plainly["estimate"], atol=tolerance)
    assert moved["estimate"][1] in now[0]["y"].to_numpy()


def test_categories_add_up_and_variances_agree(periods):
    """The last period has a category that the present one lacks."""
    jobs = [
        (donors.assign(job=np.clip(donors["y"] // 2, -1, place // 2 + 1)), survey)
        for place, (donors, survey) in enumerate(periods)
    ]
    result = bridged(jobs, "b + C(job) ~ x + g + v", variance=Bootstrap(replicates=200))
    table = result.to_frame()
    assert len(table) == 4 and table["estimate"][1:].sum() == pytest.approx(1)
    np.testing.assert_allclose(result.deviations()[1:].sum(axis=0), 0, atol=1e-8)
    np.testing.assert_allclose(table["se"], table["se_analytic"], rtol=0.15)


def test_other_estimators_and_sensitivity_are_served_too(periods):
    (donors, design), *earlier = pairs(periods)
    method = Bridged(survey_columns="v", earlier=earlier)
    both = estimate("b ~ x + g + v", donors, design, method=[method, "glm"])
    alone = estimate("b ~ x + g + v", donors, design, method="glm").to_frame()
    assert both.to_frame()["se"][1] == alone["se"][0] and "pooling" in both.diagnostics.tables()
    scenarios = sensitivity("b ~ x + g + v", donors, design, method=method)
    assert scenarios["estimate"][0] == both.to_frame()["estimate"][0] and len(scenarios) == 8


def test_a_bad_period_is_named(periods):
    now, first, (donors, survey) = periods
    with pytest.raises(DataError, match=r"earlier\[1\]: .*'y'"):
        bridged([now, first, (donors.drop(columns="y"), survey)])
    with pytest.raises(DataError, match=r"earlier\[1\]: .*'g'"):
        bridged([now, first, (donors.drop(columns="g"), survey)])
    with pytest.raises(OptionError, match="list of pairs"):
        Bridged(earlier=[donors])


def test_a_period_with_no_overlap_changes_nothing(periods):
    donors, survey = periods[1]
    apart = donors[~donors["id"].isin(survey["id"])], survey
    with_it, without = (bridged(own).to_frame() for own in ([periods[0], apart], periods[:1]))
    np.testing.assert_allclose(with_it[["estimate", "se"]], without[["estimate", "se"]], rtol=1e-6)


@pytest.mark.slow
def test_a_thin_overlap_is_flagged_and_eight_quarters_halve_the_error_of_full_pooling():
    table = run_study(overlap_study.STUDY, runs=10, workers=1)
    thin = table.query("scenario == 'thin'").set_index(["estimator", "outcome"])
    assert (thin["flagged"]["bridged"] >= 0.9).all()
    assert (thin["coverage"]["bridged, pooled fully"] >= 0.9).all()
    assert (thin["rmse"]["bridged, 8 quarters"] < thin["rmse"]["bridged, pooled fully"] / 2).all()
