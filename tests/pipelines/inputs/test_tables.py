"""Tables as people save them give the clean file's values, or a message that names the cause."""

import csv
import gzip
import io
import lzma
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from pipelines.common import limits
from pipelines.common.errors import InputError, LimitError
from pipelines.inputs import values
from pipelines.inputs.input_file import InputFile
from pipelines.inputs.sample_files import read_samples

CLEAN = pd.DataFrame(
    {
        "x": [1234.5, 2.125, -0.5, 12000],
        "region": ["02", "14", "04", "02"],
        "city": ["Łódź", "Świnoujście", "Łódź", "Dąbrowa"],
        "private": [1.0, 0, 1, 0],
    }
)
PLAIN = CLEAN.to_csv(index=False)
POLISH = """\
Badanie popytu na pracę, II kwartał

 X ;Region;CITY;Private;
1\xa0234,5;2; Łódź ;TAK;
;;;;
2,125;14;Świnoujście;nie;
-0,5;4;łódź;Tak;
12 000;2;Dąbrowa;NIE;

"""


def read(path, **options):
    ((_, frame),) = read_samples([path], list(CLEAN), [[]], [[]], **options)
    return frame.astype(object).to_dict("list")


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def saved(text, encoding="utf-8"):
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return saved


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1250", "iso-8859-2"]
)
def test_text_files(saved, encoding, newline):
    for text in (PLAIN, POLISH, POLISH.replace(";", "\t"), f"sep=,\n{PLAIN}"):
        assert read(saved(text.replace("\n", newline), encoding)) == CLEAN.to_dict("list")


def test_a_code_page_needs_no_polish_letters(saved):
    table = InputFile(saved("x;y\n1\xa0200;a\n", "cp1250"), ["x"])
    assert table.numbers("x") == [1200]


def test_a_declared_code_page_does_not_garble_another_file_in_utf8(saved):
    assert read(saved(PLAIN), encoding="cp1250") == CLEAN.to_dict("list")
    assert read(saved(PLAIN, "cp852"), encoding="cp852") == CLEAN.to_dict("list")


