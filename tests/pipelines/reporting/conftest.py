import shutil

import pytest

from tests.pipelines.reporting.projects import publish_finely


@pytest.fixture(scope="session")
def fine(project_template, project_in, made_once):
    def finely(folder):
        publish_finely(project_in(shutil.copytree(project_template, folder)))

    return project_in(made_once(finely))
