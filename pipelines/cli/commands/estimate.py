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


def _print_names(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    """The lists come from the library, which is too slow to import for --help."""
    if wanted:
        from pipelines.cli.estimate.run import print_names

        print_names()
        context.exit()


@wakat.command(cls=_ListCommand)
@click.option(
    "--names",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_names,
    help="List every method, statistic, variance, family and rule, and exit.",
)
@click.option(
    "--nonprob", type=FILE, help="The donors, which have the outcomes. Omit it if the survey does."
)
@click.option("--survey", type=FILE, help="The probability sample.")
@click.option(
    "--totals", type=FILE, help="A TOML file of population totals or means, in place of a survey."
)
@click.option(
    "--formula",
    required=True,
    help='Such as "y1 + y2 ~ region + log(x)", or "C(g) ~ ." for categories.',
)
@click.option("--weights", metavar="COL", help="The survey's weights.")
@click.option("--probabilities", is_flag=True, help="--weights holds inclusion probabilities.")
@click.option("--strata", metavar="COL...", multiple=True, help="Of the first stage, crossed.")
@click.option("--stage-strata", metavar="COL...", multiple=True, help="One for each later stage.")
@click.option("--clusters", metavar="COL...", multiple=True, help="One for each stage.")
@click.option(
    "--fpc",
    metavar="COL...",
    multiple=True,
    help="Each stage's population size or sampled fraction.",
)
@click.option("--poisson", is_flag=True, help="The survey is a Poisson sample.")
@click.option(
    "--joint-probabilities", type=FILE, help="A .npy matrix of joint inclusion probabilities."
)
@click.option("--replicate-weights", metavar="COL...", multiple=True)
@click.option("--replicate-pattern", metavar="REGEX", help="Their names, such as 'rep[0-9]+'.")
@click.option("--replicate-kind", metavar="KIND", help="Such as jackknife. Default: bootstrap.")
@click.option(
    "--replicate-scale",
    type=float,
    multiple=True,
    help="One, or one for each replicate. Default: the right one for that kind.",
)
@click.option("--replicate-rho", type=float, help="Fay's factor, for the kind brr.")
@click.option("--replicate-degrees", type=float, help="Of freedom. Default: from the weights.")
@click.option("--single-unit-strata", metavar="RULE", default="adjust", show_default=True)
@click.option(
    "--calibrated-on", metavar="TERMS", help='Whose totals the weights reproduce: "size + region".'
)
@click.option("--poststrata", metavar="COL...", multiple=True, help="Of post-stratified weights.")
@click.option("--design-weights", metavar="COL", help="The weights before calibration.")
@click.option(
    "--subset", metavar="COL", help="Survey units where it is above 0 are the target population."
)
@click.option("--case-weights", metavar="COL", help="The donors' frequencies.")
@click.option("--pseudo-weights", metavar="COL", help="The donors' earlier adjustment weights.")
@click.option(
    "--donor-clusters",
    metavar="COL...",
    multiple=True,
    help="Groups of donors that are not independent.",
)
@click.option("--key", metavar="COL", help="Identifies a unit in both files. bridged needs it.")
@click.option(
    "--parts", type=FILE, help="The outcomes, with several rows for each donor. It needs --key."
)
@click.option("--parts-weight", metavar="COL", help="The size of each part.")
@click.option(
    "--earlier",
    type=FILE,
    metavar="FILE...",
    multiple=True,
    help="Print the change since these files, given in the order --nonprob, --survey, --parts.",
)
@click.option(
    "--missing",
    metavar="RULE",
    default="error",
    show_default=True,
    help="For missing values in either file. Also drop or category.",
)
@click.option(
    "--method", metavar="NAME...", multiple=True, help="Such as dr, pmm_a or bridged; see --names."
)
@click.option(
    "--set",
    "options",
    metavar="KEY=VALUE...",
    multiple=True,
    help="An option of the methods, such as k=auto or model.span=0.3.",
)
@click.option("--k", help="Donors to match, or auto. Default: 5.")
@click.option("--family", metavar="NAME[:LINK]", help="Such as binomial, gamma or gamma:identity.")
@click.option("--by", metavar="COL...", multiple=True, help="Domains; a crossing is a:b.")
@click.option(
    "--statistic",
    metavar="NAME...",
    multiple=True,
    help="Such as mean, total, ratio:COL, median or quantile:0.9.",
)
@click.option("--population-size", type=float)
@click.option(
    "--variance",
    metavar="NAME",
    default="analytic",
    show_default=True,
    help="Also bootstrap, linearised_bootstrap and others.",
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
@click.option("--numbers", metavar="COL...", multiple=True, help="Numbers that look like codes.")
@click.option(
    "--missing-codes",
    metavar="COL=CODE...",
    multiple=True,
    help="Further values that stand for a missing one, such as pay=-9.",
)
@click.option(
    "--as-written",
    metavar="COL...",
    multiple=True,
    help="Take these literally: no value labels, restored zeros or marks of missing values.",
)
@click.option("--encoding", help="Default: detected.")
@click.option("--decimal", type=click.Choice([".", ","]), help="Default: detected.")
@click.option(
    "--show",
    metavar="TABLE",
    help="Print another table instead: columns (how each was read), balance, validation and more.",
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

    from pipelines.cli.estimate.run import estimate_files

    estimate_files(SimpleNamespace(**arguments))
