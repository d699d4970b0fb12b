import hashlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from click.testing import CliRunner

from pipelines.cli.main import wakat
from pipelines.common.errors import user_message
from tests.pipelines.services import own_environment, webhook  # noqa: F401


@pytest.fixture(scope="session")
def published_template(project_template, project_in, made_once):
    def first_quarter(folder):
        project_in(shutil.copytree(project_template, folder)).publish("2022Q1", report=True)

    return made_once(first_quarter)


@pytest.fixture
def published(published_template, project_in, tmp_path):
    """The small project, with 2022Q1 published."""
    return project_in(shutil.copytree(published_template, tmp_path / "published"))


@pytest.fixture(scope="module")
def run():
    """Publishes quarters at once, a process each, and gives each one's exit code and message."""
    with subprocess.Popen(
        [sys.executable, Path(__file__).with_name("worker.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as child:

        def ask(project, *quarters, **faults):
            request = {"config": str(project.config), "quarters": quarters, **faults}
            print(json.dumps(request), file=child.stdin, flush=True)
            results = json.loads(child.stdout.readline())
            return results if len(quarters) > 1 else results[0]

        yield ask


@pytest.fixture(scope="session")
def released_code(tmp_path_factory):
    """Gives, for a released commit, a function that runs Python with that commit's code."""

    def checkout(commit):
        git = ["git", "-C", Path(__file__).parents[3], "archive", commit, "estimation", "pipelines"]
        if (
            not shutil.which("git")
            or (found := subprocess.run(git, capture_output=True)).returncode
        ):
            pytest.skip("It needs the repository's history.")
        code = tmp_path_factory.mktemp("released")
        with tarfile.open(fileobj=io.BytesIO(found.stdout)) as files:
            files.extractall(code, filter="data")

        def run(*arguments):
            own = os.environ | {"PYTHONPATH": str(code)}
            return subprocess.check_output(
                [sys.executable, *arguments], cwd=code, env=own, text=True
            )

        assert run("-c", "import pipelines; print(pipelines.__file__)").startswith(str(code))
        return run

    return checkout


@pytest.fixture(scope="session")
def in_view():
    """The checksum of every file that analysts or the public can see."""

    def checksums(project):
        paths = [*project.warehouse.glob("reports/**/*"), project.database]
        return {
            path.relative_to(project.warehouse).as_posix(): hashlib.sha256(
                path.read_bytes()
            ).hexdigest()
            for path in paths
            if path.is_file() and ".aside-" not in str(path)
        }

    return checksums


@pytest.fixture(scope="session")
def command():
    """Runs `wakat` in this process. Gives its exit status, and all that it said."""

    def run(project, *arguments):
        result = CliRunner().invoke(wakat, [*arguments, "--config", str(project.config)])
        if result.exception and not user_message(result.exception):
            raise result.exception
        return result.exit_code, f"{result.output}{result.exception or ''}"

    return run
