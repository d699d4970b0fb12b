"""What the Dagster UI is given to show."""

import shutil
from contextlib import contextmanager

import dagster as dg
import pandas as pd
import pytest
from dagster._core.asset_graph_view.asset_graph_view import AssetGraphView
from dagster._core.definitions.data_version import CachingStaleStatusResolver

from pipelines.common.periods import Quarter
from pipelines.demo.server import StandIn, serving
from pipelines.orchestration import metadata
from pipelines.orchestration.jobs import FLASH_JOB, QUARTER_JOB
from pipelines.orchestration.mirror import period_states
from pipelines.orchestration.project import project_definitions
from pipelines.publishing.decisions import withdraw
from pipelines.stages.lists import STAGES

Q1, Q2 = Quarter(2022, 1), Quarter(2022, 2)
PUBLISHING = {"review", "warehouse", "report"}


class Room:
    """A project's definitions, and an instance that remembers its runs."""

    def __init__(self, project, instance):
        self.project, self.instance = project, instance
        self.definitions = project_definitions(project.settings)

    def run(self, quarter="2022Q1", only=None):
        return self.definitions.resolve_job_def(QUARTER_JOB).execute_in_process(
            asset_selection=only and [dg.AssetKey(only)],
            instance=self.instance,
            partition_key=quarter,
            raise_on_error=False,
        )

    def look(self):
        self.definitions.resolve_job_def("check_freshness").execute_in_process(None, self.instance)

    def stale(self, quarter="2022Q1"):
        graph = self.definitions.resolve_asset_graph()
        view = AssetGraphView.for_test(self.definitions, self.instance)
        resolver = CachingStaleStatusResolver(self.instance, graph, view)
        return {
            name
            for name in {"snapshot", *STAGES[Quarter], *PUBLISHING}
            if resolver.get_status(dg.AssetKey(name), quarter).name == "STALE"
        }

    def check(self, asset, name):
        """Each quarter's latest record of a check."""
        key = dg.AssetCheckKey(dg.AssetKey(asset), name)
        history = self.instance.event_log_storage.get_asset_check_execution_history(key, limit=99)
        return {record.partition: record for record in reversed(history)}


@contextmanager
def room_of(project):
    with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}) as instance:
        yield Room(project, instance)


@pytest.fixture(scope="module")
def first_run(project_template, project_in, tmp_path_factory):
    project = project_in(shutil.copytree(project_template, tmp_path_factory.mktemp("ui") / "p"))
    with room_of(project) as room:
        run = room.run()
        assert run.success
        shown = {
            event.asset_key.to_user_string(): event.materialization.metadata
            for event in run.get_asset_materialization_events()
        }
        yield room, shown


def test_every_asset_and_automation_is_described(first_run):
    definitions = first_run[0].definitions
    described = (
        *definitions.resolve_all_asset_specs(),
        *definitions.schedules,
        *definitions.sensors,
    )
    assert all(each.description for each in described)


def test_rows_and_columns_are_those_of_one_table(first_run):
    room, shown = first_run
    specs = {each.key.to_user_string(): each for each in room.definitions.resolve_all_asset_specs()}
    for name, facts in shown.items():
        schema = facts.get(metadata.SCHEMA) or specs[name].metadata.get(metadata.SCHEMA)
        if facts[metadata.ROWS].value:
            assert all(each.description for each in getattr(schema, "schema", schema).columns), name
    tables = {"review": "checks", "warehouse": "estimates", "estimates": "estimates"}
    for asset, table in (tables | {"cbop_units": "cbop_units"}).items():
        assert shown[asset][metadata.ROWS].value == len(room.project.query(f"FROM {table}"))
    assert "| linked |" in shown["cleaned_offers"]["offer_fates"].value
    for asset in ("warehouse", "report"):
        link = shown[asset]["bulletin (en)"].value
        assert (room.project.warehouse / "reports" / link.split("/", 3)[3]).is_file()


def test_each_figure_names_its_statistic(first_run):
    room, shown = first_run
    headline = room.project.query("FROM headline_estimates")
    assert len(headline) > 1
    for row in headline.itertuples():
        number = shown["estimates"][f"ukrainian: {row.statistic} (dr)"]
        assert number.value == round(row.estimate, 5)
    assert "| vacancy_share |" in shown["estimates"]["figures"].value


def test_a_familys_asset_shows_its_own_figures(first_run):
    _, shown = first_run
    families = {name: facts for name, facts in shown.items() if name.startswith("estimates_")}
    rows = [facts[metadata.ROWS].value for facts in families.values()]
    assert sum(rows) == shown["fits"][metadata.ROWS].value
    figures = families["estimates_dr"]["figures"].value
    assert "| dr |" in figures and "| naive |" not in figures


def test_a_long_table_says_that_it_is_cut_and_keeps_its_failures():
    rows = pd.DataFrame({"estimator": ["glm"] * 399 + ["dr"], "estimate": 0.5})
    shown = metadata._figures(rows.assign(failed=rows["estimator"] == "dr"), ["estimator"]).value
    assert "first 300 of 400 rows" in shown and "| dr | 0.5 | True |" in shown


def test_a_check_that_was_not_made_is_listed_and_has_not_passed(first_run):
    room, shown = first_run
    assert room.check("validation", "validation_passes")["2022Q1"].status.name == "PLANNED"
    assert "validation_passes" in shown["review"]["not checked"].value
    checks = room.project.query("FROM checks")
    assert shown["review"]["checks passed"].value == checks["passed"].sum()


