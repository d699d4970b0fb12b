"""A quarter materialised from the Dagster UI in a real browser, and its report opened."""

import os
import re
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager

import pandas as pd
import pytest
import requests
from playwright.sync_api import expect, sync_playwright

pytestmark = pytest.mark.slow
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PATIENCE_MS = 240_000


def free_port_pair():
    while True:
        with socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", 0))
            port = first.getsockname()[1]
            if second.connect_ex(("127.0.0.1", port + 1)):
                return port


@contextmanager
def running_ui(project):
    port = free_port_pair()
    command = project.command("ui", "--port", str(port))
    with subprocess.Popen(command, start_new_session=True) as process:
        try:
            for _ in range(240):
                assert process.poll() is None
                try:
                    requests.get(f"http://127.0.0.1:{port}/server_info", timeout=5)
                    break
                except requests.RequestException:
                    time.sleep(1)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()
            try:
                process.wait(60)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture
def page():
    if not CHROMIUM:
        pytest.skip("Chromium is not on the PATH.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        context = browser.new_context(viewport={"width": 1600, "height": 1000})
        context.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        context.set_default_timeout(PATIENCE_MS)
        yield context.new_page()
        browser.close()


def materialise_and_open_report(page, project, quarter):
    with running_ui(project) as ui:
        page.goto(f"{ui}/locations/pipelines.orchestration.definitions/jobs/estimate_quarter")
        page.get_by_text("survey_units").first.wait_for()
        page.get_by_role("button", name="Materialize all").click()
        page.get_by_text("Select a partition").click()
        page.get_by_text(quarter, exact=True).first.click()
        page.get_by_text("Launch runs to materialize").click()  # closes the list
        page.get_by_role("button", name="Launch 1 run").click()
        page.get_by_text("Launched run").wait_for()

        page.goto(f"{ui}/runs")
        page.get_by_role("link", name="View", exact=True).first.click()
        outcome = page.get_by_text(re.compile("^(Success|Failure)$")).first
        expect(outcome).to_have_text("Success", timeout=PATIENCE_MS)

        page.goto(f"{ui}/assets/report?view=events")
        with page.expect_popup() as opened:
            page.get_by_role("link", name=re.compile("report.html")).first.click()
        report = opened.value
        expect(report.locator("h1")).to_have_text(f"Job vacancies, {quarter}", timeout=PATIENCE_MS)
        return report


def test_a_quarter_from_the_ui_to_its_report(page, project):
    report = materialise_and_open_report(page, project, "2022Q1")
    published = project.query("SELECT estimate FROM headline_estimates WHERE statistic = 'mean'")
    assert f"{100 * published['estimate'].item():.1f}%" in report.locator(".lead").inner_text()
    assert report.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True, True]
    report.set_viewport_size({"width": 360, "height": 740})
    assert report.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_acceptance_quarter_from_the_ui(page, acceptance_project, real_data):
    project = acceptance_project()
    # The sensor must not get there first.
    project.edit("[inputs]", "[inputs]\nsettle_seconds = 1e12")
    project.edit("[cbop]", 'first_quarter = "2022Q1"\nlast_quarter = "2022Q4"\n[cbop]')
    materialise_and_open_report(page, project, "2022Q2")
    expected = pd.read_csv(real_data / "2022Q2" / "expected_estimates.csv")
    means = project.query("FROM estimates WHERE statistic = 'mean'")
    both = expected.merge(means, on=["outcome", "estimator"], how="outer")
    assert list(both["estimate_y"]) == pytest.approx(list(both["estimate_x"]), abs=1e-6)
