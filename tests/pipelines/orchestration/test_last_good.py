"""Nothing unrelated may cost a night: a mistake in wakat.toml, or a read-only installation."""

import os
import shutil
import subprocess
import sys
from datetime import date, datetime
from pathlib import Path

import pytest
from click.testing import CliRunner

from pipelines.cli.main import wakat
from pipelines.common.errors import SettingsError
from pipelines.demo.server import StandIn, serving
from pipelines.registers.capture import capture
from pipelines.registers.cbop.service import TIMEZONE as POLAND
from pipelines.registers.nights import next_capture
from pipelines.settings.last_good import load_and_remember, service_settings
from pipelines.settings.project import load_settings

CHECKOUT = Path(__file__).parents[3]
TYPOS = {
    "not TOML": ("replicates = 20", "replicates = = 20"),
    "unknown key": ("\nreplicates", "\nreplicatse"),
    "the partner's line": ('partner = "partner"', 'partner = "partner'),
    "the service's table": ("[cbop]", "[cbpo]"),
}


@pytest.fixture
def capturing(project, webhook):
    download = next(project.warehouse.glob("archive/pl/*/*/*.zip")).read_bytes()
    with serving(StandIn("partner", date(2022, 9, 30), {"pl": download})) as url:
        project.append(f'[cbop]\nurl = "{url}"\npartner = "partner"')
        project.append(f'[alerts]\nwebhook = "{webhook.url}"')
        yield project


def is_captured(project):
    return (project.warehouse / "archive/pl/2022-09-30/0001").is_dir()


@pytest.mark.parametrize("typo", TYPOS.values(), ids=TYPOS)
def test_capture_goes_on_with_the_last_good_settings(capturing, webhook, typo):
    capturing.config.chmod(0o600)
    load_and_remember(capturing.config)
    capturing.edit(*typo)
    result = CliRunner().invoke(wakat, ["capture", "--config", str(capturing.config)])
    assert result.exit_code == 0 and is_captured(capturing)
    assert "last good settings" in result.output
    assert [post["subject"] for post in webhook.posts] == ["wakat.toml"]
    assert (capturing.folder / ".wakat.toml.last-good").stat().st_mode & 0o777 == 0o600


def test_with_no_good_copy_only_an_unrelated_mistake_is_passed_over(capturing):
    url = capturing.settings.cbop.url
    capturing.edit(*TYPOS["unknown key"])
    settings, problem = service_settings(capturing.config)
    assert (settings.cbop.url, settings.synthetic) == (url, True) and "replicatse" in problem
    capturing.edit("synthetic = true", "synthtic = true")
    with pytest.raises(SettingsError):
        service_settings(capturing.config)


def test_the_copy_is_kept_elsewhere_if_the_folder_will_not_take_it(
    capturing, monkeypatch, tmp_path
):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    (capturing.folder / ".wakat.toml.last-good").mkdir()
    good = load_and_remember(capturing.config)
    capturing.config.unlink()
    assert service_settings(capturing.config)[0].cbop == good.cbop


def test_a_new_project_has_its_folders_and_as_a_synthetic_one_no_address(tmp_path):
    assert CliRunner().invoke(wakat, ["init", str(tmp_path)]).exit_code == 0
    assert (tmp_path / "workspace.yaml").read_text() == (CHECKOUT / "workspace.yaml").read_text()
    assert len(list(tmp_path.glob("in/20??Q?"))) == 2
    config = tmp_path / "wakat.toml"
    assert load_settings(config).cbop.url.startswith("https://")
    for text in (config.read_text(), ""):
        config.write_text(f"synthetic = true\n{text}")
        assert load_settings(config).cbop.url == ""
    config.write_text('synthetic = true\ncbop.partner = "partner"')
    with pytest.raises(SettingsError, match="never calls the real service"):
        capture(load_settings(config), print)


def test_the_next_capture(project):
    def after(*moment):
        return f"{next_capture(project.settings, datetime(*moment, tzinfo=POLAND)):%F %H:%M}"

    assert after(2023, 2, 1, 12) == "2023-03-28 17:05"
    assert after(2023, 4, 1, 2, 30) == "2023-04-01 03:05"
    assert after(2022, 6, 30, 12) == "2022-07-01 17:05"  # that night is archived


@pytest.mark.slow
def test_a_read_only_installation_with_no_home(capturing, tmp_path):
    """Files stand where the folders would be made, which stops root too."""
    installed, nowhere = tmp_path / "installed", tmp_path / "nowhere"
    nowhere.touch()
    for package in ("estimation", "pipelines"):
        skip = shutil.ignore_patterns("__pycache__")
        for module in shutil.copytree(CHECKOUT / package, installed / package, ignore=skip).rglob(
            "__init__.py"
        ):
            module.with_name("__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_STATE_HOME"), str(nowhere))

    def run(*arguments):
        finished = capturing.wakat(*arguments, cwd=installed, env=environment)
        assert finished.returncode == 0, finished.stderr

    run("run", "2022Q1")
    for package in ("numba", "dagster", "duckdb"):
        (installed / f"{package}.py").write_text("raise SystemExit('capture needs no such thing')")
    run("capture")
    assert is_captured(capturing)


@pytest.mark.slow
def test_the_workspace_loads_beside_the_users_own_pipelines_whatever_wakat_toml_holds(tmp_path):
    CliRunner().invoke(wakat, ["init", str(tmp_path)])
    (tmp_path / "wakat.toml").write_text("not TOML, and never has been")
    (tmp_path / "pipelines").mkdir()
    (tmp_path / "pipelines/__init__.py").write_text("raise SystemExit('Not this one.')")
    command = [sys.executable, "-m", "dagster", "job", "list", "-w", "workspace.yaml"]
    listed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "Job: capture" in listed.stdout, listed.stderr
