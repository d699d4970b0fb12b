import shutil

import pytest

from tests.pipelines.reporting.projects import publish_everything, publish_finely


@pytest.fixture(scope="session")
def office(project_template, project_in, tmp_path_factory):
    folder = shutil.copytree(project_template, tmp_path_factory.mktemp("office") / "project")
    return publish_everything(project_in(folder))


@pytest.fixture(scope="session")
def fine(project_template, project_in, tmp_path_factory):
    folder = shutil.copytree(project_template, tmp_path_factory.mktemp("fine") / "project")
    return publish_finely(project_in(folder))
