"""A user's program for wakat 0.2. It prints what it can rely on, as JSON, under any version."""

import inspect
import json
import warnings

from pydantic import BaseModel

import estimation
from estimation import errors
from pipelines.cli.main import wakat
from pipelines.settings.project import Settings


def names():
    for module, listed in ((estimation, estimation.__all__), (errors, vars(errors))):
        for name in listed:
            value = getattr(module, name)
            if not getattr(value, "__module__", "").startswith("estimation") or name[0] == "_":
                continue
            yield name
            if inspect.isfunction(value) or not isinstance(value, type | dict | str):
                yield from arguments(name, value)
            elif isinstance(value, type) and issubclass(value, BaseModel):
                yield from (f"{name}({field}=)" for field in value.model_fields)
            elif isinstance(value, type) and not issubclass(value, Exception):
                yield from arguments(name, value)
    yield from (f"Result.{name}" for name in vars(estimation.Result) if name[0] != "_")
    for kind in ("METHODS", "VARIANCES", "STATISTICS", "CAVEATS"):
        yield from (f"{kind}[{name}]" for name in getattr(estimation, kind))
    for name, command in wakat.commands.items():
        yield from (f"wakat {name} {flag}" for each in command.params for flag in each.opts)
    for key, field in Settings.model_fields.items():
        yield from (
            f"{key}.{inner}" for inner in getattr(type(field.default), "model_fields", [""])
        )


def arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({each.name}=)"
        if each.kind == each.POSITIONAL_OR_KEYWORD and each.default is each.empty:
            yield f"{name}({each.name} at {place})"


def figures():
    import pandas as pd

    data = __file__.rpartition("pipelines")[0] + "data/small_"
    donors, survey = (pd.read_csv(f"{data}{name}.csv") for name in ("nonprob", "survey"))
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
        print(json.dumps({"names": sorted(names()), "figures": figures()}))
