"""The client and the archive, against a stand-in service on loopback that can misbehave."""

import contextlib
import hashlib
import shutil
import ssl
import subprocess
import time
from datetime import date, datetime

import pytest
from click.testing import CliRunner

from pipelines.cli.main import wakat
from pipelines.common import limits
from pipelines.common.errors import InputError, ServiceError, SettingsError, WarehouseError
from pipelines.common.periods import Month, Quarter
from pipelines.demo.server import StandIn, serving
from pipelines.registers.archive import Archive
from pipelines.registers.capture import capture
from pipelines.registers.cbop.service import TIMEZONE as POLAND
from pipelines.registers.nights import Night, next_capture
from pipelines.registers.selection import find_snapshot, save_download
from pipelines.settings.project import load_settings

PARTNER = "Tajny  Urząd & Syn"
EVENING = datetime(2022, 6, 30, 18, tzinfo=POLAND)
Q2 = Quarter(2022, 2)


class Flaky(StandIn):
    """Each of `faults` answers one request, given the handler and the proper reply."""

    def __init__(self, zips):
        super().__init__(PARTNER, zips=zips)
        self.faults, self.requests = [], []

    def respond(self, handler):
        self.requests.append(handler.headers)
        if not self.faults:
            return super().respond(handler)
        _, content_type, body = self.answer(
            handler.rfile.read(int(handler.headers["Content-Length"]))
        )
        with contextlib.suppress(OSError):  # the client may have hung up
            self.faults.pop(0)(handler, content_type, body)


def send(handler, content_type, body, status=200, **headers):
    handler.send_response(status)
    for name, value in {"Content_Type": content_type, **headers}.items():
        handler.send_header(name.replace("_", "-"), value)
    handler.end_headers()
    handler.wfile.write(body)


def replying(status, text, **headers):
    return lambda handler, *_: send(handler, "text/xml", text.encode(), status, **headers)


def soap_fault(code, reason):
    fields = f"<faultcode>s:{code}</faultcode><faultstring>{reason}</faultstring>"
    return replying(500, f"<Envelope><Body><Fault>{fields}</Fault></Body></Envelope>")


def trickle(handler, content_type, body):
    send(handler, content_type, b"")
    for at in range(len(body)):
        handler.wfile.write(body[at : at + 1])
        time.sleep(0.02)


FAULTS = {
    "truncated": (lambda h, t, b: send(h, t, b[:-90], Content_Length=len(b)), "cut short"),
    "truncated, no length": (lambda h, t, b: send(h, t, b[:-90]), "cut short"),
    "hung up": (lambda *_: None, "Could not connect"),
    "silent": (lambda h, *_: h.rfile.read(1), "silent"),
    "trickle": (trickle, "deadline_seconds"),
    "5xx": (replying(503, "busy"), "HTTP status 503"),
    "server fault": (soap_fault("Server", "Database is down"), "Database is down"),
    "maintenance": (replying(200, "<!DOCTYPE html><html>Przerwa"), "maintenance"),
    "corrupt zip": (lambda h, t, b: send(h, t, b.replace(b"PK\x01\x02", b"PK00")), "corrupt"),
}


class Station:
    """A project that captures from `url`. Settings are read afresh, as after a restart."""

    def __init__(self, folder, url):
        self.config, self.url, self.said = folder / "wakat.toml", url, []
        self.archive = Archive(folder / "warehouse")

    def settings(self, more="", **cbop):
        keys = {"url": self.url, "partner": PARTNER, "feeds": ["pl"], "pause_seconds": 0} | cbop
        lines = (f"{key} = {value!r}" for key, value in keys.items())
        self.config.write_text("\n".join(["[cbop]", *lines, more]), "utf-8")
        return load_settings(self.config)

    def capture(self, at=EVENING, only_missing=False, **cbop):
        settings = self.settings(**cbop)
        return capture(settings, self.said.append, only_missing=only_missing, clock=lambda: at)

    def captured(self, feed="pl", day="2022-06-30"):
        return [each.paths[0].read_bytes() for each in self.archive.shelf(feed, day)]


