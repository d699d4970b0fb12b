"""Keeping the service going, and the office told, when wakat.toml is broken."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pipelines.common.clock import now
from pipelines.common.errors import SettingsError, user_message
from pipelines.publishing.alerts import send_alert, send_waiting
from pipelines.settings.last_good import alert_settings, service_settings
from pipelines.settings.project import Settings


def watched_settings(config: Path | str | None) -> tuple[Settings, str | None]:
    """Return the service's settings, and raise the alarm if wakat.toml is broken."""
    try:
        settings, problem = service_settings(config)
    except SettingsError as error:
        _alarm(alert_settings(config), f"{error} Nothing is captured until that is put right.")
        raise
    if problem:
        problem += " Capturing goes on with the last good settings; nothing is published."
        _alarm(settings, problem)
    return settings, problem


def keep_watch(config: Path | str) -> str | None:
    """Look at wakat.toml, and send the messages that wait. Return what is wrong, if anything."""
    try:
        settings, problem = watched_settings(config)
    except SettingsError as error:
        return str(error)
    return problem or send_waiting(settings)


@contextmanager
def alerting(config: Path | str | None, subject: str) -> Iterator[None]:
    """Report a failure of work that starts no Dagster run, which the failure sensor never sees."""
    try:
        yield
    except Exception as error:
        message = user_message(error) or repr(error)
        once = f"{subject} {message} {now():%F %H}" if subject.endswith("sensor") else None
        if problem := send_alert(alert_settings(config), subject, message, once=once):
            error.add_note(problem)
        raise


def _alarm(settings: Settings, message: str) -> None:
    """Report a mistake in wakat.toml, once a day."""
    with suppress(Exception):  # a fault in alerting must not cost the night either
        send_alert(settings, "wakat.toml", message, verb="is broken", once=f"{message} {now():%F}")
