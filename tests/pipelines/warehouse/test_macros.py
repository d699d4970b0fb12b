"""The SQL macros against numpy, on a small table of offers."""

import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pipelines.common import sql
from pipelines.disclosure.rules import is_sensitive
from pipelines.settings.publication import Publication
from pipelines.warehouse.macros import create_macros
from tests.pipelines.warehouse.helpers import install_duckdb

REPLICATES, RULES = 30, Publication()
EVERY_MACRO = """
    SELECT size, svy_mean(shift, o), svy_total(1, o), svy_quantile(pay, 0.5, o),
        svy_diff(pay, private = 1, o)
    FROM weighted_offers o WHERE quarter = '2022Q2' AND occupation LIKE '7%' GROUP BY ALL ORDER BY 1
"""


def make_offers(count=1_500):
    """Two quarters of the same offers, whose pay rises by about 100."""
    rng = np.random.default_rng(0)
    employer = rng.integers(600, size=count)
    places = rng.geometric(0.5, count)
    weight = places * rng.lognormal(1, 0.3, count)
    factors = (0.5 + 0.5 * rng.poisson(1, (600, REPLICATES)))[employer]
    first = pd.DataFrame(
        {
            "quarter": "2022Q1",
            "employer": employer.astype(str),
            "legal_unit": (employer // 2 * 2).astype(str),
            "size": np.array(list("SML"))[employer % 3],
            "private": employer // 3 % 2,
            "occupation": rng.choice(["721204", "722308", "522301"], count),
            "shift": 1.0 * (rng.random(count) < 0.7),
            "pay": np.where(rng.random(count) < 0.8, rng.lognormal(8.3, 0.3, count), np.nan),
            "places": places,
            "weight": weight,
            "replicates": list((weight[:, None] * factors).astype("float32")),
            "resampling": "1/30/0/30",
            "headline_quality": "good",
        }
    )
    second = first.assign(quarter="2022Q2", pay=first["pay"] + rng.normal(100, 50, count))
    return pd.concat([first, second], ignore_index=True)


OFFERS = make_offers()
LATEST = OFFERS[OFFERS["quarter"] == "2022Q2"]


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    path = tmp_path_factory.mktemp("macros") / "wakat.duckdb"
    with sql.connect(path.parent, path) as connection:
        connection.register("rows", OFFERS)
        connection.execute("CREATE TABLE weighted_offers AS FROM rows")
        # Another quarter may have more replicates.
        create_macros(connection, "(SELECT '1/35/0/35' AS resampling)", RULES, 0.95, ["2022Q3"])
    return path


@pytest.fixture(scope="module")
def ask(database):
    with duckdb.connect(database, read_only=True) as connection:

        def answer(call, where="quarter = '2022Q2'", table="weighted_offers"):
            query = f"SELECT {call} FROM {table} o WHERE {where}"
            return connection.execute(query).fetchall()[0][0]

        answer.connection = connection
        yield answer


def weights_of(rows):
    return np.column_stack([rows["weight"], np.stack(rows["replicates"])])


def means(rows, values):
    known = values.notna()
    return values[known].to_numpy(float) @ weights_of(rows[known]) / weights_of(rows[known]).sum(0)


def figure(replicated):
    se = np.sqrt(4 * np.mean((replicated[1:] - replicated[0]) ** 2))
    return pytest.approx((replicated[0], se), rel=1e-7)


def pair(found):
    return found["estimate"], found["se"]


def test_the_four_macros_in_one_grouped_query(ask):
    found = ask.connection.execute(EVERY_MACRO).fetchall()
    groups = LATEST[LATEST["occupation"].str[0] == "7"].groupby("size")
    for (_, mean, total, median, gap), (_, rows) in zip(found, groups, strict=True):
        paid, private = rows.dropna(subset="pay"), rows["private"] == 1
        assert pair(mean) == figure(means(rows, rows["shift"]))
        assert pair(total) == figure(weights_of(rows).sum(axis=0))
        pay = [means(rows, rows["pay"].where(side)) for side in (private, ~private)]
        assert pair(gap) == figure(pay[0] - pay[1])
        assert mean["employers"] == total["employers"] == rows["employer"].nunique()
        assert median["employers"] == paid["employer"].nunique()
        assert gap["employers"] == paid.groupby("private")["employer"].nunique().min()
        for each in mean, total, median, gap:
            assert 1.9 < (each["ci_high"] - each["ci_low"]) / (2 * each["se"]) < 2.7
            assert each["ci_low"] < each["estimate"] < each["ci_high"]


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_quantile_has_woodruffs_interval(ask, share):
    paid = LATEST.dropna(subset="pay")

    def quantile(level):
        return np.quantile(paid["pay"], level, weights=paid["weight"], method="inverted_cdf")

    below = means(paid, paid["pay"] <= quantile(share))
    margin = stats.t.ppf(0.975, REPLICATES) * 2 * np.sqrt(np.mean((below[1:] - below[0]) ** 2))
    found = ask(f"svy_quantile(pay, {share}, o)")
    limits = [found[name] for name in ("ci_low", "estimate", "ci_high")]
    assert limits == list(quantile([share - margin, share, share + margin]))


def test_a_quantile_on_a_heap_is_never_called_good(ask):
    found = ask("svy_quantile(greatest(pay, 4000), 0.2, o)")
    assert (found["estimate"], found["se"], found["quality"]) == (4000, 0, "caution")


def test_two_quarters_are_compared_with_their_covariance(ask):
    found = ask("svy_diff(pay, quarter = '2022Q2', o)", "true")
    earlier = OFFERS.drop(LATEST.index)
    assert pair(found) == figure(means(LATEST, LATEST["pay"]) - means(earlier, earlier["pay"]))
    assert found["se"] < 0.1 * ask("svy_mean(pay, o)")["se"]


def test_a_change_across_a_break_is_marked(ask):
    later = "(SELECT * REPLACE (replace(quarter, 'Q1', 'Q3') AS quarter) FROM weighted_offers)"
    call = "svy_diff(pay, quarter = '2022Q2', o).quality"
    assert [ask(call, "true"), ask(call, "true", later)] == ["good", "bias_risk"]


def test_pooling_quarters_is_right_or_refused(ask):
    assert pair(ask("svy_mean(pay, o)", "true")) == figure(means(OFFERS, OFFERS["pay"]))
    with pytest.raises(duckdb.Error, match="cannot add up quarters"):
        ask("svy_total(1, o)", "true")
    unpaired = "(SELECT * REPLACE (quarter AS resampling) FROM weighted_offers)"
    for call in "mean(pay", "quantile(pay, 0.5", "diff(pay, quarter = '2022Q2'":
        with pytest.raises(duckdb.Error, match="differ in their seed"):
            ask(f"svy_{call}, o)", "true", unpaired)
    by_quarter = f"SELECT quarter, svy_total(1, o), svy_mean(pay, o) FROM {unpaired} o GROUP BY ALL"
    assert len(ask.connection.execute(by_quarter).fetchall()) == 2


@pytest.mark.parametrize("share", ["0", "50", "NULL"])
def test_a_quantile_needs_a_share(ask, share):
    with pytest.raises(duckdb.Error, match="between 0 and 1"):
        ask(f"svy_quantile(pay, {share}, o)")


@pytest.mark.parametrize("call", ["mean(pay", "total(pay", "quantile(pay, 0.5", "diff(pay, shift"])
def test_no_offers_give_no_figure_and_one_employer_no_error(ask, call):
    nothing = ask(f"svy_{call}, o)", "pay IS NULL AND quarter = '2022Q2'")
    assert list(nothing.values()) == [None, None, None, None, 0, "unreliable", False]
    both_kinds = LATEST.dropna(subset="pay").groupby("employer")["shift"].nunique().idxmax()
    one = ask(f"svy_{call}, o)", f"employer = '{both_kinds}' AND quarter = '2022Q2'")
    assert one["estimate"] and list(one.values())[1:] == [None, None, None, 1, "unreliable", True]


def test_a_share_that_no_offer_lacks_still_has_an_interval(ask):
    found = ask("svy_mean(places > 0, o)", "quarter = '2022Q2' AND employer LIKE '1_'")
    assert found["estimate"] == pytest.approx(1) and found["ci_high"] == pytest.approx(1)
    assert found["ci_low"] < 0.7


def test_quality_follows_the_offices_limits_and_the_headline(ask):
    def quality(call, employers=600, headline="good"):
        table = f"(SELECT * REPLACE ('{headline}' AS headline_quality) FROM weighted_offers)"
        where = f"quarter = '2022Q2' AND employer::INT < {employers}"
        return ask(f"svy_mean({call}, o)", where, table)["quality"]

    assert [quality("pay", n) for n in (600, 40, 12)] == ["good", "caution", "unreliable"]
    assert quality("places = 7") == "unreliable"
    assert quality("pay", headline="bias_risk") == "bias_risk"


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_a_cell_is_sensitive_by_the_same_rule_as_a_published_one(ask, seed):
    rng = np.random.default_rng(seed)
    rows = LATEST[:300].assign(
        cell=rng.integers(70, size=300),
        legal_unit=rng.integers(8, size=300).astype(str),
        places=np.ceil(rng.lognormal(0, 2, 300)).astype(int),
    )
    ask.connection.register("cells", rows)
    found = ask.connection.execute(
        "SELECT cell, svy_mean(shift, o).suppressed, svy_total(shift, o).suppressed "
        "FROM cells o GROUP BY ALL ORDER BY 1"
    ).fetchall()
    assert found == [
        (
            cell,
            *(is_sensitive(own["places"] * x, own["legal_unit"], RULES) for x in (1, own["shift"])),
        )
        for cell, own in rows.groupby("cell")
    ]
    assert {row[1] for row in found} == {True, False}


def test_an_analysts_own_macro_keeps_its_name(tmp_path):
    with sql.connect(tmp_path) as connection:
        connection.execute("CREATE MACRO svy_mean(x) AS avg(x)")
        for _ in range(2):
            [note] = create_macros(connection, "(SELECT '1/2/0/2' AS resampling)", RULES, 0.95)
            assert "wakat's is wakat_svy_mean" in note
        assert connection.execute("SELECT svy_mean(2)").fetchall() == [(2,)]


@pytest.mark.slow
@pytest.mark.parametrize("version", ["1.1", "1.4"])
def test_old_clients_give_the_same_answers(ask, database, tmp_path, version):
    install_duckdb(version, tmp_path)
    script = (
        f"import duckdb; assert duckdb.__version__.startswith('{version}'); "
        f"print(duckdb.connect({str(database)!r}, True).execute({EVERY_MACRO!r}).fetchall())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    for old, new in zip(eval(printed), ask.connection.execute(EVERY_MACRO).fetchall(), strict=True):
        assert list(old[1:]) == [pytest.approx(each) for each in new[1:]]
