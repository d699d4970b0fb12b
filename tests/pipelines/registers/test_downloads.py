"""Reading zips and JSON, within the limits, and choosing a quarter's saved download."""

import gzip
import json
import subprocess
import sys
import zipfile
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.common import limits
from pipelines.common.errors import InputError, LimitError
from pipelines.common.periods import Quarter
from pipelines.registers import json_lists
from pipelines.registers.downloads import read_offers
from pipelines.registers.selection import find_snapshot
from pipelines.settings.project import load_settings

A, B, C = ({"hash": letter} for letter in "abc")
VALUES = st.none() | st.booleans() | st.integers() | st.text()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("downloads")

    def read(content, name="offers.zip"):
        (folder / name).write_bytes(content)
        return list(read_offers([folder / name]))

    return read


@pytest.fixture
def saved(tmp_path, zipped):
    """Saves files, and gives the day and the offers of the snapshot that 2022Q2 then gets."""

    def saved(pattern, content, tolerance=0):
        for name, offers in content.items():
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            text = json.dumps(offers).encode()
            path.write_bytes(zipped({"1.json": text}) if name.endswith(".zip") else text)
        (config := tmp_path / "wakat.toml").write_text(
            f"inputs.offers = '{pattern}'\ncbop.tolerance_days = {tolerance}"
        )
        snapshot = find_snapshot(load_settings(config), Quarter(2022, 2))
        return snapshot.day, list(read_offers(snapshot.paths))

    return saved


def test_zips_within_zips_are_read_in_natural_order(read, zipped):
    inner = zipped({"o_10.json": [C], "o_2.JSON": [B], "__MACOSX/._o.json": b"\0", "a.txt": b"x"})
    assert read(zipped({"woj/04.zip": inner, "woj/02/o.json": [A]})) == [A, B, C]


@given(
    st.lists(st.lists(st.dictionaries(st.text(), VALUES, max_size=3), max_size=3), max_size=3),
    st.integers(1, 40),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
)
def test_streaming_agrees_with_the_json_module(read, lists, chunk, encoding):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_lists, "_CHUNK", chunk)
        found = read(json.dumps(lists, indent=1, ensure_ascii=False).encode(encoding), "o.json")
    assert found == [offer for offers in lists for offer in offers]


def test_cut_json_is_never_accepted(read):
    text = json.dumps([[A, B], [C]]).encode()
    for length in range(len(text)):
        with pytest.raises(InputError, match="JSON"):
            read(text[:length], "o.json")


def test_no_damaged_byte_of_a_zip_loses_offers_silently(read, zipped):
    content = zipped({"1.json": [A], "2.zip": zipped({"2.json": [B]})})
    for at in range(len(content)):
        try:
            found = read(content[:at] + bytes([content[at] ^ 0xFF]) + content[at + 1 :])
        except InputError as error:
            assert "offers.zip" in str(error)
        else:
            assert found == [A, B], at


def test_member_names_cannot_escape(tmp_path, zipped):
    names = {"../up.json": [A], str(tmp_path / "absolute.json"): [A]}
    (tmp_path / "in").mkdir()
    (path := tmp_path / "in" / "offers.zip").write_bytes(zipped(names))
    assert list(read_offers([path])) == [A, A]
    assert sorted(tmp_path.rglob("*")) == [path.parent, path]


