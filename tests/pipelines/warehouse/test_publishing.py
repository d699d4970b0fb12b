import hashlib
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pipelines.common import files
from pipelines.common.errors import InputError, SettingsError, WarehouseError, user_message
from pipelines.publishing.publish import publish
from pipelines.stages.lists import TABLES
from tests.pipelines.warehouse.helpers import rewrite

FRAME, SURVEY = "synthetic/frame.csv", "synthetic/2022Q1/survey.csv"
HEADLINE = "SELECT * FROM headline_estimates WHERE statistic = 'mean' ORDER BY quarter"


def raise_small_weights(survey):
    weights = survey["weight"].astype(float)
    return survey.assign(weight=weights.mask(weights < 3, 1.2 * weights))


@pytest.fixture(scope="module")
def both(project_template, project_in, tmp_path_factory):
    """Two quarters, the later one first, under a lax umask and in a folder with an awkward name."""
    folder = shutil.copytree(project_template, tmp_path_factory.mktemp("both") / "it's [a=1] żółw")
    project = project_in(folder)
    project.append('donor_links = ["pmm_a"]')
    umask = os.umask(0)
    try:
        project.publish("2022Q2")
        project.publish("2022Q1")
    finally:
        os.umask(umask)
    return project


def test_the_contracts_tables_hold_every_quarter(both):
    figure = "estimate, se, cv, ci_low, ci_high, se_with_v2, se_analytic, n_nonprob, n_survey"
    contract = {
        "estimates": ("outcome, estimator, statistic", figure),
        "domain_estimates": ("outcome, estimator, statistic, domain, level", figure),
        "offer_fates": ("fate", "offers, vacancies"),
        "cbop_units": ("regon", "vacancies, ukrainian, size, employees"),
        "survey_units": ("regon", "weight, vacancies, size, employees"),
    }
    for name, (key, columns) in contract.items():
        table = both.query(f"SELECT quarter, {key}, {columns} FROM {name}")
        assert set(table["quarter"]) == {"2022Q1", "2022Q2"}
        assert not table.duplicated(["quarter", *key.split(", ")]).any()
        assert table.notna().all(axis=None)


def test_everything_has_a_comment_and_a_quarter(both):
    tables = both.query(
        "SELECT table_name, comment FROM duckdb_tables() WHERE schema_name = 'main' UNION ALL "
        "SELECT view_name, comment FROM duckdb_views() WHERE NOT internal"
    )
    assert set(tables["table_name"]) == set(TABLES)
    assert tables["comment"].notna().all()
    columns = both.query("FROM duckdb_columns() WHERE NOT internal AND schema_name = 'main'")
    assert columns["comment"].notna().all()
    for name, found in columns.groupby("table_name")["column_name"]:
        assert {"quarter", "date"} & set(found) or name == "labels"
        # Only these have columns that come from the project's settings.
        if name not in ("cbop_units", "survey_units", "weighted_offers"):
            assert set(found) == set(TABLES[name].columns)


def test_nothing_is_world_readable(both):
    assert [path for path in both.warehouse.rglob("*") if path.stat().st_mode & 0o007] == []


def test_a_fresh_warehouse_gives_the_same_bits(both, published):
    for name in ("estimates", "domain_estimates", "imputed_values", "cbop_units"):
        query = f"FROM {name} WHERE quarter = '2022Q1' ORDER BY ALL"
        assert_frame_equal(both.query(query), published.query(query), check_exact=True)


def test_provenance_leads_to_the_inputs(both):
    def sha256(path):
        return hashlib.sha256(path.read_bytes()).hexdigest()

    (row,) = both.query("FROM provenance WHERE quarter = '2022Q1'").itertuples()
    (download,) = (both.warehouse / row.snapshot_path).glob("*.zip")
    assert row.snapshot_sha256 == sha256(download)
    assert row.frame_sha256 == sha256(both.folder / FRAME)
    assert row.survey_sha256 == sha256(both.folder / SURVEY)
    assert row.settings_sha256 == hashlib.sha256(row.settings.encode()).hexdigest()
    assert json.loads(row.settings)["estimation"]["seed"] == row.seed == 2022
    assert (row.snapshot_date, row.snapshot_offset_days) == (pd.Timestamp("2022-03-31"), 0)
    assert (row.format, row.is_current, row.synthetic) == (files.FORMAT, True, True)


