"""The command that hands a quarter's weighted offers to other statistical software."""

from pathlib import Path

import click

from pipelines.cli.group import FILE, config_option, wakat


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
