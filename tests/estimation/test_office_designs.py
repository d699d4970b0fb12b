"""Stages, calibration, stratified replicates and zero weights, against R's survey 4.1.1.

Each reference is the SE of svymean(~z, d) and svytotal(~z, d), with z = x1 + x2^2 and the columns
of the fixture `units`. Below, D(...) is svydesign(..., weights = ~weight, nest = TRUE).
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation import ReplicateWeights, SurveyDesign, estimate
from estimation.design.resampling import SURVEY_STREAM, replicate_seeds
from estimation.errors import DesignError, EstimationError

FORMULA = "I(x1 + x2^2) ~ x1 + I(x2^2)"
FROM_R = {
    "two_stages": (0.1770675179, 1621.679298),  # D(~psu + ssu, strata = ~h, fpc = ~N1 + N2)
    "three_stages": (0.1800774316, 1749.238101),  # D(~psu + ssu + row, ~h, fpc = ~N1 + N2 + N3)
    "rows_as_last_stage": (0.1065307277, 1487.367767),  # D(~ssu + row, ~h, fpc = ~I(4 * N1) + N3)
    "zero_weights": (0.1234193774, 2975.20578),  # svydesign(~1, strata = ~stratum, weights = ~zero)
    # postStratify(D(~1, strata = ~stratum), ~few, c(4000, 5000, 5000, 6000)), and subset(, high)
    "poststratified": (0.09474808405, 1894.961681),
    "poststratified_domain": (0.2171627032, 3821.108489),
    # calibrate(d, ~x1 + factor(few), TOTALS), of D(~1, strata = ~stratum) and of two_stages
    "calibrated": (0.07861806662, 1572.361332),
    "calibrated_stages": (0.1643493072, 3286.986144),
}
TOTALS = [20_000, 40_000, 5_000, 5_000, 6_000]
STAGES = {"strata": "h", "clusters": ["psu", "ssu"], "fpc": ["N1", "N2"]}
JACKKNIFE = ReplicateWeights(pattern=r"R\d+", kind="jackknife")


def calibrated(units, weights):
    known = np.column_stack([np.ones(400), units["x1"], *(units["few"] == k for k in (2, 3, 4))])
    step = np.linalg.solve((known.T * weights.to_numpy()) @ known, TOTALS - weights @ known)
    return weights * (1 + known @ step)


@pytest.fixture
def units(survey):
    row, weight = np.arange(len(survey)), survey["weight"]
    units = survey.assign(row=row, psu=row // 20, ssu=row // 5, h=row // 100, few=1 + row % 4)
    known = units["few"].map({1: 4_000, 2: 5_000, 3: 5_000, 4: 6_000})
    return units.assign(
        N1=5 + 2 * units["h"],
        N2=6 + units["psu"],
        N3=12,
        uneven=np.searchsorted([2, 5, 12], units["psu"], side="right"),
        high=survey["x3"] > 2,
        zero=weight * (row % 7 > 0),
        post=weight * known / weight.groupby(units["few"]).transform("sum"),
        greg=calibrated(units, weight),
    )


def make_design(name, units):
    if name == "poststratified_domain":
        return make_design("poststratified", units).subset("high")
    greg = {"weights": "greg", "calibrated_on": "x1 + C(few)", "design_weights": "weight"}
    post = {"weights": "post", "poststrata": "few", "design_weights": "weight"}
    options = {
        "two_stages": STAGES,
        "three_stages": STAGES | {"clusters": ["psu", "ssu", "row"], "fpc": ["N1", "N2", "N3"]},
        "rows_as_last_stage": STAGES | {"clusters": "ssu", "fpc": [4 * units["N1"], "N3"]},
        "zero_weights": {"weights": "zero", "strata": "stratum"},
        "poststratified": post | {"strata": "stratum"},
        "calibrated": greg | {"strata": "stratum"},
        "calibrated_stages": greg | STAGES,
    }[name]
    return SurveyDesign(units, **{"weights": "weight", **options})


def errors(donors, design, replicates=1_000):
    options = {"statistic": ["mean", "total"], "variance": "bootstrap", "replicates": replicates}
    table = estimate(FORMULA, donors[:50], design, method="glm", **options).to_frame()
    return table["se_analytic"], table["se"]


@pytest.mark.parametrize("name", FROM_R)
def test_both_variances_are_those_of_r(name, donors, units):
    analytic, bootstrap = errors(donors, make_design(name, units))
    np.testing.assert_allclose(analytic, FROM_R[name], rtol=1e-7)
    np.testing.assert_allclose(bootstrap, FROM_R[name], rtol=0.08)  # 1,000 replicates err by 2.2%


def with_jackknife(units):
    size = units.groupby("uneven")["psu"].transform("nunique")
    stratum = units.groupby("psu")["uneven"].first()
    raised = {
        psu: np.where(units["uneven"] == h, size / (size - 1), 1) for psu, h in stratum.items()
    }
    return units.assign(
        **{
            f"r{psu}": units["weight"] * rise * (units["psu"] != psu)
            for psu, rise in raised.items()
        }
    )


def test_a_stratified_jackknife_gets_each_strata_scale(donors, units):
    # j <- as.svrepdesign(D(~psu, strata = ~uneven), type = "JKn", mse = TRUE); degf(j)
    units, scales = with_jackknife(units), 1 - 1 / np.repeat([2, 3, 7, 8], [2, 3, 7, 8])
    for replicates in (JACKKNIFE, ReplicateWeights(pattern=r"r\d+", scale=scales)):
        design = SurveyDesign(units, "weight", replicate_weights=replicates)
        np.testing.assert_allclose(errors(donors, design, 2)[1], (0.3226504462, 2817.799395))
        assert (design.layout.max_degrees, design.warnings) == (16, [])


def test_strata_are_still_seen_in_rounded_weights_beside_one_large_stratum(units):
    units = with_jackknife(units.assign(uneven=np.searchsorted([2, 5], units["psu"], side="right")))
    design = SurveyDesign(units.round(), "weight", replicate_weights=JACKKNIFE)
    expected = 1 - 1 / np.repeat([2, 3, 15], [2, 3, 15])
    np.testing.assert_allclose(design.supplied.scales, expected, rtol=0.02)
    assert design.layout.max_degrees == 17


def test_supplied_replicates_are_calibrated_again(donors, units):
    # calibrate(j, ~x1 + factor(few), TOTALS). R starts from the design weights and wakat from the
    # calibrated ones, which differs in the second order.
    expected, units = (0.2788997524, 5577.995048), with_jackknife(units)
    names = JACKKNIFE.among(units)
    scaled = units.assign(**{name: units[name] * units["greg"] / units["weight"] for name in names})
    declared = SurveyDesign(
        scaled, "greg", replicate_weights=JACKKNIFE, calibrated_on="x1 + C(few)"
    )
    np.testing.assert_allclose(errors(donors, declared, 2)[1], expected, rtol=0.02)

    done = units.assign(**{name: calibrated(units, units[name]) for name in names})
    design = SurveyDesign(done, "greg", replicate_weights=JACKKNIFE)
    np.testing.assert_allclose(errors(donors, design, 2)[1], expected, rtol=0.05)
    assert "could only be estimated" in str(design.warnings[0])


def test_paired_and_fay_replicates_give_the_variance_of_their_pairs(units):
    pair, first = units["psu"] // 2, units["psu"] % 2 == 0
    values = (units["weight"] * units["x2"]).to_numpy()[:, None]
    expected = SurveyDesign(units, "weight", pair, "psu").variance(values)
    signs = np.kron(*[np.kron(*[[[1, 1], [1, -1]]] * 2)] * 2)[:, 1:11]
    for kind, factors in {
        "jackknife": [np.where(pair == h, 2 * first, 1) for h in range(10)],
        "brr": [1 + 0.7 * half[pair] * np.where(first, 1, -1) for half in signs],
    }.items():
        table = units.assign(**{f"r{i}": units["weight"] * f for i, f in enumerate(factors)})
        replicates = ReplicateWeights(pattern=r"r\d+", kind=kind)
        design = SurveyDesign(table, "weight", replicate_weights=replicates)
        np.testing.assert_allclose(design.variance(values), expected)
    assert "rho=0.3" in str(design.warnings[0])


def test_a_jackknife_that_is_called_a_bootstrap_is_noticed(units):
    replicates = ReplicateWeights(pattern=r"r\d+")
    (warning,) = SurveyDesign(
        with_jackknife(units), "weight", replicate_weights=replicates
    ).warnings
    assert "give the kind 'jackknife'" in str(warning)


def test_a_later_stage_without_an_fpc(units):
    units = units.assign(weight=units["N1"] / 5 * units["N2"] / 4)
    values, first_only = units[["x2"]].to_numpy(), STAGES | {"fpc": "N1"}
    known = SurveyDesign(units, "weight", **STAGES)
    derived = SurveyDesign(units, "weight", **first_only)
    np.testing.assert_allclose(derived.variance(values), known.variance(values))
    assert not known.warnings
    assert "derived from the weights" in str(derived.warnings[0])

    scaled = SurveyDesign(units, units["weight"] / 100, **first_only)
    assert scaled.variance(values) > known.variance(values)
    assert "with replacement" in str(scaled.warnings[0])

    (warning,) = SurveyDesign(units, "weight", "h", "psu", "N1").warnings
    assert "not declared" in str(warning)
    assert not SurveyDesign(units, units["N1"] / 5, "h", "psu", "N1").warnings


def test_units_within_certain_clusters_are_primary(units):
    layout = SurveyDesign(units, "weight", **STAGES).subset("high").layout
    # Stratum 0 is taken whole, so its 5 clusters are strata of 4 units each.
    assert sorted(np.bincount(layout.stratum_of_primary)) == [4] * 5 + [5] * 3
    assert not layout.certain.any()
    expected = np.where(units["h"] == 0, 100 + units["ssu"], units["psu"])[units["high"]]
    assert (pd.factorize(layout.primary_of_row)[0] == pd.factorize(expected)[0]).all()


def test_replicates_keep_every_known_total_even_of_a_lost_category(units):
    cell = np.minimum(units["row"], 3)  # three post-strata of one unit each
    design = SurveyDesign(units, "weight", poststrata=cell, calibrated_on="x1")
    weights = design.replicate_weights(replicate_seeds(0, SURVEY_STREAM, range(20)))
    known = np.column_stack([units["x1"], pd.get_dummies(cell)]).astype(float)
    np.testing.assert_allclose(
        (known.T @ weights).T, np.tile(design.weights @ known, (20, 1)), 1e-5
    )


def test_calibration_to_too_many_totals_is_reported(units):
    (warning,) = SurveyDesign(units, "weight", poststrata="ssu").warnings
    assert "about 20%" in str(warning)  # five units in each
    assert not make_design("calibrated", units).warnings


def test_rows_of_zero_weight_need_no_covariates(donors, units):
    gaps = units.assign(x1=units["x1"].where(units["zero"] > 0))
    found = SurveyDesign(gaps, "zero", "stratum").subset(units["high"].to_numpy())
    expected = SurveyDesign(units, "weight", "stratum").subset(units["high"] & (units["zero"] > 0))
    for method in ("dr", "nn"):
        tables = [
            estimate("y ~ x1", donors, d, method=method).to_frame() for d in (found, expected)
        ]
        np.testing.assert_allclose(*(table[["estimate", "se"]] for table in tables))


@given(st.integers(0, 10_000))
def test_parts_add_up_to_their_units(seed):
    rng = np.random.default_rng(seed)
    units = pd.DataFrame({"id": range(12), "w": rng.uniform(1, 9, 12), "h": np.arange(12) % 3})
    design = SurveyDesign(units, "w", "h", key="id", calibrated_on="1").subset(units["id"] > 1)
    parts = pd.DataFrame({"id": rng.permutation([*range(12), *rng.integers(0, 14, 9)])})
    split = design.split(parts.assign(n=rng.integers(1, 5, 21), h=-1, y=rng.normal(size=21)), "n")
    values = split.data["y"] * split.weights
    by_unit = values.groupby(level=0).sum().to_numpy()[:, None]
    np.testing.assert_allclose(split.variance(values.to_numpy()[:, None]), design.variance(by_unit))
    seeds = replicate_seeds(seed, SURVEY_STREAM, range(1))
    added = pd.DataFrame(split.replicate_weights(seeds)).groupby(split.rows).sum()
    np.testing.assert_allclose(added, design.replicate_weights(seeds))
    assert split.data["h"].min() == 0
    pd.testing.assert_frame_equal(split.whole().data, units)


def test_a_unit_without_a_part_is_refused(units):
    with pytest.raises(DesignError, match=r"1 survey unit.*'0'"):
        SurveyDesign(units, "weight", key="row").split(units[1:], "few")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fpc": ["N1", "N2"]}, "no more than 1 stage"),
        (STAGES | {"fpc": ["N1", "row"]}, "must be positive"),
        (STAGES | {"fpc": ["N1", "few"]}, "constant within each 'psu'"),
        ({"design_weights": "weight"}, "needs calibrated_on"),
        ({"calibrated_on": "x9"}, "'x9' is not in the survey"),
        ({"replicate_weights": {"pattern": "r*"}}, "matches 0"),
        ({"replicate_weights": {"pattern": "("}}, "no regular expression"),
        ({"replicate_weights": {"pattern": r"r\d+", "scale": [1, 1]}}, "each of its 20"),
        ({"weights": "zero", "replicate_weights": {"pattern": r"r\d+"}}, "not in every replicate"),
    ],
)
def test_refusals(units, options, message):
    with pytest.raises(EstimationError, match=message):
        if "replicate_weights" in options:
            options = options | {
                "replicate_weights": ReplicateWeights(**options["replicate_weights"])
            }
        SurveyDesign(with_jackknife(units), **{"weights": "weight", **options})