WRITERS = {
    "xlsx": lambda frame, path: workbook(
        path, about=[["Notes"]], data=[["Title"], [], list(frame), *frame.to_numpy().tolist()]
    ),
    "parquet": pd.DataFrame.to_parquet,
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("suffix", WRITERS)
def test_files_that_store_numbers(tmp_path, suffix, decimal):
    for frame in (CLEAN, CLEAN.astype({"region": float, "private": int})):
        WRITERS[suffix](frame, path := tmp_path / f"table.{suffix}")
        assert read(path, decimal=decimal) == CLEAN.to_dict("list")


def test_parquets_own_types(tmp_path):
    frame = CLEAN.astype({"city": "category", "private": bool})
    frame.to_parquet(path := tmp_path / "table.parquet")
    assert read(path) == CLEAN.to_dict("list")
    pyarrow.parquet.write_table(pa.table({"x": [Decimal("1.234")]}), path)
    assert InputFile(path, ["x"], decimal=",").numbers("x") == [1.234]


def test_value_labels_mark_codes_and_answers(tmp_path):
    labels = {"kind": {1: "small", 2: "medium", 10: "large"}, "private": {1: "Tak", 2: "Nie"}}
    frame = pd.DataFrame({"kind": [1, 2, 10], "private": [1, 2, 2]})
    pyreadstat.write_sav(frame, path := tmp_path / "table.sav", variable_value_labels=labels)
    ((_, found),) = read_samples([path], ["kind"], [["private"]], [[]])
    assert found.to_dict("list") == {"kind": ["small", "medium", "large"], "private": [1, 0, 0]}


def test_a_number_typed_as_text_among_stored_ones(tmp_path):
    path = workbook(tmp_path / "table.xlsx", data=[["x", "y"], [2.5, 2.5], ["3,5", "1,234"]])
    assert list(InputFile(path, ["x"]).numbers("x")) == [2.5, 3.5]
    with pytest.raises(InputError, match="'1,234' could have a decimal mark"):
        InputFile(path, ["y"]).numbers("y")


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("x;y\n1,234;0,5", None, 1.234),
        ("x,y\n1.234,7", None, 1.234),
        ("x;y\n1.234;7", ",", 1234),
        ("x;y\n1.234;7", ".", 1.234),
        ("x;y\n1.234;7\n2,5;7", None, 1234),
        ("x;y\n1.234;7", None, None),
        ("x;y\n1.234;0.5", None, None),
        ("x\ty\n1,234\t0,5", None, None),
        ("x,y\n5.400,7\n950,7", None, None),
        ("x;y" + "".join(f"\n{n},400;7" for n in range(1, 20)), None, None),
        ("x,y\n12.500,7\n50.000,7", None, 12.5),
        ("x;y\n1.234;0,5", None, None),
        ("x;pkd\n1.234;62.01", None, None),
        ('x,y\n"1,234",7', None, None),
    ],
)
def test_a_mark_before_three_digits_is_never_guessed(saved, text, decimal, expected):
    table = InputFile(saved(text), ["x"], decimal=decimal)
    if expected:
        assert table.numbers("x")[0] == expected
    else:
        with pytest.raises(InputError, match=r"column 'x', row 2.*Set `decimal`"):
            table.numbers("x")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x,region,city,private\n", "no rows"),
        (PLAIN.replace("region", "regio"), "no column 'region'. Did you mean 'regio'"),
        (PLAIN.replace("city", "X"), "more than one column 'x'"),
        (PLAIN.replace("2.125", "brak"), "column 'x', row 3: 'brak' is not a number"),
        (PLAIN.replace("2.125", "1e999"), "column 'x', row 3: '1e999' is not a number"),
        (POLISH.replace("2,125", "#N/D!"), "column 'x', row 6: the value is missing"),
        (PLAIN.replace("2.125", "2,125"), "row 3: 5 field"),
        (f"{PLAIN}Źródło: GUS", "row 6: 1 field"),
        (PLAIN.replace(",Łódź", ',"Łódź'), "row 2: a quotation mark is not closed"),
        (PLAIN.replace(",0.0\n-", ',"0.0\n-'), "row 3: a quotation mark is not closed"),
        (PLAIN.encode() + "1,02,Łódź,1".encode("cp1250"), "mixes UTF-8"),
        (b"PK\x03\x04cut short", "cannot be read"),
        (b"PAR1cut short", "cannot be read"),
    ],
    ids=range(14),
)
def test_damage_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_workbooks_that_are_ambiguous_or_too_large(tmp_path, monkeypatch):
    path = workbook(tmp_path / "table.xlsx", old=[["x"], [1]], new=[["x"], [2]])
    with pytest.raises(InputError, match="'old' and 'new' both look like the data"):
        InputFile(path, ["x"])
    monkeypatch.setattr(limits, "SPREADSHEET_CELLS", 1000)
    with pytest.raises(LimitError, match="reaches cell AB50"):
        InputFile(workbook(path, data=[["x"], *[[1]] * 48, [None] * 27 + ["stray"]]), ["x"])
    monkeypatch.setattr(limits, "SPREADSHEET_BYTES", 100)
    with pytest.raises(LimitError, match="unzips"):
        InputFile(path, ["x"])


def test_two_files_agree_on_types_and_spellings(tmp_path):
    paths = [tmp_path / "first.csv", tmp_path / "second.csv"]
    paths[0].write_text("county;kind;section;band\n007;Big;F;10\n120;Big;N;10.000\n")
    paths[1].write_text("county,kind,section,band\n7,BIG,N,10\n120.0,big,F,10.000\n")
    shared = ["county", "kind", "section", "band"]
    for _, frame in read_samples(paths, shared, [[], []], [[], []], as_categories=["band"]):
        assert {name: list(frame[name].cat.categories) for name in shared} == {
            "county": ["007", "120"],
            "kind": ["Big"],
            "section": ["F", "N"],
            "band": ["10", "10.000"],
        }


