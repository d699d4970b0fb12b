import re

import pandas as pd

from pipelines.reporting.formats import markdown

HOSTILE = "<script>alert(1)</script>$x^$"


def report_of(project, quarter):
    return (project.warehouse / "reports" / quarter / "report.html").read_text()


def test_the_report_leads_with_the_headline_and_needs_no_network(project):
    project.publish("2022Q2", report=True)
    assert "Since" not in report_of(project, "2022Q2")
    project.publish("2022Q1", report=True)  # an earlier quarter joins the later one's report
    page = report_of(project, "2022Q2")
    headline = project.query("FROM headline_estimates WHERE quarter = '2022Q2'").set_index(
        "statistic"
    )["estimate"]
    lead = re.search(r'<p class="lead">(.*?)</p>', page, re.S)[1]
    assert re.findall(r"<strong>(.*?)%", lead) == [
        f"{100 * headline[name]:.1f}" for name in ("mean", "vacancy_share")
    ]
    assert "Synthetic data" in page
    assert "<td>2022Q1</td>" in page
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    assert not set(re.findall(r"\b\d{9}\b", page)) & set(project.query("FROM cbop_units")["regon"])


def test_source_text_stays_text_and_a_sensitive_domain_is_withheld(project):
    path = project.folder / "synthetic" / "frame.csv"
    frame = pd.read_csv(path, dtype=str)
    lone = project.build().table("cbop_units")["regon"][0]
    frame.assign(
        group=frame["size"].replace("L", HOSTILE).mask(frame["regon"] == lone, "lone")
    ).to_csv(path, index=False)
    project.edit('domains = ["size"]', 'domains = ["group"]')
    project.publish(report=True)
    page = report_of(project, "2022Q1")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert page.count("withheld to protect employers") == 2  # the cell, and one that hides it


def test_markdown_cells_stay_text():
    assert markdown(pd.DataFrame({"a": ["x|[y](z)"]})).endswith(r"| x\|\[y\](z) |")


def test_a_new_release_withdraws_the_report_of_the_old_one(project):
    project.publish(report=True)
    project.publish()
    assert "<td>1, published" in report_of(project, "2022Q1")
    project.edit("replicates = 20", "replicates = 30")
    project.publish()
    assert not (project.warehouse / "reports" / "2022Q1").exists()