def test_the_headline_view_is_the_headline_estimator(both):
    assert_frame_equal(
        both.query("FROM headline_estimates ORDER BY ALL"),
        both.query("FROM estimates WHERE estimator = 'dr' ORDER BY ALL"),
    )


def test_domain_totals_add_up(both):
    sums = both.query(
        "SELECT whole.estimate, sum(part.estimate) AS parts FROM estimates AS whole "
        "JOIN domain_estimates AS part USING (quarter, outcome, estimator, statistic) "
        "WHERE statistic LIKE '%total' AND estimator <> 'naive' GROUP BY ALL"
    )
    assert len(sums) == 8
    np.testing.assert_allclose(sums["parts"], sums["estimate"], rtol=1e-10)


def test_a_change_is_the_difference_with_its_covariance(both):
    first, second = both.query(HEADLINE).itertuples()
    (row,) = both.query(
        "FROM changes WHERE estimator = 'dr' AND statistic = 'mean' AND domain IS NULL"
    ).itertuples()
    assert (row.quarter, row.base_quarter, row.period) == ("2022Q2", "2022Q1", "quarter")
    assert row.paired and row.same_settings and row.correlation != 0
    assert row.change == second.estimate - first.estimate
    assert row.se**2 == pytest.approx(
        first.se**2 + second.se**2 - 2 * row.correlation * first.se * second.se
    )


def test_microdata_reproduce_the_estimate(both):
    own = "quarter = '2022Q1' AND estimator = 'pmm_a'"
    figures = both.query(f"""SELECT
        (SELECT estimate FROM estimates WHERE {own} AND statistic = 'mean'),
        (SELECT sum(weight * imputed) / sum(weight)
         FROM imputed_values JOIN survey_units USING (quarter, regon) WHERE {own}),
        (SELECT sum(weight * ukrainian) / sum(weight)
         FROM donor_weights JOIN cbop_units USING (quarter, regon) WHERE {own})""").iloc[0]
    np.testing.assert_allclose(figures.iloc[1:], figures.iloc[0], rtol=1e-10)
    units = both.query("""
        SELECT any_value(imputed) AS imputed, sum(share * ukrainian) AS from_donors
        FROM donor_links AS link JOIN imputed_values USING (quarter, regon, outcome, estimator)
        JOIN cbop_units AS donor ON (donor.quarter, donor.regon) = (link.quarter, donor_regon)
        GROUP BY link.quarter, link.regon""")
    assert len(units) == len(both.query("FROM survey_units WHERE in_population"))
    np.testing.assert_allclose(units["from_donors"], units["imputed"], atol=1e-12)


def test_a_correction_keeps_the_earlier_figure_and_a_rerun_adds_nothing(published):
    (before,) = published.query(HEADLINE).itertuples()
    rewrite(published.folder / SURVEY, raise_small_weights)
    assert published.publish().number == published.publish().number == 2
    (after,) = published.query(HEADLINE).itertuples()
    (revision,) = published.query(
        "FROM revisions WHERE estimator = 'dr' AND statistic = 'mean' AND domain IS NULL"
    ).itertuples()
    assert after.estimate != before.estimate
    assert (revision.estimate, revision.se, revision.release) == (before.estimate, before.se, 1)
    assert (revision.new_estimate, revision.cause) == (after.estimate, "survey")
    assert list(published.query("FROM provenance ORDER BY release")["is_current"]) == [False, True]
    assert len(list((published.warehouse / "stages/2022Q1/survey").glob("*/"))) == 1

    shutil.rmtree(published.warehouse / "releases/2022Q1/0002")  # as an old backup would leave it
    with pytest.raises(WarehouseError, match="holds release 2 of 2022Q1"):
        published.publish()


def test_an_input_corrected_during_the_run_is_not_published(published, on_record):
    build, before = published.build(), on_record(published)
    build.folder("estimates")
    rewrite(published.folder / SURVEY, raise_small_weights)
    with pytest.raises(InputError, match="survey of 2022Q1 changed during the run"):
        publish(build)
    assert on_record(published) == before


def test_a_stage_is_not_filed_under_the_checksum_of_a_file_since_replaced(project):
    build = project.build()
    build.checksum("survey")
    rewrite(project.folder / SURVEY, raise_small_weights)
    with pytest.raises(InputError, match="changed during the run"):
        build.folder("survey")
    assert list((build.root / "survey").glob("*/")) == []