@pytest.fixture
def service(zipped):
    return Flaky({feed: zipped({"1.json": [{"hash": feed}]}) for feed in ("pl", "ua")})


@pytest.fixture
def station(service, tmp_path, monkeypatch):
    monkeypatch.delenv("WAKAT_CBOP_PARTNER", raising=False)
    monkeypatch.delenv("WAKAT_WEBHOOK", raising=False)
    with serving(service) as url:
        yield Station(tmp_path, url)


def test_each_feed_is_archived_byte_for_byte_and_kept_private(station, service):
    polish, _ = station.capture(feeds=["ua", "pl"])
    assert station.captured("pl") == [service.zips["pl"]]
    assert station.captured("ua") == [service.zips["ua"]]
    assert polish.checksum == hashlib.sha256(service.zips["pl"]).hexdigest()
    assert (polish.day, polish.archived_at) == (date(2022, 6, 30), EVENING)
    assert service.requests[0]["Content-Type"].startswith("text/xml")
    assert service.requests[0]["SOAPAction"] == '"http://oferty.praca.gov.pl/oferta/Dane"'
    for path in station.archive.root.parent.rglob("*"):
        assert not path.stat().st_mode & 0o007, path
        assert path.is_dir() or b"Tajny" not in path.read_bytes()


def test_no_rerun_replaces_a_snapshot(station, service, zipped):
    first, later = service.zips["pl"], zipped({"1.json": [{"hash": "later"}]})
    assert station.capture() == station.capture()
    service.zips["pl"] = later
    station.capture()
    assert station.captured() == [first, later]
    assert find_snapshot(station.settings(), Q2).paths[0].read_bytes() == first


def test_a_changed_snapshot_is_noticed(station):
    (snapshot,) = station.capture()
    snapshot.paths[0].chmod(0o640)
    snapshot.paths[0].write_bytes(b"edited")
    with pytest.raises(WarehouseError, match="checksum"):
        snapshot.verify()


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"zips": {}}, "Brak danych"),
        ({"is_open": False}, "Usługa niedostępna"),
        ({"calls": 20}, "Przekroczono limit wywołań usługi"),
        ({"partner": "another"}, "Niepoprawna autoryzacja"),
    ],
)
def test_a_refusal_is_reported_and_not_retried(station, service, change, status):
    vars(service).update(change)
    with pytest.raises(ServiceError, match=status):
        station.capture()
    assert (len(service.requests), station.captured()) == (1, [])


def test_an_empty_second_feed_is_no_failure_and_is_not_asked_for_again(station, service):
    del service.zips["ua"]
    assert len(station.capture(feeds=["pl", "ua"])) == 1
    assert station.capture(feeds=["pl", "ua"], only_missing=True) == []
    assert len(service.requests) == 2


def test_a_download_without_offers_is_no_snapshot(station, service, zipped):
    service.zips["pl"] = zipped({"1.json": []})
    with pytest.raises(ServiceError, match="no offers"):
        station.capture()
    assert station.captured() == []


@pytest.mark.parametrize("name", FAULTS)
def test_after_a_fault_the_archive_is_whole_and_the_next_capture_succeeds(station, service, name):
    fault, message = FAULTS[name]
    service.day = date(2022, 6, 29)
    (earlier,) = station.capture(at=EVENING.replace(day=29))
    service.day, service.faults = date(2022, 6, 30), [fault]
    patience = {"silent": {"timeout_seconds": 0.2}, "trickle": {"deadline_seconds": 0.1}}
    with pytest.raises(ServiceError, match=message):
        station.capture(attempts=1, **patience.get(name, {}))
    earlier.verify()
    assert station.captured() == []
    assert len(station.archive.shelf("rejected", "pl", "2022-06-30")) == (name == "corrupt zip")
    station.capture(only_missing=True)
    assert station.captured() == [service.zips["pl"]]


