"""The commands and their options."""

import sys
from importlib import resources
from pathlib import Path
from typing import Any

import click

from pipelines.errors import SettingsError, user_message

_FILE = click.Path(path_type=Path)
_config = click.option(
    "--config", type=_FILE, help="wakat.toml. Default: WAKAT_CONFIG, or the one here."
)
_scheduler = click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to do the work.")
_workers = click.option("--workers", type=click.IntRange(1), help="Cores to use. Default: all.")
_seed = click.option("--seed", type=click.IntRange(0), default=0, show_default=True)


class _ListCommand(click.Command):
    """Lets `--strata a b` mean `--strata a --strata b`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        lists = {name for parameter in self.params if parameter.multiple for name in parameter.opts}
        spread: list[str] = []
        for word in args:
            if not word.startswith("-") and len(spread) > 1 and spread[-2] in lists:
                spread.append(spread[-2])
            spread.append(word)
        return super().parse_args(ctx, spread)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="wakat")
def wakat() -> None:
    """Quarterly estimates from a job vacancy survey and CBOP, the register of job offers."""


@wakat.command()
@click.argument("folder", type=_FILE, default="wakat-demo")
def demo(folder: Path) -> None:
    """Run four synthetic quarters end to end, and compare them with the truth."""
    from pipelines.cli.quarters import run_demo

    run_demo(folder)


@wakat.command()
@click.argument("folder", type=_FILE)
def init(folder: Path) -> None:
    """Write a commented wakat.toml into FOLDER."""
    if (path := folder / "wakat.toml").exists():
        raise SettingsError(f"{path} already exists, and was left as it is.")
    folder.mkdir(parents=True, exist_ok=True)
    path.touch(mode=0o640)  # it may come to hold the partner name
    path.write_bytes((resources.files("pipelines.settings") / "template.toml").read_bytes())
    click.echo(f"Wrote {path}. Edit it, then: wakat run 2022Q2 --config {path}")


@wakat.command()
@_config
def capture(config: Path | None) -> None:
    """Download today's CBOP offers into the archive."""
    from pipelines.cli.capture import capture_today

    capture_today(config)


@wakat.command()
@click.argument("quarters", nargs=-1, required=True)
@_config
@_scheduler
def run(quarters: tuple[str, ...], config: Path | None, scheduler: str | None) -> None:
    """Estimate and publish QUARTERS, such as 2022Q2."""
    from pipelines.cli.quarters import run_quarters

    run_quarters(quarters, config, scheduler)


@wakat.command()
@_config
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", default=3000, show_default=True, help="Reports are served on the next one.")
def ui(config: Path | None, host: str, port: int) -> None:
    """Start the Dagster UI and its daemon. With no wakat.toml, on the demo."""
    from pipelines.cli.output import say
    from pipelines.demo.project import project_or_demo
    from pipelines.orchestration.runner import serve_ui

    sys.exit(serve_ui(project_or_demo(config, say), host, port, say))


