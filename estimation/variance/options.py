"""Configuration objects that `variance=` accepts in place of a name."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveInt

from estimation.errors import OptionError, suggest
from estimation.options import Options

Replicates = Annotated[int, Field(ge=2, le=100_000)]


class Variance(Options):
    mini_replicates: Replicates = 50
    # Correct for the donors being a large share of a finite population.
    donor_fpc: bool = False
    # A number of threads (all cores by default), or the address of a Dask scheduler.
    workers: PositiveInt | str | None = None


class Analytic(Variance):
    """V1 from the design, plus V2 from the donors. "auto" uses a closed form if one holds."""

    v2: Literal["auto", "mini_bootstrap", "none"] = "auto"


class Bootstrap(Variance):
    """Resample both samples and refit everything.

    For matching, the mini-bootstrap's V2 can be reported beside it in `se_with_v2`, or added to
    `se` too. That is the paper's Algorithm 3, which counts the donors twice and is conservative.
    """

    replicates: Replicates = 500
    mini_bootstrap: Literal["off", "report", "add"] = "off"


VARIANCES: dict[str, tuple[type[Variance], dict[str, Any]]] = {
    "analytic": (Analytic, {}),
    "bootstrap": (Bootstrap, {}),
    "v1": (Analytic, {"v2": "none"}),
    "mini_bootstrap": (Analytic, {"v2": "mini_bootstrap"}),
    "algorithm3": (Bootstrap, {"mini_bootstrap": "add"}),
}


def make_variance(
    variance: str | Variance | Mapping[str, Any], replicates: int | None = None
) -> Variance:
    """From a name, or from a table such as `{"variance": "bootstrap", "workers": 4}`."""
    if not isinstance(variance, Variance):
        options = {"variance": variance} if isinstance(variance, str) else dict(variance)
        if (name := str(options.pop("variance", ""))) not in VARIANCES:
            raise OptionError(f"Unknown variance '{name}'. {suggest(name, VARIANCES)}")
        kind, preset = VARIANCES[name]
        variance = kind(**{**preset, **options})
    if isinstance(variance, Bootstrap) and replicates is not None:
        return Bootstrap(**{"replicates": replicates, **variance.given()})
    return variance
