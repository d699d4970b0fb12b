"""The command that shows what a quarter's offers hold."""

from pathlib import Path

import click

from pipelines.cli.group import config_option, wakat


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
