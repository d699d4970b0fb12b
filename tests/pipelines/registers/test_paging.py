"""Capturing a JSON register, against a stand-in on loopback that can misbehave."""

import json
import zipfile
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime

import pytest

from pipelines.common.errors import InputError, ServiceError, SettingsError
from pipelines.common.periods import Quarter
from pipelines.registers import service
from pipelines.registers.archive import Archive
from pipelines.registers.capture import capture
from pipelines.registers.downloads import read_records
from pipelines.registers.json.stand_in import PagedApi
from pipelines.registers.nights import Night
from pipelines.registers.selection import find_snapshot
from pipelines.settings.project import load_settings

TOKEN = "t0ken/with+signs"
EVENING = datetime(2022, 6, 30, 18, tzinfo=UTC)
OFFERS = [{"ref": number, "firm": {"no": "12345678"}, "posts": 1} for number in range(7)]
REST = """
[register.fields]
key = "ref"
employer = "firm.no"
places = "posts"
[country]
code = "CZ"
currency = "CZK"
timezone = "Europe/Prague"
[estimation]
outcomes = ["single"]
[outcomes.single]
field = "posts"
equals = "1"
"""


def page(items, following=None, **more):
    return 200, {}, {"data": {"items": items}, "links": {"next": following}, **more}


class Board(PagedApi):
    """The stand-in, and a project that captures from it."""

    def settings(self, **changes):
        keys = {"kind": "json", "name": "Job board", "url": self.url, "records": "data.items"}
        keys |= {"next": "links.next", "token_variable": "BOARD_TOKEN", "pause_seconds": 0}
        given = {key: value for key, value in (keys | changes).items() if value is not None}
        lines = (f"{key} = {json.dumps(value)}" for key, value in given.items())
        (config := self.folder / "wakat.toml").write_text("\n".join(["[register]", *lines, REST]))
        return load_settings(config)

    def capture(self, at=EVENING, **changes):
        settings = self.settings(**changes)
        (snapshot,) = capture(settings, self.said.append, clock=lambda: at)
        return list(read_records(settings, snapshot.paths))

    def refused(self, message, **changes):
        with pytest.raises(ServiceError, match=message):
            self.capture(**changes)
        assert not (self.folder / "warehouse/archive/offers").exists()


@pytest.fixture
def board(tmp_path, monkeypatch):
    monkeypatch.setenv("BOARD_TOKEN", TOKEN)
    board = Board(OFFERS, page_size=3, token=TOKEN)
    board.folder, board.said, board.pauses = tmp_path, [], []
    monkeypatch.setattr(service.time, "sleep", board.pauses.append)
    with board.serving() as board.url:
        yield board


@pytest.mark.parametrize(
    ("keys", "calls"),
    [
        ({}, 3),
        ({"next": None, "offset_parameter": "offset"}, 4),
        ({"next": None, "offset_parameter": "offset", "total": "total"}, 3),
        ({"next": None, "page_parameter": "page"}, 4),
    ],
    ids=["links", "offsets", "offsets and a total", "page numbers"],
)
def test_each_kind_of_paging_gives_every_offer_once(board, keys, calls):
    assert board.capture(**keys) == OFFERS
    assert len(board.requests) == calls


def test_a_cursor_joins_the_other_parameters_and_may_end_by_repeating(board):
    board.instead = {1: page(OFFERS[:4], "a&b"), 2: page(OFFERS[4:], "c"), 3: page([], "c")}
    assert board.capture(url=f"{board.url}?q=x", cursor_parameter="after") == OFFERS
    assert board.requests[1][0] == "/offers?q=x&after=a%26b"


def test_one_file_is_archived_as_it_came_and_only_once(board):
    board.instead = dict.fromkeys((1, 2), (200, {}, sent := json.dumps(OFFERS, indent=3).encode()))
    for _ in range(2):
        assert board.capture(next=None, records=None) == OFFERS
    (snapshot,) = Archive(board.folder / "warehouse").shelf("offers", "2022-06-30")
    assert zipfile.ZipFile(snapshot.paths[0]).read("page_1.json") == sent
    assert find_snapshot(board.settings(), Quarter(2022, 2)) == snapshot


def test_a_capture_is_dated_by_the_day_in_the_registers_country(board):
    board.capture(at=datetime(2022, 6, 30, 22, 30, tzinfo=UTC))  # past midnight in Prague
    with pytest.raises(InputError, match=r"2022-07-01.*register\.tolerance_days is 0"):
        find_snapshot(board.settings(), Quarter(2022, 2))
    assert find_snapshot(board.settings(tolerance_days=1), Quarter(2022, 2)).day == date(2022, 7, 1)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (page(OFFERS[3:6], "/offers"), "loop: page 2 leads back to page 1"),
        (page(OFFERS[:3], "?page=3"), "loop: page 2 repeats page 1"),
        ((200, {}, b""), "empty reply for page 2"),
        ((200, {}, b"<html>Sorry"), "Page 2 of Job board is not valid JSON"),
        ((200, {"Content-Length": "900"}, b'{"data"'), "cut short"),
        ((200, {}, {"error": "oops"}), "Page 2 of Job board has no list at 'data.items'"),
        (page(OFFERS[3:6], 3), "'links.next' is not an address"),
        (page(OFFERS[3:6]), "says that it has 7 offers, but its pages hold 6"),
        (page(["x" * 20_000]), "above the limit of 0.01 MiB"),
        ((500, {}, b""), "page 2 with HTTP status 500"),
        ((403, {}, b""), "403. Check BOARD_TOKEN"),
    ],
)
def test_a_bad_page_gets_a_clear_error_and_nothing_is_archived(board, second, message):
    board.instead = {2: second}
    board.refused(message, attempts=1, total="total", max_reply_mib=0.01)


