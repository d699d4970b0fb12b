"""`wakat init` starts a project."""

from pathlib import Path

from pipelines.common import files
from pipelines.common.clock import now
from pipelines.common.errors import SettingsError
from pipelines.common.periods import Quarter
from pipelines.settings.register import DEFAULT_KIND
from pipelines.settings.templates import template_text
from pipelines.settings.workspace import WORKSPACE, WORKSPACE_FILE


def create_project(folder: Path, register: str = DEFAULT_KIND) -> None:
    text = template_text(register)
    if (path := folder / "wakat.toml").exists():
        raise SettingsError(f"{path} already exists, and was left as it is.")
    current = Quarter.of(now().date())
    folder.mkdir(parents=True, exist_ok=True)
    for quarter in (current - 1, current):
        files.make_folder(folder / "in" / str(quarter))
    if not (workspace := folder / WORKSPACE_FILE).exists():
        workspace.write_text(WORKSPACE, "utf-8")
    path.touch(mode=files.FILE_MODE)  # it may come to hold a credential
    path.write_text(text, "utf-8")
    print(
        f"Wrote {path}. Edit it, put a quarter's frame.csv and survey.csv in a folder like "
        f"{folder / 'in' / str(current - 1)}, then: wakat run {current - 1} --config {path}"
    )
