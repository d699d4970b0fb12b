"""`wakat estimate` gives what the library gives, or one message."""

import doctest
import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimation import (
    DR,
    Analytic,
    Donors,
    Parts,
    PopulationTotals,
    ReplicateWeights,
    SurveyDesign,
    agreement,
    change,
    estimate,
    make_method,
    sensitivity,
    survey_estimate,
    validation,
)
from estimation.choices import DIAGNOSTICS
from pipelines.cli.main import main
from pipelines.settings.project import load_settings

FORMULA = "y ~ x1 + x2"
DONORS = f"estimate --nonprob donors.csv --formula '{FORMULA}' --workers 1"
BOTH = f"{DONORS} --survey survey.csv --weights weight"
TOTALS = {"x1": 21_000, "x2": 19_500}


@pytest.fixture
def donors(donors):
    donors = donors[:200]
    return donors.assign(times=1 + donors.index % 3, part=np.where(donors["x3"] > 1, "a", "b"))


@pytest.fixture
def survey(survey):
    survey = survey[::3].reset_index(drop=True)
    swing = np.where(survey.index % 2, 0.5, -0.5)
    return survey.assign(
        part=np.where(survey["x3"] > 1, "a", "b"),
        wanted=(survey["x1"] > 0).astype(int),
        w1=survey["weight"] * (1 + swing),
        w2=survey["weight"] * (1 - swing),
    )


@pytest.fixture
def wakat(donors, survey, tmp_path, monkeypatch, capsys):
    """Runs a command line in process; gives its exit status, output and warnings."""
    monkeypatch.chdir(tmp_path)
    donors.to_csv("donors.csv", index=False)
    survey.to_csv("survey.csv", index=False)
    lines = (f"{name} = {total}" for name, total in TOTALS.items())
    (tmp_path / "totals.toml").write_text("\n".join(["size = 20000", "[totals]", *lines]))

    def wakat(line):
        monkeypatch.setattr(sys, "argv", ["wakat", *shlex.split(line)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return wakat


@pytest.fixture
def agrees(wakat):
    def agrees(line, result, overall=False):
        status, output, _ = wakat(f"{line} --format json")
        assert status == 0
        found, expected = pd.DataFrame(json.loads(output)), result.to_frame(overall=overall)
        for name in ("estimate", "se", "ci_low"):
            assert list(found[name]) == pytest.approx(list(expected[name]), rel=1e-9)

    return agrees


def test_the_three_formats_hold_the_same_figures(wakat):
    rows = pd.DataFrame(json.loads(wakat(f"{BOTH} --format json")[1]))
    assert " ".join(rows["estimator"]) == "naive glm nn pmm_a pmm_b ipw_mle ipw_gee dr"
    as_csv = pd.read_csv(io.StringIO(wakat(f"{BOTH} --format csv")[1]))
    pd.testing.assert_frame_equal(as_csv.fillna({"caveats": ""}), rows)
    table = wakat(BOTH)[1]
    assert all(f"{figure:.6g}" in table for figure in rows["estimate"])


@pytest.mark.parametrize(
    ("flags", "design"),
    [
        ("--strata stratum --fpc stratum_size", {"strata": "stratum", "fpc": "stratum_size"}),
        ("--strata stratum part", {"strata": ["stratum", "part"]}),
        ("--strata STRATUM --clusters cluster", {"strata": "stratum", "clusters": "cluster"}),
        ("--poisson", {"poisson": True}),
        (
            "--strata cluster --single-unit-strata merge",
            {"strata": "cluster", "single_unit_strata": "merge"},
        ),
        (
            "--replicate-weights w1 w2 --replicate-kind brr --replicate-scale 2",
            {"replicate_weights": ReplicateWeights(columns=("w1", "w2"), kind="brr", scale=2)},
        ),
        (
            "--replicate-pattern W[0-9] --replicate-scale 1 3 --replicate-degrees 9",
            {"replicate_weights": ReplicateWeights(columns=("w1", "w2"), scale=(1, 3), degrees=9)},
        ),
        (
            "--replicate-weights w1 w2 --replicate-kind brr --replicate-rho 0.2",
            {"replicate_weights": ReplicateWeights(columns=("w1", "w2"), kind="brr", rho=0.2)},
        ),
        (
            "--strata stratum --clusters cluster --fpc stratum_size stratum_size",
            {"strata": "stratum", "clusters": "cluster", "fpc": ["stratum_size"] * 2},
        ),
        (
            "--calibrated-on x3 --poststrata stratum --design-weights w1",
            {"calibrated_on": "x3", "poststrata": "stratum", "design_weights": "w1"},
        ),
    ],
)
def test_designs(agrees, donors, survey, flags, design):
    result = estimate(FORMULA, donors, SurveyDesign(survey, "weight", **design))
    agrees(f"{BOTH} --method dr {flags}", result)


def test_joint_probabilities_subsets_and_donor_weights(agrees, donors, survey):
    first = 1 / survey["weight"].to_numpy()
    np.save("joint.npy", joint := np.outer(first, first) + np.diag(first - first**2))
    design = SurveyDesign(survey, "weight", joint_probabilities=joint).subset(survey["x1"] > 0)
    for kind in ("case", "pseudo"):
        weighted = Donors(donors, **{f"{kind}_weights": "times"})
        flags = f"--joint-probabilities joint.npy --subset wanted --{kind}-weights times"
        agrees(f"{BOTH} --method glm {flags}", estimate(FORMULA, weighted, design, method="glm"))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--k 2 --confidence 0.8", {"k": 2, "confidence": 0.8}),
        ("--variance v1 --population-size 6500", {"variance": "v1", "population_size": 6500}),
        ("--donor-fpc", {"variance": Analytic(donor_fpc=True)}),
        (
            "--variance mini_bootstrap --mini-replicates 4",
            {"variance": Analytic(v2="mini_bootstrap", mini_replicates=4)},
        ),
        (
            "--variance algorithm3 --replicates 5 --seed 3",
            {"variance": "algorithm3", "replicates": 5, "seed": 3},
        ),
        (
            "--variance linearised_bootstrap --replicates 9",
            {"variance": "linearised_bootstrap", "replicates": 9},
        ),
        (
            "--statistic median quantile:0.9 cdf:5",
            {"statistic": ["median", "quantile:0.9", "cdf:5"]},
        ),
        ("--by wanted", {"by": "wanted"}),  # which only the survey has
        (
            "--by part --statistic total ratio:x2",
            {"by": "part", "statistic": ["total", "ratio:x2"]},
        ),
    ],
)
def test_options(agrees, donors, survey, flags, options):
    result = estimate(FORMULA, donors, SurveyDesign(survey, "weight"), method="pmm_a", **options)
    agrees(f"{BOTH} --method pmm_a {flags}", result, overall="by" in options)


