"""Work that is kept between calls must never stand in for that of other data."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation import Bootstrap, Donors, SurveyDesign, estimate
from estimation.arrays import distinct_rows
from estimation.remembering import forget, remembered


def samples():
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"id": [f"u{n}" for n in range(500)], "x": rng.normal(size=500)})
    units["g"] = rng.choice(["a", "b", "c"], 500)
    units["y"] = units["x"] + rng.normal(size=500)
    units["kind"] = np.where(units["y"] > 1, "high", np.where(units["y"] < 0, "low", "middle"))
    return units[:300].copy(), units[200:].drop(columns=["y", "kind"]).assign(weight=20.0)


def figures(donors, survey, outcomes="y"):
    return estimate(
        f"{outcomes} ~ x + g",
        Donors(donors, key="id"),
        SurveyDesign(survey, "weight", key="id"),
        method=["nn", "pmm_a", "glm", "ipw_gee", "dr", "bridged"],
        by="g",
        statistic=["mean", "total"],
        variance=Bootstrap(replicates=20, linearise="all"),
    ).to_frame(overall=True)


def test_equal_arguments_are_computed_once_and_others_anew():
    seen = []

    @remembered
    def total(values):
        seen.append(values.tolist())
        return values.sum()

    values = np.array([1, 2])
    assert [total(values), total(values.copy())] == [3, 3]
    values[0] = 5
    assert total(values) == 7
    assert total(values.view(np.uint64).reshape(2, 1)) == 7
    assert seen == [[1, 2], [5, 2], [[5], [2]]]


def test_large_arguments_are_not_kept():
    fresh = remembered(lambda values: object())
    assert fresh(np.zeros(10)) is fresh(np.zeros(10))
    assert fresh(np.zeros(1_000_000)) is not fresh(np.zeros(1_000_000))


def test_a_table_changed_in_place_gives_the_figures_of_a_first_call():
    donors, survey = samples()
    before = figures(donors, survey)
    for column, value in [("x", 3.0), ("g", "c"), ("id", "u499")]:
        donors.loc[donors.index[donors[column] != value][0], column] = value
        after = figures(donors, survey)
        assert not after.equals(before)
        forget()
        pd.testing.assert_frame_equal(after, before := figures(donors, survey), check_exact=True)


def test_responses_that_share_their_weights_have_the_errors_that_each_has_alone():
    donors, survey = samples()
    donors["z"] = donors["y"] ** 2
    together = figures(donors, survey, "y + z + kind")
    for name in ("y", "z", "kind"):
        alone, own = figures(donors, survey, name), together[together["outcome"] == name]
        for column in ("estimate", "se", "se_v1", "se_v2", "df", "ci_low"):
            np.testing.assert_allclose(own[column], alone[column], rtol=1e-9)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(1, 60), st.lists(st.sampled_from([1, 3, 10**6]), min_size=1, max_size=20))
def test_distinct_rows_are_numpys(rows, spreads):
    rng = np.random.default_rng(rows)
    columns = [rng.integers(-(n % 2), spread, rows) for n, spread in enumerate(spreads)]
    columns = [each / 2 if n % 3 == 2 else each for n, each in enumerate(columns)]
    table = np.column_stack(columns)
    example, place = distinct_rows(columns, rows)
    expected, expected_place = np.unique(table, axis=0, return_inverse=True)
    np.testing.assert_array_equal(table[example], expected)
    np.testing.assert_array_equal(place, expected_place)
