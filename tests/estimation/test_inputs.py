"""The tables, column types and gaps that people have."""

import contextlib
import datetime as dt
import re
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation import (
    Parts,
    PopulationTotals,
    ReplicateWeights,
    SurveyDesign,
    agreement,
    compare,
    estimate,
    sensitivity,
    survey_estimate,
)
from estimation.design.missing import usable
from estimation.errors import DataError, DesignError, EstimationError


def figures(formula, donors, design):
    table = estimate(formula, donors, design, method=["glm", "dr_gee"]).to_frame()
    return table[["estimate", "se"]].to_numpy()


@pytest.mark.parametrize(
    "convert",
    [pa.table, pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), duckdb.from_df],
    ids=["pyarrow", "polars", "lazy", "duckdb"],
)
def test_other_libraries_tables(convert, few_donors, few_units):
    expected = figures("y ~ x + g", few_donors, SurveyDesign(few_units, "weight", "stratum"))
    design = SurveyDesign(convert(few_units), "weight", "stratum")
    np.testing.assert_allclose(figures("y ~ x + g", convert(few_donors), design), expected)


def test_values_in_place_of_names(few_donors, few_units):
    units = few_units.set_axis(np.arange(60)[::-1])
    expected = figures("y ~ x", few_donors, SurveyDesign(units, "weight", ["stratum", "g"]))
    for weights, strata in [
        (units["weight"].sort_values(), pd.Index(["stratum", "g"])),
        (units["weight"].to_numpy(), units[["stratum", "g"]]),
        (list(units["weight"]), [units["stratum"], "g"]),
        (pl.from_pandas(units["weight"]), list(units["g"] + units["stratum"].astype(str))),
    ]:
        found = figures("y ~ x", few_donors, SurveyDesign(units, weights, strata))
        np.testing.assert_allclose(found, expected)
    with pytest.raises(DataError, match="index"):
        SurveyDesign(units, units["weight"].set_axis(range(1, 61)))


def test_subsets_of_a_table_with_a_repeated_index(few_units):
    units = few_units.set_axis(np.arange(60) % 30)
    high, first = units["x"] > 0, (units["g"] == "a").astype("bool[pyarrow]")
    design = SurveyDesign(units, "weight").subset(high).subset(first)
    assert list(design.rows) == list(np.flatnonzero(high & first))
    with pytest.raises(DesignError, match="true or false"):
        design.subset(first.mask(high))


def test_series_as_totals(few_donors, few_units):
    donors, units = (each.assign(f=each["x"] > 0) for each in (few_donors, few_units))
    counts = {name: 20 * units[name].value_counts() for name in "gf"}
    found = figures("y ~ g + f", donors, PopulationTotals(counts, 1_200))
    expected = figures("y ~ g + f", donors, SurveyDesign(units.assign(weight=20), "weight"))
    np.testing.assert_allclose(found[:, 0], expected[:, 0])


START = pd.Timestamp("2022-01-01")
NUMBERS = {
    **{
        name: lambda v, name=name: v.astype(name)
        for name in ("uint8", "Int16", "float16", "Float32", "int64[pyarrow]", "Sparse[int]", "O")
    },
    "decimal": lambda v: v.map(Decimal),
    "arrow decimal": lambda v: v.map(Decimal).astype(pd.ArrowDtype(pa.decimal128(9, 2))),
    "duration": lambda v: pd.to_timedelta(v, unit="D"),
    "arrow duration": lambda v: pd.to_timedelta(v, unit="D").astype("duration[s][pyarrow]"),
    "timestamp": lambda v: pd.to_datetime(v, unit="D"),
    "zoned": lambda v: pd.to_datetime(v, unit="D", utc=True).dt.tz_convert("Europe/Warsaw"),
    "date": lambda v: pd.to_datetime(v, unit="D").dt.date,
    "arrow date": lambda v: pd.to_datetime(v, unit="D").dt.date.astype("date32[pyarrow]"),
}
FLAGS = ["bool", "boolean", "bool[pyarrow]", "O"]
TEXTS = ["O", "category", "string[pyarrow]", pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))]


@pytest.mark.parametrize("place", range(len(NUMBERS)), ids=NUMBERS)
def test_every_type_gives_the_figures_of_plain_numbers(place, few_donors, few_units):
    donors, units = (each.assign(f=1.0 * (each["x"] > 0)) for each in (few_donors, few_units))
    expected = figures("y ~ v + f + g", donors, SurveyDesign(units, "weight"))
    units = units.assign(
        v=list(NUMBERS.values())[place](units["v"].astype(int)),
        f=(units["x"] > 0).astype(FLAGS[place % 4]),
        g=units["g"].astype(TEXTS[place % 4]),
    )
    found = figures("y ~ v + f + g", donors, SurveyDesign(units, "weight"))
    np.testing.assert_allclose(found, expected)


