"""Telling the office through its webhook. A message waits on disk until the webhook takes it."""

import contextlib
import html
import os
import time
from pathlib import Path
from typing import Any, NamedTuple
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
_PAUSE = "pause.json"
_USUAL_PAUSE = 60  # seconds, after a 429 that names no pause
_LONGEST_PAUSE = 3600


class _Refusal(NamedTuple):
    reason: str
    is_of_this_message: bool = False  # so the webhook may still take the next
    pause: float = 0  # in seconds, before anything more is sent


def send_alert(
    settings: Settings, subject: str, message: str, *, verb: str = "failed", once: str | None = None
) -> str | None:
    """Queue a message, then send all that wait. Return why that failed, without the address."""
    try:
        queue_alert(settings, subject, message, verb=verb, once=once)
    except OSError:  # a full disk may be the very failure to report
        refusal = _post(settings, _alert(subject, message, verb))
        return refusal.reason if refusal else None
    return send_waiting(settings)


def queue_alert(
    settings: Settings, subject: str, message: str, *, verb: str = "failed", once: str | None = None
) -> None:
    """Queue "wakat: `subject` `verb`. `message`", unless one with the same `once` came before."""
    if not _address(settings):
        return
    outbox, key = _outbox(settings), files.digest(once or os.urandom(8).hex())[:16]
    with files.lock(outbox):
        if not any(outbox.rglob(f"*-{key}.json")):
            path = outbox / f"{time.time_ns()}-{key}.json"
            files.write_json(path, _alert(subject, message, verb))


def waiting_alerts(settings: Settings) -> list[Path]:
    return sorted(_outbox(settings).glob("[0-9]*.json"))


def send_waiting(settings: Settings) -> str | None:
    """Send the messages that wait, the oldest first. Return why some still wait, if any do."""
    if not (_address(settings) and waiting_alerts(settings)):
        return None
    problem = None
    with files.lock(_outbox(settings)):
        if (pause := _pause_left(settings)) > 0:
            return f"The webhook asked for a pause, which ends in {pause:.0f} seconds."
        for path in waiting_alerts(settings):
            try:
                alert = files.read_json(path)
            except WarehouseError as error:
                alert = _alert("an alert", str(error), "is lost")
            if not (refusal := _post(settings, alert)):
                files.move_into_place(path, path.parent / "sent" / path.name)
                continue
            problem = f"{refusal.reason} The message is kept, and will be sent again."
            if refusal.pause:
                files.write_json(path.with_name(_PAUSE), {"until": time.time() + refusal.pause})
            if not refusal.is_of_this_message:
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


def _pause_left(settings: Settings) -> float:
    try:
        left = files.read_json(_outbox(settings) / _PAUSE)["until"] - time.time()
    except (OSError, WarehouseError, KeyError):
        return 0
    return left if left <= _LONGEST_PAUSE else 0  # a clock that was set back must not silence it


def _address(settings: Settings) -> str | None:
    given = settings.alerts.webhook
    return os.environ.get("WAKAT_WEBHOOK") or (given.get_secret_value() if given else None)


def _post(settings: Settings, alert: dict[str, Any]) -> _Refusal | None:
    import requests  # slow to import, and most runs have nothing to send

    from pipelines.registers.transport import Session, retry_after

    if not (url := _address(settings)):
        return None

    def post(verify: str | bool) -> requests.Response:
        body = payload(alert, settings.alerts.format or style_of(url))
        with Session(url) as session:
            return session.post(url, json=body, timeout=15, allow_redirects=False, verify=verify)

    try:
        reply, bundle = None, settings.fetching.ca_bundle
        if bundle and (path := settings.resolve(bundle)).exists():
            # These certificates may be only a proxy's, so the system's are tried next.
            with contextlib.suppress(requests.exceptions.SSLError):
                reply = post(str(path))
        reply = post(True) if reply is None else reply
    except (OSError, ValueError) as error:
        return _Refusal(f"The webhook could not be reached ({type(error).__name__}).")
    if (status := reply.status_code) < 300:
        return None
    pause = min(retry_after(reply.headers) or _USUAL_PAUSE * (status == 429), _LONGEST_PAUSE)
    is_of_this_message = 400 <= status < 500 and status != 408 and not pause
    return _Refusal(f"The webhook answered with HTTP status {status}.", is_of_this_message, pause)
