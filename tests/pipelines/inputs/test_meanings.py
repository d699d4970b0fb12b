"""A column means what its maker meant, whatever lies beside it, or one message says why not."""

import csv
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from pipelines.common.errors import InputError
from pipelines.inputs.input_file import InputFile
from pipelines.inputs.sample_files import read_samples


@pytest.fixture
def read(tmp_path):
    """Reads the column x of one file for each argument: texts, or codes with their labels."""

    def read(*columns, name="x", **how):
        paths = []
        for place, column in enumerate(columns):
            if isinstance(column, tuple):
                frame, path = pd.DataFrame({name: column[0]}), tmp_path / f"{place}.sav"
                pyreadstat.write_sav(frame, path, variable_value_labels={name: column[1]})
            else:
                frame, path = pd.DataFrame({name: column.split("|")}), tmp_path / f"{place}.csv"
                frame.assign(other=1).to_csv(path, sep=";", index=False)
            paths.append(path)
        none = [[]] * len(paths)
        samples = read_samples(paths, [name], none, none, allow_gaps=True, **how)
        return [[None if pd.isna(x) else x for x in frame[name]] for _, frame in samples]

    return read


SECTORS = {1: "Trade", 2: "Finance", 3: "Building"}
NAMED = ["Trade", "Finance", "Building"]
CASES = {
    "mixed depth": (["011|11|25|251"], [["011", "11", "25", "251"]]),
    "zeros from the other file": (["011|25|251", "11|25"], [["011", "25", "251"], ["011", "25"]]),
    "zeros lost, two candidates": (["011|11|25", "11|25"], "'11' may be '011'"),
    "zeros half lost": (["02|2|14"], "'2' may be '02'"),
    "dotted codes": (
        ["01.11|41.20", "1.11|41.2|6.1"],
        [["01.11", "41.20"], ["01.11", "41.20", "06.10"]],
    ),
    "dotted, mixed depth": (["01.1|01.10|36|36.00"], [["01.1", "01.10", "36", "36.00"]]),
    "official marks": (["1,5|: |..|x|: c|[z]|–|2"], [[1.5, *[None] * 6, 2]]),
    "NA is Namibia": (["PL|NA|DE|"], [["PL", "NA", "DE", None]]),
    "NA is missing": (["Poland|NA|Nan|:"], [["Poland", None, "Nan", None]]),
    "NA beside answers": (["NO|NA|YES"], [[0, None, 1]]),
    "signs and letters": (["+|-|+", "A|X"], [["+", "-", "+"], ["A", "X"]]),
    "flags": (["40.5 p|41|42 (e)|43*"], [[40.5, 41, 42, 43]]),
    "units": (["40,5 zł|41 zł"], "'40,5 zł' is not a number. Leave only"),
    "bounds": (["<0,5|1,5%|2%"], "'<0,5' is not a number"),
    "classes": (["1a|1b|<10|10-49|250+"], [["1a", "1b", "<10", "10-49", "250+"]]),
    "dates": (
        ["30.06.2022|1.7.2022", "06/30/2022|:"],
        [["2022-06-30", "2022-07-01"], ["2022-06-30", None]],
    ),
    "dates in doubt": (["01/02/2022|03/04/2022"], [["01/02/2022", "03/04/2022"]]),
    "labels on other codes": (
        [([1, 2, 3], SECTORS), ([3, 1, 2], {3: "trade", 1: "Finance", 2: "2. Building"})],
        [NAMED, NAMED],
    ),
    "labels beside codes and words": (
        [([1, 2, 3], SECTORS), "1|2|3", "Trade|Finance|Building"],
        [NAMED] * 3,
    ),
    "labels in two languages": (
        [([1, 2], SECTORS), ([1, 2], {1: "Finanse", 2: "Handel"})],
        "1 is labelled 'Finanse' here, but 'Trade' in",
    ),
    "0 is yes": ([([0, 1, 9], {0: "TAK", 1: "NIE", 9: "Nie wiem"}), "1|0"], [[1, 0, None], [1, 0]]),
    "2 is no": ([([1, 2], {1: "Yes", 2: "No"}), "1|2"], [[1, 0], [1, 0]]),
    "labelled indicator": ([([0, 1], {0: "public", 1: "private"}), "1|0"], [[0, 1], [1, 0]]),
    "opposite indicators": (
        [([0, 1], {0: "public", 1: "private"}), ([0, 1], {1: "public", 0: "private"})],
        [["public", "private"], ["private", "public"]],
    ),
    "refused": ([([-9, 40, 50], {-9: "Refused"}), "-9|45"], [[None, 40, 50], [None, 45]]),
    "labelled amounts": ([([0, 5, 7, 99], {0: "none", 99: "99 or more"})], [[0, 5, 7, 99]]),
    "ends of a scale": ([([1, 2, 3, 4, 5], {1: "low", 5: "high"})], [[1, 2, 3, 4, 5]]),
    "a label in doubt": ([([-7, 40, 50], {-7: "Filter"})], "-7 is labelled 'Filter'"),
    "encoded codes": ([([1, 2], {1: "02", 2: "14"})], [["02", "14"]]),
}


