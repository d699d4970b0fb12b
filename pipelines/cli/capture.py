"""`wakat capture`. It imports as little as it can, so that nothing unrelated can stop it."""

from pathlib import Path

from pipelines.cli.output import say, warn
from pipelines.publishing.alerts import send_waiting
from pipelines.publishing.watch import alerting, watched_settings
from pipelines.registers.capture import capture


def capture_today(config: Path | None) -> None:
    settings, problem = watched_settings(config)
    warn(problem)
    with alerting(config, "capture"):
        capture(settings, say)
    warn(send_waiting(settings))
