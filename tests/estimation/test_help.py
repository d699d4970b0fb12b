"""Every public class and function has help with its arguments, its result and a working example."""

import doctest
import inspect
import re

import pandas as pd
import pytest
from pydantic import BaseModel

import estimation
from estimation import PopulationTotals, Result, SurveyDesign, errors, formula, options

MODULES = [estimation, errors, formula, options]
METHODS = [
    SurveyDesign.subset,
    SurveyDesign.split,
    PopulationTotals.from_means,
    *(each for name, each in vars(Result).items() if callable(each) and name[0] != "_"),
]


def exports(module):
    names = getattr(module, "__all__", [name for name in vars(module) if not name.startswith("_")])
    return {name: getattr(module, name) for name in names}


def is_the_librarys(each):
    is_defined = inspect.isclass(each) or inspect.isfunction(inspect.unwrap(each))
    return is_defined and each.__module__.startswith("estimation")


PUBLIC = {
    each
    for module in MODULES
    for each in exports(module).values()
    if callable(each) and is_the_librarys(each)
}
for_each = pytest.mark.parametrize(
    "public",
    sorted([*PUBLIC, *METHODS], key=lambda each: each.__qualname__),
    ids=lambda each: each.__qualname__,
)


def arguments(public):
    if inspect.isclass(public) and issubclass(public, BaseModel):
        return set(public.model_fields)
    if public is Result or (inspect.isclass(public) and "__init__" not in vars(public)):
        return set()  # only the library builds the one, and the others take a message
    return set(inspect.signature(public).parameters) - {"self"}


def run(owner, names):
    """Run the examples of a docstring, and return the names that they leave."""
    test = doctest.DocTestParser().get_doctest(owner.__doc__, names, owner.__name__, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    failed, attempted = runner.run(test, out=report.append, clear_globs=False)
    assert attempted and not failed, "".join(report) or "There is no example."
    return test.globs


@for_each
def test_help_gives_the_arguments_and_the_result(public):
    text = inspect.cleandoc(public.__doc__ or "")
    section = re.search(r"^Args:\n((?: .*\n)*)", text, re.M)
    entries = re.findall(r"^    (\w[\w, ]*):", section[1] if section else "", re.M)
    assert {name for entry in entries for name in entry.split(", ")} == arguments(public)
    assert inspect.isclass(public) or "\nReturns:\n" in text


@for_each
def test_the_example_runs(public):
    names = {"pd": pd} | exports(estimation)
    for module in MODULES:
        if public in exports(module).values():
            names |= exports(module)
    if public.__module__ == errors.__name__:
        names = run(errors, names)
    if public.__qualname__.startswith("Result."):
        names = run(Result, names)
    run(public, names)