def test_transient_faults_are_retried_a_bounded_number_of_times(station, service):
    service.faults = [FAULTS[name][0] for name in ("5xx", "truncated", "maintenance")]
    service.faults += [FAULTS[name][0] for name in ("server fault", "corrupt zip")]
    with pytest.raises(ServiceError, match="maintenance"):
        station.capture(attempts=3)
    assert len(service.requests) == 3
    station.capture(attempts=3)
    assert (len(service.requests), station.captured()) == (6, [service.zips["pl"]])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (soap_fault("Client", "Bad value 'TAJNY Urząd &amp; Syn'"), "rejected.*'\\*\\*\\*'"),
        (replying(404, "none"), "HTTP status 404"),
        (replying(307, "", Location="/elsewhere"), "HTTP status 307"),
        (replying(200, "", Content_Length=limits.DOWNLOAD_BYTES + 1), "limit of 512 MiB"),
    ],
)
def test_lasting_faults_are_not_retried(station, service, fault, message):
    service.faults = [fault]
    with pytest.raises(ServiceError, match=message) as raised:
        station.capture()
    assert "Syn" not in str(raised.value)
    assert len(service.requests) == 1


def test_a_reply_of_undeclared_length_stops_at_the_limit(station, service, monkeypatch):
    monkeypatch.setattr(limits, "DOWNLOAD_BYTES", 100)
    service.faults = [send]
    with pytest.raises(ServiceError, match="above the limit"):
        station.capture()


def test_twenty_calls_a_night_across_restarts_and_midnight(station, service):
    service.faults = [FAULTS["5xx"][0]] * 20
    after_midnight = datetime(2022, 7, 1, 2, tzinfo=POLAND)
    for moment in (EVENING, after_midnight):
        with pytest.raises(ServiceError, match="503"):
            station.capture(at=moment, attempts=10)
    with pytest.raises(ServiceError, match="All 20 calls for the night of 2022-06-30"):
        station.capture(at=after_midnight)
    assert len(service.requests) == 20
    assert Night(station.settings(), after_midnight.replace(hour=18)).calls_left == 20


def test_offers_are_filed_under_the_services_date_whatever_the_clock_says(station, service):
    service.day = date(2022, 8, 15)
    (snapshot,) = station.capture(at=EVENING)
    assert snapshot.day == service.day
    assert "clock" in station.said[-1]
    with pytest.raises(InputError, match="today's offers cannot stand in"):
        find_snapshot(station.settings(tolerance_days=30), Q2)


def test_yesterdays_stock_does_not_end_the_nights_attempts(station, service):
    service.day = date(2022, 6, 29)
    station.capture(only_missing=True)
    service.day = date(2022, 6, 30)
    station.capture(only_missing=True)
    assert station.captured() == [service.zips["pl"]]
    assert Night(station.settings(), EVENING).missing_feeds() == []


def test_a_missed_night_takes_the_nearest_snapshot_within_the_tolerance(station, service):
    for service.day in (date(2022, 6, 27), date(2022, 7, 2)):
        station.capture()
    with pytest.raises(InputError, match=r"2022-07-02, is 2 day.*tolerance_days is 1"):
        find_snapshot(station.settings(tolerance_days=1), Q2)
    assert find_snapshot(station.settings(tolerance_days=3), Q2).day == date(2022, 7, 2)


def test_the_command_takes_the_partner_from_the_environment(station, service, monkeypatch):
    with pytest.raises(SettingsError, match="WAKAT_CBOP_PARTNER"):
        station.capture(partner="")
    monkeypatch.setenv("WAKAT_CBOP_PARTNER", f"{PARTNER}\n")
    result = CliRunner().invoke(wakat, ["capture", "--config", str(station.config)])
    assert (result.exit_code, station.captured()) == (0, [service.zips["pl"]])
    assert "Tajny" not in result.output


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_a_self_signed_certificate_is_refused_unless_it_is_trusted(station, service, tmp_path):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        "-subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    with serving(service, tls) as station.url:
        with pytest.raises(ServiceError, match="certificate could not be verified"):
            station.capture()
        assert (service.requests, station.said) == ([], [])
        station.capture(ca_bundle="cert.pem")
    assert station.captured() == [service.zips["pl"]]


def test_a_broken_handshake_is_retried(station):
    with pytest.raises(ServiceError, match="TLS connection"):
        station.capture(url=station.url.replace("http:", "https:"), attempts=2, timeout_seconds=2)
    assert len(station.said) == 1


