"""Each caveat in a clear case, beside the remedy that clears it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from estimation import CAVEATS, NN, Donors, SurveyDesign, estimate, quality, with_caveats

FORMULA = "y ~ x + g"


@pytest.fixture(scope="module")
def samples(draw):
    return draw(0)


@pytest.fixture
def flagged(samples):
    """The estimators, or with `by` the estimators and levels, that have a caveat."""

    def flagged(code, formula=FORMULA, donors=samples[0], design=samples[1], **options):
        design = SurveyDesign(design, "weight") if isinstance(design, pd.DataFrame) else design
        result = estimate(formula, donors, design, **options)
        table = result.to_frame()
        table = table[table["caveats"].str.split("; ").map(lambda codes: code in codes)]
        if len(table) and CAVEATS[code].warning:
            assert sum(f"({code})" in str(each) for each in result.warnings) == 1
        return {" ".join(row) for row in table.filter(["estimator", "level"]).to_numpy()}

    return flagged


@pytest.mark.parametrize("variance", ["analytic", "bootstrap"])
def test_a_domain_in_one_cluster_gets_no_standard_error(samples, variance):
    cluster = np.arange(500) // 25
    survey = samples[1].assign(area=np.where(cluster == 0, "one", "rest"))
    design = SurveyDesign(survey, "weight", clusters=cluster)
    options = {"method": "glm", "by": "area", "variance": variance, "replicates": 20}
    one, rest = (
        row for _, row in estimate(FORMULA, samples[0], design, **options).to_frame().iterrows()
    )
    assert "one_cluster" in one["caveats"] and one[["se", "ci_low", "ci_high"]].isna().all()
    assert "one_cluster" not in rest["caveats"] and rest["se"] > 0


def test_a_domain_with_no_donors(flagged, samples):
    donors, methods = samples[0].query("g != 'b'"), ["glm", "pmm_a", "ipw_mle", "dr"]
    found = flagged("no_donors", "y ~ x", donors, method=methods, by="g")
    assert found == {f"{method} b" for method in methods}


def test_a_domain_that_the_model_does_not_know(flagged):
    options = {"method": ["glm", "nn", "pmm_a", "dr"], "by": "g"}
    expected = {f"{method} {level}" for method in ("glm", "nn", "pmm_a") for level in "abc"}
    assert flagged("domain_not_in_model", "y ~ x", **options) == expected
    assert not flagged("domain_not_in_model", **options)
    assert {"glm b", "pmm_a b"} <= flagged("model_misfit", "y ~ x", **options)


def test_a_line_through_a_curve_misfits_and_gives_an_impossible_amount(flagged, samples):
    donors, survey = (each.assign(small=each["x"] < 1) for each in samples)
    donors = donors.assign(households=np.exp(1.5 * donors["x"]))
    call, options = ("households ~ x", donors, survey), {"method": ["glm", "pmm_a"], "by": "small"}
    assert flagged("impossible", *call, **options) == {"glm True"}
    assert "glm True" in flagged("model_misfit", *call, **options)
    assert not flagged("impossible", *call, family="gamma", **options)


def test_an_interaction_that_the_model_lacks(flagged):
    """Both terms have the same distribution in both samples, but go together only in the survey."""
    rng = np.random.default_rng(0)
    donors = pd.DataFrame(rng.normal(size=(1000, 3)), columns=["x", "z", "u"])
    donors["y"] = 5 * donors["u"] + donors["x"] * donors["z"] + rng.normal(0, 0.5, 1000)
    survey = pd.DataFrame(rng.normal(size=(2000, 3)), columns=["x", "z", "u"]).assign(weight=50)
    survey["z"] = 0.8 * survey["x"] + 0.6 * survey["z"]
    assert flagged("model_misfit", "y ~ x + z + u", donors, survey, method="glm") == {"glm"}
    assert not flagged("model_misfit", "y ~ x * z + u", donors, survey, method="glm")
    assert flagged("poor_matches", "y ~ x + z + u", donors, survey, method="pmm_a") == {"pmm_a"}
    assert not flagged("poor_matches", "y ~ x * z + u", donors, survey, method="pmm_a")


def test_a_bend_is_found_as_readily_in_either_tail(flagged):
    x, u, noise = np.random.default_rng(0).normal(size=(3, 1000))
    survey, found = pd.DataFrame({"x": u + 1, "weight": 50}), []
    for steepness in np.linspace(0, 3, 40):
        donors = pd.DataFrame({"x": x, "y": steepness * np.maximum(x - 1.9, 0) + noise})
        found.append(flagged("model_misfit", "y ~ x", donors, survey, method="glm"))
        assert flagged("model_misfit", "I(-y) ~ I(-x)", donors, survey, method="glm") == found[-1]
    assert found[-1] and not found[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_domain_whose_donors_miss_the_giants(flagged, sign):
    """Giants show only in the cities. Towns could have some too, and villages could not."""
    rng = np.random.default_rng(0)
    kinds = np.repeat(["city", "town", "village"], [500, 100, 100])
    y = rng.uniform(size=700) * np.where(kinds == "village", 5, 100)
    y[:2] = 10_000
    donors = pd.DataFrame({"kind": kinds, "y": sign * y})
    call = "y ~ kind", donors, pd.DataFrame({"kind": kinds, "weight": 50})
    assert flagged("skewed", *call, by="kind") == {"dr city", "dr town"}
    assert not flagged("skewed", call[0], donors[2:], call[2], by="kind")


def test_a_few_donors_that_carry_the_weight(flagged, samples):
    donors = samples[0]
    donors = pd.concat([donors.query("g != 'b'"), donors.query("g == 'b'")[:4]])
    methods = ["glm", "ipw_gee", "dr"]
    found = flagged("few_donors", donors=donors, method=methods, by="g")
    assert found == {f"{method} b" for method in methods}


def test_survey_weights_with_a_mean_of_1(flagged, samples):
    call = "y ~ x", samples[0][:150], samples[1].assign(weight=1)
    assert flagged("scaled_weights", *call, method=["glm", "ipw_mle", "dr_entropy"]) == {"ipw_mle"}
    assert flagged("scaled_weights", *call, method="glm", statistic="total") == {"glm"}


def test_one_covariate_that_dominates_the_distance(flagged, samples):
    rng = np.random.default_rng(0)
    both = (each.assign(turnover=rng.lognormal(18, 1, len(each))) for each in samples)
    methods = {"nn": NN(), "scaled": NN(scale=True), "pmm_a": "pmm_a"}
    assert flagged("one_covariate_dominates", f"{FORMULA} + turnover", *both, method=methods) == {
        "nn"
    }


def test_a_weighting_column_that_predicts_the_outcome(flagged, samples):
    donors = samples[0].assign(y=samples[0]["y"] + samples[0]["v"])
    methods, code = ["glm", "nn", "pmm_a", "ipw_gee", "dr"], "weighting_column_not_in_model"
    options = {"method": methods, "statistic": "ratio:v"}
    assert flagged(code, donors=donors, **options) == set(methods)
    assert not flagged(code, f"{FORMULA} + v", donors, **options)
    assert not flagged(code, **options)


def test_donors_outside_a_subset(flagged, samples):
    donors, survey = samples
    design, methods = SurveyDesign(survey, "weight"), ["glm", "ipw_mle", "dr"]
    for inside in ("g == 'b'", "x > 2"):
        subset = design.subset(survey.eval(inside))
        formula = "y ~ x" if inside == "g == 'b'" else "y ~ g"
        assert flagged("donors_outside_subset", formula, donors, subset, method=methods) == set(
            methods
        )
        assert not flagged(
            "donors_outside_subset", formula, donors.query(inside), subset, method=methods
        )


def test_pseudo_weights_that_matching_cannot_honour(flagged, samples):
    donors, methods = Donors(samples[0], pseudo_weights="v"), ["glm", "nn", "pmm_a", "dr"]
    assert flagged("pseudo_weights_ignored", donors=donors, method=methods) == {"nn", "pmm_a"}


def test_a_population_size_that_inflates_the_error_of_a_share(flagged, samples):
    weights = np.where(np.arange(500) % 25, 5, 880)
    call = "I(y > 1) ~ x", samples[0], samples[1].assign(weight=weights)
    options = {"method": "glm", "population_size": 20_000}
    assert flagged("population_size_inflates", *call, **options) == {"glm"}
    assert not flagged("population_size_inflates", *call[:2], **options)


def test_what_an_estimator_is_and_what_an_outcome_is_like(flagged, samples):
    assert flagged("no_correction", method=["naive", "dr"]) == {"naive"}
    assert flagged("classifies", "b ~ x", method=["pmm_a", "pmm_b"]) == {"pmm_b"}
    assert flagged("no_variation", "I(0 * y) ~ x") == {"dr"}
    assert flagged("skewed", "exp(3 * y) ~ x", samples[0][:100]) == {"dr"}
    assert flagged("heaped", "I(y > 1) ~ x", statistic="median") == {"dr"}


def test_sound_figures_are_seldom_flagged(draw):
    found = []
    for seed in range(8):
        donors, survey = draw(seed)
        result = estimate(
            "y + b ~ x + g",
            donors,
            SurveyDesign(survey, "weight"),
            method=["glm", "nn", "pmm_a", "ipw_mle", "ipw_entropy", "dr"],
            statistic=["mean", "total", "ratio:v"],
            by="g",
        )
        found.append(result.to_frame(overall=True))
    assert (pd.concat(found)["caveats"] != "").mean() < 0.05


def test_far_off_figures_of_real_populations_are_flagged(real_data):
    places = pd.read_csv(real_data / "populations" / "municipalities.csv")
    places["area"] = np.digitize(places["POPTOT"], [1_000, 5_000])
    schools = pd.read_csv(real_data / "populations" / "schools.csv")
    schools["area"] = schools["cname"] == "Los Angeles"
    rng = np.random.default_rng(0)
    for formula, units, score in (
        ("H00P01 ~ C(REG) + log(POPTOT) + log(HApoly)", places, np.log(places["POPTOT"])),
        ("emer ~ stype + meals + ell + enroll", schools, -schools["meals"]),
    ):
        donors = units[
            rng.random(len(units)) < expit(0.7 * (score - score.mean()) / score.std() - 1.5)
        ]
        design = SurveyDesign(units.sample(400, random_state=rng).assign(w=len(units) / 400), "w")
        table = estimate(formula, donors, design, method=["glm", "pmm_a"], by="area").to_frame()
        truth = units.groupby("area")[table["outcome"][0]].mean().to_numpy()
        far_off = (table["estimate"] - np.tile(truth, 2)).abs() > 2.5 * table["se"]
        assert far_off.any() and (table["caveats"][far_off].map(quality) == "bias_risk").all()


def test_the_manual_lists_every_caveat_with_its_quality():
    page = (Path(__file__).parents[2] / "docs" / "methods.md").read_text()
    listed = re.findall(r"^\| `(\w+)` \| (good|caution|unreliable|bias_risk) \|", page, re.M)
    assert dict(listed) == {code: caveat.severity for code, caveat in CAVEATS.items()}


def test_quality_is_that_of_the_worst_caveat():
    texts = with_caveats([""] * 3, {"few_donors": [0, 1, 1], "model_misfit": [0, 0, 1]})
    assert [quality(text) for text in texts] == ["good", "caution", "bias_risk"]


def test_neighbours_on_terms_that_a_penalty_chose_are_flagged(donors, design):
    outcome = next(name for name in donors if name not in design.data)
    methods = {"plain": "nn", "chosen": {"method": "nn", "penalty": "scad"}}
    table = estimate(f"{outcome} ~ x1 + x2 + x3", donors, design, method=methods).to_frame()
    assert list(table["caveats"].str.contains("selected_terms")) == [False, True]
