"""Settings for capturing and alerting, which a mistake in wakat.toml must not stop."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pipelines.common import files
from pipelines.common.errors import SettingsError
from pipelines.settings.project import Settings, config_path, load_settings
from pipelines.settings.toml_file import read_toml

_FOR_THE_SERVICE = (
    *("warehouse", "synthetic", "first_quarter", "last_quarter"),
    *("cbop", "register", "country", "alerts"),
)


def load_and_remember(path: Path | str | None) -> Settings:
    """Load the settings, and keep a copy of the file, which has just proved good."""
    path = config_path(path)
    try:
        content, mode = path.read_bytes(), path.stat().st_mode & 0o660  # it may hold credentials
    except OSError:
        return load_settings(path)
    settings = load_settings(path)
    for copy in _copies(path):
        with contextlib.suppress(OSError):
            if path.read_bytes() == content:  # else it was edited while it was being loaded
                _save(copy, content, mode)
            break
    return settings


def service_settings(path: Path | str | None) -> tuple[Settings, str | None]:
    """Return the settings and, if wakat.toml is broken, what is wrong with it.

    They are then the last good ones or, with none kept, the parts of wakat.toml that the service
    needs. With neither, it raises SettingsError.
    """
    path = config_path(path)
    try:
        return load_and_remember(path), None
    except Exception as error:  # whatever the fault, the night must not be lost
        problem = str(error)
    kept = [copy for copy in _copies(path) if os.path.exists(copy)]
    for source in (*sorted(kept, key=os.path.getmtime, reverse=True), path):
        content = _content(source)
        if not content or content.keys() - Settings.model_fields:
            continue  # a misspelt `synthetic` or `[cbop]` must not pass for a missing one
        # A mistake under [flash] may cost a month's night, but never a quarter's.
        for keys in (content, (*_FOR_THE_SERVICE, "flash"), _FOR_THE_SERVICE):
            if settings := _from(content, keys, path):
                return _with_current_alerts(settings), problem
    raise SettingsError(problem)


def alert_settings(path: Path | str | None) -> Settings:
    """Return whatever settings can be had, since wakat.toml may be the very failure to report."""
    try:
        return service_settings(path)[0]
    except SettingsError:
        path = config_path(path)
        bare = _from(_content(path), ["warehouse"], path) or _from({}, [], path)
        return _with_current_alerts(bare or Settings())


def _with_current_alerts(settings: Settings) -> Settings:
    found = _from(_content(settings.path), ["alerts"], settings.path)
    if found and found.alerts.webhook:
        return settings.model_copy(update={"alerts": found.alerts})
    return settings


def _content(path: Path) -> dict[str, Any]:
    try:
        return read_toml(path)
    except (ValueError, OSError):
        return {}


def _from(content: dict[str, Any], keys: Iterable[str], path: Path) -> Settings | None:
    try:
        settings = Settings(**{key: content[key] for key in keys if key in content})
    except Exception:
        return None
    settings._path = path
    return settings


def _copies(path: Path) -> Iterator[Path]:
    """Yield the places for a copy: beside the file, and in the user's own state folder."""
    yield path.with_name(f".{path.name}.last-good")
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    if os.path.isabs(state):
        yield Path(state, "wakat", f"{files.digest(path)[:16]}.toml")


def _save(copy: Path, content: bytes, mode: int) -> None:
    if copy.exists() and copy.read_bytes() == content:
        return
    # No lock is held, so each process needs a name of its own.
    folder = files.make_folder(copy.parent)
    with tempfile.TemporaryDirectory(prefix=f"{copy.name}-", dir=folder) as aside:
        (new := Path(aside, "new")).write_bytes(content)
        files.move_into_place(new, copy, mode)
