"""A plain installation holds all that the source imports, and nothing that it does not use."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
OWN = ("estimation", "pipelines")
# The standard library's zoneinfo reads the first, and `wakat ui` starts the second.
NEVER_IMPORTED = {"tzdata", "dagster-webserver"}
OF_THE_DASK_EXTRA = {"distributed", "cloudpickle"}
INSTALLED_BY = {
    "pydantic_core": "pydantic",
    "python_calamine": "python-calamine",
}


def imported_modules():
    for path in (path for package in OWN for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


def test_the_dependencies_are_what_the_source_imports():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    declared = {re.match(r"[\w-]+", each)[0] for each in required}
    packages = {name.partition(".")[0] for name in imported_modules()}
    packages -= {*OWN, *sys.stdlib_module_names, *OF_THE_DASK_EXTRA}
    assert {INSTALLED_BY.get(name, name) for name in packages} == declared - NEVER_IMPORTED
