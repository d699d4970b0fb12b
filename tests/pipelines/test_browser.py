"""In a real browser: the published pages, and a quarter from the Dagster UI to its bulletin."""

import re
import shutil

import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from pipelines.cli.init import create_project
from tests.pipelines.reporting.projects import reports
from tests.pipelines.services import running_ui, wait_for

pytestmark = pytest.mark.slow
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PATIENCE_MS = 240_000
DESKTOP, PHONE = {"width": 1600, "height": 1000}, {"width": 360, "height": 740}
LAST_RUN = """query($q: String!) {
    runsOrError(filter: {tags: [{key: "dagster/partition", value: $q}]}, limit: 1) {
        ... on Runs { results { id } } } }"""
CHECK_STATUSES = """{ assetNodeOrError(assetKey: {path: ["survey_units"]}) { ... on AssetNode {
    assetCheckOrError(checkName: "unique_keys") { ... on AssetCheck { partitionStatuses {
        ... on AssetCheckDefaultPartitionStatuses { succeededPartitions executionFailedPartitions }
    } } } } } }"""


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not on the PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def page(browser):
    with browser.new_context(viewport=DESKTOP) as context:
        context.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        context.set_default_timeout(PATIENCE_MS)
        yield context.new_page()


@pytest.fixture(scope="module")
def published(office):
    return reports(office)


@pytest.mark.parametrize("screen", [DESKTOP, PHONE], ids=["desktop", "phone"])
@pytest.mark.parametrize("name", ["bulletin.pl", "bulletin.en", "report", "../index"])
def test_a_page_is_accessible_and_fits_the_screen(page, published, name, screen):
    page.set_viewport_size(screen)
    page.goto((published / f"{name}.html").resolve().as_uri())
    # The folded tables are all made alike, and checking thousands of cells takes minutes.
    page.evaluate(
        """document.querySelectorAll("section").forEach(
            section => section.querySelector("details:not([open])")?.setAttribute("open", ""))"""
    )
    found = Axe().run(page).response["violations"]
    serious = [each for each in found if each["impact"] in ("serious", "critical")]
    assert [(each["id"], each["nodes"][0]["html"]) for each in serious] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= screen["width"]


@pytest.mark.parametrize("language", ["pl", "en"])
def test_the_bulletin_prints_on_about_four_pages(page, published, language):
    page.goto((published / f"bulletin.{language}.html").as_uri())
    printed = page.pdf(prefer_css_page_size=True)
    assert 3 <= len(re.findall(rb"/Type /Page\b", printed)) <= 5


def materialise(page, ui, quarter):
    """Launch a quarter from its graph, and wait for the run to succeed."""
    page.goto(re.search(r"Ready: (\S+)", ui.log.read_text())[1])
    page.get_by_text("cbop_units").first.wait_for()
    page.get_by_role("button", name="Materialize all").click()
    page.get_by_text("Select a partition").click()
    page.get_by_text(quarter, exact=True).first.click()
    page.get_by_text("Launch runs to materialize").click()  # closes the list
    page.get_by_role("button", name="Launch 1 run").click()
    page.get_by_text("Launched run").wait_for()

    page.goto(f"{ui.url}/runs/{ui.graphql(LAST_RUN, q=quarter)['results'][0]['id']}")
    outcome = page.get_by_text(re.compile("^(Success|Failure)$")).first
    expect(outcome).to_have_text("Success", timeout=PATIENCE_MS)


def open_bulletin(page, ui):
    page.goto(f"{ui.url}/assets/report?view=events")
    with page.expect_popup() as opened:
        page.get_by_role("link", name=re.compile("bulletin.en.html")).first.click()
    bulletin = opened.value
    expect(bulletin.locator("h1")).to_contain_text("Job vacancies in the", timeout=PATIENCE_MS)
    assert "DEBUG" not in ui.log.read_text()
    return bulletin


def materialise_and_open_bulletin(page, project, quarter):
    # The sensor must not get there first.
    project.config.write_text(
        re.sub(r"(?m)^settle_seconds = .*\n", "", project.config.read_text("utf-8")), "utf-8"
    )
    project.edit("\n[inputs]", "\n[inputs]\nsettle_seconds = 1e12")
    with running_ui(project) as ui:
        materialise(page, ui, quarter)
        return open_bulletin(page, ui)


