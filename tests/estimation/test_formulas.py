"""Formulas mean what they mean in R, and can do nothing else."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.formula.api import ols

from estimation import SurveyDesign, estimate
from estimation.errors import DataError, EstimationError, FormulaError
from estimation.formula.parse import parse_terms, split_formula


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I((x - 0.5)^5)", lambda x, v, g: (x - 0.5) ** 5),
        ("I(v^(1/2))", lambda x, v, g: np.sqrt(v)),
        ("I((x * v)^2 + 1)", lambda x, v, g: (x * v) ** 2 + 1),
        ("I(-x^2)", lambda x, v, g: -(x**2)),
        ("I((-x)^2)", lambda x, v, g: x**2),
        ("log((v + 1)^2)", lambda x, v, g: 2 * np.log(v + 1)),
        ("I(v & x > 0.5)", lambda x, v, g: x > 0.5),
        ("I(x > 0 | v == 1 & g == 'a')", lambda x, v, g: (x > 0) | ((v == 1) & (g == "a"))),
        ("I((x > 0 | v == 1) & g == 'a')", lambda x, v, g: ((x > 0) | (v == 1)) & (g == "a")),
        ("I(g != 'a&b^c')", lambda x, v, g: np.ones(len(g))),
        ("`R&D^ staff`", lambda x, v, g: v),
        ("sqrt(`R&D^ staff`)", lambda x, v, g: np.sqrt(v)),
    ],
)
def test_operators_bind_as_in_r(few_donors, term, expected):
    (factor,) = parse_terms(term).factors
    found = factor.evaluate(few_donors.assign(**{"R&D^ staff": few_donors["v"]}), "the donors")
    np.testing.assert_allclose(found, expected(*(few_donors[name] for name in "xvg")))


@pytest.mark.parametrize(
    "covariates",
    ["1", "x * g", "0 + g + x", "x:g", "g / x", "g:C(z)", "(x + z + g)**2", "x:z - 1", "x * z - z"],
)
def test_model_matrices_span_those_of_statsmodels(few_donors, few_units, covariates):
    result = estimate(
        f"y ~ {covariates}", few_donors, SurveyDesign(few_units, "weight"), method="glm"
    )
    expected = ols(f"y ~ {covariates}", few_donors).fit().predict(few_units)
    np.testing.assert_allclose(result.imputed()["imputed"], expected, atol=1e-9)


@pytest.mark.parametrize(
    "term",
    [
        "open('{marker}', 'w')",
        "I(open('{marker}', 'w'))",
        "{{open('{marker}', 'w')}}",
        "I(__import__('pathlib').Path('{marker}').touch())",
        "I(x.to_csv('{marker}'))",
        "np.save('{marker}', x)",
        "I(x.__class__)",
        "I([each for each in x])",
        "I((lambda: x)())",
        "I(x[0])",
        "C(g, levels=open('{marker}', 'w'))",
    ],
)
def test_python_is_refused(few_donors, few_units, tmp_path, term):
    term, design = term.format(marker=tmp_path / "ran"), SurveyDesign(few_units, "weight")
    for formula, selection in ((f"y ~ {term}", None), (f"{term} ~ x", None), ("y ~ x", term)):
        with pytest.raises(EstimationError, match=r"not allowed|cannot be read"):
            estimate(formula, few_donors, design, selection=selection)
    assert not list(tmp_path.iterdir())


def names(letter, count):
    return "(" + "+".join(f"{letter}{i}" for i in range(count)) + ")"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "must look like"),
        ("y ~ ", "must look like"),
        ("y - b ~ x", r"\+ alone"),
        ("y^2 ~ x", r"\+ alone"),
        ("y:b ~ x", r"\+ alone"),
        ("y ~ (x", "cannot be read"),
        ("y ~ x | z", "cannot be read"),
        ("y ~ x ~ z", "cannot be read"),
        ("y ~ " + "x + " * 2_000 + "x", "5000 characters"),
        ("y ~ " + "*".join(f"x{i}" for i in range(40)), "500 terms"),
        (f"y ~ {names('x', 30)}^30", "500 terms"),
        (f"y ~ {names('x', 30)} %in% {names('z', 30)} * {names('u', 30)}", "500 terms"),
        ("y ~ I(" + "x + " * 200 + "x)", "too long"),
    ],
    ids=lambda text: text[:24],
)
def test_malformed_and_oversized_formulas(formula, message):
    with pytest.raises(FormulaError, match=message):
        parse_terms(split_formula(formula)[1])


def test_limits_on_categories_and_columns():
    frame = pd.DataFrame({"y": 1.0, "weight": 9.0, "id": range(1_100)}).eval("u = id % 50")
    design = SurveyDesign(frame.eval("v = id % 47"), "weight")
    with pytest.raises(DataError, match="1100 categories"):
        estimate("y ~ C(id)", design.data, design)
    with pytest.raises(FormulaError, match="1500 model columns"):
        estimate("y ~ C(u):C(v)", design.data, design)


PIECES = [*"xzg012+-*/:^~()|&.`'{}[], ", "I(", "log(", "C(", "==", "%in%"]


@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_gives_a_finite_estimate_or_a_named_error(text):
    frame = pd.DataFrame({"x": [1, 2, 4, 7], "z": [0, 1, 1, 0], "g": list("aabb"), "weight": 9})
    with contextlib.suppress(EstimationError):
        result = estimate(f"x ~ {text}", frame, SurveyDesign(frame, "weight"), method="glm")
        assert np.isfinite(result.to_frame()[["estimate", "se"]]).all(axis=None)
