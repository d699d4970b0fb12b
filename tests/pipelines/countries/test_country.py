"""A country with a folder, and one with none."""

from datetime import date

import pandas as pd
import pytest

from estimation import EstimationError
from pipelines.countries.country import Country


@pytest.mark.parametrize(
    ("day", "month"),
    [
        ("2014-12-31", None),
        ("2018-12-31", 2100),
        ("2023-06-30", 3490),
        ("2023-07-01", 3600),
        ("2024-12-31", 4300),
        ("2026-12-31", 4806),
        ("2040-01-01", None),
    ],
)
def test_the_minimum_wage_in_force(day, month):
    wage = Country().minimum_wage(date.fromisoformat(day))
    assert (wage and wage.month) == month


def test_the_user_extends_the_minimum_wages_and_the_last_one_holds_for_a_year():
    country = Country(minimum_wages={"2040-01-01": {"month": 9000}})
    assert country.minimum_wage(date(2040, 12, 31)).month == 9000
    assert country.minimum_wage(date(2041, 1, 1)) is None
    assert country.minimum_wage(date(2018, 1, 1)).hour == 13.7


def test_only_a_known_country_has_local_units():
    employers = pd.Series(["123456785", "12345678512347"])
    other = Country(code="CZ", currency="CZK", timezone="Europe/Prague")
    assert Country().legal_units(employers).nunique() == 1
    assert other.legal_units(employers).equals(employers)
    assert (other.regions, other.wages, other.languages) == ({}, {}, ("en",))


@pytest.mark.parametrize(
    ("table", "message"),
    [({"code": "CZ"}, "currency"), ({"timezone": "Europe/Praha"}, "not a time zone")],
)
def test_a_country_that_is_not_whole_is_refused(table, message):
    with pytest.raises(EstimationError, match=message):
        Country(**table)
