"""Orders, dates, precision, keys and crossed totals keep their meaning, or are refused."""

import numpy as np
import pandas as pd
import pytest

from estimation import Donors, PopulationTotals, SurveyDesign, change, estimate, survey_estimate
from estimation.errors import DataError, DesignError, FormulaError
from estimation.formula import Expression, parse_terms, split_formula

ORDER = ["small", "medium", "large"]
DAYS = pd.Series(pd.to_datetime(["2022-06-09", "2022-06-30", "2022-07-01"]))
TABLE = pd.DataFrame(
    {
        "size": pd.Categorical(ORDER, ORDER, ordered=True),
        "before": pd.Categorical(["medium"] * 3, ORDER, ordered=True),
        "upside_down": pd.Categorical(ORDER, ORDER[::-1], ordered=True),
        "words": ORDER,
        "letters": ["S", "M", "L"],
        "band": ["1-9", "10-49", "250+"],
        "nace": ["C", "D.E", "G"],
        "quarter": ["2021Q4", "2022Q1", "2022Q2"],
        "day": DAYS,
        "iso": DAYS.dt.strftime("%Y-%m-%d 00:00"),
        "dotted": DAYS.dt.strftime("%d.%m.%Y"),
        "serial": [44721, 44742, 44743],
        "named": DAYS.dt.strftime("%d %b %Y"),
        "wave": ["pilot", "2022-06-30", "2022-09-30"],
    }
)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("size >= 'medium'", [0, 1, 1]),
        ("'medium' > C(size)", [1, 0, 0]),
        ("size > before", [0, 0, 1]),
        ("words <= before", [1, 1, 0]),
        ("nace >= 'D'", [0, 1, 1]),
        ("quarter < '2022Q2'", [1, 1, 0]),
        ("iso > '2022-06-30'", [0, 0, 1]),
        ("iso == day", [1, 1, 1]),
        ("wave == '2022-06-30'", [0, 1, 0]),
        ("size >= 'meduim'", "Did you mean 'medium'"),
        ("size > upside_down", "order their categories differently"),
        ("words >= 'medium'", "have no order"),
        ("letters >= 'M'", "have no order"),
        ("band >= '10-49'", "have no order"),
        ("dotted > '2022-06-30'", "text, not a date"),
        ("dotted == '2022-06-30'", "text, not a date"),
        ("named == '2022-06-30'", "text, not a date"),
        ("serial > '2022-06-30'", "check the types of serial"),
        ("dotted > '30.06.2022'", "to dates first"),
        ("day > '30.06.2022'", "like '2022-06-30'"),
    ],
)
def test_comparisons_follow_the_meaning_or_are_refused(term, expected):
    if isinstance(expected, str):
        with pytest.raises(DataError, match=f"in the survey.*{expected}"):
            Expression(f"I({term})").evaluate(TABLE, "the survey")
    else:
        assert list(Expression(f"I({term})").evaluate(TABLE, "the survey")) == expected


@pytest.mark.parametrize("kind", ["float32", "Float32", "float32[pyarrow]", "float64"])
def test_a_heap_in_single_precision_stays_on_its_threshold(kind):
    pay = pd.Series(np.r_[[25] * 15, [28.1] * 40, 30:75], dtype="float32").astype(kind)
    design = SurveyDesign(pd.DataFrame({"pay": pay, "w": 10}), "w")
    assert survey_estimate("pay", design, statistic="cdf:28.1").to_frame()["estimate"][0] == 0.55
    assert survey_estimate("I(pay == 28.1)", design).to_frame()["estimate"][0] == 0.4


@pytest.mark.parametrize("texts", [["40.5 p", "41 e", "42"], ["1.5", ": ", "2"]])
def test_numbers_with_official_marks_do_not_become_categories(texts):
    table = pd.DataFrame({"x": texts * 10, "y": range(30), "w": 10})
    for formula in ("x ~ y", "y ~ x"):
        with pytest.raises(DataError, match="'x' of the non-probability sample holds numbers"):
            estimate(formula, table, SurveyDesign(table, "w"), method="glm")
    assert len(survey_estimate("C(x)", SurveyDesign(table, "w")).to_frame()) == 3


