"""The demo, from a wheel and from a git URL, outside the checkout."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import duckdb
import pytest

pytestmark = pytest.mark.slow
CHECKOUT = Path(__file__).parents[2]


def built_wheel(folder):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "-o", folder, CHECKOUT], check=True)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_installed_package(source, tmp_path):
    venv.create(tmp_path / "venv", with_pip=True)
    # Dependencies are borrowed from this environment; a path added so does not bring its wakat.
    packages = next((tmp_path / "venv").glob("lib/*/site-packages"))
    package = built_wheel(tmp_path) if source == "wheel" else f"git+{CHECKOUT.as_uri()}"
    subprocess.run([tmp_path / "venv/bin/pip", "install", "-q", "--no-deps", package], check=True)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert (packages / "pipelines" / "cleaning" / "sql").is_dir()

    finished = subprocess.run(
        [tmp_path / "venv/bin/wakat", "demo"], cwd=tmp_path, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    assert finished.stdout.count("SYNTHETIC DATA") == 4
    assert "truth %" in finished.stdout

    demo = tmp_path / "wakat-demo"
    with duckdb.connect(demo / "warehouse" / "wakat.duckdb", read_only=True) as connection:
        errors = connection.execute(
            "SELECT estimator, min(abs(estimate - truth) / se), max(abs(estimate - truth) / se) "
            "FROM estimates JOIN read_csv(?) AS known USING (quarter, outcome, statistic) "
            "WHERE known.domain IS NULL AND statistic = 'mean' AND synthetic GROUP BY estimator",
            [str(demo / "synthetic" / "truth.csv")],
        ).fetchall()
    in_standard_errors = {name: (least, most) for name, least, most in errors}
    assert in_standard_errors["naive"][0] > 5
    assert in_standard_errors["dr"][1] < 4
