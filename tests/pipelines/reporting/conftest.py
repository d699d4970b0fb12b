import shutil

import pytest

from tests.pipelines.reporting.projects import publish_everything, publish_finely


@pytest.fixture(scope="session")
def office(project_template, project_in, made_once):
    def everything(folder):
        publish_everything(project_in(shutil.copytree(project_template, folder)))

    return project_in(made_once(everything))


@pytest.fixture(scope="session")
def fine(project_template, project_in, made_once):
    def finely(folder):
        publish_finely(project_in(shutil.copytree(project_template, folder)))

    return project_in(made_once(finely))
