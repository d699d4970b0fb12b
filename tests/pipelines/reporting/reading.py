"""Reads the publications as a reader would see them."""

from functools import cache

import openpyxl
from lxml import html


def page_at(path):
    return html.fromstring(path.read_text("utf-8"))


def bulletin(folder, language="en"):
    return page_at(folder / f"bulletin.{language}.html")


def report(folder):
    return page_at(folder / "report.html")


def text_of(element):
    return " ".join(element.text_content().split())


def verdicts(folder):
    """Return the report's answers: whether the headline can be used, and validation passed."""
    return report(folder).xpath("//dl[@class='verdicts']/dd/strong/text()")


@cache  # reading takes a second, and no test changes a workbook
def workbook_in(folder, suffix=".xlsx"):
    return openpyxl.load_workbook(folder / f"wakat_2022Q2{suffix}")


def table_of(workbook, title):
    """Return a table's rows, each a dictionary of cells by the column's name."""
    (sheet,) = (each for each in workbook if each["A1"].value.endswith(f". {title}"))
    header, *rows = sheet[sheet.auto_filter.ref]
    return [{name.value: cell for name, cell in zip(header, row, strict=True)} for row in rows]
