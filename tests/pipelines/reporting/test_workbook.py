import numpy as np
import openpyxl
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from pipelines.reporting.exports.sheets import write_sheets
from tests.pipelines.reporting.projects import reports
from tests.pipelines.reporting.reading import table_of, workbook_in


@pytest.fixture(scope="module")
def workbook(office):
    return workbook_in(reports(office))


def test_contents_notes_and_then_the_headline(workbook):
    assert workbook.sheetnames[:3] == ["Contents", "Notes", "Table 1"]
    links = [cell.hyperlink.location for cell in workbook["Contents"]["A"] if cell.hyperlink]
    assert links == [f"'{name}'!A1" for name in workbook.sheetnames[1:]]
    topics = {cell.value for cell in workbook["Notes"]["A"]}
    assert {"use with caution *", "unreliable **", "risk of bias †", "[c]", "Revision"} <= topics


def test_the_headline_is_named_rounded_and_formatted(workbook, office):
    rows = {row["Measure"].value: row for row in table_of(workbook, "Headline figures")}
    stored = office.query("FROM headline_estimates WHERE quarter = '2022Q2' AND category IS NULL")
    stored = stored.set_index(["outcome", "statistic"])
    columns = {"Estimate": "estimate", "Lower limit": "ci_low", "Upper limit": "ci_high"}
    for name, key, unit in (
        ("Single-shift work (share of vacancies)", ("single_shift", "vacancy_share"), "0%"),
        ("Single-shift work (number of vacancies)", ("single_shift", "vacancy_total"), "#,##0"),
        ("Pay on offer (median)", ("pay", "vacancy_median"), '"PLN\xa0"#,##0'),
    ):
        figure = stored.loc[key]
        for title, column in columns.items():
            cell = rows[name][title]
            assert cell.value == pytest.approx(figure[column], abs=figure["se"] / 4)
            assert cell.value != figure[column] and cell.number_format.endswith(unit)
    assert next(iter(rows)) == "Job vacancies"


def test_changes_in_shares_are_in_points(workbook, office):
    rows = table_of(workbook, "Changes since earlier quarters")
    (row,) = (r for r in rows if r["Measure"].value == "Single-shift work (share of vacancies)")
    (stored,) = office.query("""FROM changes WHERE estimator = 'bridged' AND domain IS NULL
        AND outcome = 'single_shift' AND statistic = 'vacancy_share'""").itertuples()
    assert row["Change"].value == pytest.approx(100 * stored.change, abs=25 * stored.se)
    assert row["Change"].number_format.endswith('pp"')


def test_a_breakdown_in_polish_has_codes_and_names_in_order(office):
    workbook = workbook_in(reports(office), ".pl.xlsx")
    assert workbook.sheetnames[:3] == ["Spis tablic", "Uwagi", "Tablica 1"]
    rows = table_of(workbook, "Wolne miejsca pracy i pracodawcy w przekroju: klasa wielkości")
    stored = office.query("""FROM survey_estimates
        WHERE quarter = '2022Q2' AND outcome = 'vacancies' AND domain = 'size'""").set_index(
        "level"
    )
    for row, code, name in zip(rows, "SML", ("Małe", "Średnie", "Duże"), strict=False):
        assert (row["Kod"].value, row["Klasa wielkości"].value.split()[0]) == (code, name)
        estimate, se = stored.loc[code, ["estimate", "se"]]
        assert row["Wartość"].value == pytest.approx(estimate, abs=se / 4)


def test_a_sheet_for_programs_keeps_every_kind_of_value_in_its_place(tmp_path, monkeypatch):
    monkeypatch.setattr("pipelines.reporting.exports.data_sheets._ROWS_AT_ONCE", 2)
    table = pd.DataFrame(
        {
            "text": ["<a> & żółw", None, " _x0041_\x01"],
            "number": [0.1 + 0.2, -np.inf, 1e-300],
            "count": pd.array([None, 7, 0], "Int64"),
            "flag": [True, None, False],
            "nothing": None,
        }
    )
    write_sheets(path := tmp_path / "all.xlsx", [], {"first": table[:1], "second": table}, {})
    assert CalamineWorkbook.from_path(path).get_sheet_by_name("second").to_python() == [
        ["text", "number", "count", "flag", "nothing"],
        ["<a> & żółw", 0.30000000000000004, "", True, ""],
        ["", "", 7, "", ""],
        [" _x0041_\x01", 1e-300, 0, False, ""],
    ]
    streamed = openpyxl.load_workbook(path, read_only=True)  # which trusts the sheet's stated size
    assert [len(list(sheet.values)) for sheet in streamed] == [2, 4]
    assert streamed["second"]["D2"].value is True


def test_the_sheets_for_programs_are_the_csv_files(office):
    for name in ("estimates", "offer_fates"):
        sheet = pd.read_excel(reports(office) / "wakat_2022Q2.xlsx", name, engine="calamine")
        file = pd.read_csv(reports(office) / f"{name}.csv")
        pd.testing.assert_frame_equal(sheet, file, check_dtype=False, rtol=1e-12)