def test_pages_without_end_or_without_offers_are_refused(board):
    board.refused("more than register.max_pages, 2 pages", max_pages=2)
    board.records = []
    board.refused("holds no offers")
    board.requests, board.instead = [], {n: page([], f"?page={n + 1}") for n in (1, 2)}
    board.refused("loop: page 2 repeats page 1")


@pytest.mark.parametrize("following", [None, "link.next"])
def test_a_first_page_does_not_pass_for_the_whole_register(board, following):
    board.refused("further page at 'links.next'", next=following)


def test_a_link_may_have_a_dot_in_its_name_and_a_next_date_is_no_link(board):
    first = {"value": OFFERS[:3], "@odata.nextLink": "?page=2"}
    last = {"value": OFFERS[3:], "nextPublication": "2022-07-01"}
    board.instead = {1: (200, {}, first), 2: (200, {}, last), 3: (200, {}, last)}
    assert board.capture(records="value", next="@odata.nextLink") == OFFERS
    assert board.capture(records="value", next=None) == OFFERS[3:]


def test_a_parameter_that_the_register_ignores_is_a_loop(board):
    board.refused("page 2 repeats page 1", next=None, offset_parameter="skip")


def test_a_field_that_no_offer_has_is_reported_and_the_night_is_kept(board):
    board.records = [{"ref": 1, "company": "12345678", "posts": 1}]
    with pytest.raises(InputError, match=r"firm\.no"):
        board.capture()
    assert find_snapshot(board.settings(), Quarter(2022, 2))


def test_only_the_failed_page_is_tried_again_after_the_pause_that_was_asked(board):
    in_a_minute = format_datetime(datetime.now(UTC) + timedelta(seconds=60), usegmt=True)
    board.instead = {
        2: (429, {"Retry-After": "7"}, b""),
        4: (503, {"Retry-After": in_a_minute}, b""),
    }
    assert board.capture() == OFFERS
    assert len(board.requests) == 5
    assert board.pauses[0] == 7 and 30 < board.pauses[1] <= 60


def test_retries_are_bounded_and_a_long_pause_holds_the_schedule_back(board):
    board.instead = dict.fromkeys(range(1, 9), (503, {"Retry-After": "soon"}, b""))
    board.refused("503", attempts=3)
    assert len(board.requests) == 3
    board.instead[4] = (429, {"Retry-After": "7200"}, b"")
    board.refused("pause of 7,200 seconds")
    assert len(board.requests) == 4
    one, three = (Night(board.settings(), EVENING + timedelta(hours=n)) for n in (1, 3))
    assert "pause" in one.reason_not_to_capture() and not three.reason_not_to_capture()


def test_every_page_counts_towards_the_call_limit(board):
    board.refused("All 2 calls for the night", calls_per_night=2)
    assert len(board.requests) == 2


def test_the_token_reaches_no_other_host(board):
    other = PagedApi(OFFERS, page_size=None)
    with other.serving() as elsewhere:
        board.instead = {1: page(OFFERS[:3], elsewhere)}
        board.refused("another host")
        board.instead[2] = (302, {"Location": f"{elsewhere}?key={TOKEN}"}, b"")
        board.refused("another host")
        assert other.requests == []
        board.instead[3] = (302, {"Location": elsewhere}, b"")
        assert board.capture() == OFFERS  # a file may lie elsewhere
    assert [TOKEN in str(headers) for _, headers in other.requests] == [False]
    assert board.requests[0][1]["Authorization"] == f"Bearer {TOKEN}"


def test_a_token_that_a_reply_quotes_is_in_no_file_and_no_message(board):
    board.instead = {1: page(OFFERS[:3], "?page=2&key=t0ken%2Fwith%2Bsigns", you=TOKEN)}
    board.instead[2] = (500, {}, TOKEN.encode())
    assert board.capture(token_header="api-key") == OFFERS
    assert board.requests[2][0].endswith("t0ken%2Fwith%2Bsigns")
    assert board.requests[2][1]["api-key"] == TOKEN
    stored = [path.read_bytes() for path in board.folder.rglob("*") if path.is_file()]
    with zipfile.ZipFile(next(board.folder.rglob("*.zip"))) as archive:
        stored += map(archive.read, archive.namelist())
    assert b"t0ken" not in b"".join(stored) and "t0ken" not in "".join(board.said)


def test_settings_that_cannot_work_are_named(board, monkeypatch):
    with pytest.raises(SettingsError, match="different kinds of paging"):
        board.settings(page_parameter="page")
    with pytest.raises(SettingsError, match="https"):
        board.settings(url="http://jobs.invalid/")
    monkeypatch.setenv("BOARD_TOKEN", "two\nlines")
    with pytest.raises(SettingsError, match="BOARD_TOKEN holds a character"):
        board.capture()
    monkeypatch.delenv("BOARD_TOKEN")
    with pytest.raises(SettingsError, match="set the environment variable BOARD_TOKEN"):
        board.capture()
    assert board.requests == []
