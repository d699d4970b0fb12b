"""What a reader finds after the commands that draft, revise, withdraw and make a flash."""

import shutil

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

from pipelines.cli.main import wakat
from tests.pipelines.reporting.reading import bulletin, page_at, report, text_of, verdicts

pytestmark = pytest.mark.slow
PAGES = ("bulletin.pl.html", "bulletin.en.html", "report.html")


def command(project, *arguments):
    result = CliRunner().invoke(wakat, [*arguments, "--config", str(project.config)])
    assert result.exit_code == 0, (result.output, result.exception)


def change_file(project, name, change):
    table = pd.read_csv(path := project.folder / "synthetic" / name, dtype=str)
    change(table).to_csv(path, index=False)


def heavier(survey):
    return survey.assign(weight=1.2 * survey["weight"].astype(float))


def stock(folder):
    return text_of(bulletin(folder).find_class("value")[0])


def listed(reports, language):
    """Return the index's heading, text and links for each release."""
    part = page_at(reports / "index.html").get_element_by_id(language)
    return [
        (text_of(each.getparent()[0]), text_of(each), each.xpath(".//@href"))
        for each in part.find_class("release")
    ]


@pytest.fixture(scope="module")
def two_quarters(project_template, project_in, tmp_path_factory):
    project = project_in(shutil.copytree(project_template, tmp_path_factory.mktemp("two") / "p"))
    project.edit('["naive", "pmm_a", "dr"]', '["dr"]')
    command(project, "run", "2022Q1")
    command(project, "run", "2022Q2")
    return project.folder


@pytest.fixture
def published(two_quarters, project_in, tmp_path):
    return project_in(shutil.copytree(two_quarters, tmp_path / "published"))


def test_a_draft_says_so_everywhere_and_its_revision_no_longer_does(published):
    reports, draft = published.warehouse / "reports", published.warehouse / "drafts/2022Q2/report"
    index, before = (reports / "index.html").read_bytes(), stock(reports / "2022Q2")
    change_file(published, "2022Q2/survey.csv", heavier)
    command(published, "run", "2022Q2", "--draft")

    for name, mark in zip(PAGES, ("WERSJA ROBOCZA", "DRAFT", "DRAFT"), strict=True):
        page = page_at(draft / name)
        assert text_of(page.find_class("status")[0]).startswith(mark)
        assert page.findtext(".//title").upper().startswith(mark)
        assert not [link for link in page.xpath("//@href") if "index.html" in link]
    assert "This draft would replace" in text_of(page.get_element_by_id("revision"))
    sheets = openpyxl.load_workbook(draft / "wakat_2022Q2.xlsx")
    assert any("DRAFT" in str(cell.value) for cell in sheets["Table 1"]["A"])
    assert pd.read_csv(draft / "survey_estimates.csv")["draft"].all()
    assert (reports / "index.html").read_bytes() == index and stock(reports / "2022Q2") == before
    after = stock(draft)

    command(published, "publish", "2022Q2", "--reason", "New <weights>")
    assert (stock(reports / "2022Q2-r1"), stock(reports / "2022Q2")) == (before, after)
    for name in PAGES:
        page = page_at(reports / "2022Q2" / name)
        assert "DRAFT" not in text_of(page) and "ROBOCZA" not in text_of(page)
        assert "New <weights>" in text_of(page.get_element_by_id("revision"))
    row = page.xpath("//*[@id='revision']//tbody/tr")[0]
    assert [text_of(each) for each in row.find_class("value")] == [before, after] != [after] * 2
    new, old, _ = listed(reports, "pl")
    assert new[0] == old[0] == "II kwartał 2022 r."
    assert "Wydanie 2, opublikowane" in new[1] and "skorygowane" in new[1]
    assert "zastąpione" in old[1] and old[2][0] == "2022Q2-r1/bulletin.pl.html"


