"""Programs written for version 0.1.0 keep working, and keep their figures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import estimation
from estimation import errors
from tests.estimation.released_calls import CALLS, ERRORS, EXPORTS

FIGURES = pd.read_csv(
    Path(__file__).parents[1] / "data" / "released_figures.csv", dtype={"level": str}
)


def test_every_name_is_still_there():
    assert set(EXPORTS.split()) <= set(estimation.__all__)
    assert set(ERRORS.split()) <= set(vars(errors))


@pytest.mark.parametrize("name", CALLS)
def test_calls_give_the_same_figures(name, donors, survey):
    expected = FIGURES[FIGURES["call"] == name].drop(columns="call").dropna(axis=1, how="all")
    found = CALLS[name](donors, survey)
    assert set(expected.columns) <= set(found.columns)
    # Limits are left out: they were normal ones, and now allow for the degrees of freedom.
    for column in expected.columns.drop(["ci_low", "ci_high"]):
        if expected[column].dtype.kind == "f":
            np.testing.assert_allclose(
                found[column], expected[column], rtol=1e-6, atol=1e-9, err_msg=column
            )
        else:
            assert list(found[column]) == list(expected[column])


def test_known_totals_weigh_the_same_in_every_replicate():
    totals = estimation.PopulationTotals({"x1": 2000}, 1000)
    assert totals.replicate_weights(np.arange(3, dtype=np.uint64)).tolist() == [[1000] * 3]


def test_a_donor_keeps_its_key_in_any_order_of_rows(donors):
    named = donors.assign(id=donors.index)
    forward, backward = (estimation.Donors(each, key="id").keys for each in (named, named[::-1]))
    assert len(set(forward)) == len(donors) and list(forward) == list(backward[::-1])
