"""From a wheel and from a git URL, outside the checkout: the demo, and the tutorial's commands."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import duckdb
import pytest

pytestmark = pytest.mark.slow
CHECKOUT = Path(__file__).parents[2]
TUTORIAL = CHECKOUT / "docs" / "tutorial-first-quarter.md"
FEWER = "replicates = 50"


def install(package, folder):
    """Returns the folder of its packages. Dependencies are borrowed from this environment."""
    venv.create(folder)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python"]
    subprocess.run([*pip, "install", "-q", "--no-deps", package], check=True)
    packages = next(folder.glob("lib/*/site-packages"))
    # A path that is added in this way does not bring its own wakat.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return packages


def shell_of(environment, folder):
    """Runs commands as one terminal would: a `cd` lasts. Gives all that they printed."""
    place = environment / "working-folder"
    place.write_text(str(folder))
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    variables["PATH"] = f"{environment / 'bin'}{os.pathsep}{variables['PATH']}"

    def run(commands):
        script = ["sh", "-ec", f'exec 2>&1\n{commands}\npwd > "$0"', place]
        finished = subprocess.run(
            script, cwd=place.read_text().strip(), env=variables, stdout=subprocess.PIPE, text=True
        )
        assert finished.returncode == 0, f"{commands}\n{finished.stdout}"
        return finished.stdout

    return run


def set_keys(config, lines):
    text = config.read_text()
    for line in lines.splitlines():
        key = f"{line.split()[0]} = "
        mark = "" if f"\n{key}" in text else "# "  # another table may have a key of that name
        text, found = re.subn(rf"(?m)^{mark}{key}.*$", line, text)
        assert found == 1, line
    config.write_text(text)


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder in which the tutorial was followed from a wheel, and what each block printed.

    To save time, the demo has two of its four quarters, and both projects have fewer replicates.
    """
    folder, said = tmp_path_factory.mktemp("tutorial"), {}
    subprocess.run([sys.executable, "-m", "build", "--wheel", "-o", folder, CHECKOUT], check=True)
    packages = install(next(folder.glob("*.whl")), folder / "venv")
    (demo := folder / "wakat-demo").mkdir()
    shutil.copy(packages / "pipelines/demo/wakat.toml", demo)
    set_keys(demo / "wakat.toml", f'first_quarter = "2022Q3"\n{FEWER}')
    run = shell_of(folder / "venv", folder)
    for language, block in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL.read_text(), re.S):
        if language == "toml":
            set_keys(folder / "office/wakat.toml", block + FEWER)
        else:
            said[" ".join(block.split()[:2])] = run(block)
    return folder, said


def query(project, sql, *parameters):
    with duckdb.connect(project / "warehouse/wakat.duckdb", read_only=True) as connection:
        return connection.execute(sql, parameters).fetchall()


def test_the_demo_fits_one_screen_and_bridged_finds_its_truth(followed):
    folder, said = followed
    assert "SYNTHETIC DATA" in said["wakat demo"] and said["wakat demo"].count("\n") < 45
    errors = query(
        folder / "wakat-demo",
        "SELECT estimator, min(abs(estimate - truth) / se), max(abs(estimate - truth) / se) "
        "FROM estimates JOIN read_csv(?) AS known USING (quarter, outcome, statistic) "
        "WHERE known.domain IS NULL AND outcome = 'single_shift' AND statistic = 'mean' "
        "AND synthetic GROUP BY estimator",
        str(folder / "wakat-demo/synthetic/truth.csv"),
    )
    in_standard_errors = {name: (least, most) for name, least, most in errors}
    assert in_standard_errors["naive"][0] > 5 and in_standard_errors["bridged"][1] < 4


def test_the_tutorial_does_what_it_says(followed):
    folder, said = followed
    assert re.search(r"2022Q4 +ready to run", said["wakat status"])
    assert "jedna zmiana" in said["wakat fields"]
    assert "is a draft" in said["wakat run"] and "sources_agree" in said["wakat run"]
    assert "2022Q4 is published" in said["wakat publish"] and "no damage" in said["wakat publish"]
    history = "SELECT quarter, published_by, synthetic, withdrawn_at IS NOT NULL FROM provenance"
    assert query(folder / "office", history) == [("2022Q4", "head of unit", True, True)]
    assert (folder / "office/warehouse/withdrawn/2022Q4-r1/bulletin.pl.html").is_file()


def test_an_installation_from_git_is_whole(tmp_path):
    packages = install(f"git+{CHECKOUT.as_uri()}", tmp_path / "venv")
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD", "pipelines", "estimation"]
    names = subprocess.check_output(listing, cwd=CHECKOUT, text=True).splitlines()
    assert names and [name for name in names if not (packages / name).is_file()] == []
    (tmp_path / "pipelines").mkdir()
    (tmp_path / "pipelines/__init__.py").write_text("raise SystemExit('A folder of my own.')")
    assert "Next capture" in shell_of(tmp_path / "venv", tmp_path)("wakat init .\nwakat status")
