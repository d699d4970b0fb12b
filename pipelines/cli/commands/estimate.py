"""The options of `wakat estimate`."""

from typing import Any

import click

from pipelines.cli.group import FILE, scheduler_option, seed_option, wakat, workers_option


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


@wakat.command(cls=_ListCommand)
@click.option("--nonprob", type=FILE, required=True, help="The sample that has the outcomes.")
@click.option("--survey", type=FILE, help="The probability sample.")
@click.option(
    "--totals", type=FILE, help="A TOML file of population totals or means, in place of a survey."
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
    "--joint-probabilities", type=FILE, help="A .npy matrix of joint inclusion probabilities."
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
@seed_option
@workers_option
@scheduler_option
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