@given(
    st.lists(st.decimals(-(10**9), 10**9, places=3), min_size=1, max_size=5),
    st.sampled_from([("", "."), ("", ","), (" ", ","), ("\xa0", ","), (".", ","), (",", ".")]),
    st.sampled_from(",;\t"),
    st.text('ab ",;\tż', max_size=6),
)
def test_numbers_are_read_as_written_or_refused(saved, numbers, marks, delimiter, note):
    style = str.maketrans(dict(zip(",.", marks, strict=True)))
    rows = [[note, f"{number:,}".translate(style)] for number in numbers]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows([["note", "x"], *rows])
    path, expected = saved(text.getvalue()), list(map(float, numbers))
    assert list(InputFile(path, ["x"], decimal=marks[1]).numbers("x")) == expected
    try:
        assert list(InputFile(path, ["x"]).numbers("x")) == expected
    except InputError:
        assert all(values.is_ambiguous(cell) for _, cell in rows)


@given(st.integers(0, len(PLAIN)), st.binary(min_size=1, max_size=4))
def test_noise_gives_a_message_or_every_row(saved, at, noise):
    content = PLAIN.encode()
    try:
        found = read(path := saved(content[:at] + noise + content[at:]))
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert len(found["x"]) == len(CLEAN), path.read_bytes()


@pytest.mark.parametrize("suffix", ["sav", "dta", "xpt"])
def test_a_files_own_encoding_wins(tmp_path, suffix):
    WRITERS[suffix](CLEAN, path := tmp_path / f"table.{suffix}")
    assert read(path, encoding="cp1250") == CLEAN.to_dict("list")


@pytest.mark.parametrize(("encoding", "declared"), [("cp1250", None), ("iso-8859-2", "latin2")])
def test_an_old_stata_file_names_no_encoding(tmp_path, encoding, declared):
    cities = CLEAN["city"].map(lambda city: city.encode(encoding).decode("latin-1"))
    CLEAN.assign(city=cities).to_stata(path := tmp_path / "table.dta", version=117)
    assert read(path, encoding=declared) == CLEAN.to_dict("list")


def test_a_chart_sheet_is_passed_over(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "table.xlsx") as book:
        chart = book.add_chart({"type": "bar"})
        chart.add_series({"values": "=data!$A$2:$A$3"})
        book.add_chartsheet().set_chart(chart)
        book.add_worksheet("data").write_column(0, 0, ["x", 1, 2])
    assert list(InputFile(path, ["x"]).numbers("x")) == [1, 2]


RDS, RDATA = b"X\n\0\0\0\3\0\4\2\2", b"RDX3\nX\n\0\0\0\3"
# The container that Excel wraps an encrypted workbook in, down to the stream's name.
ENCRYPTED = (
    b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(504) + "EncryptedPackage".encode("utf-16-le")
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RDS, "is an R data file"),
        (gzip.compress(RDS), "is an R data file"),
        (lzma.compress(RDATA), "is an R data file"),
        (gzip.compress(PLAIN.encode()), "is compressed"),
        (ENCRYPTED, "protected by a password"),
    ],
    ids=range(5),
)
def test_what_cannot_be_read_is_named_whatever_the_file_is_called(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))


def test_a_header_typed_as_words_is_found_unless_the_exact_one_is_there(tmp_path):
    (path := tmp_path / "survey.csv").write_text("weight,Occupied posts,a b,a_b\n1,2,3,4\n")
    table = InputFile(path, ["weight"])
    assert "occupied_posts" in table and "vacant_posts" not in table
    assert [table.numbers(name).item() for name in ("occupied_posts", "a_b")] == [2, 4]
