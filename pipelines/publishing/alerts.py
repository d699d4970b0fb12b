"""Telling the office through its webhook. A message waits on disk until the webhook takes it."""

import contextlib
import html
import os
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pipelines.common import files
from pipelines.common.errors import WarehouseError
from pipelines.settings.project import Settings

_LONGEST_MESSAGE = 3500  # characters, which is within the limits of all three chat services
_FORMAT_OF_HOST = {
    "hooks.slack.com": "slack",
    "chat.googleapis.com": "google_chat",
    ".logic.azure.com": "teams",
    ".powerplatform.com": "teams",
    ".webhook.office.com": "teams",
}


def send_alert(
    settings: Settings, subject: str, message: str, *, verb: str = "failed", once: str | None = None
) -> str | None:
    """Queue a message, then send all that wait. Returns why that failed, without the address."""
    try:
        queue_alert(settings, subject, message, verb=verb, once=once)
    except OSError:  # a full disk may be the very failure to report
        return _post(settings, _alert(subject, message, verb))
    return send_waiting(settings)


def queue_alert(
    settings: Settings, subject: str, message: str, *, verb: str = "failed", once: str | None = None
) -> None:
    """It will read "wakat: `subject` `verb`. `message`". One with the same `once` is dropped."""
    if not _address(settings):
        return
    outbox, key = _outbox(settings), files.digest(once or os.urandom(8).hex())[:16]
    with files.lock(outbox):
        if not any(outbox.rglob(f"*-{key}.json")):
            files.write_json(
                outbox / f"{time.time_ns()}-{key}.json", _alert(subject, message, verb)
            )


def waiting_alerts(settings: Settings) -> list[Path]:
    return sorted(_outbox(settings).glob("[0-9]*.json"))


def send_waiting(settings: Settings) -> str | None:
    """The oldest first. Returns why some are still waiting."""
    if not (_address(settings) and waiting_alerts(settings)):
        return None
    problem = None
    with files.lock(_outbox(settings)):
        for path in waiting_alerts(settings):
            try:
                alert = files.read_json(path)
            except WarehouseError as error:
                alert = _alert("an alert", str(error), "is lost")
            if not (refusal := _post(settings, alert)):
                files.move_into_place(path, path.parent / "sent" / path.name)
                continue
            problem = f"{refusal} The message is kept, and will be sent again."
            if "status 4" not in refusal:
                break
    return problem


def payload(alert: dict[str, Any], style: str) -> dict[str, Any]:
    text = alert["text"][:_LONGEST_MESSAGE]
    if style == "slack":  # where &, < and > are markup
        return {"text": html.escape(text, quote=False)}
    if style == "google_chat":  # which refuses any field that it does not know
        return {"text": text.replace("<", "‹")}  # else a quoted <users/all> would call everyone
    if style == "teams":  # whose workflows take only Adaptive Cards; a TextRun is never Markdown
        lines = [
            {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]}
            for line in text.splitlines()
            if line
        ]
        card = {
            "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
            "type": "AdaptiveCard",
            "version": "1.2",
            "body": lines,
        }
        attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None}
        return {"type": "message", "attachments": [attachment | {"content": card}]}
    return {key: alert[key] for key in ("text", "subject", "message")}


def style_of(url: str) -> str:
    host = urlsplit(url).hostname or ""
    return next((style for end, style in _FORMAT_OF_HOST.items() if host.endswith(end)), "json")


def _alert(subject: str, message: str, verb: str) -> dict[str, Any]:
    message = message.encode(errors="replace").decode()  # it may quote a path that is not Unicode
    return {"text": f"wakat: {subject} {verb}. {message}", "subject": subject, "message": message}


def _outbox(settings: Settings) -> Path:
    return settings.root / "alerts"


def _address(settings: Settings) -> str | None:
    given = settings.alerts.webhook
    return os.environ.get("WAKAT_WEBHOOK") or (given.get_secret_value() if given else None)


def _post(settings: Settings, alert: dict[str, Any]) -> str | None:
    import requests  # slow to import, and most runs have nothing to send

    from pipelines.registers.transport import Session

    if not (url := _address(settings)):
        return None

    def post(verify: str | bool) -> int:
        body = payload(alert, settings.alerts.format or style_of(url))
        with Session(url) as session:
            options: dict[str, Any] = {"timeout": 15, "allow_redirects": False, "verify": verify}
            return session.post(url, json=body, **options).status_code

    try:
        status, bundle = None, settings.fetching.ca_bundle
        if bundle and (path := settings.resolve(bundle)).exists():
            # The office's proxy need not stand before the webhook too.
            with contextlib.suppress(requests.exceptions.SSLError):
                status = post(str(path))
        status = status or post(True)
    except (OSError, ValueError) as error:
        return f"The webhook could not be reached ({type(error).__name__})."
    return None if status < 300 else f"The webhook answered with HTTP status {status}."
