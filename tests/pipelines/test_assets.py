"""What the Dagster UI is given to show."""

import dagster as dg

from pipelines.orchestration.jobs import QUARTER_JOB
from pipelines.orchestration.project import project_definitions


def test_every_asset_is_described_and_reports_its_rows_and_columns(project):
    definitions = project_definitions(project.settings)
    specs = {spec.key.to_user_string(): spec for spec in definitions.resolve_all_asset_specs()}
    assert all(spec.description for spec in specs.values())

    with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}) as instance:
        run = definitions.resolve_job_def(QUARTER_JOB).execute_in_process(
            instance=instance, partition_key="2022Q1"
        )
    shown = {
        event.asset_key.to_user_string(): event.materialization.metadata
        for event in run.get_asset_materialization_events()
    }
    for name, spec in specs.items():
        assert "dagster/column_schema" in {**spec.metadata, **shown.get(name, {})}, name
    assert all("dagster/row_count" in metadata for metadata in shown.values())
    assert shown["cbop_units"]["dagster/row_count"].value == len(project.query("FROM cbop_units"))
    assert "| linked |" in shown["cleaned_offers"]["funnel"].value
    headline = project.query("SELECT estimate FROM headline_estimates WHERE statistic = 'mean'")
    assert shown["estimates"]["ukrainian, dr"].value == round(headline["estimate"].item(), 5)
    for asset in ("warehouse", "report"):
        link = shown[asset]["bulletin (en)"].value
        assert (project.warehouse / "reports" / link.split("/", 3)[3]).is_file()
        assert link.endswith("/2022Q1/bulletin.en.html")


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
