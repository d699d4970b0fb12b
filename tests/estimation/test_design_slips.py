"""A design that contradicts itself says so, can be declared rightly, and is then R's.

Each reference is the SE of svymean(~z, d) and svytotal(~z, d) in R's survey 4.1.1.
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import hadamard

from estimation import ReplicateWeights, SurveyDesign, survey_estimate
from estimation.design.resampling import SURVEY_STREAM, replicate_seeds
from estimation.errors import DesignError, DesignWarning

ROW, SIGNS = np.arange(400), hadamard(32)[1:]
FACTORS = {
    "successive": 1 + 2**-1.5 * (SIGNS[ROW % 31] - SIGNS[(ROW + 1 + ROW // 31) % 31]),
    "half": 1 + SIGNS[ROW // 2 % 31] * np.where(ROW % 2, 1, -1)[:, None],
}


@pytest.fixture
def units(survey):
    return survey.assign(
        z=survey["x1"] + survey["x2"] ** 2,
        row=ROW,
        psu=ROW // 20,
        h=ROW // 100,
        kind=ROW % 2,
        N1=10,
        N2=200 + 100 * (ROW % 2),
        w=40 + 20 * (ROW % 2),
        fine=np.where(ROW < 6, 100 + ROW, survey["stratum"]),
        inside=(ROW < 4) | ((survey["stratum"] == 2) & (survey["x3"] > 1)),
    )


def errors(design, **options):
    return survey_estimate("z", design, statistic=["mean", "total"], **options).to_frame()["se"]


def replicated(units, factors, **options):
    table = units.join(pd.DataFrame(units[["weight"]].to_numpy() * factors).add_prefix("r"))
    replicates = ReplicateWeights(pattern="r[0-9]+", **options)
    return SurveyDesign(table, "weight", replicate_weights=replicates)


def test_successive_differences(units):
    # svrepdesign(type = "successive-difference", mse = TRUE)
    design = replicated(units, FACTORS["successive"], kind="successive_differences")
    np.testing.assert_allclose(errors(design, variance="bootstrap"), (0.1038912387, 1992.28743970))
    assert not design.warnings


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize(
    ("factors", "kind", "advice"),
    [
        (FACTORS["successive"], "bootstrap", "too small.*'successive_differences'"),
        (FACTORS["successive"], "brr", "'successive_differences'"),
        (1 + 0.5 * (FACTORS["half"] - 1), "bootstrap", "too small.*rho=0.5"),
        (1 + 0.9 * (FACTORS["half"] - 1), "bootstrap", "too small.*rho=0.1"),
        (FACTORS["half"], "successive_differences", "too large: about 2.0 times"),
    ],
    ids=range(5),
)
def test_replicates_of_another_kind_are_named(units, factors, kind, advice, scaled):
    units["weight"] /= units["weight"].mean() if scaled else 1
    with pytest.warns(DesignWarning, match=advice):
        survey_estimate("z", replicated(units, factors, kind=kind))


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from([2, 5, 30]), st.floats(0.01, 0.9))
def test_sound_designs_and_their_own_replicates_draw_no_warning(seed, size, largest):
    rng = np.random.default_rng(seed)
    stratum = np.repeat(np.arange(12), size)
    population = np.ceil(size / rng.uniform(0.005, largest, 12))[stratum]
    units = pd.DataFrame({"h": stratum, "N": population, "weight": population / size})
    design = SurveyDesign(units, "weight", "h", fpc="N")
    factors = design.scheme.factors(replicate_seeds(seed, SURVEY_STREAM, range(200)), design.rows)
    adjusted = units["weight"] * rng.uniform(0.8, 1.5, len(units))  # as for non-response
    assert not design.warnings and not replicated(units, factors).warnings
    for weights in (adjusted, adjusted / adjusted.sum(), adjusted / adjusted.mean()):
        assert not SurveyDesign(units, weights, "h", fpc="N").warnings


@pytest.mark.parametrize("slip", ["sample size", "correction", "one stratum"])
def test_an_fpc_that_the_weights_contradict(units, slip):
    sampled = units.groupby("stratum")["z"].transform("size")
    units["fpc"] = {
        "sample size": sampled,
        "correction": 1 - sampled / units["stratum_size"],
        "one stratum": units["stratum_size"].where(units["stratum"] != 4, sampled),
    }[slip]
    (message,) = SurveyDesign(units, "weight", "stratum", fpc="fpc").contradictions
    assert "'fpc' of the survey (the fpc) says" in message


def test_probabilities_are_noticed_and_can_be_declared(units):
    units["p"] = 1 / units["weight"]
    assert "set `probabilities`" in str(SurveyDesign(units, "p").warnings[0])
    declared = SurveyDesign(units, "p", "stratum", probabilities=True)
    np.testing.assert_allclose(errors(declared), (0.08768089082, 1753.617822))
    assert not declared.warnings and units["p"].max() < 1
    with pytest.raises(DesignError, match="does not hold probabilities"):
        SurveyDesign(units, "weight", probabilities=True)


def test_a_row_of_totals_is_noticed(units):
    units = pd.DataFrame({"weight": [*units["weight"], units["weight"].sum()]})
    assert "sum of all the others" in str(SurveyDesign(units, "weight").warnings[0])


def test_strata_of_later_stages(units):
    # svydesign(~psu + row, strata = ~h + kind, fpc = ~N1 + N2)
    expected = (0.2865689303, 5731.3786063919)
    design = SurveyDesign(units, "w", "h", ["psu", "row"], ["N1", "N2"], stage_strata="kind")
    np.testing.assert_allclose(errors(design), expected)
    np.testing.assert_allclose(errors(design, variance="bootstrap", replicates=999), expected, 0.08)
    assert not design.warnings
    with pytest.raises(DesignError, match="each stage after the first"):
        SurveyDesign(units, "w", "h", "psu", stage_strata="kind")


def test_strata_that_split_primary_units_are_noticed(units):
    units["again"] = units["psu"] % 5  # labels that start again in each stratum
    for clusters in (["psu", "row"], ["again", "row"], "psu"):
        (message,) = SurveyDesign(units, "w", ["h", "kind"], clusters).contradictions
        assert "'kind' split 20 primary units" in message
    assert not SurveyDesign(units, "w", ["h", "kind"], "again").warnings
    assert not SurveyDesign(units, "w", ["h", units["psu"] % 2], ["psu", "row"]).warnings


def test_lone_units_in_a_subset_take_the_average_of_its_strata(units):
    design = SurveyDesign(units, "weight", "fine", single_unit_strata="average")
    inside, expected = design.subset("inside"), (0.3029317664, 2361.8764711191)  # subset(d, inside)
    np.testing.assert_allclose(errors(inside), expected)
    np.testing.assert_allclose(errors(inside, variance="bootstrap", replicates=999), expected, 0.08)
    np.testing.assert_allclose(errors(inside.whole()), errors(design))
    by_domain = errors(design, by="inside")[[1, 3]]
    np.testing.assert_allclose(by_domain, (0.2142051063, 1670.09886905))  # d[inside, drop = FALSE]
    with pytest.raises(DesignError, match="no variance to average"):
        design.subset(ROW < 4)


def test_adjusted_lone_units_give_a_subset_the_variance_of_its_indicator(units):
    mean, total = errors(SurveyDesign(units, "weight", "fine").subset("inside"))
    assert mean == pytest.approx(0.145498509)
    zeroed = SurveyDesign(units.assign(z=units["z"] * units["inside"]), "weight", "fine")
    assert total == pytest.approx(errors(zeroed)[1])
