"""Every row of the values from R: nonprobsvy 0.2.3, survey 4.1, ncvreg and stats::loess."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimation import Loess, MassImputation, Penalty, SurveyDesign, estimate

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "data" / "reference_values.csv")
DESIGNS = {
    "stratified": {"strata": "stratum"},
    "fpc": {"strata": "stratum", "fpc": "stratum_size"},
    "clustered": {"strata": "stratum", "clusters": "cluster"},
    "weights_only": {},
}


def cases(data):
    rows = REFERENCE[REFERENCE["data"] == data]
    return [pytest.param(row, id=row.case) for row in rows.itertuples()]


def arguments(case):
    method, *words = case.split()
    options = dict(word.split("=") for word in words if "=" in word)
    options.pop("design", None)
    if method == "loess":
        model = Loess(
            span=float(options.pop("span")), degree=int(options.pop("degree")), surface="exact"
        )
        method = MassImputation(model=model)
    if "penalty" in options:
        penalty = Penalty(kind=options.pop("penalty"), strength=float(options.pop("lambda")))
        method = MassImputation(penalty=penalty)
    return {"method": method, **{k: int(v) if v.isdigit() else v for k, v in options.items()}}


def assert_matches(result, row):
    found = result.to_frame().iloc[0]
    iterative = row.case.startswith(("ipw", "dr"))  # R stops at its own tolerance
    for column in ("estimate", "se", "se_v1"):
        if not np.isnan(expected := getattr(row, column)):
            assert found[column] == pytest.approx(expected, abs=1e-5 if iterative else 1e-6), column


@pytest.mark.parametrize("row", cases("small"))
def test_small_pair(row, donors, survey):
    outcome = row.case.split()[1]
    formula = outcome if "~" in outcome else f"{outcome} ~ x1 + x2 + x3"
    design = SurveyDesign(
        survey, "weight", **DESIGNS[row.case.partition("design=")[2] or "stratified"]
    )
    assert_matches(estimate(formula, donors, design, **arguments(row.case)), row)


REAL_FORMULA = "single_shift ~ region + private + nace + size"


@pytest.mark.parametrize("row", cases("real"))
def test_real_data(row, admin, jvs):
    design = SurveyDesign(jvs, "weight", strata="size")
    assert_matches(estimate(REAL_FORMULA, admin, design, **arguments(row.case)), row)


def test_exact_tie_averages_on_real_data(admin, jvs):
    found = estimate(REAL_FORMULA, admin, SurveyDesign(jvs, "weight"), method=["pmm_a", "nn"])
    assert list(found.to_frame()["estimate"]) == pytest.approx([0.70874794, 0.70386357], abs=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_row_order_and_level_names_change_no_estimate(admin, jvs, family):
    def disguised(frame):
        renamed = {
            name: frame[name].map(lambda level: f"{level[::-1]}!".swapcase())
            for name in ("region", "nace")
        }
        return frame.assign(
            **renamed, size=frame["size"].map({"L": "3", "M": "2", "S": "1"})
        ).sample(frac=1, random_state=1)

    methods = ["naive", "glm", "nn", "pmm_a", "pmm_b", "ipw_mle", "ipw_gee", "dr"]
    first, second = (
        estimate(
            REAL_FORMULA, donors, SurveyDesign(survey, "weight"), method=methods, family=family
        ).to_frame()
        for donors, survey in ((admin, jvs), (disguised(admin), disguised(jvs)))
    )
    np.testing.assert_allclose(first["estimate"], second["estimate"], atol=1e-10, rtol=0)
