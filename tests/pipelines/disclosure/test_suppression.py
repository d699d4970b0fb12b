"""Each way of learning one employer's vacancies from a quarter's figures, and what stops it."""

import pandas as pd
import pytest

from pipelines.disclosure.suppression import Suppression
from pipelines.publishing.decisions import withdraw
from tests.pipelines.disclosure.offices import (
    QUARTER,
    joined,
    ordinary,
    release_of,
    samples_of,
    write_inputs,
    write_settings,
)

NO_VACANCY = [0] * 16


@pytest.fixture
def settings(tmp_path):
    return write_settings(tmp_path)


def test_three_local_units_of_one_company_are_one_employer(settings):
    assert not release_of(joined(ordinary(), "10", [40, 30, 30]), settings).withheld
    branches = joined(ordinary(), "10", [40, 30, 30], one_company=True)
    assert "10" in release_of(branches, settings).withheld


def test_the_second_largest_cannot_work_out_the_largest(tmp_path):
    units = joined(ordinary(), "12", [84, 15, 1])
    assert "12" in release_of(units, write_settings(tmp_path)).withheld
    assert not release_of(units, write_settings(tmp_path, rules="p_percent = 0")).withheld


def test_a_complement_that_is_too_small_is_not_enough(settings):
    units = joined(joined(ordinary(), "14", [137]), "16", [2, 2, 2, 2])
    totals = release_of(units, settings).totals
    public = totals["estimate"][~totals["suppressed"]]
    assert public["all"] - public.drop("all").sum() >= 1.1 * 137


@pytest.mark.parametrize(
    "complement", [[5, 6, 7, 8, *NO_VACANCY], [50, 51, 52, 53]], ids=["small", "even"]
)
def test_variances_do_not_add_up_to_a_withheld_one(tmp_path, complement):
    units = joined(joined(ordinary(), "14", [137, 1, 2, *NO_VACANCY]), "16", complement)
    totals = release_of(units, write_settings(tmp_path, strata=("size", "region"))).totals
    variances = totals["se_analytic"] ** 2
    assert variances["all"] == pytest.approx(variances.drop("all").sum())
    assert variances["14"] ** 0.5 == pytest.approx(137, rel=0.01)
    public = variances[~totals["suppressed"]]
    assert (public["all"] - public.drop("all").sum()) ** 0.5 >= 1.1 * 137


def test_an_error_that_is_nearly_one_employers_count_is_withheld(settings):
    units = joined(ordinary(), "14", [137, 20, 20, 20, 20])
    release = release_of(units, settings)
    assert release.totals["se_analytic"]["14"] == pytest.approx(137, rel=0.1)
    assert "14" in release.withheld
    units.loc[units["region"] == "14", "weight"] = 3.0  # each now stands for others like it
    assert not release_of(units, settings).withheld


def rows(outcome, domain, levels, categories=(None,), **more):
    cells = pd.MultiIndex.from_product([levels, categories], names=["level", "category"])
    return cells.to_frame(index=False).assign(
        **{"outcome": outcome, "domain": domain, "statistic": "total", "n_nonprob": 99} | more
    )


def test_a_rate_is_withheld_where_one_employer_has_the_posts(settings):
    units = joined(ordinary(), "10", [3, 3, 3, 0]).assign(occupied_posts=10)
    units.loc[units.index[-1], "occupied_posts"] = 900
    table = pd.concat([rows(name, "region", ["10"]) for name in ("vacancies", "vacancy_rate")])
    assert list(Suppression(samples_of(units, settings)).of_survey(table)) == [False, True]


def test_a_coverage_does_not_single_out_the_one_employer_outside_the_register(settings):
    units = joined(ordinary(), "10", [7, 8, 9, 10, 11])
    units["in_cbop"] = (units["vacancies"] > 0) & (units.index % 7 != 0)
    assert (~units["in_cbop"][units["region"] == "10"]).sum() == 1
    suppression = Suppression(samples_of(units, settings))
    assert not suppression.shared and suppression.of_agreement(rows(None, "region", ["10"])).all()


