"""Pay as employers really type it. The amounts of 2018 are modelled on a real download's."""

from datetime import date

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.cleaning.pay import read_pay
from pipelines.cleaning.pay_texts import PayTexts
from pipelines.countries.country import Country
from pipelines.settings.outcomes import Pay
from pipelines.settings.register import Register, StandardFields

HOURS = 40 * 52 / 12
CBOP, POLAND = Register(kind="cbop"), Country()
BOARD = Register(kind="json", fields={"key": "id", "employer": "firm", "places": "posts"})
ELSEWHERE = Country(code="CZ", currency="CZK", timezone="Europe/Prague")
MONTHLY, HOURLY = "Czasowy ze stawką miesięczną", "Czasowo-premiowy ze staw. godz"


def read(rows, day="2018-12-31", register=CBOP, country=POLAND, outcome=None):
    table = pd.DataFrame(rows).reindex(columns=[*StandardFields.model_fields, "received"])
    return read_pay(table.astype("str"), register, country, date.fromisoformat(day), outcome)


def typed(pay, system=MONTHLY, time="1", hours="40", **others):
    return {"pay": pay, "pay_period": system, "working_time": time, "weekly_hours": hours} | others


CASES = {
    "as_stated": [
        (typed("od 7\xa0000 PLN"), 7000),
        (typed("do 5 000 PLN", None, None, None), 5000),
        (typed("2\xa0845 - 3\xa0350 PLN"), 3097.5),
        (typed("od 3 500 do 4 200,50 PLN", "Akordowy", "nie dotyczy"), 3850.25),
        (typed("4.500,00 zł brutto", time="1 etat"), 4500),
        (typed("od 1 850 PLN"), 1850),
        (typed("od 16 PLN", HOURLY, "0.5", "20"), 16 * HOURS),
        (typed("85 PLN", None, pay_with_rate="85 PLN/godz."), 85 * HOURS),
        (typed("72 000 PLN", "Czasowy ze stawką roczną"), 6000),
        (typed("1 200 PLN", "Czasowy ze stawką tygodniową"), 5200),
        (typed("450 PLN", time="1/8", hours="5"), 3600),
        (typed("2 000 PLN", time="0,5 etatu", hours="20"), 4000),
        (typed("od 2 127 PLN", hours="25"), 2127),  # a teacher's full post
        (typed("od 1 500 PLN", received="2015-03-01"), 1500),
    ],
    "read_as_hourly": [
        (typed("od 15 PLN"), 15 * HOURS),
        (typed("od 28 PLN", "Akordowy"), 28 * HOURS),
        (typed("od 18,5 PLN", "Czasowy ze stawką tygodniową"), 18.5 * HOURS),
        (typed("od 13,7 PLN", time="0", hours=None), 13.7 * HOURS),
    ],
    "read_as_monthly": [
        (typed("od 2 100 PLN/godz", HOURLY), 2100),
        (typed("3 000 - 4 000 PLN", HOURLY), 3500),
        (typed("od 2 400 PLN/godz", HOURLY, "0.75", "30"), 3200),
        (typed("od 1 050 PLN", "Czasowy ze stawką tygodniową", "0.5", "20"), 2100),
        (typed("od 3 000 PLN", "Czasowy ze stawką roczną"), 3000),
    ],
    "by_weekly_hours": [
        (typed("od 2 500 PLN", time="0"), 2500),
        (typed("do 525 PLN", time="0", hours="10"), 2100),
        (typed("od 1 050 PLN", time=None, hours="20"), 2100),
        (typed("od 1 512 PLN", hours="30"), 2016),
    ],
    "full_time_minimum": [
        (typed("od 2 100 PLN", time="0.1", hours="4"), 2100),
        (typed("do 2 250 PLN", time="0.5", hours="20"), 2250),  # that of the next day
    ],
    "absent": [(typed(None), None)],
    "unreadable": [
        *((typed(text), None) for text in ("od 30 do 5 000 PLN", "3 000 PLN netto", "tel. 600")),
        (typed("150 PLN/dzień"), None),
        (typed("4 000 PLN", time="różny", hours=None), None),
        (typed("2 520 PLN", time="0", hours="0"), None),
    ],
    "absurd": [
        (typed("od 200 PLN", "Ryczałtowy"), None),
        (typed("120 PLN", None), None),  # a day's pay
        (typed("od 1 050 PLN"), None),
        (typed("od 1 500 PLN"), None),
        *((typed(text), None) for text in ("0 PLN", "od 1 PLN/godz", "od 102 100 PLN")),
    ],
    "ambiguous": [
        (typed("od 537,11 PLN", time="0", hours="4"), None),  # of 40 hours, or a teacher's 18
        (typed("od 2 127 PLN", time="0.125", hours="5"), None),
        (typed("2 500 - 4 000 PLN", time="0.5", hours="20"), None),
    ],
}


