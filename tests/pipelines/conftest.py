"""A small synthetic project, with two quarters captured, that each test gets a copy of."""

import hashlib
import os
import shutil
import subprocess
import sys

import duckdb
import pytest
from filelock import FileLock

from pipelines.common.periods import Quarter
from pipelines.demo.project import prepare_demo
from pipelines.publishing.publish import Request, publish
from pipelines.settings.project import load_settings
from pipelines.stages.lists import period_build
from tests.pipelines.reporting.projects import publish_everything

SETTINGS = """\
synthetic = true
first_quarter = "2022Q1"
last_quarter = "2022Q2"

[inputs]
frame = "synthetic/frame.csv"
survey = "synthetic/{quarter}/survey.csv"
settle_seconds = 0

[survey]
strata = ["size"]

[estimation]
outcomes = ["ukrainian"]
estimators = ["naive", "pmm_a", "dr"]
covariates = "size + log(employees)"
replicates = 20
mini_replicates = 5
domains = ["size"]
"""
ACCEPTANCE_SETTINGS = """\
warehouse = "warehouse"

[cbop]
url = "http://127.0.0.1:1/"

[inputs]
offers = "{data}/{{quarter}}/*.zip"
frame = "{data}/{{quarter}}/frame.csv"
survey = "{data}/{{quarter}}/survey.csv"

[survey]
strata = ["size", "nace", "region"]

[estimation]
outcomes = ["ukrainian", "single_shift"]
covariates = "{covariates}"
replicates = 100
seed = 2022
domains = ["region", "size"]
"""
PAPER = "region + nace + private + size + log(employees) + log(vacancies) + I(vacancies == 1)"


class Project:
    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "wakat.toml"
        self.warehouse = folder / "warehouse"
        self.database = self.warehouse / "wakat.duckdb"

    @property
    def settings(self):
        return load_settings(self.config)

    def edit(self, old, new):
        """Replace text in wakat.toml."""
        text = self.config.read_text()
        assert old in text
        self.config.write_text(text.replace(old, new))

    def append(self, text):
        self.config.write_text(f"{self.config.read_text()}\n{text}\n")

    def build(self, quarter="2022Q1"):
        return period_build(self.settings, Quarter.parse(quarter))

    def publish(self, quarter="2022Q1", *, report=False):
        """What the Dagster job does, without the cost of starting Dagster."""
        return publish(self.build(quarter), Request(reports=report))

    def command(self, *arguments):
        return [sys.executable, "-m", "pipelines", *arguments, "--config", str(self.config)]

    def wakat(self, *arguments, **options):
        return subprocess.run(self.command(*arguments), capture_output=True, text=True, **options)

    def query(self, sql):
        with duckdb.connect(self.database, read_only=True) as connection:
            return connection.execute(sql).df()


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Gives a copy of the folder that `make` fills. All of xdist's workers share one making."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def copy_of(make):
        original = shared / f"made_by_{make.__name__}"
        with FileLock(original.with_suffix(".lock")):
            if not original.exists():
                make(folder := tmp_path_factory.mktemp("making") / "project")
                folder.rename(original)
        return shutil.copytree(original, tmp_path_factory.mktemp(make.__name__) / "project")

    return copy_of


@pytest.fixture(scope="session")
def project_template(made_once):
    def template(folder):
        folder.mkdir()
        (folder / "wakat.toml").write_text(SETTINGS)
        prepare_demo(folder, lambda message: None, employers=6_000)

    return made_once(template)


@pytest.fixture
def project(project_template, tmp_path):
    return Project(shutil.copytree(project_template, tmp_path / "project"))


@pytest.fixture(scope="session")
def office(project_template, made_once):
    def everything(folder):
        publish_everything(Project(shutil.copytree(project_template, folder)))

    return Project(made_once(everything))


@pytest.fixture(scope="session")
def project_in():
    """Wraps any folder that holds a wakat.toml."""
    return Project


@pytest.fixture(scope="session")
def on_record():
    """The checksum of every file of a project's archive, releases and database."""

    def checksums(project):
        paths = [*project.warehouse.glob("archive/**/*"), *project.warehouse.glob("releases/**/*")]
        return {
            path.relative_to(project.warehouse).as_posix(): hashlib.sha256(
                path.read_bytes()
            ).hexdigest()
            for path in (*paths, project.database)
            if path.is_file()
        }

    return checksums


@pytest.fixture(scope="session")
def acceptance_project(real_data, tmp_path_factory):
    def create(covariates=PAPER):
        project = Project(tmp_path_factory.mktemp("acceptance"))
        project.config.write_text(ACCEPTANCE_SETTINGS.format(data=real_data, covariates=covariates))
        return project

    return create
