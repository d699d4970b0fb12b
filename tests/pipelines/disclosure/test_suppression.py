"""Each way of learning one employer's vacancies from a quarter's figures, and what stops it."""

import pandas as pd
import pytest

from pipelines.publishing.decisions import withdraw
from tests.pipelines.disclosure.offices import (
    QUARTER,
    joined,
    ordinary,
    release_of,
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
