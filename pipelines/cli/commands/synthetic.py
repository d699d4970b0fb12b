"""The commands that run on synthetic data."""

import sys
from pathlib import Path

import click

from pipelines.cli.group import FILE, scheduler_option, seed_option, wakat, workers_option


@wakat.command()
@click.argument("folder", type=FILE, default="wakat-demo")
def demo(folder: Path) -> None:
    """Run four synthetic quarters and three flashes, and compare them with the truth."""
    from pipelines.cli.demo import run_demo

    run_demo(folder)


@wakat.command()
@click.argument("study")
@click.option("--runs", type=int, help="Default: the study's own.")
@click.option(
    "--out",
    type=FILE,
    default="wakat-simulations",
    show_default=True,
    help="The folder for STUDY.csv and STUDY.md.",
)
@seed_option
@workers_option
@scheduler_option
def simulate(
    study: str, runs: int | None, out: Path, seed: int, workers: int | None, scheduler: str | None
) -> None:
    """Run a simulation study on synthetic data.

    STUDY is main, choose_k, selection, nonparametric, positivity, multiply_robust, coverage,
    intervals, matching, bridged, overlap, heaps, small_areas or demo.
    """
    from pipelines.cli.output import print_table
    from pipelines.demo import simulations

    length = runs or simulations.find_study(study).runs
    with click.progressbar(length=length, label=study, show_pos=True, file=sys.stderr) as bar:
        summary = simulations.simulate(study, out, runs, seed, scheduler or workers, bar.update)
    print_table(simulations.readable_summary(summary), simulations.LEGEND)
    click.echo(f"\nSaved as {out / study}.csv and .md")