@pytest.mark.slow
def test_what_is_stale_shows_as_stale_and_nothing_else_does(project):
    survey = project.folder / "synthetic/2022Q1/survey.csv"
    original = survey.read_text()
    with room_of(project) as room:
        assert room.run().success
        room.look()
        assert room.stale() == set()

        states = period_states(project.settings)
        survey.write_text(original[: original.rindex("\n", 0, -1) + 1])
        assert period_states(project.settings) != states
        room.look()
        assert {"survey", "fits", "estimates", *PUBLISHING} <= room.stale()
        assert not room.stale() & {"snapshot", "frame", "offers", "cbop_units"}
        finding = room.check("warehouse", "up_to_date")["2022Q1"].evaluation
        assert not finding.passed and finding.description.endswith("2022Q1: survey.")

        survey.write_text(original)
        room.look()
        assert room.stale() == set()
        assert room.check("warehouse", "up_to_date")["2022Q1"].evaluation.passed

        project.append("seed = 1")
        room.look()
        assert "fits" in room.stale() and not room.stale() & {"frame", "survey_units"}
        project.edit("seed = 1", "seed = 2")  # a run that comes before the sensor observes this
        assert room.run().success
        room.look()
        assert room.stale() == set()
        assert room.run(only="offers").success  # with nothing changed
        assert room.stale() == set()


@pytest.mark.slow
def test_what_a_person_does_outside_the_ui_shows_in_it(project):
    with room_of(project) as room:
        project.publish(report=True)
        room.look()
        room.look()
        assert len(room.instance.fetch_materializations(dg.AssetKey("report"), 9).records) == 1
        assert room.stale() == set()
        project.append("seed = 1")
        room.look()
        assert room.stale() == {"warehouse", "report"}
        withdraw(project.settings, Q1, "head of unit", "A wrong frame.")
        room.look()
        finding = room.check("warehouse", "up_to_date")["2022Q1"].evaluation
        assert not finding.passed and "A wrong frame." in finding.description


@pytest.mark.slow
def test_a_failed_quarter_leaves_anothers_checks_and_a_warning_is_explained(project):
    project.append("[checks]\nmax_disagreement = 1e-6")
    (project.folder / "synthetic/2022Q2/survey.csv").unlink()
    with room_of(project) as room:
        run = room.run()
        assert run.success and not room.run("2022Q2").success
        found = room.check("survey_units", "unique_keys")
        assert [found[str(each)].status.name for each in (Q1, Q2)] == ["SUCCEEDED", "PLANNED"]
        warning = room.check("estimates", "estimator_disagreement")["2022Q1"].evaluation
        assert "the limit is 1e-06" in warning.description and "headline." in warning.description
        logged = [each for each in room.instance.all_logs(run.run_id) if each.level == 30]
        assert any("estimator_disagreement failed" in each.user_message for each in logged)
        (review,) = run.asset_materializations_for_node("review")
        assert "the limit is 1e-06" in review.metadata["warnings"].value


@pytest.mark.slow
def test_a_flash_stops_at_a_draft_that_the_same_job_approves(project):
    project.publish()
    project.append('[flash]\nenabled = true\n[publication]\napproval = "manual"')
    with room_of(project) as room:
        job, asset = room.definitions.resolve_job_def(FLASH_JOB), dg.AssetKey("flash_estimates")
        run = job.execute_in_process(instance=room.instance, partition_key="2022-06")
        assert not run.get_asset_materialization_events()
        (drafted,) = room.instance.fetch_observations(asset, limit=9).records
        form = {"quarter": "2022-06", "by": "head of unit"}
        form["draft"] = drafted.asset_observation.metadata["draft"].value
        room.definitions.resolve_job_def("approve_quarter").execute_in_process(
            {"ops": {"approve_draft": {"config": form}}}, room.instance
        )
        (made,) = room.instance.fetch_materializations(asset, limit=9).records
        rows = made.asset_materialization.metadata[metadata.ROWS].value
        assert (made.partition_key, rows) == ("2022-06", len(project.query("FROM flash_estimates")))
        assert room.check("flash_estimates", "up_to_date")["2022-06"].evaluation.passed


def test_materialize_all_spends_no_call(project):
    with serving(service := StandIn("partner")) as url, room_of(project) as room:
        project.append(f'[cbop]\nurl = "{url}"\npartner = "partner"')
        job = room.definitions.resolve_implicit_global_asset_job_def()
        archive = dg.AssetKey("cbop_archive")
        for launch in (
            {"asset_selection": [archive, dg.AssetKey("snapshot")], "partition_key": "2022Q1"},
            {"asset_selection": [archive], "tags": {"dagster/backfill": "abcd"}},
        ):
            assert job.execute_in_process(instance=room.instance, **launch).success
        assert service.calls == 0
        job.execute_in_process(None, room.instance, asset_selection=[archive], raise_on_error=False)
        assert service.calls == 1


def test_a_simulation_asset_saves_its_summary(project):
    job = project_definitions(project.settings).resolve_implicit_global_asset_job_def()
    project.append("workers = 1")
    with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}) as instance:
        job.execute_in_process(
            {"ops": {"simulation_positivity": {"config": {"runs": 2}}}},
            instance,
            asset_selection=[dg.AssetKey("simulation_positivity")],
        )
    assert (project.warehouse / "simulations" / "positivity.csv").read_text().count("\n") == 17


def test_a_simulation_is_not_started_along_with_a_quarter(project):
    job = project_definitions(project.settings).resolve_implicit_global_asset_job_def()
    study = dg.AssetKey("simulation_positivity")
    launches = (
        {"asset_selection": [study, dg.AssetKey("snapshot")], "partition_key": "2022Q1"},
        {"asset_selection": [study], "tags": {"dagster/backfill": "abcd"}},
    )
    with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}) as instance:
        for launch in launches:
            assert job.execute_in_process(instance=instance, **launch).success
    assert not (project.warehouse / "simulations").exists()