def test_limits_on_nesting_and_size(read, zipped, monkeypatch):
    nested = zipped({"1.json": [A]})
    for _ in range(limits.ZIP_DEPTH):
        nested = zipped({"inner.zip": nested})
    with pytest.raises(LimitError, match="nests zips"):
        read(nested)
    for text in (b"[" * 100_000, b"[" + b'{"a":' * 200_000):
        with pytest.raises(LimitError, match="nests JSON"):
            read(text, "o.json")
    with pytest.raises(InputError, match="limit of 4 MiB"):
        read(b'[{"a": "' + b"x" * 8 * limits.MIB + b'"}]', "o.json")
    monkeypatch.setattr(limits, "ZIP_MEMBERS", 2)
    with pytest.raises(LimitError, match="2 files"):
        read(zipped({"a.zip": zipped({"1.json": [], "2.json": []})}))
    monkeypatch.setattr(limits, "UNZIPPED_BYTES", 100)
    with pytest.raises(LimitError, match="unzips to more"):
        read(zipped({"1.json": [A] * 100}))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_a_zip_that_unpacks_beyond_the_available_memory_is_refused(tmp_path):
    with (
        zipfile.ZipFile(path := tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("1.json", "w") as member,
    ):
        for _ in range(128):
            member.write(b" " * limits.MIB)
    script = (
        "import pathlib, resource, sys\n"
        "resource.setrlimit(resource.RLIMIT_DATA, (100 * 2**20,) * 2)\n"
        "from pipelines.registers.downloads import read_offers\n"
        "list(read_offers([pathlib.Path(sys.argv[1])]))"
    )
    finished = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert "LimitError: large.zip is compressed beyond the limit" in finished.stderr


LAST_DAY = date(2022, 6, 30)
UNZIPPED = "wszystkie_2022_06_30_17_30"


@pytest.mark.parametrize(
    ("pattern", "content", "day"),
    [
        ("{quarter}/*.zip", {"2022Q2/offers.zip": [A, B]}, None),
        ("{quarter}", {"2022Q2/02/o_10.json": [B], "2022Q2/02/o_2.json": [A]}, None),
        ("{quarter}/**", {"2022Q2/02/1.json": [A], "2022Q2/04/1.json": [B]}, None),
        ("*.json", {"2022_06_30_full.json": [[A], [B]], "2022_09_30_full.json": [[C]]}, LAST_DAY),
        ("all", {"all/2022_06_30_full.json": [[A, B]], "all/2022_06_29_full.json": [C]}, LAST_DAY),
        ("*.zip", {"wszystkie_2022_07_01_02_10.zip": [A, B]}, LAST_DAY),
        ("*.zip", {f"{UNZIPPED}.zip": [A, B], "wszystkie_2022_06_30_23_00.zip": [C]}, LAST_DAY),
        ("*.json", {f"{UNZIPPED}_1.json": [A], f"{UNZIPPED}_2.json": [B]}, LAST_DAY),
        ("wszystkie*", {f"{UNZIPPED}/1.json": [A], f"{UNZIPPED}/2.json": [B]}, LAST_DAY),
        ("*/*.json", {f"{UNZIPPED}/1.json": [A], f"{UNZIPPED}/2.json": [B]}, LAST_DAY),
    ],
)
def test_each_form_of_saved_download_gives_all_its_offers_once(saved, pattern, content, day):
    assert saved(pattern, content) == (day, [A, B])


@pytest.mark.parametrize(
    ("pattern", "names", "message"),
    [
        ("{quarter}/*", ["2022Q2/wszystkie_2022_08_15_17_30.zip"], "46 day"),
        ("{quarter}", ["2022Q2/2022_08_15_full.json"], "46 day"),
        ("{quarter}/*/*", ["2022Q2/wszystkie_2022_08_15_17_30/1.json"], "46 day"),
        ("*.zip", ["wszystkie_2022_06_30_02_00.zip"], "1 day"),
        ("*.zip", ["offers.zip"], "Nothing ties"),
        ("*.zip", ["offers.zip", f"{UNZIPPED}.zip"], "Narrow the pattern"),
        ("{quarter}", ["2022Q2/notes.txt"], "no JSON or zip"),
        ("{quarter}/*.zip", [], "no file matches"),
    ],
)
def test_offers_of_another_or_an_unknown_day_are_refused(saved, pattern, names, message):
    with pytest.raises(InputError, match=message):
        saved(pattern, dict.fromkeys(names, (A,)))


def test_the_tolerance_admits_the_nearest_saved_day(saved):
    content = {"2022_06_27_full.json": [A], "2022_07_02_full.json": [B]}
    assert saved("*.json", content, tolerance=3) == (date(2022, 7, 2), [B])


def test_a_corrected_download_is_added_and_outlives_its_file(saved, tmp_path):
    saved("{quarter}.zip", {"2022Q2.zip": [A]})
    assert saved("{quarter}.zip", {"2022Q2.zip": [B]}) == (None, [B])
    (tmp_path / "2022Q2.zip").unlink()
    assert saved("{quarter}.zip", {}) == (None, [B])
    assert len(list(tmp_path.glob("warehouse/archive/saved/2022Q2/0*"))) == 2


POLISH = [{"hash": "a", "zmianowosc": "ruch ciągły"}, {"hash": "b", "stanowisko": "Ślusarz"}]
AS_LIST = json.dumps(POLISH, ensure_ascii=False)
AS_LINES = "".join(f"{json.dumps(offer, ensure_ascii=False)}\r\n\n" for offer in POLISH)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1250", "iso-8859-2"])
def test_json_lines_gzip_and_code_pages(read, zipped, encoding):
    for name, text in (("o.json", AS_LIST), ("o.jsonl", AS_LINES), ("o.json", AS_LINES)):
        content = text.encode(encoding)
        packed = gzip.compress(content)
        assert read(content, name) == read(packed, f"{name}.gz") == read(packed, name) == POLISH
        assert read(zipped({name: content, f"z/{name}.gz": packed})) == 2 * POLISH


def test_a_dated_gzip_is_found_and_read_in_its_declared_code_page(tmp_path):
    (tmp_path / "all").mkdir()
    content = gzip.compress(AS_LINES.encode("cp852"))
    (tmp_path / "all/2022_06_30_full.jsonl.gz").write_bytes(content)
    (tmp_path / "wakat.toml").write_text("inputs.offers = 'all'")
    snapshot = find_snapshot(load_settings(tmp_path / "wakat.toml"), Quarter(2022, 2))
    assert (snapshot.day, list(read_offers(snapshot.paths, "cp852"))) == (LAST_DAY, POLISH)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (gzip.compress(AS_LINES.encode())[:-9], "o.jsonl.gz", "corrupt gzip"),
        (gzip.compress(b" " * 20 * limits.MIB), "o.json.gz", "compressed beyond"),
        (AS_LINES.encode()[:-9], "o.jsonl", "not valid JSON"),
        (AS_LINES.encode() + AS_LINES.encode("cp1250"), "o.jsonl", "mixes UTF-8"),
        (json.dumps({"offers": POLISH}).encode(), "o.json", "not a JSON list"),
    ],
    ids=range(5),
)
def test_broken_lines_and_gzips_name_their_cause(read, content, name, message):
    with pytest.raises(InputError, match=message):
        read(content, name)
