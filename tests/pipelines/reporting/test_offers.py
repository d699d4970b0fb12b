"""The pages say which offers the figures rest on, and that pay is only what offers advertise."""

import re
import shutil

import pytest

from pipelines.cli.init import create_project
from tests.pipelines.reporting.projects import reports
from tests.pipelines.reporting.reading import bulletin, report, text_of, workbook_in


def test_pay_is_never_shown_without_saying_that_it_is_advertised(office):
    page = bulletin(reports(office))
    blocks = page.xpath("//ul[@class='cards' or @class='points']/li | //figure")
    with_pay = [text_of(each) for each in blocks if "PLN" in text_of(each)]
    changes = [text for text in with_pay if text.startswith("Since the")]
    assert len(with_pay) > 4 and all("advertise" in text for text in set(with_pay) - set(changes))
    for sheet in workbook_in(reports(office)):
        if any("PLN" in cell.number_format for row in sheet.iter_rows() for cell in row):
            assert any("not what employees earn" in str(cell.value) for cell in sheet["A"][:8])


def test_the_offers_that_are_used_and_those_left_out_add_up_to_the_register(office):
    values = (
        bulletin(reports(office))
        .get_element_by_id("basis")
        .xpath(".//*[starts-with(@data-source, 'offer_fates.offers')]/text()")
    )
    linked, whole, *left_out = (int(each.replace(",", "")) for each in values)
    assert len(left_out) > 2 and linked + sum(left_out) == whole


@pytest.mark.slow
def test_the_real_quarter(real_data, project_in, tmp_path):
    """The expected figures are those of a separate reading of the download."""
    create_project(tmp_path)
    project = project_in(tmp_path)
    shutil.copytree(real_data / "2018Q4-real", tmp_path / "in/2018Q4")
    project.edit("# offers = ", "offers = ")
    project.edit('last_day = "counts"', 'last_day = "flag"')
    project.edit('"temporary"]', '"temporary", "work_region"]')
    project.edit("replicates = 500", "replicates = 20")
    text = re.sub(r"(?m)^estimators = .*", 'estimators = ["bridged"]', project.config.read_text())
    project.config.write_text(re.sub(r"(?m)^domains = .*", 'domains = ["region"]', text))
    project.publish("2018Q4", report=True)

    page = bulletin(folder := project.warehouse / "reports/2018Q4")
    points = text_of(page.get_element_by_id("main-points"))
    shares = re.findall(r"For ([\d.]+)%\S* \S+ of vacancies with stated pay", points)
    assert list(map(float, shares)) == pytest.approx([78, 28], abs=3)
    assert "the commonest was “Contract for a trial period”" in points
    assert "the largest would be “Fixed-term contract”" in points
    assert re.search(r"64\.\d% of the offers in CBOP \(13,\d+ of 21,666\)", text_of(page))
    by_seat, by_work, *_ = map(text_of, page.xpath("//*[@id='regions']//p[@class='source']"))
    assert by_seat.startswith("By the employer’s seat") and by_work.startswith("By the place of")

    page = report(folder)
    (cost,) = project.query("FROM offer_groups WHERE name = 'last_day'").itertuples()
    assert 200 < cost.offers <= 319
    assert f"{cost.offers} offers with {cost.vacancies:,}" in text_of(
        page.get_element_by_id("last-day")
    )
    (agencies,) = page.xpath("//*[@id='groups']//tr[contains(th, 'agency')]")
    assert text_of(agencies[-1]).endswith(("5.7%", "5.8%", "5.9%"))
    assert "Without the offers: placed by an employment agency" in text_of(page)
    (row,) = page.xpath("//details[summary='Type of contract']//tr[th='Fixed-term contract']")
    unidentified, _, linked = (float(text_of(each)[:-1]) for each in row[1:])
    assert unidentified > linked + 25
