from datetime import date

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.common.errors import WakatError
from pipelines.common.periods import Month, Quarter, parse_period


@given(st.dates(date(2003, 1, 1), date(2090, 1, 1)), st.integers(-9, 9))
def test_periods_agree_with_pandas(day, steps):
    for kind, frequency in ((Quarter, "Q"), (Month, "M")):
        own, theirs = kind.of(day) + steps, pd.Period(day, frequency) + steps
        assert (str(own), own.last_day) == (str(theirs), theirs.end_time.date())
        assert own.year_earlier.first_day == theirs.start_time.date().replace(year=own.year - 1)
        assert parse_period(str(own)) == own


def test_a_flash_comes_before_the_quarter_that_ends_with_it():
    names = ["2022-05", "2022-06", "2022Q2", "2022-07"]
    assert [str(each) for each in sorted(map(parse_period, reversed(names)))] == names
    assert Month(2022, 2) != Quarter(2022, 2)


def test_a_flash_is_of_a_months_last_day():
    assert parse_period("2024-02-29") == Month(2024, 2)
    with pytest.raises(WakatError, match="That is 2024-02-29"):
        parse_period("2024-02-28")
