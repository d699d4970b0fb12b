"""The SQL's repairs and check digits, against python-stdnum."""

import re

import duckdb
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stdnum.pl import nip, regon

from pipelines.countries.country import Country


def digits(count):
    return st.integers(0, 10**count - 1).map(lambda number: str(number).zfill(count))


def checked(module):
    return lambda stem: stem + module.calc_check_digit(stem)


LEGAL = digits(8).map(checked(regon))
LOCAL = st.tuples(LEGAL, digits(4)).map("".join).map(checked(regon))
NUMBERS = st.one_of(
    LEGAL,
    LOCAL,
    LEGAL.map(lambda number: number + "00000"),
    digits(9).flatmap(lambda stem: st.sampled_from([stem + last for last in "0123456789"])),
    st.integers(1, 15).flatmap(digits),
    st.builds(str.__mul__, digits(1), st.integers(7, 14)),
)
SPELLINGS = st.sampled_from(
    [
        str,
        lambda number: number.removeprefix("0"),
        lambda number: number.removeprefix("00"),
        lambda number: f"PL {number[:3]}-{number[3:]} ",
        lambda number: f"{number[:3]}.{number[3:-2]}.{number[-2:]}",
    ]
)
TEXTS = st.builds(lambda spell, number: spell(number), SPELLINGS, NUMBERS) | st.text("ab -/ą")


@pytest.fixture(scope="module")
def repair():
    connection = duckdb.connect()
    connection.execute(Country().identifier_macros)

    def repair(pairs):
        regons, nips = (pa.array(column, pa.string()) for column in zip(*pairs, strict=True))
        connection.register("offers", pa.table({"regon": regons, "nip": nips}))
        return connection.execute("""
            SELECT offer_employer(a),
                CASE WHEN is_tax_number(b) THEN b WHEN is_misplaced_tax_number(a) THEN a END
            FROM (SELECT unless_placeholder(compact(regon)) AS a,
                unless_placeholder(compact(nip)) AS b FROM offers)
        """).fetchall()

    return repair


def expected(regon_text, nip_text):
    first, second = (re.sub("[^0-9]", "", text) for text in (regon_text, nip_text))
    first, second = (number if len(set(number)) > 1 else "" for number in (first, second))
    padded = first.zfill({7: 9, 8: 9, 12: 14, 13: 14}.get(len(first), 0))
    if len(padded) == 14 and padded.endswith("00000"):
        padded = padded[:9]
    return (
        padded if regon.is_valid(padded) else None,
        next(filter(nip.is_valid, (second, first)), None),
    )


@settings(max_examples=20)
@given(st.lists(st.tuples(TEXTS, TEXTS), min_size=30, max_size=30))
def test_repair_agrees_with_stdnum(repair, pairs):
    assert repair(pairs) == [expected(*pair) for pair in pairs]


def test_what_spreadsheets_and_typists_do(repair):
    cases = {
        ("12345675.0", "5260250274,00"): ("012345675", "5260250274"),
        ("1,23456785E+8", "5.260250274e9"): (None, None),
        ("000000000", "1111111111"): (None, None),
        ("5260250274", None): (None, "5260250274"),
        (None, "100.000.10.00"): (None, "1000001000"),
    }
    assert repair(list(cases)) == list(cases.values())