@pytest.mark.parametrize(("columns", "expected"), CASES.values(), ids=CASES)
def test_a_column_is_read_as_meant_or_refused(read, columns, expected):
    if isinstance(expected, str):
        with pytest.raises(InputError, match=rf"\.(csv|sav), column 'x', row \d: {expected}"):
            read(*columns)
    else:
        assert read(*columns) == expected


def test_the_user_has_the_last_word(read):
    assert read("02|2|NA|a|A", as_written=["x"]) == [["02", "2", "NA", "a", "A"]]
    assert read(([-7, 40, 50], {-7: "Filter"}), as_written=["x"]) == [[-7, 40, 50]]
    assert read("-9,0|40|brak", missing_codes={"X": [-9, "brak"]}) == [[None, 40, None]]
    assert read("1|2|X", as_categories=["x"]) == [["1", "2", "X"]]
    assert read("02.01.1970", as_numbers=["x"]) == [[1]]
    assert read("TAK|NIE", "1|0", as_categories=["x"]) == [["1", "0"]] * 2


def test_an_official_code_is_kept_and_not_its_name(read):
    assert read(([2, 14], {2: "dolnośląskie", 14: "mazowieckie"}), name="region") == [["02", "14"]]
    assert read(([1, 2], {1: "C", 2: "G"}), name="nace") == [["C", "G"]]


