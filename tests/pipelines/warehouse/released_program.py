"""A user's program. Under any version, it prints as JSON what it can rely on."""

import importlib
import inspect
import json
import warnings

import pandas as pd
from pydantic import BaseModel

import estimation
from pipelines.cli.main import wakat
from pipelines.settings.project import Settings

NOT_MADE_BY_PROGRAMS = Exception, estimation.Result
IS_0_2_OR_LATER = hasattr(estimation, "Bridged")
PUBLIC = [f"estimation{each}" for each in ("", ".errors", ".formula", ".options", ".choices")]


def names():
    for module in map(importlib.import_module, PUBLIC if IS_0_2_OR_LATER else PUBLIC[:2]):
        for name in getattr(module, "__all__", vars(module)):
            value = getattr(module, name)
            if not getattr(value, "__module__", "").startswith("estimation") or name[0] == "_":
                continue
            yield name
            if inspect.isfunction(value) or not isinstance(value, type | dict | str):
                yield from arguments(name, value)
            elif isinstance(value, type) and issubclass(value, BaseModel):
                yield from (f"{name}({field}=)" for field in value.model_fields)
            elif isinstance(value, type) and not issubclass(value, NOT_MADE_BY_PROGRAMS):
                yield from arguments(name, value)
            if isinstance(value, type):
                yield from members(value)
    for each in objects():
        yield from members(type(each))
        yield from (f"{type(each).__name__}.{name}" for name in vars(each) if name[0] != "_")
    for kind in ("METHODS", "VARIANCES", "STATISTICS", "CAVEATS"):
        yield from (f"{kind}[{name}]" for name in getattr(estimation, kind, ()))
    for name, command in wakat.commands.items():
        yield from (f"wakat {name} {flag}" for each in command.params for flag in each.opts)
    for key, field in Settings.model_fields.items():
        yield from (
            f"{key}.{inner}" for inner in getattr(type(field.default), "model_fields", [""])
        )


def members(kind):
    """Its methods and properties, but for those that it has from another library."""
    for parent in (each for each in kind.__mro__ if each.__module__.startswith("estimation")):
        for name, member in vars(parent).items():
            if name[0] != "_":
                yield f"{kind.__name__}.{name}"
                if inspect.isfunction(member):
                    yield from arguments(f"{kind.__name__}.{name}", member)


def objects():
    """Some attributes exist only on an instance."""
    donors, survey = small_samples()
    both = estimation.Donors(donors), estimation.SurveyDesign(survey, "weight")
    result = estimation.estimate("y ~ x1", *both, method="dr")
    return *both, result, result.diagnostics, estimation.PopulationTotals({"x1": 2000}, 1000)


def small_samples():
    data = __file__.rpartition("pipelines")[0] + "data/small_"
    return (pd.read_csv(f"{data}{name}.csv") for name in ("nonprob", "survey"))


def arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({each.name}=)"
        if each.kind == each.POSITIONAL_OR_KEYWORD and each.default is each.empty:
            yield f"{name}({each.name} at {place})"


def figures():
    donors, survey = small_samples()
    outcome = next(name for name in donors if name not in survey)
    donors["id"], survey["id"] = donors.index, survey.index
    survey["count"], donors["count"] = 1 + survey.index % 3, 1 + donors.index % 2
    design = estimation.SurveyDesign(survey, "weight", strata="stratum", key="id")
    both = estimation.Donors(donors, key="id"), design
    formula = f"{outcome} ~ x1 + x2 + count"
    bridged = estimation.Bridged(survey_columns=["count"], pooling=2, shrinkage=2)
    tables = {
        "bridged": estimation.estimate(formula, *both, method=bridged).to_frame(),
        "entropy": estimation.estimate(formula, *both, method="dr_entropy").to_frame(),
        "median": estimation.estimate(formula, *both, method="nn", statistic="median").to_frame(),
        "survey": estimation.survey_estimate("x1", design, by="stratum").to_frame(),
        "agreement": estimation.agreement(donors, design, "count"),
        "sensitivity": estimation.sensitivity(formula, *both, method="glm"),
    }
    columns = ("estimate", "se")
    return {
        f"{name} {column}": table[column].fillna(-1).tolist()
        for name, table in tables.items()
        for column in columns
        if column in table
    }


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        values = figures() if IS_0_2_OR_LATER else {}
        print(json.dumps({"names": sorted(names()), "figures": values}))
