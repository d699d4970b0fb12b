"""A break in a series is drawn as a gap, and no change across it is called significant."""

import pandas as pd
import pytest

from tests.pipelines.reporting.projects import rendered, reports
from tests.pipelines.reporting.reading import bulletin, table_of, text_of, workbook_in

BREAKS = """
[classifications]
occupations = { 2022Q2 = "2025" }

[[breaks]]
quarter = "2022Q2"
reason = { en = "A new <law>", pl = "Nowa ustawa" }
outcomes = ["employers", "pay"]
"""


@pytest.fixture(scope="module")
def folder(office, tmp_path_factory):
    return rendered(office, tmp_path_factory.mktemp("breaks"), BREAKS)


def lines_and_gaps(folder):
    charts = bulletin(folder).find_class("series-chart")
    return [(len(each.find_class("trend")), len(each.find_class("rule"))) for each in charts]


def test_only_the_series_that_it_touches_has_a_gap(office, folder):
    assert lines_and_gaps(reports(office)) == [(1, 0)] * 4
    assert lines_and_gaps(folder) == [(1, 0), (1, 0), (0, 1), (1, 0)]
    for language, reason in (("en", "A new <law>"), ("pl", "Nowa ustawa")):
        assert reason in text_of(bulletin(folder, language).get_element_by_id("series"))


def test_no_change_across_it_is_told(office, folder):
    def last_column(page):
        rows = page.xpath("//*[@id='series']//tbody/tr")
        return {text_of(row[0]): text_of(row[-1]) for row in rows}

    page, before = bulletin(folder), last_column(bulletin(reports(office)))
    broken = dict.fromkeys(["Employers with a vacancy", "Pay on offer (median)"], "[b]")
    assert any(before[name].startswith("▲") for name in broken)
    assert last_column(page) == before | broken
    told, _, not_compared = text_of(page.find_class("points")[0][-1]).partition("Because of a b")
    assert all(name in not_compared and name not in told for name in broken)
    assert "cannot be compared" in text_of(page.get_element_by_id("occupation-changes"))


def test_the_files_mark_it(folder):
    rows = table_of(workbook_in(folder), "Changes since earlier quarters")
    marked = {
        row["Measure"].value for row in rows if row["More than sampling error"].value == "[b]"
    }
    assert {"Pay on offer (median)", "Major occupation group (share of vacancies)"} < marked
    assert "Job vacancies" not in marked
    series = table_of(workbook_in(folder), "Key figures at the end of each quarter")
    assert sum(row["Quarter"].value == "Q2 2022 [b]" for row in series) == 2
    changes = pd.read_csv(folder / "changes.csv").query("outcome == 'pay'")
    assert changes["caveats"].str.contains("series_break").all() and changes["ci_low"].isna().all()