def test_an_unknown_status_is_quoted_without_the_partner(station, service):
    reply = "<a><Status>Konto Tajny Urząd &amp; Syn wygasło</Status></a>"
    service.faults = [replying(200, reply), replying(400, reply)]
    with pytest.raises(ServiceError, match=r"status 400.*'Konto \*\*\* wygasło'"):
        station.capture()
    assert "'Konto *** wygasło'" in station.said[0]


@pytest.mark.parametrize(
    "fault",
    [
        replying(200, "<a><Status>Niedozwolony adres IP: 192.0.2.1</Status></a>"),
        soap_fault("Server", "Brak dostępu z adresu IP 192.0.2.1"),
        replying(403, "<html><h1>Adres IP 192.0.2.1 odrzucony</h1></html>"),
    ],
    ids=["status", "fault", "gateway"],
)
def test_a_refused_address_is_final_for_the_night(station, service, fault):
    service.faults = [fault]
    with pytest.raises(ServiceError, match=r"registered with a fixed one.*192\.0\.2\.1"):
        station.capture()
    assert len(service.requests) == 1
    settings = station.settings()
    assert "IP address" in Night(settings, EVENING).reason_not_to_capture()
    assert station.capture()  # by hand, once it is put right


def test_a_damaged_count_of_calls_does_not_cost_the_night(station, service):
    (station.archive.root / "calls").mkdir(parents=True)
    (station.archive.root / "calls/2022-06-30.json").write_text("{")
    station.capture(only_missing=True)
    assert station.captured() == [service.zips["pl"]]


def test_a_months_end_is_captured_only_for_flashes_and_only_in_the_main_feed(station, service):
    def after(*moment, **keys):
        found = next_capture(station.settings(**keys), datetime(*moment, tzinfo=POLAND))
        return f"{found:%F %H:%M}"

    flash = {"more": "[flash]\nenabled = true", "feeds": ["pl", "ua"]}
    assert after(2022, 7, 10) == "2022-09-27 17:05"
    assert after(2022, 7, 10, **flash) == "2022-07-31 17:05"
    assert after(2022, 7, 10, tolerance_days=1, **flash) == "2022-07-30 17:05"
    assert after(2024, 2, 2, **flash) == "2024-02-29 17:05"

    service.day = date(2022, 7, 31)
    station.capture(at=datetime(2022, 7, 31, 18, tzinfo=POLAND), only_missing=True, **flash)
    assert len(service.requests) == 1
    assert find_snapshot(station.settings(), Month(2022, 7)).day == service.day
    assert after(2022, 7, 31, 18, **flash) == "2022-08-31 17:05"

    # A month's night that spends every call leaves the quarter's night all of its own.
    night = Night(station.settings(**flash), datetime(2022, 8, 31, 18, tzinfo=POLAND))
    for _ in range(20):
        night.spend("pl")
    assert after(2022, 8, 31, 18, **flash) == "2022-09-27 17:05"
    last = Night(station.settings(**flash), datetime(2022, 9, 30, 18, tzinfo=POLAND))
    assert (last.calls_left, last.missing_feeds()) == (20, ["pl", "ua"])


def test_a_month_takes_a_dated_file_of_its_quarter_or_the_one_that_it_is_given(station, tmp_path):
    settings, july = station.settings('[inputs]\noffers = "{quarter}/*.json"'), Month(2022, 7)
    (folder := tmp_path / "2022Q3").mkdir()
    (undated := folder / "offers.json").write_text("[1]")
    with pytest.raises(InputError, match="No offers for 2022-07"):
        find_snapshot(settings, july)
    (folder / "2022_07_31_full.json").write_text("[2]")
    (later := folder / "2022_09_30_full.json").write_text("[3]")
    assert find_snapshot(settings, july).paths[0].read_text() == "[2]"
    with pytest.raises(InputError, match="61 day"):
        save_download(settings, july, later)
    save_download(settings, july, undated)
    assert find_snapshot(station.settings(), july).paths[0].read_text() == "[1]"