def is_shown_stale(page, ui, asset):
    with page.expect_response(lambda reply: "PartitionStale" in (reply.request.post_data or "")):
        page.goto(f"{ui.url}/assets/{asset}?view=partitions&partition=2022Q1")
    page.get_by_text("dagster/row_count").first.wait_for()
    page.wait_for_timeout(1000)  # for the tag, if there is one, to be drawn
    return page.get_by_text("Unsynced").first.is_visible()


def check_history(page, ui, asset, check):
    """The rows of a check's history, the latest first."""
    page.goto(f"{ui.url}/assets/{asset}?view=checks&checkDetail={check}")
    page.get_by_text("Execution history").click()
    page.locator("tbody tr").first.wait_for()
    return page.locator("tbody tr").all_inner_texts()


def test_a_quarter_goes_from_the_ui_to_its_bulletin_then_stale_and_then_fresh(page, project):
    survey = project.folder / "synthetic/2022Q1/survey.csv"
    with running_ui(project) as ui:
        materialise(page, ui, "2022Q1")
        headline = project.query("FROM headline_estimates WHERE statistic = 'vacancy_share'")
        card = open_bulletin(page, ui).locator(".cards li", has_text="Ukrainian").locator(".value")
        shown = float(card.inner_text().partition("%")[0])
        assert shown == pytest.approx(100 * headline["estimate"].item(), abs=0.5)
        assert not is_shown_stale(page, ui, "report")

        survey.write_text("".join(survey.read_text().splitlines(keepends=True)[:-1]))
        wait_for(lambda: "survey." in check_history(page, ui, "warehouse", "up_to_date")[0])
        stale = [is_shown_stale(page, ui, each) for each in ("offers", "estimates", "report")]
        assert stale == [False, True, True]

        materialise(page, ui, "2022Q1")
        assert not is_shown_stale(page, ui, "report")
        assert "Passed" in check_history(page, ui, "warehouse", "up_to_date")[0]

        project.append("[checks]\nmin_link_rate = 1")  # which stops 2022Q2 half-way
        assert project.wakat("run", "2022Q2").returncode == 1
        second, first, *_ = check_history(page, ui, "cleaned_offers", "link_rate")
        assert "2022Q2" in second and "Failed" in second
        assert "2022Q1" in first and "Passed" in first
        statuses = ui.graphql(CHECK_STATUSES)["assetCheckOrError"]["partitionStatuses"]
        assert list(statuses.values()) == [["2022Q1"], ["2022Q2"]]


def test_the_acceptance_quarter_from_the_ui(page, acceptance_project, real_data):
    project = acceptance_project()
    project.edit("[cbop]", 'first_quarter = "2022Q1"\nlast_quarter = "2022Q4"\n[cbop]')
    materialise_and_open_bulletin(page, project, "2022Q2")
    expected = pd.read_csv(real_data / "2022Q2" / "expected_estimates.csv")
    means = project.query("FROM estimates WHERE statistic = 'mean'")
    both = expected.merge(means, on=["outcome", "estimator"], how="outer")
    assert list(both["estimate_y"]) == pytest.approx(list(both["estimate_x"]), abs=1e-6)


def test_a_new_project_from_the_ui_when_the_sources_disagree(page, real_data, project_in, tmp_path):
    create_project(tmp_path)
    project = project_in(tmp_path)
    shutil.copytree(real_data / "2022Q2-linked", tmp_path / "in" / "2022Q2")
    for key in ("offers", "occupations"):
        project.edit(f"# {key} = ", f"{key} = ")
    project.edit("replicates = 500", "replicates = 100")
    project.edit("format = 1", 'format = 1\nfirst_quarter = "2022Q1"\nlast_quarter = "2022Q4"')
    bulletin = materialise_and_open_bulletin(page, project, "2022Q2")
    assert "Elementary occupations" in bulletin.locator("#validation-warning").inner_text()
    assert "share 688 employers" in bulletin.locator("#method").inner_text()
