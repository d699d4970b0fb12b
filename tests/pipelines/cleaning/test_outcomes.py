"""Reading conditions, categories and numbers from offers as they really come."""

import hashlib
import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation import EstimationError
from pipelines.cleaning.offers import STANDARD, Offers, field_column
from pipelines.cleaning.places import no_counties
from pipelines.cleaning.records import batches
from pipelines.cleaning.values import offer_values
from pipelines.releases.release import settings_text
from pipelines.settings.project import Settings


def read(offers, name="x", **table):
    """Every offer is linked, with one place."""
    project = Settings(estimation={"outcomes": [name]}, outcomes={name: table})
    register, mapped = project.register, project.register.fields.mapped
    fields = {field_column(each): each for each in project.offer_fields}
    fields |= {each: mapped.get(each, "unmapped") for each in STANDARD if each != "key"}
    (batch,) = batches(offers, register)
    texts = {
        column: batch.texts(register.paths(each)).to_pylist() for column, each in fields.items()
    }
    cleaned = pd.DataFrame({"fate": "linked", "regon": "1", "vacancies": [1] * len(offers)})
    cleaned[["key", "linked_by", "received", "likeness"]] = None
    flat = Offers(pd.DataFrame(texts, dtype="category"), register)
    return offer_values(flat, cleaned, no_counties(), project, date(2022, 6, 30))


def values(found, name="x"):
    return [None if pd.isna(each) else each for each in found.values[f"value_{name}"]]


def having(field, *values):
    return [{field: value} for value in values]


CODES = having("kodZawodu", "RPd057|522301", "RPd057|011101", 11101, "RPd057|257000", "brak", None)


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        ({"equals": "522301"}, [1, 0, 0, 0, 0, 0]),
        ({"equals": "RPd057|522301"}, [1, 0, 0, 0, 0, 0]),
        ({"starts_with": ["5", "25"]}, [1, 0, 0, 1, 0, 0]),
        ({"contains": "57"}, [0, 0, 0, 1, 0, 0]),
        ({"at_least": 500000}, [1, 0, 0, 0, None, 0]),
    ],
)
def test_a_code_is_compared_without_its_dictionary(test, expected):
    assert values(read(CODES, field="kodZawodu", **test)) == expected


def test_occupations_to_any_number_of_digits():
    found = read(CODES, "occupation", digits=3)
    assert values(found, "occupation") == ["522", "011", "011", "257", None, None]
    assert list(found.values["occupation"][:4]) == ["5", "0", "0", "2"]


def test_a_list_meets_a_condition_if_an_element_does():
    lists = (["Angielski", "niemiecki"], ["niemiecki"], [{"jezyk": "angielski"}], [], None)
    offers = [{"wymagania": {"wymaganiaKonieczne": {"jezyki": each}}} for each in lists]
    assert values(read(offers, field="jezyki", equals="angielski")) == [1, 0, 1, 0, 0]


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ({"field": "unused"}, "no offer has a value in unused"),
        ({"field": "lists", "equals": "a"}, "no offer has a value in lists"),
        ({"field": "unused", "kind": "number"}, "no offer has a value in unused"),
        ({"field": "shifts", "kind": "number"}, "no linked offer has a usable shifts"),
        ({"field": "shifts"}, "no value of shifts is yes or no, such as 'jedna zmiana'"),
        ({"field": "shifts", "equals": "jedna zmaina"}, "(nearest: 'jedna zmiana', 'inna')"),
        ({"none_of": [{"field": "shifts", "equals": "dwie"}]}, "no offer has 'dwie' in shifts"),
    ],
)
def test_what_could_only_be_zero_or_one_is_unavailable(table, reason):
    shifts = ("jedna zmiana", "inna", None)
    found = read([{"unused": None, "lists": [], "shifts": each} for each in shifts], **table)
    assert values(found) == [None] * 3
    assert reason in found.outcomes.unavailable["x"]


def test_one_misspelt_value_of_several_is_reported():
    found = read(having("a", "dwie", "trzy"), field="a", equals=["dwie", "trzi"])
    assert values(found) == [1, 0]
    assert found.outcomes.unmatched == {"x": ["no offer has 'trzi' in a (nearest: 'trzy', 'dwie')"]}


def test_free_text_is_never_quoted():
    offers = having("zakresObowiazkow", "Pytać o Sekretną")
    for test in ({"contains": "Sekretny"}, {"at_least": 1}):
        found = read(offers, field="zakresObowiazkow", **test)
        assert "Sekretną" not in f"{found.outcomes.unavailable} {found.outcomes.missing.to_csv()}"


