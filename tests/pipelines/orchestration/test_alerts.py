"""The webhook: nothing is lost, and each chat service gets what it accepts."""

import shutil
import ssl
import subprocess
import time
from types import SimpleNamespace

import pytest

from pipelines.publishing import alerts
from pipelines.publishing.alerts import send_alert, send_waiting, style_of, waiting_alerts
from pipelines.settings.project import load_settings
from tests.pipelines.services import serving_webhook


@pytest.fixture
def settings(tmp_path):
    def settings(url, more=""):
        (tmp_path / "wakat.toml").write_text(f'[alerts]\nwebhook = "{url}"\n{more}')
        return load_settings(tmp_path / "wakat.toml")

    return settings


def test_messages_wait_on_disk_and_arrive_once_in_order(settings, webhook):
    webhook.status = 503
    for message in ("First.", "Second."):
        assert "HTTP status 503" in send_alert(settings(webhook.url), "capture", message)
    assert not any("secret" in path.read_text() for path in waiting_alerts(settings(webhook.url)))
    webhook.status = 200
    assert send_waiting(settings(webhook.url)) is send_waiting(settings(webhook.url)) is None
    assert webhook.posts == [
        {"text": f"wakat: capture failed. {each}", "subject": "capture", "message": each}
        for each in ("First.", "Second.")
    ]


@pytest.mark.parametrize(("asked", "seconds"), [(None, 60), ("300", 300), ("86400", 3600)])
def test_nothing_is_posted_during_the_pause_after_a_429(
    settings, webhook, monkeypatch, asked, seconds
):
    def after(seconds):
        later = SimpleNamespace(time=lambda: time.time() + seconds, time_ns=time.time_ns)
        monkeypatch.setattr(alerts, "time", later)
        return send_waiting(settings(webhook.url))

    for message in ("First.", "Second."):
        alerts.queue_alert(settings(webhook.url), "capture", message)
    webhook.status, webhook.retry_after = 429, asked
    assert "429" in send_alert(settings(webhook.url), "capture", "Third.")
    webhook.status = 200
    assert "pause" in after(seconds - 20)
    assert (len(webhook.refused), webhook.posts) == (1, [])
    assert after(seconds + 1) is None
    assert [post["message"] for post in webhook.posts] == ["First.", "Second.", "Third."]


def test_a_message_that_the_webhook_refuses_holds_up_no_other(settings, webhook):
    webhook.status = 400
    alerts.queue_alert(settings(webhook.url), "capture", "First.")
    send_alert(settings(webhook.url), "capture", "Second.")
    assert len(webhook.refused) == 2


def test_a_webhook_that_is_down_is_reported_without_its_address(settings, webhook):
    assert send_alert(settings(""), "capture", "No webhook is set.") is None
    webhook.shutdown()
    webhook.server_close()
    problem = send_alert(settings(webhook.url), "capture", "It failed.")
    assert "could not be reached" in problem and "secret-token" not in problem
    assert len(waiting_alerts(settings(webhook.url))) == 1


def test_a_warehouse_that_cannot_be_written_is_still_reported(settings, webhook, tmp_path):
    (tmp_path / "warehouse").write_text("not a folder")
    assert send_alert(settings(webhook.url), "capture", "The disk is gone.") is None
    assert len(webhook.posts) == 1


def test_each_chat_service_gets_its_own_payload(settings, webhook):
    for style in ("slack", "google_chat", "teams"):
        send_alert(
            settings(webhook.url, f'format = "{style}"'), "run", "a & <!here>\n" + "ż" * 9000
        )
    slack, google, teams = webhook.posts
    assert list(slack) == list(google) == ["text"]
    assert slack["text"].startswith("wakat: run failed. a &amp; &lt;!here&gt;\n")
    assert "<" not in google["text"] and len(google["text"]) < 4000
    (attachment,) = teams["attachments"]
    assert (teams["type"], attachment["content"]["type"]) == ("message", "AdaptiveCard")
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert attachment["content"]["body"][0]["inlines"][0]["text"].endswith("a & <!here>")


def test_the_service_is_told_from_the_address():
    styles = {
        "https://hooks.slack.com/services/T/B/x": "slack",
        "https://chat.googleapis.com/v1/spaces/A/messages?key=k": "google_chat",
        "https://prod-1.westeurope.logic.azure.com:443/workflows/x": "teams",
        "https://chat.example.org/hooks.slack.com": "json",
    }
    assert {url: style_of(url) for url in styles} == styles


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_the_offices_certificates_are_trusted_for_the_webhook_too(settings, tmp_path):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        "-subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    with serving_webhook(tls) as webhook:
        assert "SSLError" in send_alert(settings(webhook.url), "capture", "It failed.")
        assert send_waiting(settings(webhook.url, '[cbop]\nca_bundle = "cert.pem"')) is None
        assert len(webhook.posts) == 1
