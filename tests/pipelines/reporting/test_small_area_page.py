"""The page of small areas in a real browser, and what leaves the office with it."""

# ruff: noqa: F811
import shutil

import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from pipelines.publishing.recompute import recompute
from tests.pipelines.reporting.projects import altered, rendered, reports
from tests.pipelines.test_browser import DESKTOP, PHONE, browser, page  # noqa: F401

pytestmark = pytest.mark.slow
HOSTILE = "</script><img src=x onerror=alert(1)>&amp;"


@pytest.fixture(scope="module")
def published(project_template, project_in, tmp_path_factory):
    project = project_in(shutil.copytree(project_template, tmp_path_factory.mktemp("map") / "p"))
    counties = pd.read_csv(path := project.folder / "synthetic/counties.csv", dtype=str)
    counties.loc[:1, "name"] = [HOSTILE, "łódzki wschodni"]
    counties.to_csv(path, index=False)
    project.edit(
        "settle_seconds",
        'occupations = "synthetic/{quarter}/occupations.csv"\n'
        'counties = "synthetic/counties.csv"\nsettle_seconds',
    )
    project.edit('domains = ["size"]', 'domains = ["region"]')
    project.append('[small_areas]\nboundaries = "synthetic/counties.geojson"')
    project.publish("2022Q2", report=True)
    return project


@pytest.fixture(scope="module")
def figures(published):
    return published.query("FROM small_area_estimates").fillna({"category": ""})


def visit(page, folder, language="en"):
    page.set_default_timeout(30_000)
    problems = []
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    page.on("request", lambda each: each.url.endswith(".html") or problems.append(each.url))
    page.goto((folder / f"areas.{language}.html").as_uri())
    return problems


@pytest.mark.parametrize(("screen", "language"), [(DESKTOP, "en"), (PHONE, "pl")])
def test_it_is_one_accessible_file_that_fits_and_keeps_labels_as_text(
    page, published, screen, language
):
    page.set_viewport_size(screen)
    problems = visit(page, reports(published), language)
    expect(page.locator("#area-name")).to_contain_text(HOSTILE)
    assert not Axe().run(page).response["violations"]
    assert page.evaluate("document.documentElement.scrollWidth") <= screen["width"]
    assert not problems and not page.locator("img").count()


def test_the_keyboard_chooses_an_occupation_and_finds_a_county(page, published, figures):
    problems = visit(page, reports(published))
    page.focus("#group")
    page.keyboard.type("Craft")
    craft = figures.query("category == '7'")
    top = craft[~craft["suppressed"]].nlargest(1, "estimate").iloc[0]
    expect(page.locator("#table-title")).to_contain_text("Craft")
    shown = page.locator("#areas tbody .value").first.inner_text()
    assert float(shown.rstrip("*")) == pytest.approx(top["estimate"], abs=top["se"] / 4 + 0.5)
    assert page.locator("#outlines [class^=shade]").count() == (~craft["suppressed"]).sum()
    page.focus("#search")
    page.keyboard.type("LODZKI wsch")
    expect(page.locator("#found")).to_have_text("Areas shown: 1")
    for key in ("Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#area-name")).to_contain_text("łódzki wschodni")
    withheld = page.locator("#groups .value").all_inner_texts().count("[c]")
    assert withheld == figures.query("area == '0202'")["suppressed"].sum()
    assert not problems


def test_the_map_chooses_a_county_and_shows_the_limits(page, published):
    visit(page, reports(published))
    page.click("#outlines [data-area='1403']")
    expect(page.locator("#area")).to_have_value("1403")
    darkest = []
    for limit in ("the lower limit", "the estimate", "the upper limit"):
        page.get_by_label(limit).check()
        darkest.append(page.locator("#outlines .shade-4").count())
    assert darkest[0] < darkest[1] < darkest[2]


def test_without_boundaries_there_is_the_table_alone(page, published, tmp_path):
    release = altered(published, tmp_path, small_areas=lambda table: table.assign(outline=None))
    problems = visit(page, rendered(published, tmp_path, release=release))
    expect(page.locator("#found")).to_have_text("Areas shown: 96")
    assert not problems and not page.locator("#map").count()


def test_direct_and_withheld_figures_stay_in_the_office(published, figures):
    public = pd.read_csv(reports(published) / "small_area_estimates.csv")
    assert figures["direct"].notna().any() and figures["caveats"].str.contains("modelled").all()
    assert not {"direct", "direct_se", "surveyed"} & set(public)
    assert 0 < public["estimate"].isna().sum() == figures["suppressed"].sum() < len(figures) / 2
    report = (reports(published) / "report.html").read_text("utf-8")
    assert "How good are the small areas?" in report
    assert "areas.en.html" in (reports(published) / "bulletin.en.html").read_text("utf-8")


def test_the_release_alone_gives_the_figures_again(published):
    found = recompute(published.settings)
    assert (found.same, found.faults) == (1, [])
