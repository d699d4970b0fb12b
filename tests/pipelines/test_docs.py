"""The manual's examples run, and its generated part is current."""

import re
from pathlib import Path

import pytest

from pipelines.cli.main import wakat
from pipelines.orchestration.project import project_definitions
from pipelines.stages.lists import CHECKS
from pipelines.warehouse.dictionary import data_dictionary

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def test_the_data_dictionary_is_the_schemas():
    assert (ROOT / "docs" / "dictionary.md").read_text() == data_dictionary()


@pytest.mark.slow
def test_every_worked_query_returns_rows(project):
    project.edit('domains = ["size"]', 'domains = ["region", "occupation"]')
    project.edit("[inputs]", '[inputs]\noccupations = "synthetic/{quarter}/occupations.csv"')
    project.edit('["ukrainian"]', '["single_shift", "pay"]')
    project.edit("size + log(employees)", "size + private + log(employees)")
    project.edit('["naive", "pmm_a", "dr"]', '["bridged", "pmm_a"]')
    project.publish("2022Q1")
    project.publish("2022Q2")
    project.append("k = 3")  # a revision whose replicates still pair with the first quarter's
    project.publish("2022Q2")
    queries = [query for page in PAGES for query in examples(page, "sql")]
    assert len(queries) >= 6
    for query in queries:
        assert not project.query(query).empty, query


def test_the_readmes_example_runs():
    [example] = examples(ROOT / "README.md", "python")
    *steps, last = example.splitlines()
    exec("\n".join(steps), namespace := {})
    assert (eval(last, namespace)["se"] > 0).all()


def test_the_library_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    namespace = {}
    for example in examples(ROOT / "docs" / "library.md", "python"):
        exec(example, namespace)
    assert (namespace["result"].to_frame()["se"] > 0).all()


def test_the_manual_names_every_command_check_schedule_and_sensor(project):
    definitions = project_definitions(project.settings)
    automation = [each.name for each in (*definitions.schedules, *definitions.sensors)]
    operations = (ROOT / "docs" / "operations.md").read_text()
    assert [name for name in (*CHECKS, *automation) if name not in operations] == []
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in wakat.commands if f"wakat {name}" not in manual] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