# Each is a method and its options, in the syntax that --set and wakat.toml share.
VARIANTS = [
    ("nn", ["ties='random'", "distance_weights=true"]),
    ("pmm_a", ["k='auto'", "max_k=4"]),
    ("glm", ["penalty='scad'"]),
    ("nn", ["penalty.kind='mcp'", "penalty.strength=0.5"]),
    ("pmm_b", ["penalty.kind='lasso'", "penalty.folds=3"]),
    ("pmm_a", ["model.kind='loess'", "model.span=0.5"]),
    ("npar", ["model.span=0.6"]),
    ("pmm_a", ["model.kind='regressor'", "model.name='Ridge'", "model.parameters.alpha=9"]),
    ("pmm_a", ["model.kind='multiply_robust'", "model.models=['x1','x2+x3']"]),
    ("pmm_mixed", ["mixing=2"]),
    ("pmm_blend", []),
    ("pmm_a", ["joint=true", "scale=true"]),
    ("ipw_mle", ["link='probit'", "selection='x3'", "trim=0.9"]),
    ("ipw_gee", ["link='cloglog'", "h='x'"]),
    ("ipw_quantile", ["quantiles=[0.5]"]),
    ("dr_gee", []),
    ("dr", ["matching.method='pmm_b'", "matching.k=2"]),
    ("dr_joint", ["penalty='lasso'", "selection_penalty.strength=0.001", "union=true"]),
]


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_variants_are_the_same_from_flags_and_wakat_toml(
    agrees, donors, survey, tmp_path, name, options
):
    (config := tmp_path / "wakat.toml").write_text(
        "\n".join(["[estimators.own]", f"method = '{name}'", *options])
    )
    method = load_settings(config).methods["own"]
    assert not options or method != make_method(name)
    formula = "y + c ~ x1 + x2" if "joint=true" in options else FORMULA
    design = SurveyDesign(survey, "weight")
    result = estimate(formula, donors, design, method=method, variance=Analytic(mini_replicates=3))
    flags = " ".join(f'--set "{option}"' for option in options)
    agrees(f"{BOTH} --formula '{formula}' --method {name} --mini-replicates 3 {flags}", result)