UNITS = [[f"Firm {n}", "ab"[n // 8], f"{10 + n * n},5", 1 + n % 3] for n in range(16)]
HEADER = ["name", "group", "pay", "w"]


def totals(name, rows, group=""):
    pay = sum(float(row[2].replace(",", ".")) for row in rows)
    return [name, group, f"{pay:g}".replace(".", ","), sum(row[3] for row in rows)]


ROWS = {
    "totals": [*UNITS, totals("Razem:", UNITS)],
    "totals first": [totals("OGÓŁEM", UNITS), *UNITS],
    "totals with no name": [*UNITS, totals("", UNITS)],
    "totals in other words": [*UNITS, totals("Polska", UNITS, "a")],
    "one column summed": [*UNITS, ["Grand total", "", "", totals("", UNITS)[3]]],
    "subtotals": [
        *UNITS[:8],
        totals("a Total", UNITS[:8], "a"),
        *UNITS[8:],
        totals("Total b", UNITS[8:], "b"),
        totals("Total", UNITS),
    ],
    "units of measure": [["", "", "PLN", ""], *UNITS],
    "questions": [
        ["Name?", "Which group?", "What pay?", "Weight"],
        ["Q1", "Q2", "Q3", "Q4"],
        *UNITS,
    ],
    "dashes": [["", "", "-", "-"], *UNITS],
    "numbered columns": [[1, 2, 3, 4], *UNITS],
    "joined files": [*UNITS[:5], HEADER, *UNITS[5:]],
}


def opened(path, rows, header=HEADER):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=";").writerows([header, *rows])
    return InputFile(path, header[-1:])


@pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)
def test_rows_that_are_no_units_are_left_out_and_reported(tmp_path, rows):
    file = opened(tmp_path / "table.csv", rows)
    assert file.text("name").to_pylist() == [row[0] for row in UNITS]
    assert "left out" in file.notes[0]


@pytest.mark.parametrize("place", [0, 2, 16])
@pytest.mark.parametrize(
    "unit",
    [
        ["Total", "a", "22,5", 3],
        ["Razem sp. z o.o.", "b", "", 3],
        ["Big", "a", "9000", 2],
        ["New", "a", "brak", ""],
    ],
    ids=lambda unit: unit[0],
)
def test_units_that_look_odd_are_kept(tmp_path, unit, place):
    file = opened(tmp_path / "table.csv", [*UNITS[:place], unit, *UNITS[place:]])
    assert len(file.row_numbers) == 17 and not file.notes


def test_totals_that_no_longer_add_up_are_refused(tmp_path):
    with pytest.raises(InputError, match="'name', row 17: 'Razem' looks like a row of totals"):
        opened(tmp_path / "table.csv", [*UNITS[1:], totals("Razem", UNITS)])


def test_a_first_unit_that_counts_one_two_three_is_kept(tmp_path):
    rows = [[n, 1 + n % 4, 2 + n % 3] for n in range(1, 30)]
    assert rows[0] == [1, 2, 3] and not opened(tmp_path / "table.csv", rows, ["id", "y", "w"]).notes


def test_merged_cells_fill_their_rows_under_a_header_of_two(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "table.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A1:C1", "Survey")
        sheet.merge_range("A2:A3", "group")
        sheet.merge_range("B2:C2", "Answers")
        for row, cells in enumerate([["y", "w"], *([n, 5] for n in range(6))]):
            sheet.write_row(2 + row, 1, cells)
        sheet.merge_range("A4:A7", "a")
        sheet.merge_range("A8:A9", "b")
    file = InputFile(path, ["group", "y", "w"])
    assert file.text("group").to_pylist() == list("aaaabb")


# One table, in every format and spelling.

SIZES = ["small", "medium", "large"]
MARKS = ["", "NA", ":", "..", "-", "b.d.", "#N/A", ": c"]
UNRELATED = {
    "lp": lambda rng, n: [f"{row}." for row in range(1, n + 1)],
    "rate": lambda rng, n: [f"{x:.2f}" for x in rng.random(n)],
    "share": lambda rng, n: [f"{x:.1f}".replace(".", ",") for x in rng.random(n)],
    "big": lambda rng, n: [f"{x:,}" for x in rng.integers(1000, 10**7, n)],
    "note": lambda rng, n: rng.choice(["Total", "NA", "a; b, c", "zażółć", ""], n),
}


def true_table(rng, rows=24):
    return pd.DataFrame(
        {
            "pay": np.r_[np.nan, 28.1, rng.integers(100, 99_999, rows - 2) / 10],
            "isco": np.resize(["011", "11", "25", "251"], rows),
            "region": rng.choice(["02", "04", "14"], rows),
            "band": np.resize(SIZES, rows),
            "private": np.resize([1.0, 0, 0], rows),
            "day": pd.date_range("2022-06-25", periods=rows).strftime("%Y-%m-%d"),
            "w": rng.integers(1, 60, rows).astype(float),
        }
    )


def typed(table, rng):
    """The table as text, in one of the ways that people type each column."""
    thousands, decimal = [("", "."), ("", ","), (" ", ","), (".", ","), (",", ".")][rng.integers(5)]
    style, mark = str.maketrans({",": thousands, ".": decimal}), rng.choice(MARKS)
    yes, no = [("TAK", "NIE"), ("yes", "No"), ("TRUE", "FALSE"), ("1", "0")][rng.integers(4)]
    form = rng.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%Y-%m-%d 00:00:00"])
    return table.assign(
        pay=[
            mark if np.isnan(x) else f"{x:,.1f}".translate(style) + rng.choice(["", "", " p"])
            for x in table["pay"]
        ],
        region=table["region"].str.lstrip(rng.choice(["0", " "])),
        band=table["band"] + rng.choice(["", " "], len(table)),
        private=np.where(table["private"], yes, no),
        day=pd.to_datetime(table["day"]).dt.strftime(str(form)),
    )


def stored(table, rng, may_be_single=False):
    return table.assign(
        pay=table["pay"].astype(rng.choice(["float32", "float64"]) if may_be_single else float),
        region=table["region"].astype(int),
        day=pd.to_datetime(table["day"]),
    )


def labelled(table, rng, may_be_single=False):
    """The table as codes in any order, with their value labels."""
    bands = dict(zip(SIZES, rng.permutation(3).tolist(), strict=True))
    yes, no = rng.permutation(3).tolist()[:2]
    codes = stored(table, rng, may_be_single).assign(
        pay=lambda own: own["pay"].fillna(-9),
        band=table["band"].map(bands),
        private=np.where(table["private"], yes, no),
    )
    labels = {"band": {v: k for k, v in bands.items()}, "private": {yes: "Tak", no: "Nie"}}
    return codes, labels | {"pay": {-9: "Refused"}}


def with_other_rows(table, rng):
    rows = [list(table), *table.to_numpy().tolist()]
    if rng.random() < 0.5:
        rows.insert(1, [{"pay": "PLN", "w": "employers"}.get(name, "") for name in table])
    if rng.random() < 0.5:
        rows.append([{"band": "Razem", "w": table["w"].sum()}.get(name, "") for name in table])
    blank = [""] * (len(rows[0]) - 1)
    return [["Job vacancy survey", *blank], ["", *blank]] * rng.integers(2) + rows


def write_text(table, path, rng):
    writer = csv.writer(text := io.StringIO(), delimiter=rng.choice(list(",;\t|")))
    writer.writerows(with_other_rows(typed(table, rng), rng))
    path.write_bytes(text.getvalue().encode(rng.choice(["utf-8-sig", "utf-16", "cp1250"])))


def write_workbook(table, path, rng):
    cells = (typed if rng.random() < 0.5 else stored)(table, rng)
    pd.DataFrame(with_other_rows(cells, rng)).to_excel(path, header=False, index=False)


def write_parquet(table, path, rng):
    stored(table, rng, True).astype({"band": "category", "private": bool}).to_parquet(path)


def write_spss(table, path, rng):
    codes, labels = labelled(table, rng)
    pyreadstat.write_sav(codes, path, variable_value_labels=labels)


def write_stata(table, path, rng):
    codes, labels = labelled(table, rng, True)
    codes.to_stata(path, write_index=False, value_labels=labels, version=118)


WRITERS = {
    "csv": write_text,
    "xlsx": write_workbook,
    "parquet": write_parquet,
    "sav": write_spss,
    "dta": write_stata,
    "xpt": lambda table, path, rng: pyreadstat.write_xport(stored(table, rng), path),
}


@given(st.sampled_from(list(WRITERS)), st.integers(0, 2**32))
def test_one_table_reads_the_same_in_every_format_and_spelling(tmp_path_factory, suffix, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / f"spelt.{suffix}"
    truth = true_table(rng)
    others = {name: make(rng, len(truth)) for name, make in UNRELATED.items() if rng.random() < 0.5}
    table = truth.assign(**others)
    WRITERS[suffix](table[rng.permutation(table.columns)], path, rng)
    ((_, found),) = read_samples([path], list(truth), [[]], [[]], allow_gaps=True)
    found = found.astype(dict(truth.dtypes)).reset_index(drop=True)
    pd.testing.assert_frame_equal(found, truth, check_exact=True)