@wakat.command(cls=_ListCommand)
@click.option("--nonprob", type=_FILE, required=True, help="The sample that has the outcomes.")
@click.option("--survey", type=_FILE, help="The probability sample.")
@click.option(
    "--totals", type=_FILE, help="A TOML file of population totals or means, in place of a survey."
)
@click.option("--formula", required=True, help='Such as "y1 + y2 ~ region + log(x)".')
@click.option("--weights", metavar="COL", help="The survey's weights.")
@click.option("--strata", metavar="COL...", multiple=True)
@click.option("--clusters", metavar="COL...", multiple=True)
@click.option(
    "--fpc", metavar="COL", help="Each stratum's population size, or its sampled fraction."
)
@click.option("--poisson", is_flag=True, help="The survey is a Poisson sample.")
@click.option(
    "--joint-probabilities", type=_FILE, help="A .npy matrix of joint inclusion probabilities."
)
@click.option("--replicate-weights", metavar="COL...", multiple=True)
@click.option(
    "--replicate-kind", type=click.Choice(["bootstrap", "jackknife", "brr"]), default="bootstrap"
)
@click.option("--replicate-scale", type=float, help="Default: the usual one for that kind.")
@click.option(
    "--single-unit-strata",
    type=click.Choice(["adjust", "merge", "certainty", "error"]),
    default="adjust",
)
@click.option(
    "--subset", metavar="COL", help="Survey units where it is above 0 are the target population."
)
@click.option("--case-weights", metavar="COL", help="The donors' frequencies.")
@click.option("--pseudo-weights", metavar="COL", help="The donors' earlier adjustment weights.")
@click.option(
    "--method",
    metavar="NAME...",
    multiple=True,
    help="naive, glm, npar, nn, pmm_a, pmm_b, pmm_mixed, pmm_blend, ipw_mle, ipw_gee, "
    "ipw_quantile, dr, dr_gee, dr_joint.",
)
@click.option(
    "--set",
    "options",
    metavar="KEY=VALUE...",
    multiple=True,
    help="An option of the methods, such as k=auto or model.span=0.3.",
)
@click.option("--k", help="Donors to match, or auto. Default: 5.")
@click.option("--family", type=click.Choice(["gaussian", "binomial", "poisson"]))
@click.option("--by", metavar="COL...", multiple=True, help="Domains; a crossing is a:b.")
@click.option(
    "--statistic", metavar="NAME...", multiple=True, help="mean, total, ratio:COL or total:COL."
)
@click.option("--population-size", type=float)
@click.option(
    "--variance",
    type=click.Choice(["analytic", "bootstrap", "v1", "mini_bootstrap", "algorithm3"]),
    default="analytic",
    show_default=True,
)
@click.option(
    "--donor-fpc",
    is_flag=True,
    help="Correct for the donors being a large share of the population.",
)
@click.option("--replicates", type=int, help="Of the bootstrap. Default: 500.")
@click.option("--mini-replicates", type=int, help="Of the mini-bootstrap. Default: 50.")
@click.option("--confidence", default=0.95, show_default=True)
@_seed
@_workers
@_scheduler
@click.option("--categories", metavar="COL...", multiple=True, help="Codes that look like numbers.")
@click.option("--encoding", help="Default: detected.")
@click.option("--decimal", type=click.Choice([".", ","]), help="Default: detected.")
@click.option(
    "--show",
    metavar="TABLE",
    help="Print a diagnostic table instead, such as k_sensitivity or balance.",
)
@click.option(
    "--format",
    "output",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    show_default=True,
)
def estimate(**arguments: Any) -> None:
    """Estimate from any two files: CSV, xlsx, Parquet, SAS, SPSS or Stata."""
    from types import SimpleNamespace

    from pipelines.cli.estimate import estimate_files

    estimate_files(SimpleNamespace(**arguments))


@wakat.command()
@click.argument("study")
@click.option("--runs", type=int, help="Default: the study's own.")
@click.option(
    "--out",
    type=_FILE,
    default="wakat-simulations",
    show_default=True,
    help="The folder for STUDY.csv.",
)
@_seed
@_workers
@_scheduler
def simulate(
    study: str, runs: int | None, out: Path, seed: int, workers: int | None, scheduler: str | None
) -> None:
    """Run a simulation study on synthetic data.

    STUDY is main, choose_k, selection, nonparametric, positivity, multiply_robust, coverage
    or demo.
    """
    from pipelines import simulations
    from pipelines.cli.output import print_table

    length = runs or simulations.find_study(study).runs
    with click.progressbar(length=length, label=study, show_pos=True, file=sys.stderr) as bar:
        summary = simulations.simulate(study, out, runs, seed, scheduler or workers, bar.update)
    print_table(
        simulations.readable_summary(summary),
        "Synthetic data. ± is the Monte Carlo error; [ ] is the paper's figure.",
    )
    click.echo(f"\nSaved as {out / study}.csv")


def main() -> None:
    try:
        wakat()
    except Exception as error:
        if not (message := user_message(error)):
            raise
        sys.exit(f"Error: {message}")
