"""The survey's own figures, and the two samples side by side."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from estimation import (
    DR,
    Bridged,
    Donors,
    PopulationTotals,
    SurveyDesign,
    agreement,
    estimate,
    sensitivity,
    survey_estimate,
    validation,
)
from estimation.errors import DataError, DesignError, MissingValuesWarning, OptionError
from tests.estimation import plain


def test_the_surveys_own_figures_are_the_textbooks(few_units):
    design = SurveyDesign(few_units, "weight", strata="stratum")
    statistics = ["total", "ratio:v", "median"]
    table = survey_estimate("x", design, statistic=statistics, by="g").to_frame()
    total, mean, median = (row for _, row in table[table["level"] == "b"].iterrows())
    x, v, d = few_units["x"], few_units["v"], few_units["weight"] * (few_units["g"] == "b")

    def se(values):
        return np.sqrt(30 * values.groupby(few_units["stratum"]).var().sum())

    assert total[["estimate", "se"]].tolist() == pytest.approx([d @ x, se(d * x)])
    ratio = (d * v) @ x / (d @ v)
    assert mean[["estimate", "se"]].tolist() == pytest.approx(
        [ratio, se(d * v * (x - ratio)) / (d @ v)]
    )
    assert median["estimate"] == np.quantile(x, 0.5, weights=d, method="inverted_cdf")
    shares = survey_estimate("g", design).to_frame()["estimate"]
    np.testing.assert_allclose(
        shares, few_units.groupby("g")["weight"].sum() / design.weights.sum()
    )


def test_the_surveys_own_bootstrap_agrees_with_the_closed_form(few_units):
    design = SurveyDesign(few_units, "weight", strata="stratum")
    table = survey_estimate("x + g", design, variance="bootstrap", replicates=2_000).to_frame()
    np.testing.assert_allclose(table["se"], table["se_analytic"], rtol=0.06)


def test_the_surveys_missing_values_are_never_lost_in_silence(few_units):
    present = few_units.index >= 5
    gappy = few_units.assign(x=few_units["x"].where(present), g=few_units["g"].where(present))
    with pytest.raises(DataError, match="'x' of the survey has 5 missing"):
        survey_estimate("x", SurveyDesign(gappy, "weight"))
    dropped = survey_estimate("x", SurveyDesign(gappy, "weight", missing="drop"), statistic="total")
    kept = survey_estimate(
        "x", SurveyDesign(few_units, "weight").subset(present), statistic="total"
    )
    pd.testing.assert_frame_equal(dropped.to_frame(), kept.to_frame())
    assert any(isinstance(each, MissingValuesWarning) for each in dropped.warnings)
    labelled = survey_estimate("g", SurveyDesign(gappy, "weight", missing="category"))
    assert list(labelled.to_frame()["category"]) == ["(missing)", "a", "b", "c"]


def test_agreement_is_a_merge_of_the_two_tables(few_donors, few_units):
    donors = few_donors.assign(id=np.arange(90) * 2)[::-1]
    survey = few_units.assign(id=np.arange(60), v=few_units["v"] - 1)
    design = SurveyDesign(survey, "weight", key="id").subset(survey["v"] > 0)
    table = agreement(donors, design, "v", by="g")
    for level, units in [(None, survey), *survey.groupby("g")]:
        found = table[table["level"].isna() if level is None else table["level"] == level]
        surveyed = units.merge(donors[["id", "v"]], on="id", suffixes=("", "_donor"))
        both, target = surveyed[surveyed["v"] > 0], units[units["v"] > 0]
        expected = {
            "surveyed_donors": len(surveyed),
            "in_both": len(both),
            "outside_target_share": (surveyed["v"] == 0).mean(),
            "same_share": (both["v_donor"] == both["v"]).mean(),
            "lower_share": (lower := both["v_donor"] < both["v"]).mean(),
            "higher_share": (both["v_donor"] > both["v"]).mean(),
            "ratio": both["v_donor"].sum() / both["v"].sum(),
            "unit_coverage": both["weight"].sum() / target["weight"].sum(),
            "amount_coverage": both["weight"] @ both["v"] / (target["weight"] @ target["v"]),
        }
        found = found.set_index("measure")
        assert found["estimate"].to_dict() == pytest.approx(expected)
        assert found["se"]["lower_share"] == pytest.approx(lower.sem())
    flagged = SurveyDesign(survey.assign(donor=survey["id"] % 2 == 0), "weight").subset(
        survey["v"] > 0
    )
    coverage = table.query("measure == 'unit_coverage'")["se"].iloc[0]
    assert coverage == pytest.approx(survey_estimate("donor", flagged).to_frame()["se"][0])


def test_agreement_refuses_several_rows_for_a_unit(few_donors, few_units):
    design = SurveyDesign(few_units.assign(id=np.arange(60)), "weight", key="id")
    with pytest.raises(DataError, match="'id' of the non-probability sample repeats '0'"):
        agreement(few_donors.assign(id=np.arange(90) // 2), design, "v")


def test_agreement_keeps_units_whose_domain_is_missing(few_donors, few_units):
    donors, survey = (each.assign(id=each.index) for each in (few_donors, few_units))
    survey["g"] = survey["g"].mask(survey.index < 5)
    with pytest.raises(DataError, match="'g' of the survey has 5 missing"):
        agreement(donors, SurveyDesign(survey, "weight"), "v", key="id", by="g")
    table = agreement(donors, SurveyDesign(survey, "weight", missing="drop"), "v", key="id", by="g")
    assert table.query("measure == 'in_both' and level == '(missing)'")["estimate"].item() == 5


def test_validation_fails_only_the_estimator_that_is_wrong(population, draw):
    donors, survey = draw(0, units=2_000)
    design = SurveyDesign(survey.join(population["grade"]), "weight")
    table = validation("grade ~ x + g", donors, design, method=["naive", "dr"], replicates=200)
    own = design.data["grade"].value_counts(normalize=True)
    np.testing.assert_allclose(table["survey_estimate"], own[table["category"]])
    assert set(table[table["failed"]]["estimator"]) == {"naive"}
    for _, rows in table.groupby("estimator"):
        holm = multipletests(2 * stats.norm.sf(rows["z"].abs()), method="holm")[0]
        assert list(rows["failed"]) == list(holm)


def test_z_allows_for_the_survey_being_behind_both_figures():
    """Nearly all of both figures' variance is the survey's x, which cancels in the difference."""
    rng = np.random.default_rng(0)
    donors, survey = (pd.DataFrame({"x": rng.normal(0, 10, 400), "w": 9}) for _ in range(2))
    donors, survey = (each.assign(y=each["x"] + rng.normal(size=400)) for each in (donors, survey))
    row = validation("y ~ x", donors, SurveyDesign(survey, "w"), method="glm", replicates=1_000)
    row = row.iloc[0]
    se = (row["estimate"] - row["survey_estimate"]) / row["z"]
    assert se == pytest.approx(np.sqrt(2 / 400), rel=0.12) and row["se"] > 5 * se


def test_categories_that_one_sample_lacks():
    def failed(in_donors, in_survey):
        donors, survey = (
            pd.DataFrame({"job": np.repeat(list(counts), list(counts.values())), "w": 90})
            for counts in (in_donors, in_survey)
        )
        table = validation(
            "job ~ 1", donors, SurveyDesign(survey, "w"), method="glm", replicates=200
        )
        return table.set_index("category")["failed"]

    common = {"a": 2_500, "b": 2_500}
    # A survey of 200 misses a share of 0.4% about every other time, and one of 9% never.
    assert not failed(common | {"rare": 20}, {"a": 100, "b": 100})["rare"]
    assert failed(common | {"c": 500}, {"a": 100, "b": 100})["c"]
    assert failed(common, {"a": 90, "b": 90, "c": 20})["c"]


def test_scenarios_change_the_odds_of_units_that_are_not_donors(few_donors, few_units):
    """Matching has no odds of its own, so a logit on the same terms supplies them."""
    donors, survey = few_donors.assign(id=np.arange(90) * 3), few_units.assign(id=np.arange(60))
    chance = plain.predictions(donors, survey, "b", ["x", "g"], "binomial")[0]
    doubled = np.where(survey["id"] % 3, 2 * chance / (1 + chance), chance)
    design, method = SurveyDesign(survey, "weight", key="id"), "nn"
    table = sensitivity("b + y ~ x + g", donors, design, method=method, statistic="ratio:v", odds=2)
    found = table.set_index(["outcome", "scenario"])["estimate"]
    shift = np.average(doubled - chance, weights=survey["weight"] * survey["v"])
    assert found["b", "odds x2"] - found["b", "baseline"] == pytest.approx(shift)
    assert list(found["y"].index) == ["baseline", "without x", "without g"]


@pytest.mark.parametrize(
    "method",
    ["glm", "nn", "pmm_a", "ipw_mle", "dr", DR(matching="nn"), Bridged(survey_columns="v")],
    ids=str,
)
def test_leaving_a_column_out_is_fitting_without_it(few_donors, few_units, method):
    donors = Donors(few_donors.assign(id=np.arange(90)), key="id")
    design = SurveyDesign(few_units.assign(id=np.arange(60)), "weight", key="id")
    table = sensitivity("b ~ x + I(x^2) + v", donors, design, method=method, odds=[0.5, 1, 2])
    found = table.set_index("scenario")["estimate"]
    for scenario, terms in (
        ("baseline", "x + I(x^2) + v"),
        ("without x", "v"),
        ("without v", "x + I(x^2)"),
    ):
        result = estimate(f"b ~ {terms}", donors, design, method=method)
        assert found[scenario] == pytest.approx(result.to_frame()["estimate"][0])
    assert found["odds x1"] == pytest.approx(found["baseline"])


def test_refusals(few_donors, few_units):
    totals, design = PopulationTotals({"x": 0}, 1_000), SurveyDesign(few_units, "weight")
    for compare in (sensitivity, validation):
        with pytest.raises(DesignError, match="must be a SurveyDesign"):
            compare("z ~ x", few_donors, totals)
    with pytest.raises(OptionError, match="odds must be positive"):
        sensitivity("b ~ x", few_donors, design, odds=[0])
    with pytest.raises(DataError, match="'b' is not in the survey"):
        validation("b ~ x", few_donors, design, replicates=5)


def test_sensitivity_can_give_the_baseline_alone():
    donors = pd.DataFrame({"y": [0, 1, 1, 1] * 10, "g": ["a", "b"] * 20})
    design = SurveyDesign(pd.DataFrame({"g": ["a", "a", "a", "b"] * 10, "w": 10}), "w")
    table = sensitivity("y ~ g", donors, design, method="glm", odds=(), leave_out=False)
    assert table["scenario"].tolist() == ["baseline"]
    assert table["estimate"][0] == pytest.approx(0.75 * 0.5 + 0.25)
