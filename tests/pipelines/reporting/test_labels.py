"""Users' labels, and codes from their files, stay text in every publication."""

import csv
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import sdmx
from python_calamine import CalamineWorkbook

from pipelines.reporting.exports import as_csv
from pipelines.reporting.exports.sheets import write_sheets
from tests.pipelines.reporting.projects import HOSTILE_CODES, rendered
from tests.pipelines.reporting.reading import page_at

FORMULA_STARTS = tuple("=+-@\t\r")
OFFICE = '=HYPERLINK("x")</p></style><script>'
OUTCOME = '{=1+1}" onload="x"></svg><script>{name}%s'
REGION = "@SUM(A1);<b onload=x>&lt;"
LABELS = f"""[labels]
office = {json.dumps(OFFICE)}
contact = {json.dumps(OFFICE)}
csv = "excel_pl"
names = {{ ukrainian = {json.dumps(OUTCOME)}, group = {json.dumps(OFFICE)} }}
codes = {{ region = {{ 14 = {json.dumps(REGION)} }} }}
"""
EVERY_TEXT = (OFFICE, OUTCOME, REGION, *HOSTILE_CODES.values())


@pytest.fixture(scope="module")
def folder(fine, tmp_path_factory):
    return rendered(fine, tmp_path_factory.mktemp("labels"), LABELS)


@pytest.mark.parametrize("name", ["bulletin.en", "bulletin.pl", "report"])
def test_in_html_and_svg(folder, name):
    page = page_at(folder / f"{name}.html")
    assert not page.xpath("//script | //img | //@onload")
    assert [text for text in EVERY_TEXT if text not in page.text_content()] == []
    if name != "report":
        assert any(label.startswith(OUTCOME) for label in page.xpath("//svg/@aria-label"))


@pytest.mark.parametrize("name", ["wakat_2022Q2.xlsx", "wakat_2022Q2.pl.xlsx"])
def test_in_the_workbook(folder, name):
    sheets = openpyxl.load_workbook(folder / name, read_only=True)
    cells = [cell for sheet in sheets for row in sheet.iter_rows() for cell in row]
    assert not [cell.value for cell in cells if cell.data_type == "f"]
    texts = "\n".join({cell.value for cell in cells if isinstance(cell.value, str)})
    assert [text for text in EVERY_TEXT if text not in texts] == []


def test_in_csv_and_sdmx(folder):
    cells = set()
    for path in folder.glob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.reader(file, delimiter="," if path.stem == "sdmx" else ";")
            cells |= {cell for row in rows for cell in row}
    assert {f"'{REGION}", "'=1+1", HOSTILE_CODES["M"]} <= cells
    risky = [cell for cell in cells if cell.startswith(FORMULA_STARTS)]
    assert all(re.fullmatch(r"-[\d.,e+-]+", cell) for cell in risky)
    lists = sdmx.read_sdmx(folder / "sdmx_structure.xml").codelist
    assert lists["CL_REGION"]["14"].name["en"] == REGION
    assert {code.name["pl"] for code in lists["CL_GROUP"]} > set(HOSTILE_CODES.values())
    assert all(re.fullmatch(r"\w+", code.id, re.ASCII) for code in lists["CL_GROUP"])


def test_every_start_of_a_formula(tmp_path):
    texts = [
        "=1+1",
        "+1+1",
        "-1+1",
        "@SUM(A1)",
        "{=1+1}",
        "\t=1",
        "\r=1",
        "http://127.0.0.1/",
        "02",
    ]
    table = pd.DataFrame({"level": texts, "value": [-1.5, np.inf, *[np.nan] * 7]})
    (tmp_path / "cells.csv").write_bytes(as_csv(table).encode())
    read = pd.read_csv(tmp_path / "cells.csv", dtype={"level": str})
    assert [level.removeprefix("'") for level in read["level"]] == texts
    assert not read["level"].str.startswith(FORMULA_STARTS).any() and read["value"][0] == -1.5

    write_sheets(tmp_path / "all.xlsx", [], {"cells": table}, {})
    _, *rows = CalamineWorkbook.from_path(tmp_path / "all.xlsx").get_sheet_by_index(0).to_python()
    assert [level for level, _ in rows] == texts
    assert [value for _, value in rows][:3] == [-1.5, "", ""]
    with zipfile.ZipFile(tmp_path / "all.xlsx") as workbook:
        assert not re.search("<f[ >]|hyperlink", workbook.read("xl/worksheets/sheet1.xml").decode())


def test_the_manuals_examples(fine, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[3] / "docs" / "publications.md").read_text("utf-8")
    examples = dict(re.findall(r"```(\w+)\n(.*?)```", manual, re.S))
    monkeypatch.chdir(rendered(fine, tmp_path, examples["toml"]))
    text = Path("bulletin.pl.html").read_text("utf-8")
    assert "Nazwa urzędu" in text and "Małe (do 19 pracujących)" in text
    exec(examples["python"], found := {})
    assert len(found["observations"]) == len(pd.read_csv("sdmx.csv"))
