"""Every public name, argument and figure of a released commit is still there."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow  # the old versions compile their loops
PROGRAM = Path(__file__).with_name("released_program.py")


@pytest.fixture(scope="module")
def now():
    own = os.environ | {"PYTHONPATH": str(PROGRAM.parents[3])}
    return json.loads(subprocess.check_output([sys.executable, PROGRAM], env=own))


@pytest.mark.parametrize("commit", ["8090b92", "09f56d8"])
def test_a_program_keeps_its_names_and_its_figures(released_code, now, commit):
    before = json.loads(released_code(commit)(PROGRAM))
    assert {"SurveyDesign.variance", "Result.to_frame"} < set(before["names"])
    assert len(before["names"]) > 400 and set(before["names"]) - set(now["names"]) == set()
    for name, values in before["figures"].items():
        assert now["figures"][name] == pytest.approx(values, rel=1e-6), name