def test_a_quantile_needs_legal_units_beyond_it(tmp_path):
    units = joined(joined(ordinary(), "10", [1] * 9, one_company=True), "10", [5, 5, 5, 5])
    samples = samples_of(units.assign(value_pay=4000.0), write_settings(tmp_path, outcomes=["pay"]))
    table = rows("pay", "region", ["10", "10"], statistic=["vacancy_mean", "vacancy_median"])
    assert list(Suppression(samples).of_estimates(table.assign(n_nonprob=13))) == [False, True]


def test_the_counties_of_work_do_not_add_up_to_a_withheld_region_of_work(tmp_path):
    """Region B has two employers and C is its complement, so one of its counties must go too."""
    units = ordinary().query("vacancies > 0").reset_index(drop=True)
    counties = ["B1"] * 2 + ["C1"] * 9 + ["C2"] * 9 + ["A1"] * 5
    county = pd.Series(counties + ["A2"] * (len(units) - len(counties)))
    units = units.assign(value_work_county=county, value_work_region=county.str[0])
    levels = {"work_county": sorted(set(county)), "work_region": list("ABC")}
    settings = write_settings(tmp_path, domains=[], outcomes=levels)
    table = pd.concat([rows(name, None, [None], levels[name]) for name in levels])
    flags = Suppression(samples_of(units, settings, levels)).of_estimates(table)
    assert set(table["category"][flags]) in ({"B", "B1", "C", each} for each in ("C1", "C2"))


def test_a_domain_of_offers_does_not_add_up_to_a_total_that_the_survey_withholds(tmp_path):
    units = joined(ordinary(), "14", [137] + [60] * 12)
    units["surveyed"] = units.index <= 360  # so the survey has one employer there
    units["work_region"] = ["A", "B"] * 186 + ["A"]
    settings = write_settings(tmp_path, domains=["region", "region:work_region"])
    table = rows("single_shift", "region:work_region", ["14:A", "14:B"])
    assert Suppression(samples_of(units, settings)).of_estimates(table).all()


def before_and_after():
    """The revision makes region 16 dearer to withhold than region 18."""
    units = joined(joined(ordinary(), "14", [137]), "16", [40, 41, 42, 43])
    units = joined(units, "18", [30, 35, 40, 45, 50])
    return units, joined(units, "16", [2, 2])


def test_a_revision_keeps_the_complement_of_the_release_before(settings):
    before, after = before_and_after()
    first = release_of(before, settings)
    assert first.withheld == {"14", "16"} and release_of(after, settings).withheld == {"14", "18"}
    assert release_of(after, settings, [first]).withheld == {"14", "16"}


def test_a_cell_that_an_earlier_release_shows_is_no_complement(settings):
    """Only the total that the new employer moved can then hide it."""
    first = release_of(ordinary(), settings)
    second = release_of(joined(ordinary(), "14", [137]), settings, [first])
    assert second.withheld == {"14", "all"} and not second.exposed


def test_what_an_earlier_release_gives_away_is_reported_and_looser_rules_apply_at_once(tmp_path):
    units = joined(ordinary(), "12", [84, 15, 1])
    lax = write_settings(tmp_path, rules="p_percent = 0")
    strict = write_settings(tmp_path)
    second = release_of(units, strict, [release_of(units, lax)])
    assert "12" in second.withheld and second.exposed == ["region 12"]
    assert not release_of(units, lax, [release_of(units, strict)]).withheld


@pytest.mark.slow
def test_the_public_files_of_two_releases_give_nothing_away(tmp_path, project_in):
    def run(units):
        write_inputs(tmp_path, units)
        return project.publish(str(QUARTER), report=True).number

    def public(folder):
        path = project.warehouse / "reports" / folder / "survey_estimates.csv"
        table = pd.read_csv(path, dtype={"level": str}).query("outcome == 'vacancies'")
        return table.set_index(table["level"].fillna("all"))["estimate"]

    settings, project = write_settings(tmp_path), project_in(tmp_path)
    before, after = before_and_after()
    assert [run(before), run(before), run(after), run(after)] == [1, 1, 2, 2]
    known = public("2022Q2").fillna(public("2022Q2-r1"))
    assert set(known.index[known.isna()]) == {"14", "16"}

    withdraw(settings, QUARTER, "a test", "It takes both releases down.")
    assert run(after) == 3
    assert set(public("2022Q2").isna().loc[lambda flags: flags].index) == {"14", "18"}
