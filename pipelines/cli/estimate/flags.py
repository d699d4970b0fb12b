"""Which flags go together, and the methods that they describe."""

import contextlib
import tomllib
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from estimation import Bootstrap, Method, make_method, make_variance
from estimation.choices import DIAGNOSTICS
from estimation.errors import suggest
from pipelines.cli.output import warn
from pipelines.common.errors import WakatError
from pipelines.settings.methods import method_from

_WITH_SURVEY = ("naive", "glm", "nn", "pmm_a", "pmm_b", "ipw_mle", "ipw_gee", "dr")
_WITH_TOTALS = ("naive", "glm", "ipw_gee", "dr")
_DESIGN = (
    "strata",
    "clusters",
    "fpc",
    "stage_strata",
    "probabilities",
    "poisson",
    "joint_probabilities",
    "replicate_weights",
    "replicate_pattern",
    "calibrated_on",
    "poststrata",
    "design_weights",
    "subset",
)
_OF_DONORS = [
    *("totals", "method", "options", "k", "family", "population_size"),
    *("parts", "case_weights", "pseudo_weights", "donor_clusters"),
]
_NEEDS = [
    *((name, "nonprob") for name in _OF_DONORS),
    ("parts", "key"),
    ("parts_weight", "parts"),
    ("earlier", "key"),
]
_IGNORED_BY = {
    "agreement": ("method", "statistic", "parts"),
    "validation": ("by", "population_size"),
    "sensitivity": ("by",),
}
TABLES = ("columns", *DIAGNOSTICS, "agreement", "validation", "sensitivity")
_FILES = ("nonprob", "survey", "totals", "parts", "joint_probabilities")


def check_flags(given: SimpleNamespace) -> None:
    """Refuse flags that contradict each other, or that would be ignored."""
    if bool(given.survey) == bool(given.totals) or bool(given.survey) != bool(given.weights):
        raise WakatError("Give --survey with --weights, or --totals alone.")
    for name in _DESIGN if given.totals else ():
        if getattr(given, name):
            raise WakatError(f"{_flag(name)} describes a survey; --totals has none.")
    for name, needed in _NEEDS:
        if getattr(given, name) and not getattr(given, needed):
            raise WakatError(f"{_flag(name)} needs {_flag(needed)}.")
    if given.show not in (None, "columns") and not given.nonprob:
        raise WakatError(f"--show {given.show} needs --nonprob.")
    if given.show not in (None, *TABLES):
        raise WakatError(f"--show: unknown table '{given.show}'. {suggest(given.show, TABLES)}")
    for name in _IGNORED_BY.get(given.show, ()):
        if getattr(given, name):
            raise WakatError(f"--show {given.show} does not take {_flag(name)}.")
    resamples = isinstance(make_variance(given.variance), Bootstrap)
    if given.earlier and (given.show or not resamples):
        raise WakatError(
            "--earlier needs --variance bootstrap or linearised_bootstrap, and no --show."
        )
    if given.replicates is not None and not (resamples or given.show == "validation"):
        warn(f"--replicates has no effect with --variance {given.variance}.")


def _flag(name: str) -> str:
    return "--set" if name == "options" else f"--{name.replace('_', '-')}"


def earlier_flags(given: SimpleNamespace) -> SimpleNamespace:
    """Return the same flags, with the earlier period's files."""
    names = [name for name in _FILES if getattr(given, name)]
    if len(names) != len(given.earlier):
        raise WakatError(f"--earlier needs a file for each of {', '.join(map(_flag, names))}.")
    return SimpleNamespace(**vars(given) | dict(zip(names, given.earlier, strict=True)))


def _nested_options(settings: Sequence[str]) -> dict[str, Any]:
    """Read each KEY=VALUE of `--set`. A dot in a key leads into a table."""
    options: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise WakatError(f"--set takes KEY=VALUE, not '{setting}'.")
        *parents, last = key.strip().split(".")
        table = options
        for parent in parents:
            if not isinstance(table := table.setdefault(parent, {}), dict):
                raise WakatError(
                    f"--set {parent} has both a value and keys. Use {parent}.kind=... instead."
                )
        if last in table:
            raise WakatError(f"--set {key} is given twice.")
        table[last] = _value(text)
    return options


def chosen_methods(
    given: SimpleNamespace, default: Sequence[str] = _WITH_SURVEY
) -> dict[str, Method]:
    """Give each `--set`, `--k` and `--family` to every method that has that option."""
    if not given.nonprob:
        return {}
    options = _nested_options(given.options)
    names = given.method or (_WITH_TOTALS if given.totals else default)
    fields = {name: type(make_method(name)).model_fields for name in names}
    known = {key for own in fields.values() for key in own}
    for key in options.keys() - known:
        raise WakatError(
            f"--set: none of these methods has the option '{key}'. {suggest(key, sorted(known))}"
        )
    return {
        name: method_from(
            {"method": name, **{k: v for k, v in options.items() if k in fields[name]}}
        ).with_defaults(k=given.k and _value(given.k), family=given.family)
        for name in names
    }


def _value(text: str) -> Any:
    """Read a TOML value, or else plain text."""
    with contextlib.suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    return text