def test_settings_edited_during_the_run_are_not_published(published, on_record):
    build, before = published.build(), on_record(published)
    published.append("seed = 1")
    with pytest.raises(SettingsError, match="changed during the run"):
        publish(build)
    assert on_record(published) == before


def test_one_survey_file_cannot_stand_for_two_quarters(published, on_record):
    before = on_record(published)
    published.edit("synthetic/{quarter}/survey.csv", SURVEY)
    with pytest.raises(InputError, match="is the survey of 2022Q1"):
        published.publish("2022Q2")
    assert on_record(published) == before


def test_reordered_cleaning_rules_are_other_settings(project):
    rules = ['a = { field = "pracodZainteresZatrUA" }', 'b = { field = "zgodNaTlumaczenieUA" }']
    project.append("\n".join(["[cleaning.exclude]", *rules]))
    before = project.build().fingerprint("cleaned_offers")
    project.edit("\n".join(rules), "\n".join(reversed(rules)))
    assert project.build().fingerprint("cleaned_offers") != before


def test_a_missed_night_is_flagged_and_so_are_older_settings(published):
    shelf = published.warehouse / "archive/pl/2022-06-30"
    manifest = shelf.rename(shelf.with_name("2022-07-02")) / "0001/snapshot.json"
    files.write_json(manifest, files.read_json(manifest) | {"day": "2022-07-02"})
    with pytest.raises(InputError, match="tolerance_days is 0"):
        published.publish("2022Q2")
    published.append("seed = 1\n[cbop]\ntolerance_days = 2")
    published.publish("2022Q2")
    assert list(published.query(HEADLINE)["snapshot_offset_days"]) == [0, 2]
    provenance = published.query("FROM provenance ORDER BY quarter")
    assert list(provenance["snapshot_offset_days"]) == [0, 2]
    assert list(provenance["settings_current"]) == [False, True]
    assert not published.query("SELECT paired, same_settings FROM changes").any(axis=None)


@pytest.mark.parametrize(
    ("content", "message"), [('{"format": 2}', "from a newer wakat"), ("[]", "is damaged")]
)
def test_a_release_that_cannot_be_understood_is_refused(published, on_record, content, message):
    (published.warehouse / "releases/2022Q1/0001/release.json").write_text(content)
    before = on_record(published)
    with pytest.raises(WarehouseError, match=message):
        published.publish()
    assert on_record(published) == before


def test_a_damaged_database_is_kept_aside_and_rebuilt(published):
    before = published.query(HEADLINE)
    published.database.write_bytes(b"damaged" * 9000)
    published.publish()
    assert_frame_equal(published.query(HEADLINE), before)
    (kept,) = published.warehouse.glob("*.unusable-*")
    assert kept.read_bytes() == b"damaged" * 9000
    assert not kept.stat().st_mode & 0o007


def first_set_to(column, value):
    return lambda table: table.assign(**{column: [value, *table[column][1:]]})


BAD_INPUT = {
    "missing file": (SURVEY, None, "survey.csv, does not exist"),
    "missing column": (SURVEY, lambda table: table.drop(columns="weight"), "weight"),
    "missing covariate": (
        FRAME,
        lambda table: table.assign(employees=table["employees"].mask(table.index % 5 == 0)),
        "'employees'.*missing",
    ),
    "negative weight": (SURVEY, first_set_to("weight", "-1"), "weight"),
    "unit not in the frame": (SURVEY, first_set_to("regon", "123456785"), "not in the frame"),
    "k above the donors": ("wakat.toml", "k = 5000\nheadline = 'pmm_a'", "k.*5,?000.*donors"),
}


@pytest.mark.parametrize(("name", "change", "message"), BAD_INPUT.values(), ids=BAD_INPUT)
def test_bad_input_gives_one_message_and_changes_nothing(
    published, on_record, name, change, message
):
    before = on_record(published)
    if change is None:
        (published.folder / name).unlink()
    elif isinstance(change, str):
        published.append(change)
    else:
        rewrite(published.folder / name, change)
    with pytest.raises(ValueError, match=message) as raised:
        published.publish()
    assert user_message(raised.value) == str(raised.value)
    assert "\n" not in str(raised.value)
    assert on_record(published) == before


def test_only_faults_outside_the_program_have_a_plain_message():
    assert user_message(MemoryError()).startswith("Out of memory.")
    assert "No space left" in user_message(OSError(28, "No space left on device"))
    assert user_message(KeyError("bug")) is None