def test_a_withdrawn_quarter_leaves_only_its_reason(published):
    reports = published.warehouse / "reports"
    assert bulletin(reports / "2022Q2").xpath("//*[@id='series']")
    command(published, "withdraw", "2022Q1", "--reason", "A wrong <frame>")

    for language, word in (("pl", "wycofane"), ("en", "withdrawn")):
        standing, (_, text, links) = listed(reports, language)
        assert word in text and "A wrong <frame>" in text and links == ["sdmx_withdrawn.csv"]
        assert all((reports / link).is_file() for link in standing[2] + links)
    assert not list(reports.glob("2022Q1*"))
    for name in PAGES:
        page = page_at(reports / "2022Q2" / name)
        assert not page.xpath("//*[@id='series'] | //@data-source[contains(., '2022Q1')]")

    command(published, "run", "2022Q1")
    revision = bulletin(reports / "2022Q1").get_element_by_id("revision")
    assert "was withdrawn; this one follows it" in text_of(revision)
    assert not revision.xpath(".//table")  # the withdrawn figures are not shown again


def test_a_survey_that_contradicts_the_offers_fails_validation_on_every_page(published):
    folder = published.warehouse / "reports/2022Q1"
    assert verdicts(folder)[1] == "It could not be made."
    published.edit("settle_seconds = 0", 'occupations = "synthetic/{quarter}/occupations.csv"')
    change_file(
        published,
        "2022Q1/occupations.csv",
        lambda rows: (
            rows.astype({"vacancies": int}).groupby("regon", as_index=False)["vacancies"].sum()
        ).assign(occupation="1"),
    )
    command(published, "run", "2022Q1")

    assert verdicts(folder)[1] == "No." and not verdicts(folder)[0].startswith("Yes")
    for name, group in zip(PAGES, ("kierownicy", "Managers", "Managers"), strict=True):
        assert group in text_of(page_at(folder / name).get_element_by_id("validation-warning"))
    sheet = openpyxl.load_workbook(folder / "wakat_2022Q1.xlsx")["Table 1"]
    assert any("did not pass validation" in str(cell.value) for cell in sheet["A"])
    validation = pd.read_csv(folder / "validation.csv", dtype={"category": str})
    assert validation.query("category == '1'")["failed"].all()

    command(published, "flash", "2022-06-30")  # which borrows that quarter's survey
    warning = bulletin(folder.parent / "2022-06").get_element_by_id("validation-warning")
    assert "failed validation in the first quarter of 2022" in text_of(warning)


def test_a_flash_is_provisional_and_is_later_set_beside_its_final_figure(published):
    reports = published.warehouse / "reports"
    command(published, "flash", "2022-06-30")
    folder = reports / "2022-06"
    assert {path.name for path in folder.glob("[!.]*")} == {*PAGES[:2], "flash_estimates.csv"}
    figure = "statistic = 'vacancy_share'"
    (flash,) = published.query(f"FROM flash_estimates WHERE {figure}")["estimate"]
    base, final = published.query(f"FROM estimates WHERE {figure} ORDER BY quarter")["estimate"]
    for name, mark in zip(PAGES, ("Dane wstępne", "Provisional"), strict=False):
        page = page_at(folder / name)
        assert text_of(page.get_element_by_id("provisional")).startswith(mark)
        assert all((folder / link.split("#")[0]).is_file() for link in page.xpath("//a/@href"))
    marks = page.xpath("//svg//title/text()")
    shown = [float(each.partition("%")[0]) for each in marks]
    assert shown == pytest.approx([100 * base, 100 * flash], abs=0.5)
    assert "survey of the first quarter of 2022" in text_of(page.get_element_by_id("method"))
    assert [each[0] for each in listed(reports, "en")] == [
        *("Second quarter of 2022", "June 2022: provisional flash estimate"),
        "First quarter of 2022",
    ]

    command(published, "rebuild")
    (row,) = report(reports / "2022Q2").xpath("//*[@id='flashes']//tbody/tr")
    revision = float(text_of(row[2]).replace("−", "-").removesuffix(" pp"))
    assert revision == pytest.approx(100 * (final - flash), abs=0.051)
    (covered,) = published.query(f"FROM flash_revisions WHERE {figure}")["covered"]
    assert text_of(row[-1]) == f"{covered:d} of 1"