def test_a_category_has_one_spelling_and_no_contact_details():
    offers = having("a", "Inna", "inna", "inna ", "Ruch  ciągły", ["b", "a"], "x@example.org", None)
    found = read(offers, kind="category", field="a", levels=["ruch ciągły"])
    assert values(found) == [*["inna"] * 3, "ruch ciągły", "a + b", None, None]
    assert found.outcomes.missing["example"].isna().all()


def test_a_number_outside_its_limits_is_missing():
    found = read(having("a", 40, "37,5", 400, "dużo", None), kind="number", field="a", at_most=80)
    assert values(found) == [40, 37.5, None, None, None]
    assert list(found.outcomes.missing["example"].fillna("")) == ["", "dużo", "400"]


@pytest.mark.parametrize(
    ("other", "numbers", "at_least_two"),
    [("800", [None, 800], [None, 1]), ("1,5", [2.5, 1.5], [1, 0]), ("0,625", [2.5, 0.625], [1, 0])],
)
def test_a_comma_before_three_digits_is_decimal_only_if_the_field_shows_it(
    other, numbers, at_least_two
):
    offers = having("a", "2,500", other)
    assert values(read(offers, kind="number", field="a")) == numbers
    assert values(read(offers, field="a", at_least=2)) == at_least_two


def test_a_whole_number_and_a_fraction_are_not_run_together():
    found = read(having("a", "37 1/2", "37½", "1 / 2", "½", "1 500"), kind="number", field="a")
    assert values(found) == [None, None, 0.5, 0.5, 1500]


@settings(max_examples=20)
@given(st.lists(st.tuples(*[st.sampled_from([True, False, None, "?"])] * 2), max_size=8))
def test_a_combination_is_missing_only_if_the_unreadable_value_decides_it(pairs):
    pairs = [(True, True), *pairs]
    offers, tests = [{"a": a, "b": b} for a, b in pairs], [{"field": "a"}, {"field": "b"}]
    for key, rule in (("all_of", all), ("none_of", lambda pair: not any(pair))):
        answers = [
            {rule([guess if each == "?" else each for each in pair]) for guess in (True, False)}
            for pair in pairs
        ]
        expected = [each.pop() if len(each) == 1 else np.nan for each in answers]
        np.testing.assert_array_equal(read(offers, **{key: tests}).values["value_x"], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = { kind = 'category', field = 'zakresObowiazkow' }", "personal data, or free text"),
        ("a = { kind = 'category', field = 'stanowisko' }", "personal data, or free text"),
        ("a = { kind = 'number', field = 'danePracodawcy.nip' }", "personal data"),
        ("a = { kind = 'categroy', field = 'x' }", "Did you mean 'category'"),
        ("occupation.digits = 7", "code has 6"),
        ("occupation.levels = ['5']", "'5' is not a code of 2"),
        ("pay = { at_least = 20, at_most = 10 }", "at_least must be below"),
    ],
)
def test_an_outcome_that_cannot_be_published_is_refused(text, message):
    with pytest.raises(EstimationError, match=message):
        Settings(outcomes=tomllib.loads(text))


FORMAT_1 = """
survey = { strata = ["size"], replicate_weights = { columns = ["w1", "w2"], kind = "jackknife" } }
cleaning.exclude.agency = { field = "pracaTymczasowa" }
estimation = { outcomes = ["pay"], domains = ["occupation"], totals = { 2022Q2 = { a = 1 } } }
outcomes.pay.all_of = [{ field = "a", at_least = 1 }, { field = "b", equals = "ż" }]
estimators.own = { method = "pmm_a", k = 3 }
publication.min_employers = 5
"""


def test_a_format_1_file_keeps_its_own_outcome_and_its_record():
    def checksum(text):
        return hashlib.sha256(settings_text(Settings(**tomllib.loads(text))).encode()).hexdigest()

    assert Settings(**tomllib.loads(FORMAT_1)).outcome_specs["pay"].kind == "condition"
    assert checksum("").startswith("5e90251efadc55c20e52")
    assert checksum(FORMAT_1).startswith("3beb6bd4e65e794b1f7b")
    assert checksum("cleaning.absent_fields = 'kraj'") != checksum("")
    assert checksum("outcomes.occupation.digits = 1") != checksum("outcomes.occupation.digits = 3")
