"""The commands that run a project."""

from pathlib import Path

import click

from pipelines.cli.group import FILE, config_option, scheduler_option, wakat

draft_option = click.option(
    "--draft", is_flag=True, help="Stop at a draft; change nothing that is published."
)
by_option = click.option("--by", metavar="NAME", help="Who is recorded. Default: your login.")


@wakat.command()
@click.argument("folder", type=FILE)
@click.option(
    "--register",
    default="cbop",
    metavar="NAME",
    help="cbop (the default), jobtech for Sweden, or json for an example to edit.",
)
def init(folder: Path, register: str) -> None:
    """Write a commented wakat.toml, Dagster's workspace.yaml and the input folders into FOLDER."""
    from pipelines.cli.init import create_project

    create_project(folder, register)


@wakat.command()
@config_option
def capture(config: Path | None) -> None:
    """Download the register's offers of today into the archive."""
    from pipelines.cli.capture import capture_today

    capture_today(config)


@wakat.command()
@click.argument("quarters", nargs=-1, required=True)
@config_option
@scheduler_option
@draft_option
@by_option
def run(
    quarters: tuple[str, ...],
    config: Path | None,
    scheduler: str | None,
    draft: bool,
    by: str | None,
) -> None:
    """Estimate and publish QUARTERS, such as 2022Q2.

    A quarter whose totals are not plausible is held as a draft, with exit status 1.
    """
    from pipelines.cli.quarters import run_quarters

    run_quarters(quarters, config, scheduler, draft, by)


@wakat.command()
@click.argument("date")
@config_option
@click.option("--offers", type=FILE, help="A saved download of that day. It is archived.")
@draft_option
@by_option
def flash(date: str, config: Path | None, offers: Path | None, draft: bool, by: str | None) -> None:
    """Estimate and publish the flash of DATE, a month's last day such as 2022-07-31."""
    from pipelines.cli.flash import run_flash

    run_flash(date, config, offers, draft, by)


@wakat.command()
@click.argument("quarter")
@config_option
@click.option("--reason", "--accept", help="Kept and published. A held draft needs one.")
@click.option("--id", "draft_id", help="Refuse any draft but the one with this id.")
@by_option
def publish(
    quarter: str, config: Path | None, reason: str | None, draft_id: str | None, by: str | None
) -> None:
    """Publish QUARTER's draft, exactly as it is. For a flash, give its date."""
    from pipelines.cli.quarters import publish_draft

    publish_draft(quarter, config, by, reason, draft_id)


@wakat.command()
@click.argument("quarter")
@config_option
@click.option("--reason", required=True, help="Kept, and shown in the index of the reports.")
@by_option
def withdraw(quarter: str, config: Path | None, reason: str, by: str | None) -> None:
    """Take QUARTER, or the flash of a date, out of the tables and reports. Its history is kept."""
    from pipelines.cli.quarters import withdraw_quarter

    withdraw_quarter(quarter, config, by, reason)


@wakat.command()
@click.argument("quarter")
@click.argument("field", required=False)
@click.option(
    "--top",
    type=click.IntRange(1),
    help="Values to show of each field. Default: 5, or 50 with FIELD.",
)
@config_option
def fields(quarter: str, field: str | None, top: int | None, config: Path | None) -> None:
    """List the fields of QUARTER's offers, how full each is, and its commonest values.

    With FIELD, only those whose name contains it. Contact details and free text are never shown.
    """
    from pipelines.cli.fields import print_fields

    print_fields(quarter, field, top or (50 if field else 5), config)


@wakat.command()
@click.argument("quarter")
@click.argument("folder", type=FILE)
@config_option
def export(quarter: str, folder: Path, config: Path | None) -> None:
    """Write QUARTER's weighted offers into FOLDER as Parquet, CSV and Stata files.

    design.R and design.do declare their replicate weights. These are microdata, for the office.
    """
    from pipelines.cli.export import export_quarter

    export_quarter(quarter, folder, config)


@wakat.command()
@config_option
def status(config: Path | None) -> None:
    """Show each quarter's state, the next capture, and when the daemon was last alive."""
    from pipelines.cli.upkeep import print_status

    print_status(config)


@wakat.command()
@config_option
@click.option(
    "--recompute", is_flag=True, help="Also compute each published release again, from it alone."
)
def verify(config: Path | None, recompute: bool) -> None:
    """Check the archive, the releases and the database. Exits with 1 if any is damaged."""
    from pipelines.cli.upkeep import verify_warehouse

    verify_warehouse(config, recomputing=recompute)


@wakat.command()
@config_option
def rebuild(config: Path | None) -> None:
    """Make the database and the reports again from the releases. No figure changes."""
    from pipelines.cli.upkeep import rebuild_warehouse

    rebuild_warehouse(config)


@wakat.command()
@config_option
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", default=3000, show_default=True, help="Reports are served on the next one.")
def ui(config: Path | None, host: str, port: int) -> None:
    """Start the Dagster UI and its daemon. With no wakat.toml, on the demo."""
    from pipelines.cli.output import say
    from pipelines.orchestration.service import serve_ui, settings_or_demo
    from pipelines.publishing.watch import alerting

    settings = settings_or_demo(config, say)
    with alerting(settings.path, "the service"):
        serve_ui(settings, host, port, say)