def test_every_decision():
    cases = [(decision, *case) for decision, each in CASES.items() for case in each]
    found = read([row for _, row, _ in cases])
    assert [(each, row) for each, (_, row, _) in zip(found["decision"], cases, strict=True)] == [
        (decision, row) for decision, row, _ in cases
    ]
    assert list(found["pay"].fillna(0)) == pytest.approx([pay or 0 for *_, pay in cases])


def test_the_minimum_is_that_of_the_reference_day_and_hourly_for_an_hourly_amount():
    texts = [
        "od 2 100 PLN",
        "2 121 PLN",
        "do 2 122 PLN",
        "2 100 - 3 000 PLN",
        "13,8 PLN",
        "od 14 PLN",
    ]
    rows = [*map(typed, texts), typed("od 1 050 PLN", time="0.5"), typed(None)]
    found = read(rows)
    assert list(found["at_minimum"].astype("Int8").fillna(-1)) == [1, 1, 0, 0, 1, 0, 1, -1]
    assert list(found["lower_bound"].astype("Int8").fillna(-1)) == [1, 0, 0, 0, 0, 1, 1, -1]
    assert read(rows, "2019-03-31")["at_minimum"][[2, 5]].all()
    assert read([typed("9 000 PLN")], "2040-03-31")["at_minimum"].isna().all()


def test_the_users_limits_replace_the_plausible_ones():
    rows = [typed("40 000 PLN"), typed("1 200 PLN"), typed("3 000 PLN")]
    wide = Pay(kind="number", field="x", at_least=1000, at_most=100_000)
    assert list(read(rows)["pay"].fillna(0)) == [0, 0, 3000]
    assert list(read(rows, outcome=wide)["pay"]) == [40_000, 1200, 3000]


def test_without_a_minimum_wage_pay_stands_as_stated_unless_it_is_far_from_all_the_rest():
    rows = [
        {"pay_from": "30000", "pay_to": "40000"},
        {"pay_from": "31000.5", "pay_to": "0"},
        {"pay_to": "28000", "pay_period": "MONTHLY"},
        {"pay_from": "200", "pay_period": "per hour"},
        {"pay_from": "33333.333333"},
        {"pay_from": "200"},
        {"pay_from": "9000", "pay_period": "fortnight"},
        {"pay_from": "0", "pay_to": "0"},
    ]
    found = read(rows, register=BOARD, country=ELSEWHERE)
    assert list(found["pay"][:5]) == pytest.approx(
        [35000, 31000.5, 28000, 200 * HOURS, 33333.33333]
    )
    assert list(found["lower_bound"][:3]) == [False, True, False]
    assert list(found["decision"][5:]) == ["absurd", "unreadable", "absent"]
    assert found["pay"][5:].isna().all()


@given(st.integers(100, 10**8), st.floats(1, 9), st.sampled_from([" ", "\xa0", ".", ""]))
def test_a_range_is_its_midpoint_however_thousands_are_marked(low, times, mark):
    high = int(low * times)
    texts = (f"{each // 100:,}".replace(",", mark) + f",{each % 100:02}" for each in (low, high))
    quote = PayTexts(CBOP.words, POLAND).quote("od {} do {} PLN".format(*texts))
    assert quote.amount == pytest.approx((low + high) / 200)


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(2100, 10_000), st.booleans(), st.booleans()), min_size=20))
def test_usual_pay_is_recovered_whichever_period_it_is_marked_with(jobs):
    rows = [
        typed(f"{pay / HOURS if by_hour else pay:.2f} PLN", HOURLY if marked_hourly else MONTHLY)
        for pay, by_hour, marked_hourly in jobs
    ]
    assert list(read(rows)["pay"]) == pytest.approx([pay for pay, *_ in jobs], abs=0.87)
