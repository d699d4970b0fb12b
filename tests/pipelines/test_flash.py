"""The flash: its drift, and its way through the machinery of the quarters."""

import shutil
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pipelines.common.errors import InputError, WarehouseError
from pipelines.common.periods import Month
from pipelines.estimating.drift import drift_scale, past_drifts, unsettled, with_drift
from pipelines.publishing import status
from pipelines.publishing.decisions import approve
from pipelines.publishing.publish import Request, publish
from pipelines.settings.flash import Flash
from pipelines.stages.lists import TABLES, period_build
from tests.pipelines.warehouse.conftest import command  # noqa: F401

JUNE, NAMES = Month(2022, 6), {"outcome": "y", "statistic": "mean"}


def test_the_drift_is_the_spread_of_past_revisions_on_their_scale():
    random, quarters = np.random.default_rng(1), 4000
    scale = random.uniform(0.5, 2, quarters)
    revision = random.normal(0, 0.03 * scale)
    past = pd.DataFrame({"quarter": range(quarters), "revision": revision, "scale": scale})
    past = past.assign(**NAMES)
    assert past_drifts(past, Flash())["drift"].item() == pytest.approx(0.03, rel=0.1)
    assert past_drifts(past[:3], Flash()).empty
    assert past_drifts(past.assign(revision=0.0), Flash())["drift"].item() == 0.005
    assert unsettled(past_drifts(past.assign(revision=0.0), Flash()), Flash()).empty


@pytest.mark.parametrize(("known", "drift", "degrees"), [(0, 0.02, np.inf), (1, 0.01, 5)])
def test_the_interval_includes_the_drift_of_the_bases_age(known, drift, degrees):
    figure = pd.DataFrame([NAMES | {"estimate": 0.5, "se": 0.01, "ci_low": 0.47, "ci_high": 0.52}])
    drifts = pd.DataFrame([NAMES | {"drift": 0.01, "quarters": 5}])[:known]
    scale = drift_scale(figure["estimate"], pd.Series([True]), 12)
    (row,) = with_drift(figure, scale, drifts, Flash(), 0.95).itertuples()
    margin = 2 * drift * stats.t.ppf(0.975, degrees)  # four quarters double it
    assert (row.se, row.is_assumed) == (pytest.approx(np.hypot(0.01, 2 * drift)), not known)
    assert row.ci_low == pytest.approx(0.5 - np.hypot(0.03, margin))
    assert row.ci_high == pytest.approx(0.5 + np.hypot(0.02, margin))


def test_it_says_that_a_published_quarter_is_missing(project):
    with pytest.raises(InputError, match="needs a published quarter"):
        publish(period_build(project.settings, JUNE))


@pytest.fixture(scope="module")
def base_template(project_template, project_in, tmp_path_factory):
    project = project_in(shutil.copytree(project_template, tmp_path_factory.mktemp("base") / "p"))
    project.edit('["naive", "pmm_a", "dr"]', '["bridged"]\noverlap_quarters = 4')
    project.edit('["ukrainian"]', '["single_shift", "pay"]')
    project.publish("2022Q1")
    return project.folder


@pytest.fixture
def based(base_template, project_in, tmp_path):
    """2022Q1 is published."""
    return project_in(shutil.copytree(base_template, tmp_path / "based"))


def flash(project, **request):
    return publish(period_build(project.settings, JUNE), Request(reports=False, **request))


def test_a_flash_touches_no_quarterly_table_and_is_set_beside_the_final_figure(based):
    quarterly = [name for name, table in TABLES.items() if "date" not in table.columns]
    before = {name: based.query(f"FROM {name}") for name in quarterly}
    (based.folder / "synthetic/2022Q1/survey.csv").unlink()  # the release has all that is needed
    assert flash(based).number == flash(based).number == 1
    for name, table in before.items():
        pd.testing.assert_frame_equal(based.query(f"FROM {name}"), table, obj=name)
    figures = based.query("FROM flash_estimates").set_index(["outcome", "statistic"])
    assert not [name for _, name in figures.index if "total" in name]
    assert set(figures["base_quarter"]) == {"2022Q1"} and (figures["se"] >= figures["drift"]).all()
    assert figures["caveats"].str.contains("assumed_drift").all()

    based.publish("2022Q2")
    figure = "outcome = 'single_shift' AND statistic = 'vacancy_share'"
    (row,) = based.query(f"FROM flash_revisions WHERE {figure}").itertuples()
    early = figures.loc["single_shift", "vacancy_share"]
    final = based.query(f"FROM estimates WHERE quarter = '2022Q2' AND {figure}")["estimate"].item()
    assert (row.quarter, row.flash, row.final) == ("2022Q2", early["estimate"], final)
    assert row.covered == (early["ci_low"] <= final <= early["ci_high"])
    assert set(
        based.build("2022Q2").table("earlier_overlap", "earlier_employers")["earlier_quarter"]
    ) == {"2022Q1"}


@pytest.mark.slow
def test_a_draft_is_refused_once_its_base_has_been_revised(based):
    flash(based, draft=True)
    survey = based.folder / "synthetic/2022Q1/survey.csv"
    pd.read_csv(survey, dtype=str)[1:].to_csv(survey, index=False)
    based.publish("2022Q1")
    with pytest.raises(WarehouseError, match="no longer the latest published"):
        approve(based.settings, JUNE, "an approver")


@pytest.mark.slow
def test_a_doubtful_base_gets_a_caveat_or_a_refusal(based):
    based.append('[[breaks]]\nquarter = "2022Q2"\nreason = "A new law."\noutcomes = "pay"')
    based.append("[flash]\nold_base_months = 2\nmax_register_change = 0")
    caveats = flash(based).table("flash_estimates").groupby("outcome")["caveats"].first()
    assert all("old_base" in each and "register_changed" in each for each in caveats)
    assert "series_break" in caveats["pay"] and "series_break" not in caveats["single_shift"]
    based.append("max_base_months = 2")
    with pytest.raises(InputError, match="2022Q1, ended 3 months earlier"):
        flash(based)


@pytest.mark.parametrize(("year", "due"), [(2022, ["2022-07"]), (2024, [])])
def test_status_awaits_only_a_flash_that_the_service_would_make(based, monkeypatch, year, due):
    monkeypatch.setattr(status, "now", lambda zone: datetime(year, 8, 15, tzinfo=zone))
    based.append("[flash]\nenabled = true")
    states = status.quarter_states(based.settings)
    assert [each.quarters for each in states if "Q" not in each.quarters] == due


@pytest.mark.slow
def test_a_flash_is_drafted_approved_shown_and_withdrawn_like_a_quarter(based, command):  # noqa: F811
    assert "No offers for 2023-02" in command(based, "flash", "2023-02-28")[1]
    based.append('[publication]\napproval = "manual"')
    assert flash(based, unattended=True).is_draft and based.query("FROM flash_estimates").empty
    assert "2022-06   draft" in command(based, "status")[1]
    code, said = command(based, "publish", "2022-06-30", "--by", "an approver")
    assert code == 0 and "Flash of 2022-06-30" in said, said
    assert (based.warehouse / "reports/2022-06/bulletin.en.html").exists()
    assert "Nothing has changed" in command(based, "flash", "2022-06-30")[1]
    assert command(based, "verify")[0] == 0

    assert command(based, "withdraw", "2022-06-30", "--reason", "A bad night.")[0] == 0
    assert based.query("FROM flash_estimates").empty
    assert not (based.warehouse / "reports/2022-06").exists()
    assert based.query("FROM flash_provenance")["withdrawal_reason"].item() == "A bad night."
