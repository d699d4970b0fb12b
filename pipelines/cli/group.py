"""The `wakat` command, and the options that its subcommands share."""

from pathlib import Path

import click

FILE = click.Path(path_type=Path)
config_option = click.option(
    "--config", type=FILE, help="wakat.toml. Default: WAKAT_CONFIG, or the one here."
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="A Dask scheduler to do the work."
)
workers_option = click.option(
    "--workers", type=click.IntRange(1), help="Cores to use. Default: all."
)
seed_option = click.option("--seed", type=click.IntRange(0), default=0, show_default=True)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="wakat")
def wakat() -> None:
    """Estimates of job vacancies from a survey and a register of job offers."""
