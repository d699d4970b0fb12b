"""Telling someone that a run failed."""

import os
from pathlib import Path

import requests

from pipelines.cbop.client import session_for
from pipelines.settings.project import Settings, read_toml


def alert_settings(config: Path) -> Settings:
    """Only [alerts], since a mistake elsewhere in wakat.toml may be the very failure to report."""
    try:
        return Settings(alerts=read_toml(config).get("alerts", {}))
    except (ValueError, OSError):
        return Settings()


def send_alert(settings: Settings, subject: str, message: str) -> str | None:
    """Post JSON to the webhook, if there is one. Returns why that failed, without its address."""
    given = settings.alerts.webhook
    if not (
        url := os.environ.get("WAKAT_WEBHOOK") or (given.get_secret_value() if given else None)
    ):
        return None
    payload = {
        "text": f"wakat: {subject} failed. {message}",
        "subject": subject,
        "message": message,
    }
    try:
        with session_for(url) as session:
            status = session.post(url, json=payload, timeout=15, allow_redirects=False).status_code
    except (requests.RequestException, ValueError) as error:
        return f"The webhook could not be reached ({type(error).__name__})."
    return None if status < 300 else f"The webhook answered with HTTP status {status}."
