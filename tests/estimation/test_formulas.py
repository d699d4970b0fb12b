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
from estimation.formula.parse import expand_dot, parse_terms, split_formula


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


# weighted.mean(predict(lm(formula, donors[1:200, ]), survey), survey$weight), with R's splines
FROM_R = {
    "y ~ poly(x1, 3)": 6.555405627,
    "y ~ poly(x1, 2, raw=TRUE) * I(x3 > 2)": 6.695570534,
    "y ~ bs(x2, df=5)": 5.242145309,
    "y ~ bs(x1, knots=c(1, 2.5), degree=2)": 6.66464369,
    "y ~ ns(x2, 4) + x1": 6.346235968,
    "y ~ x1 + offset(2 * x2)": 6.133589589,
}


@pytest.mark.parametrize("formula", FROM_R)
def test_polynomials_splines_and_offsets_are_those_of_r(formula, donors, design):
    table = estimate(formula, donors[:200], design, method="glm").to_frame()
    assert table["estimate"][0] == pytest.approx(FROM_R[formula], rel=1e-8)


@pytest.mark.parametrize("name", ["class", "lambda", "in", "not", "None", "api.stu", "a b", "µ"])
def test_any_name_can_be_a_column(name, few_donors):
    frame = few_donors.assign(**{name: few_donors["v"], "a_b": 0, "api_stu": 0})
    bare = name if name not in ("not", "None", "a b") else f"`{name}`"
    terms = parse_terms(f"{bare} + C(`{name}`) + I(2 * {bare} + a_b + api_stu):x")
    plain, category, doubled, _ = (each.evaluate(frame, "") for each in terms.factors)
    assert (terms.columns[0], terms.factors[0].text) == (name, name)
    assert (plain == frame["v"]).all() and (doubled == 2 * plain).all()
    assert list(category.cat.categories) == [1, 2, 3, 4, 5]
    assert parse_terms(expand_dot("~ .", frame[[name]], None, ())).columns == [name]


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("y ~ .", "x z g v"),
        ("I(v > 2) + y ~ . - z + I(x * .5)", "x g"),
        ("y ~ .^2 + I(g == '.')", "x z g v"),
    ],
)
def test_the_dot_is_every_shared_column(formula, columns, few_donors, few_units):
    units = few_units.assign(y=0, w=1)
    written = expand_dot(formula, few_donors, units, SurveyDesign(units, "w").design_columns)
    assert parse_terms(split_formula(written)[1]).columns == columns.split()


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
        ("y ~ poly(x, z)", "Write it like"),
        ("y ~ bs(x, df=2)", "Write it like"),
        ("y ~ poly(x, 2)[3]", "not allowed"),
        ("y ~ log(poly(x, 2))", "not allowed"),
        ("y ~ ns(x, 50):ns(z, 50)", "500 terms"),
        ("y ~ g:offset(x)", "part of an interaction"),
        ("poly(y, 2) ~ x", "on the right"),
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


PIECES = [
    *"xzg012+-*/:^~()|&.`'{}[], ",
    "I(",
    "log(",
    "C(",
    "==",
    "%in%",
    "poly(",
    "bs(",
    "offset(",
]


@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_gives_a_finite_estimate_or_a_named_error(text):
    frame = pd.DataFrame({"x": [1, 2, 4, 7], "z": [0, 1, 1, 0], "g": list("aabb"), "weight": 9})
    with contextlib.suppress(EstimationError):
        result = estimate(f"x ~ {text}", frame, SurveyDesign(frame, "weight"), method="glm")
        assert np.isfinite(result.to_frame()[["estimate", "se"]]).all(axis=None)
