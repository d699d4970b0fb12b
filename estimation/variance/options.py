"""Configuration objects that `variance=` accepts in place of a name."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from estimation.errors import OptionError, suggest
from estimation.options import Options

Replicates = Annotated[int, Field(ge=2, le=100_000)]


class Variance(Options):
    """The base of `Analytic` and `Bootstrap`, with the options that both take.

    Args:
        mini_replicates: Resamples of the donors in the mini-bootstrap, where that is used.
        donor_fpc: Correct for the donors being a large share of a finite population.
        workers: A number of threads (all cores by default), or the address of a Dask scheduler.

    Example:
        >>> Analytic(donor_fpc=True).mini_replicates
        50
    """

    mini_replicates: Replicates = 50
    donor_fpc: bool = False
    workers: PositiveInt | str | None = None


class Analytic(Variance):
    """V1 from the survey's design, plus V2 from the donors.

    Args:
        v2: "auto" uses a closed form where one holds, and the mini-bootstrap elsewhere.
            "mini_bootstrap" always uses that; "none" leaves V2 out, which is too optimistic.
        mini_replicates, donor_fpc, workers: As for `Variance`.

    Example:
        >>> Analytic(v2="mini_bootstrap").v2
        'mini_bootstrap'
    """

    v2: Literal["auto", "mini_bootstrap", "none"] = "auto"


class Bootstrap(Variance):
    """Resample both samples. `change` needs this.

    Args:
        replicates: How many.
        linearise: "none" fits every model and matches every donor again in each replicate, which
            overstates the variance of matching. "all" resamples the linearised errors instead,
            wherever an estimator has them; it is also far quicker. "matching" does so for NN and
            PMM only.
        mini_bootstrap: For matching, "report" gives the refitting bootstrap plus the
            mini-bootstrap in `se_with_v2`, and "add" makes that the `se`. It is the paper's
            Algorithm 3, which counts the donors twice and is conservative.
        mini_replicates, donor_fpc, workers: As for `Variance`.

    Example:
        >>> Bootstrap(replicates=200, linearise="all").replicates
        200
    """

    replicates: Replicates = 500
    linearise: Literal["none", "matching", "all"] = "none"
    mini_bootstrap: Literal["off", "report", "add"] = "off"

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.mini_bootstrap == "add" and self.linearise != "none":
            raise ValueError("mini_bootstrap='add' belongs to the refitting bootstrap")
        return self


VARIANCES: dict[str, tuple[type[Variance], dict[str, Any]]] = {
    "analytic": (Analytic, {}),
    "bootstrap": (Bootstrap, {}),
    "linearised_bootstrap": (Bootstrap, {"linearise": "all"}),
    "v1": (Analytic, {"v2": "none"}),
    "mini_bootstrap": (Analytic, {"v2": "mini_bootstrap"}),
    "algorithm3": (Bootstrap, {"mini_bootstrap": "add"}),
}


def make_variance(
    variance: str | Variance | Mapping[str, Any], replicates: int | None = None
) -> Variance:
    """A variance's configuration object.

    Args:
        variance: A name in `VARIANCES`, a table of such a name and options, or the object itself.
        replicates: For a bootstrap that has not set its own.

    Returns:
        An `Analytic` or a `Bootstrap`.

    Example:
        >>> make_variance({"variance": "bootstrap", "workers": 4}, 200).replicates
        200
    """
    if not isinstance(variance, Variance):
        options = dict(variance) if isinstance(variance, Mapping) else {"variance": variance}
        if (name := str(options.pop("variance", ""))) not in VARIANCES:
            raise OptionError(f"Unknown variance '{name}'. {suggest(name, VARIANCES)}")
        kind, preset = VARIANCES[name]
        variance = kind(**{**preset, **options})
    if isinstance(variance, Bootstrap) and replicates is not None:
        return Bootstrap(**{"replicates": replicates, **variance.given()})
    return variance
