"""The commands that run a project."""

import sys
from pathlib import Path

import click

from pipelines.cli.group import (
    FILE,
    config_option,
    scheduler_option,
    wakat,
)
from pipelines.common.errors import SettingsError


@wakat.command()
@click.argument("folder", type=FILE)
def init(folder: Path) -> None:
    """Write a commented wakat.toml into FOLDER."""
    from pipelines.settings.project import template_text

    if (path := folder / "wakat.toml").exists():
        raise SettingsError(f"{path} already exists, and was left as it is.")
    folder.mkdir(parents=True, exist_ok=True)
    path.touch(mode=0o640)  # it may come to hold the partner name
    path.write_text(template_text(), "utf-8")
    click.echo(f"Wrote {path}. Edit it, then: wakat run 2022Q2 --config {path}")


@wakat.command()
@config_option
def capture(config: Path | None) -> None:
    """Download today's CBOP offers into the archive."""
    from pipelines.cli.capture import capture_today

    capture_today(config)


@wakat.command()
@click.argument("quarters", nargs=-1, required=True)
@config_option
@scheduler_option
def run(quarters: tuple[str, ...], config: Path | None, scheduler: str | None) -> None:
    """Estimate and publish QUARTERS, such as 2022Q2."""
    from pipelines.cli.quarters import run_quarters

    run_quarters(quarters, config, scheduler)


@wakat.command()
@config_option
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", default=3000, show_default=True, help="Reports are served on the next one.")
def ui(config: Path | None, host: str, port: int) -> None:
    """Start the Dagster UI and its daemon. With no wakat.toml, on the demo."""
    from pipelines.cli.output import say
    from pipelines.demo.project import project_or_demo
    from pipelines.orchestration.runner import serve_ui

    sys.exit(serve_ui(project_or_demo(config, say), host, port, say))