def period(spell_donor=str, spell_unit=str, clusters=None):
    table = pd.DataFrame({"n": range(60), "y": np.arange(60) % 7, "w": 10})
    table["id"] = table["n"].map("{:03}".format)
    survey = table.assign(id=table["id"].map(spell_unit), key=table["n"])
    design = SurveyDesign(survey, "w", clusters=clusters, key="key" if clusters else "id")
    donors = Donors(table.assign(id=table["id"].map(spell_donor)), key="id")
    return estimate("y ~ n", donors, design, method="glm", variance="bootstrap", replicates=5)


@pytest.mark.parametrize(
    "slip",
    [
        {"spell_donor": int},
        {"spell_unit": float},
        {"spell_unit": "{} ".format},
        {"spell_unit": int, "clusters": "id"},
    ],
    ids=range(4),
)
def test_keys_that_are_spelt_anew_do_not_unpair_a_change(slip):
    earlier = period(clusters=slip.get("clusters"))
    with pytest.raises(DataError, match=r"Column 'id' has .* '000' in the earlier"):
        change(period(**slip), earlier)


def test_keys_that_are_new_or_differ_by_their_zeros_on_purpose_are_accepted():
    assert len(change(period(spell_unit="new {}".format), period())) == 1
    both = period(spell_unit=lambda key: {"000": "11"}.get(key, key))  # beside 011
    assert change(both, both)["se"][0] == pytest.approx(0, abs=1e-6)


FRAME = pd.DataFrame(
    {"a": list("ppq") * 200, "b": list("rrstt") * 120, "flag": np.arange(600) % 7 < 2}
).assign(x=np.arange(600) % 11)
CELLS = FRAME.groupby(["a", "b"]).size()


@pytest.mark.parametrize(
    ("formula", "totals"),
    [
        ("a * b", {"a": FRAME["a"].value_counts(), "b": FRAME["b"].value_counts(), "a:b": CELLS}),
        ("a * b", {"b:a": CELLS}),
        ("b * C(a)", {("a", "b"): CELLS.to_dict()}),
        ("a + b", {"a:b": pd.crosstab(FRAME["b"], FRAME["a"])}),
        ("a / b", {"a:b": CELLS.unstack().to_dict("index")}),
        ("a * flag", {"a:flag": FRAME[["a", "flag"]].value_counts()}),
        ("x * a", {"a": CELLS.groupby("a").sum(), "x:a": FRAME.groupby("a")["x"].sum()}),
    ],
    ids=range(7),
)
def test_crossed_totals_give_what_the_whole_population_gives(formula, totals):
    donors = FRAME[:130].assign(y=np.random.default_rng(1).normal(size=130))
    found, expected = (
        estimate(f"y ~ {formula}", donors, design, method="glm").to_frame()["estimate"][0]
        for design in (PopulationTotals(totals, 600), SurveyDesign(FRAME.assign(w=1), "w"))
    )
    assert found == pytest.approx(expected)


def test_crossed_totals_with_an_empty_cell_or_a_contradiction():
    shares = PopulationTotals.from_means({"a:b": {("p", "r"): 0.25, ("q", "s"): 0.75}}, 600)
    assert list(shares.means(["a[q]:b[r]", "b[s]"])) == [0, 0.75]
    with pytest.raises(DesignError, match=r"400 for 'a\[p\]', but others give 300"):
        PopulationTotals({"a": {"p": 300, "q": 300}, "a:b": CELLS}, 600)
    with pytest.raises(DesignError, match="a dimension for each category"):
        PopulationTotals({"a": CELLS}, 600)
    with pytest.raises(DesignError, match="Give a table of 'a:b'"):
        PopulationTotals({"a": {"p": 400, "q": 200}}, 600).means(["a[q]:b[s]"])


def test_a_long_formula_is_read_or_names_the_limit():
    names = [f"x{number}" for number in range(600)]
    assert len(parse_terms(" + ".join(names[:500]) + " - 1").terms) == 500
    assert len(split_formula(" + ".join(names[:500]) + " ~ 1")[0]) == 500
    with pytest.raises(FormulaError, match="limit of 500 terms"):
        parse_terms(" + ".join(names))
    with pytest.raises(FormulaError, match="nested too deeply"):
        parse_terms(":".join("x" * 2000))
