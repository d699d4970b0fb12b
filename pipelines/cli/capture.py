"""`wakat capture`, and the alert that any failed command sends."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pipelines.cbop.capture import capture
from pipelines.cli.output import say
from pipelines.common.errors import user_message
from pipelines.orchestration.alerts import send_alert
from pipelines.settings.project import Settings, load_settings


@contextmanager
def alerting(settings: Settings, subject: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if problem := send_alert(settings, subject, user_message(error) or repr(error)):
            say(f"Warning: {problem}")
        raise


def capture_today(config: Path | None) -> None:
    settings = load_settings(config)
    with alerting(settings, "capture"):
        capture(settings, say)