def test_totals_and_means(agrees, donors, tmp_path):
    methods = ["naive", "glm", "ipw_gee", "dr"]
    result = estimate(FORMULA, donors, PopulationTotals(TOTALS, 20_000), method=methods)
    agrees(f"{DONORS} --totals totals.toml", result)
    (tmp_path / "means.toml").write_text("size = 20000\nmeans = { x1 = 1.05, x2 = 0.975 }")
    agrees(f"{DONORS} --totals means.toml", result)


def test_files_saved_in_different_ways(agrees, donors, survey):
    donors.rename(columns=str.upper).to_csv("polish.csv", sep=";", decimal=",", encoding="utf-16")
    survey.assign(part=survey["part"].str.upper() + " ").to_excel("survey.xlsx")
    result = estimate("y + b ~ x1 + part", donors, SurveyDesign(survey, "weight"))
    files = "--nonprob polish.csv --survey survey.xlsx --weights weight"
    agrees(f"estimate {files} --formula 'y + b ~ x1 + part' --method dr", result)


def test_a_code_is_not_silently_fitted_as_a_number(wakat, agrees, donors, survey):
    for name, frame in {"donors": donors, "survey": survey}.items():
        frame["region"] = frame["county"] = 2 + 2 * (frame.index % 3)
        frame.to_csv(f"{name}.csv")
    result = estimate("y ~ C(region)", donors, SurveyDesign(survey, "weight"), method="glm")
    agrees(f"{BOTH} --method glm --formula 'y ~ region'", result)
    agrees(f"{BOTH} --method glm --formula 'y ~ county' --categories COUNTY", result)
    assert "'county' is fitted as a number" in wakat(f"{BOTH} --formula 'y ~ county'")[2]


def test_a_number_that_is_taken_as_a_code_is_reported(wakat, agrees, donors, survey):
    for name, frame in {"donors": donors, "survey": survey}.items():
        frame["region"] = 2 + 2 * (frame.index % 3)
        frame.to_csv(f"{name}.csv")
    line = f"{BOTH} --method glm --formula 'y ~ region'"
    assert "'region' is taken as 3 categories" in wakat(line)[2]
    result = estimate("y ~ region", donors, SurveyDesign(survey, "weight"), method="glm")
    agrees(f"{line} --numbers region", result)


@pytest.mark.parametrize(
    "formula", ["y ~ .", "y ~ . - X2", "C(b) ~ x1", "part ~ ns(x1, 3)", "y ~ x1 + offset(x2)"]
)
def test_formulas_are_read_as_the_library_reads_them(agrees, donors, survey, formula):
    design, methods = SurveyDesign(survey, "weight"), ["dr_entropy", "ipw_entropy"]
    result = estimate(formula.replace("X2", "x2"), donors, design, method=methods)
    agrees(f"{BOTH} --formula '{formula}' --method dr_entropy ipw_entropy", result)