def test_dates_and_times_in_terms(few_donors, few_units):
    donors, units = (
        each.assign(
            day=START + pd.to_timedelta(each["v"], unit="D"),
            hour=[dt.time(int(hour)) for hour in each["z"]],
        )
        for each in (few_donors, few_units)
    )
    design = SurveyDesign(units.assign(day=units["day"].dt.date), "weight")
    for terms, same in {"C(day)": "C(v)", "I(day > '2022-01-03')": "I(v > 2)", "hour": "z"}.items():
        np.testing.assert_allclose(*(figures(f"y ~ {t}", donors, design) for t in (terms, same)))


ODD = [None, 3, 2.5, True, "", "g", b"g", [], ["g", None], [[1], [2, 3]], {"g": 1}, {"g"}, object()]
ODD += [np.ones(4), np.ones((4, 2)), pd.Series([[1]] * 4), pd.Index([]), len]
ODD += [pd.Series([1, "a", 2.5, START]), pd.DataFrame(), pd.NA, range(4), pa.array([1, 2, 3, 4])]
ARGUMENTS = "data weights strata clusters fpc poisson joint_probabilities replicate_weights key"
ARGUMENTS += " single_unit_strata calibrated_on poststrata design_weights missing"


@pytest.mark.parametrize("argument", ARGUMENTS.split())
def test_no_argument_gives_a_raw_error(argument):
    units = pd.DataFrame({"w": [2, 3, 4, 5], "g": list("aabb"), "id": range(4)})
    for odd in ODD:
        with contextlib.suppress(EstimationError):
            SurveyDesign(**{"data": units, "weights": "w", argument: odd})


@pytest.mark.parametrize(
    "call",
    [
        lambda design, odd: design.subset(odd),
        lambda design, odd: design.split(odd, "w"),
        lambda design, odd: design.split(design.data, odd),
        lambda design, odd: Parts(design.data, odd).of(design.data),
        lambda design, odd: Parts(design.data, "id", odd).of(design.data),
        lambda design, odd: survey_estimate(odd, design),
        lambda design, odd: survey_estimate("id", design, by=odd, statistic=odd),
        lambda design, odd: agreement(design.data, design, odd, key=odd),
        lambda design, odd: agreement(design.data, design, "w", by=odd),
        lambda design, odd: sensitivity("id ~ 1", design.data, design, odds=odd),
        lambda _, odd: compare(odd, odd, 0.9),
        lambda _, odd: PopulationTotals(odd, 9),
        lambda _, odd: PopulationTotals.from_means({"x": odd}, 9),
        lambda _, odd: PopulationTotals({}, odd),
        lambda _, odd: ReplicateWeights(columns=odd, scale=odd),
    ],
)
def test_nor_does_any_other_call(call):
    design = SurveyDesign(pd.DataFrame({"w": [2, 3, 4, 5], "id": range(4)}), "w", key="id")
    for odd in ODD:
        with contextlib.suppress(EstimationError):
            call(design, odd)


@given(st.lists(st.booleans(), min_size=8, max_size=8).filter(lambda lost: 0 < sum(lost) < 8))
def test_dropped_survey_rows_stay_in_the_variance_as_zeros(lost):
    units = pd.DataFrame({"w": 5.0, "x": np.where(lost, np.nan, np.arange(1, 9))})
    whole = SurveyDesign(units, "w", missing="drop")
    _, _, design, (warning,) = usable(pd.DataFrame({"x": [1, 2]}), whole, ["x"], [], "error")
    variance = design.variance(5 * design.data[["x"]].to_numpy())
    assert variance == pytest.approx(8 * np.var(5 * units["x"].fillna(0), ddof=1))
    assert f"{sum(lost)} of 8 survey rows" in str(warning)
    assert f"{sum(lost) / 8:.1%} of the weight" in str(warning)


def test_missing_values_as_a_category():
    frame = pd.DataFrame({"w": 5, "g": ["a", None, "b"], "code": [1, 2, None]})
    design = SurveyDesign(frame, "w", missing="category")
    donors, kept, design, _ = usable(frame, design, ["g", "code"], [], "category", ["code"])
    for table in (donors, design.data, design.whole().data):
        assert table[["g", "code"]].to_numpy().tolist() == [
            ["a", "1"],
            ["(missing)", "2"],
            ["b", "(missing)"],
        ]
    assert kept.all()
    with pytest.raises(DataError, match=r"Write C\(code\)"):
        usable(frame, design, ["code"], [], "category")


def test_a_flag_with_gaps_in_one_sample_keeps_matching_the_other():
    design = SurveyDesign(pd.DataFrame({"w": 5, "f": [True, False]}), "w")
    gappy = pd.DataFrame({"f": [1, None, 0]})
    donors, _, design, _ = usable(gappy, design, ["f"], [], "category", ["f"])
    assert (list(donors["f"]), list(design.data["f"])) == (["1", "(missing)", "0"], ["1", "0"])


def test_the_manuals_example_runs(monkeypatch):
    monkeypatch.chdir(root := Path(__file__).parents[2])
    (example,) = re.findall(r"```python\n(.*?)```", (root / "docs/designs.md").read_text(), re.S)
    exec(example, names := {})
    assert (names["result"].to_frame()["se"] > 0).all()
