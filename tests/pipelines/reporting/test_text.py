"""The catalogue, numbers, plurals and rounding."""

import math
import re
from datetime import date
from pathlib import Path

import pytest
from babel.messages.extract import DEFAULT_KEYWORDS, extract_from_dir
from babel.messages.frontend import parse_mapping_cfg
from babel.messages.pofile import read_po
from hypothesis import given
from hypothesis import strategies as st

from estimation import CAVEATS, METHODS
from pipelines import reporting
from pipelines.reporting.content.figures import Figure, rounded_in_order
from pipelines.reporting.pages.charts import Scale, map_scale
from pipelines.reporting.text import glossary
from pipelines.reporting.text.language import Language
from pipelines.settings.methods import PAPER_ESTIMATORS

PACKAGE = Path(reporting.__file__).parent


def forms(text):
    return (text,) if isinstance(text, str) else tuple(text)


def test_the_catalogue_has_every_message_and_no_other():
    with (PACKAGE / "locale/babel.cfg").open() as file:
        methods, _ = parse_mapping_cfg(file)
    keywords = DEFAULT_KEYWORDS | {"translatable": None}
    used = {forms(each[2])[:2] for each in extract_from_dir(PACKAGE, methods, keywords=keywords)}
    with (PACKAGE / "locale/pl.po").open("rb") as file:
        messages = [message for message in read_po(file) if message.id]
    assert {forms(message.id) for message in messages} == used
    for message in messages:
        assert not message.fuzzy and len(forms(message.string)) == (
            3 if message.pluralizable else 1
        )
        fields = set(re.findall(r"\{\w+\}", forms(message.id)[0]))
        for text in forms(message.string):
            assert text and set(re.findall(r"\{\w+\}", text)) == fields, message.id


def test_every_code_of_the_product_has_its_words():
    assert glossary.PUBLIC_CAVEATS.keys() == CAVEATS.keys()
    assert glossary.METHODS.keys() >= METHODS.keys() | PAPER_ESTIMATORS.keys()


def test_polish_numbers_and_dates():
    polish, english = Language("pl"), Language("en")
    assert polish.number(-1234567.25, 2) == "−1\xa0234\xa0567,25"
    assert english.number(1234567, -3, signed=True) == "+1,235,000"
    assert english.number(-2.1e-15, 1) == "0.0"
    assert polish.date(date(2022, 9, 30)) == "30 września 2022 r."


@pytest.mark.parametrize(
    ("count", "words"),
    [
        (1, "było 1 wolne miejsce"),
        (3, "były 3 wolne miejsca"),
        (12, "było 12 wolnych miejsc"),
        (21, "było 21 wolnych miejsc"),
        (1024, "były 1024 wolne miejsca"),
    ],
)
def test_polish_plurals(count, words):
    assert words in Language("pl").ngettext(
        "On {day} there was an estimated {value} job vacancy {interval}.",
        "On {day} there were an estimated {value} job vacancies {interval}.",
        count,
        day="",
        value=count,
        interval="",
    )


@pytest.mark.parametrize(
    ("unit", "estimate", "se", "rounded"),
    [
        ("count", 294_294.0, 12_032, 294_000),
        ("count", 294_294.0, 25_000, 290_000),
        ("count", 340.0, 2_500, 300),  # not 0
        ("share", 0.59712, 0.017, 0.597),
        ("share", 0.59712, 0.3, 0.60),
        ("share", 2.1e-15, 1e-16, 0),
        ("money", 3414.667, 0, 3415),
        ("number", 39.87654, 1e-12, 39.88),
    ],
)
def test_a_figure_is_rounded_to_match_its_error(unit, estimate, se, rounded):
    assert Figure(unit, estimate, se).rounded == rounded


@given(st.lists(st.tuples(st.floats(3000, 4000), st.floats(0, 900)), min_size=5, max_size=5))
def test_rounding_keeps_quantiles_in_order(pairs):
    figures = rounded_in_order([Figure("money", *pair) for pair in sorted(pairs)])
    assert [each.rounded for each in figures] == sorted(each.rounded for each in figures)


@given(
    st.sampled_from(["share", "rate", "count", "money", "number"]),
    st.floats(-18, 4),
    st.floats(-5, 4),
    st.sampled_from([1, -1]),
)
def test_a_change_is_significant_only_if_its_printed_limits_show_it(unit, near, spread, sign):
    low, se = 10**near, 10**spread
    limits = sorted([sign * low, sign * (low + 4 * se)])
    change = Figure(unit, sign * (low + 2 * se), se, *limits, is_change=True)
    assert change.is_significant == bool(round(low, change.decimals))
    assert change.is_significant or low < 0.01


@pytest.mark.parametrize(
    ("quality", "caveats", "marks"),
    [
        ("good", (), []),
        ("bias_risk", ("model_misfit", "very_imprecise", "skewed"), ["unreliable", "bias_risk"]),
        ("bias_risk", ("model_misfit", "small_sample"), ["caution", "bias_risk"]),
        ("unreliable", ("a_code_that_has_gone",), ["unreliable"]),
    ],
)
def test_a_risk_of_bias_hides_no_other_mark(quality, caveats, marks):
    assert Figure("share", 0.5, quality=quality, caveats=caveats).marks == marks


@given(st.lists(st.floats(-1e7, 1e7).map(lambda x: round(x, 3)), min_size=1), st.integers(2, 6))
def test_an_axis_holds_its_values(values, steps):
    scale = Scale.over([*values, math.nan], steps=steps)
    assert scale.low < scale.high and len(scale.ticks) <= steps + 1
    assert all(-0.01 <= float(scale.at(each)[:-1]) <= 100.01 for each in values)


def test_a_map_does_not_shade_noise():
    def shades(se):
        figures = [Figure("money", value, se) for value in range(5000, 5500, 50)]
        return {map_scale(figures).shade(each.rounded) for each in figures}

    assert len(shades(se=10)) == 5 and len(shades(se=180)) == 3