def test_missing_values_zero_weights_and_donor_clusters(wakat, agrees, donors, survey):
    donors = donors.assign(part=donors["part"].mask(donors.index < 9), firm=donors.index // 2)
    survey = survey.assign(
        part=survey["part"].mask(survey.index < 9), weight=survey["weight"] * survey["wanted"]
    )
    donors.to_csv("donors.csv")
    survey.to_csv("survey.csv")
    line = f"{BOTH} --formula 'c ~ x1 + part' --method dr --family tweedie --donor-clusters firm"
    assert "donors.csv, column 'part', row 2: the value is missing (9" in wakat(line)[0]
    for rule in ("drop", "category"):
        clustered = Donors(donors, clusters="firm", missing=rule)
        design = SurveyDesign(survey, "weight", missing=rule)
        agrees(
            f"{line} --missing {rule}",
            estimate("c ~ x1 + part", clustered, design, family="tweedie"),
        )


def test_bridged_with_a_key_whose_zeros_one_file_lost(agrees, donors, survey):
    donors, survey = donors.assign(id=donors.index), survey.assign(id=2 * survey.index)
    donors.assign(id=donors["id"].map("{:06}".format)).to_csv("donors.csv")
    survey.to_csv("survey.csv")
    design = SurveyDesign(survey, "weight", key="id").subset(survey["wanted"] > 0)
    result = estimate("b ~ x1 + w1", Donors(donors, key="id"), design, method="bridged")
    agrees(f"{BOTH} --formula 'b ~ x1 + w1' --method bridged --key id --subset wanted", result)


@pytest.fixture
def linked(wakat, donors, survey):
    """Files with a common key. The survey has the outcome b and the amount c too."""
    donors = donors.assign(id=donors.index)
    survey = survey.assign(id=2 * survey.index, b=survey.index % 3 // 2, c=survey.index % 4)
    donors.to_csv("donors.csv", index=False)
    survey.to_csv("survey.csv", index=False)
    return Donors(donors, key="id"), SurveyDesign(survey, "weight", key="id")


@pytest.fixture
def prints(wakat):
    def prints(line, expected):
        status, output, _ = wakat(f"{line} --format json")
        assert status == 0
        found = pd.DataFrame(json.loads(output))
        for name in expected.select_dtypes(["number", "bool"]):
            np.testing.assert_allclose(found[name].astype(float), expected[name], rtol=1e-9)
        assert expected.columns[0] in wakat(line)[1]

    return prints


def test_agreement_validation_and_sensitivity(prints, linked):
    donors, design = linked
    prints(
        f"{BOTH} --key id --formula 'c ~ 1' --subset wanted --by part --show agreement",
        agreement(donors, design.subset(design.data["wanted"] > 0), "c", by="part"),
    )
    prints(
        f"{BOTH} --key id --formula 'C(b) ~ x1' --method bridged --replicates 30 --show validation",
        validation("C(b) ~ x1", donors, design, method="bridged", replicates=30),
    )
    prints(
        f"{BOTH} --key id --formula 'b ~ x1 + x2' --family binomial --show sensitivity",
        sensitivity("b ~ x1 + x2", donors, design, method=DR(family="binomial")),
    )


def test_the_surveys_own_figures(agrees, linked):
    result = survey_estimate("c + C(b)", linked[1], statistic="total", by="part")
    line = "estimate --survey survey.csv --weights weight --statistic total --by part"
    agrees(f"{line} --formula 'c + C(b)'", result, overall=True)


def test_parts(agrees, linked):
    rng = np.random.default_rng(0)
    offers = pd.DataFrame({"id": np.arange(500) % 200, "pay": rng.gamma(9, 500, 500)})
    offers.assign(places=1 + offers.index % 3).to_csv("offers.csv", index=False)
    parts = Parts(pd.read_csv("offers.csv"), on="id", weight="places")
    donors = Donors(linked[0].data, key="id", parts=parts)
    result = estimate("pay ~ x1", donors, linked[1], statistic=["mean", "median"])
    flags = "--key id --parts offers.csv --parts-weight places --statistic mean median"
    agrees(f"{BOTH} --formula 'pay ~ x1' --method dr {flags}", result)


def test_change_since_files_whose_key_kept_its_zeros(prints, linked):
    donors, design = linked
    before = donors.data[20:].assign(y=donors.data["y"] * 0.9), design.data[10:]
    for name, frame in zip(("donors", "survey"), before, strict=True):
        frame.assign(id=frame["id"].map("{:06}".format)).to_csv(f"old_{name}.csv", index=False)
    options = {"method": "pmm_a", "variance": "linearised_bootstrap", "replicates": 30}
    expected = change(
        estimate(FORMULA, donors, design, **options),
        estimate(
            FORMULA,
            Donors(before[0], key="id"),
            SurveyDesign(before[1], "weight", key="id"),
            **options,
        ),
    )
    assert expected["correlation"][0] > 0.6
    flags = "--key id --method pmm_a --variance linearised_bootstrap --replicates 30"
    prints(f"{BOTH} {flags} --earlier old_donors.csv old_survey.csv", expected)


@pytest.fixture
def alone(wakat):
    """The survey's own estimates from a table, by level, and what was said of it."""

    def alone(table, flags, name="own.csv", **how):
        writer = {"csv": "to_csv", "dta": "to_stata", "parquet": "to_parquet"}[name.split(".")[1]]
        getattr(table.assign(w=10), writer)(name, **how)
        status, output, said = wakat(f"estimate --survey {name} --weights w --format json {flags}")
        rows = [] if status else json.loads(output)
        return {row.get("level"): row["estimate"] for row in rows}, status or said

    return alone


def test_dates_and_orders_are_compared_as_such(alone):
    days = pd.DataFrame({"day": pd.date_range("2022-06-01", "2022-07-30").strftime("%d.%m.%Y")})
    later = "--formula \"I(day > '2022-06-30')\""
    assert alone(days, later, sep=";") == ({None: 0.5}, "")
    assert alone(days.assign(end="2022-07-30"), "--formula 'I(end - day)'")[0] == {None: 29.5}
    in_doubt = alone(pd.DataFrame({"day": ["01/02/2022", "03/08/2022"]}), later)[1]
    assert "in own.csv: '01/02/2022' is text" in in_doubt

    order, above = ["small", "medium", "large"], "--formula 'I(band >= \"medium\")'"
    bands = pd.DataFrame({"band": pd.Categorical(order * 20 + ["large"] * 20, order, True)})
    for name in ("own.parquet", "own.dta"):
        assert alone(bands, above, name) == ({None: 0.75}, "")
    assert "have no order" in alone(bands, above)[1]


def test_heaps_marks_and_codes_give_the_right_figures(alone):
    heap = pd.DataFrame({"pay": np.r_[[25] * 15, [28.1] * 40, 30:75]}, dtype="float32")
    assert alone(heap, "--formula pay --statistic cdf:28.1", "own.dta")[0] == {None: 0.55}
    marked = pd.DataFrame({"v": ["40.5 p", ": ", "-9", "41.5"] * 10})
    found, said = alone(marked, "--formula v --missing drop --missing-codes v=-9")
    assert found == {None: 41} and "'40.5 p' are ignored" in said
    codes = pd.DataFrame({"isco": ["011", "11", "25", "251"] * 5, "pay": [1, 2, 3, 6] * 5})
    found = alone(codes, "--formula pay --by isco")[0]
    assert found == pytest.approx({None: 3, "011": 1, "11": 2, "25": 3, "251": 6})
    pay = pd.DataFrame({"Lp": ["1.", "2."], "pay": ["3.100", "5.400"]})
    assert "column 'pay', row 2: '3.100' could" in alone(pay, "--formula pay", sep=";")[1]
    assert alone(pay, "--formula pay --decimal ,", sep=";")[0] == {None: 4250}


def test_show_columns_says_how_each_was_read(wakat, donors):
    refused = donors.assign(c=donors["c"].mask(donors.index < 3, -9), part=donors["times"])
    labels = {"c": {-9: "Refused"}, "part": {1: "a", 2: "b", 3: "c"}}
    refused.to_stata("donors.dta", value_labels=labels)
    line = f"{BOTH} --nonprob donors.dta --formula 'c ~ part' --show columns"
    table = pd.DataFrame(json.loads(wakat(f"{line} --format json")[1])).set_index(
        ["file", "column"]
    )
    found = table.loc["donors.dta", "c"][["read_as", "missing", "missing_marks"]]
    assert list(found) == ["number", 3, "'-9 (Refused)'"]
    assert table.loc[(slice(None), "part"), "values"].tolist() == ["'a', 'b', 'c'", "'a', 'b'"]
    assert "its codes have labels" in wakat(line)[1]


def test_probabilities_stage_strata_and_crossed_totals(agrees, donors, survey, tmp_path):
    survey.assign(p=1 / survey["weight"], row=survey.index).to_csv("survey.csv")
    stages = {"clusters": ["cluster", survey.index.to_numpy()], "fpc": ["stratum_size"] * 2}
    design = SurveyDesign(survey, "weight", "stratum", stage_strata="part", **stages)
    flags = "--strata stratum --stage-strata part --clusters cluster row"
    flags += " --fpc stratum_size stratum_size --weights p --probabilities"
    agrees(f"{BOTH} --method dr {flags}", estimate(FORMULA, donors, design))

    cells = "a = { 1 = 10, 2 = 20, 3 = 30 }, b = { 1 = 300, 2 = 200, 3 = 100 }"
    (tmp_path / "cells.toml").write_text(f'size = 660\n[totals]\n"part:times" = {{ {cells} }}')
    counts = pd.DataFrame({"a": [10, 20, 30], "b": [300, 200, 100]}, index=[1, 2, 3])
    totals, formula = PopulationTotals({"times:part": counts}, 660), "y ~ part * C(times)"
    result = estimate(formula, donors, totals, method="glm")
    means = donors.pivot_table("y", "times", "part")
    assert result.to_frame()["estimate"][0] == pytest.approx((means * counts).sum(axis=None) / 660)
    agrees(f"{DONORS} --totals cells.toml --formula '{formula}' --method glm", result)


def test_the_dot_takes_in_strata(agrees, donors, survey):
    design = SurveyDesign(survey, "weight", strata="part")
    result = estimate("y ~ x1 + x2 + x3 + part", donors, design)
    agrees(f"{BOTH} --formula 'y ~ .' --strata part --method dr", result)


def test_the_tutorial_prints_what_it_says(wakat):
    page = (Path(__file__).parents[3] / "docs" / "tutorial-estimate.md").read_text()
    session = "\n".join(re.findall(r"```pycon\n(.*?)```", page, re.S))
    test, report = doctest.DocTestParser().get_doctest(session, {}, "tutorial", None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    with pd.option_context("display.width", 200, "display.max_columns", 50):
        failed, attempted = runner.run(test, out=report.append, clear_globs=False)
    assert attempted and not failed, "".join(report)

    (command,) = re.findall(r"```sh\nwakat (.*?)```", page.replace("\\\n", ""), re.S)
    rows = pd.DataFrame(json.loads(wakat(f"{command} --format json")[1]))
    np.testing.assert_allclose(rows["estimate"], test.globs["figures"]["estimate"][:4])
    pay, scenarios = re.search(r"Try `(.*?)` for pay, or `(.*?)`", page).groups()
    assert "quantile:0.9" in wakat(f"{command} {pay}")[1]
    assert "without job" in wakat(command.replace("--by size", scenarios))[1]


def test_a_method_that_fails_leaves_the_others(wakat, survey):
    survey.assign(weight=1).to_csv("survey.csv")  # fewer units than donors: no propensity fits
    status, output, warnings = wakat(f"{BOTH} --method ipw_mle glm")
    assert status == 0 and "ipw_mle" in warnings
    assert "glm" in output and "ipw_mle" not in output


def test_caveats_are_shown_where_there_are_any(wakat):
    assert "caveats" not in wakat(f"{BOTH} --method dr")[1]
    assert "caveats" in wakat(f"{BOTH} --method glm --by cluster")[1]


def test_names_lists_what_the_library_knows(wakat):
    status, output, _ = wakat("estimate --names")
    assert status == 0
    assert all(name in output for name in ("bridged", "linearised_bootstrap", "gamma", "average"))


@pytest.mark.parametrize("table", [name for name in DIAGNOSTICS if name != "pooling"])
def test_each_diagnostic_table_can_be_shown(wakat, table):
    line = f"{BOTH} --method dr pmm_a --set sensitivity=true max_k=2 --show {table}"
    rows = json.loads(wakat(f"{line} --format json")[1], parse_constant=pytest.fail)
    assert rows and all(name in wakat(line)[1] for name in list(rows[0])[:1])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (DONORS, "Give --survey with --weights"),
        (f"{BOTH} --survey absent.csv", "absent.csv does not exist"),
        (f"{BOTH} --weights wieght", "survey.csv has no column 'wieght'. Did you mean 'weight'"),
        (f"{BOTH} --weights x1", "'x1' of survey.csv must be positive or zero"),
        (f"{BOTH} --formula 'part ~ x1' --numbers part", "donors.csv, column 'part', row 2: 'a'"),
        (f"{BOTH} --formula 'y ~ wanted' --method dr", "'wanted' is not in donors.csv"),
        (f"{BOTH} --formula 'y ~ times'", "survey.csv has no column 'times'"),
        (f"{BOTH} --replicate-pattern 'w*'", "No column of survey.csv matches"),
        (f"{BOTH} --key stratum", "'stratum' of survey.csv repeats"),
        (f"{BOTH} --variance bootstrp", "Did you mean 'bootstrap'"),
        (f"{BOTH} --missing dorp", "Did you mean 'drop'"),
        (f"{BOTH} --family gama", "Did you mean 'gamma'"),
        (f"{BOTH} --formula 'I(part == \"A\") ~ x1'", "write 'A' as 'a'"),
        (f"{BOTH} --formula y", "must look like"),
        (f"{BOTH} --formula 'y ~ log(x1)'", "log(x1)"),
        (f'{BOTH} --formula \'y ~ I(open("marker", "w"))\'', "open"),
        (f"{BOTH} --method pmm_c", "Did you mean 'pmm_"),
        (f"{BOTH} --method nn --k 201", "200"),
        (f"{BOTH} --method nn --k many", "k:"),
        (f"{BOTH} --set k", "KEY=VALUE"),
        (f"{BOTH} --set k=1 k=2", "given twice"),
        (f"{BOTH} --set tie=random", "Did you mean 'ties'"),
        (f"{BOTH} --set model=loess model.span=0.3", "model.kind"),
        (f"{BOTH} --statistic medain", "Did you mean 'median'"),
        (f"{BOTH} --show balanse", "Did you mean 'balance'"),
        (f"{BOTH} --categories x11", "Did you mean 'x1'"),
        (f"{BOTH} --missing-codes x1", "takes COL=CODE"),
        (f"{BOTH} --as-written x11", "Did you mean 'x1'"),
        (f"{BOTH} --confidence 95", "between 0 and 1"),
        (f"{BOTH} --poisson --strata stratum", "not both"),
        (f"{BOTH} --joint-probabilities survey.csv", "not a .npy matrix"),
        (f"{DONORS} --totals totals.toml --strata stratum", "--strata describes a survey"),
        (f"{DONORS} --totals totals.toml --method nn", "totals"),
        (f"{DONORS} --totals totals.toml --formula 'b ~ x1' --family binomial", "totals"),
        (f"{DONORS} --totals totals.toml --formula 'y ~ x3'", "No population total for 'x3'"),
        (f"{DONORS} --totals survey.csv", "not valid TOML"),
        ("estimate --survey survey.csv --weights weight --formula 'x1 ~ x2'", "Give --nonprob"),
        (f"{BOTH} --parts donors.csv", "--parts needs --key"),
        (f"{BOTH} --show validation", "survey.csv has no column 'y'"),
        (f"{BOTH} --show sensitivity --by part", "does not take --by"),
        (f"{BOTH} --key x3 --earlier donors.csv survey.csv", "needs --variance bootstrap"),
        ("run 2022Q2 --config absent.toml", "wakat init"),
    ],
    ids=lambda text: text[-30:],
)
def test_bad_input_gives_one_message(wakat, line, message, tmp_path):
    status, output, _ = wakat(line)
    assert status.startswith("Error: ") and message in status and "\n" not in status
    assert not output and not (tmp_path / "marker").exists()


def test_init_writes_a_private_file_and_never_replaces_it(wakat, tmp_path):
    assert wakat("init new/project")[0] == 0
    config = tmp_path / "new" / "project" / "wakat.toml"
    assert load_settings(config).estimation.replicates == 500
    assert not config.stat().st_mode & 0o007
    config.write_text("# edited")
    assert "already exists" in wakat("init new/project")[0]
    assert config.read_text() == "# edited"


def test_help_imports_no_heavy_package():
    command = [sys.executable, "-X", "importtime", "-m", "pipelines", "estimate", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert "--nonprob" in finished.stdout and "click" in imported
    assert not imported & {"numpy", "pandas", "dagster", "duckdb", "pydantic", "requests"}
