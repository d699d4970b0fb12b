import re

import pandas as pd
import pytest
from lxml import html

from pipelines.cli.summary import print_summary
from pipelines.releases.release import all_releases
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.formats import markdown
from pipelines.reporting.pages.page import Page
from pipelines.reporting.pages.quality import render_quality_report
from tests.pipelines.reporting.projects import altered, reports
from tests.pipelines.reporting.reading import page_at, report, text_of


def report_of(project, release):
    """Return a release's quality report, without the cost of its other files."""
    page = Page(Edition(release, settings=project.settings), project.settings, "en")
    return html.fromstring(render_quality_report(page, {}))


def test_the_funnel_adds_up_and_its_bars_match_its_numbers(office):
    fates = office.query("FROM offer_fates WHERE quarter = '2022Q2' ORDER BY step")
    *reasons, linked = fates["offers"]
    counts = [whole := sum(fates["offers"]), *reasons, sum(reasons), linked]
    table = report(reports(office)).get_element_by_id("fates")
    rows = table.xpath("tbody/tr")
    assert [text_of(row[0]) for row in rows[1:-2]] == list(fates["meaning"])[:-1]
    assert [text_of(row[2]) for row in rows] == [f"{n:,} {n / whole:.1%}" for n in counts]
    axis_end = float(table.xpath("thead//text[@x='100.00%']")[0].text.replace(",", ""))
    widths = [float(width[:-1]) for width in table.xpath("tbody//rect/@width")]
    assert len(widths) > 3 and set(table.xpath("tbody//rect/@x")) == {"0.00%"}
    assert widths == pytest.approx([100 * count / axis_end for count in counts], abs=0.006)


def test_a_validation_gap_can_be_worked_out_from_the_page_and_from_the_file(office):
    table = pd.read_csv(reports(office) / "validation.csv").dropna(subset="z")
    gaps = (table["estimate"] - table["survey_estimate"]) / table["gap_se"]
    assert len(table) > 10 and list(gaps) == pytest.approx(list(table["z"]))
    cells = report(reports(office)).xpath("//*[@aria-label='Gaps from the survey']//td[span]")
    assert len(cells) == len(table)
    for cell in cells:
        z, gap, se = map(float, re.findall(r"-?[\d.]+", text_of(cell).replace("−", "-")))
        assert gap / se == pytest.approx(z, abs=0.06, rel=0.03)


def test_agreement_is_told_on_the_same_base_as_its_check(office):
    units = office.query("""SELECT s.vacancies AS surveyed, c.vacancies AS listed
        FROM survey_units s JOIN cbop_units c USING (quarter, regon) WHERE quarter = '2022Q2'""")
    same, none = (units["surveyed"] == units["listed"]).mean(), (units["surveyed"] == 0).mean()
    (finding,) = report(reports(office)).xpath("//*[@id='agreement']/p[@class='finding']")
    assert re.findall(r"[\d.]+%", text_of(finding)) == [
        f"{share:.1%}" for share in (same, 1 - same, none, 1 - same - none)
    ]
    (check,) = office.query("FROM checks WHERE quarter = '2022Q2' AND name = 'sources_agree'")[
        "value"
    ]
    assert check == pytest.approx(1 - same)


def test_each_file_is_described_with_the_estimators_that_it_has(office):
    items = {each[0].text: text_of(each) for each in report(reports(office)).find_class("files")[0]}
    files = [name for name in items if name.endswith(".csv") and name != "sdmx.csv"]
    assert {*files, "sdmx.csv"} == {path.name for path in reports(office).glob("*.csv")}
    assert all(len(items[name]) > len(name) + 20 for name in files)
    assert "vacancies" in set(pd.read_csv(reports(office) / files[0])["outcome"])
    by_domain = pd.read_csv(reports(office) / "domain_estimates.csv")
    promised = {
        (estimator, outcome)
        for estimators, outcomes in re.findall(
            r"([\w, ]+) \(for (.*?)\)", items["domain_estimates.csv"].partition("Estimators:")[2]
        )
        for estimator in estimators.strip().split(", ")
        for outcome in outcomes.split(", ")
    }
    assert promised == set(zip(by_domain["estimator"], by_domain["outcome"], strict=True))


@pytest.mark.parametrize("section", ["agreement", "validation", "sensitivity"])
def test_each_comparison_has_a_sentence_and_a_plot(office, section):
    element = report(reports(office)).get_element_by_id(section)
    assert element.xpath("p[@class='finding']//@data-source")
    assert element.xpath("(table | details[@open]/table)//svg/*[self::rect or self::circle]")


def test_without_odds_the_sensitivity_is_to_covariates(office, tmp_path):
    release = altered(office, tmp_path, sensitivity=lambda table: table.query("outcome == 'pay'"))
    page = report_of(office, release)
    (finding,) = page.xpath("//*[@id='sensitivity']/p[@class='finding']")
    assert text_of(finding).startswith("Leaving any one characteristic")


def test_estimators_are_explained_and_a_failure_names_its_term(fine, tmp_path):
    def large(table):
        return table.assign(
            term="private[1]", in_cbop=900.0, in_survey=700.0, message="900 and 700."
        )

    page = report_of(fine, altered(fine, tmp_path, estimator_failures=large))
    rows = page.xpath("//*[@id='estimators']//tbody/tr")
    lines = {text_of(row[0]): text_of(row[1]) for row in rows}
    assert list(lines) == ["dr", "naive", "pmm_a", "stuck", "ipw_entropy"] and all(lines.values())
    assert lines["stuck"].endswith("✕ Failed at the term private[1], for ukrainian. 900 and 700.")


def test_an_estimator_that_stands_in_for_another_says_so(fine, tmp_path):
    def with_entropy(table):
        return pd.concat([table, table.query("estimator == 'dr'").assign(estimator="ipw_entropy")])

    release = altered(
        fine,
        tmp_path,
        estimates=with_entropy,
        estimator_failures=lambda table: table.query("estimator == 'stuck'"),
    )
    page = report_of(fine, release)
    assert "stuck. Shown in their place, under their own names: ipw_entropy." in text_of(page)
    rows = page.xpath("//*[@id='estimators']//tbody/tr[contains(., 'stands in')]")
    assert [text_of(row[0]) for row in rows] == ["ipw_entropy"]


def test_a_thin_group_is_named_and_its_pooling_shown_but_not_a_tiny_count(office, tmp_path):
    def thin(table):
        rows = table.query("outcome == 'pay' and term == 'size'").head(1)
        rows = rows.assign(category="S", thin=True, pooling=37.5)
        return pd.concat([rows.assign(units_in_both=4), rows.assign(category="M", units_in_both=2)])

    def shown(table):  # so that only its own size can withhold a count
        return table.assign(suppressed=False)

    page = report_of(office, altered(office, tmp_path, pooling=thin, source_agreement=shown))
    assert "Few employers are in both sources among “Small" in text_of(page.find(".//section"))
    rows = page.get_element_by_id("pooling").xpath(".//tbody/tr")
    assert [[text_of(cell) for cell in row[3:5]] for row in rows] == [
        *(["4", "37.5"], ["[c]", "37.5"])
    ]


def test_a_failure_at_a_tiny_cell_keeps_its_counts_secret(fine):
    failure, _stand_in = fine.query("FROM estimator_failures WHERE quarter = '2022Q2'").itertuples()
    assert (failure.term, failure.in_cbop) == ("group[lone]", 1)
    text = text_of(report(reports(fine)))
    assert "Failed at the term group[lone]" in text and failure.message not in text


def test_a_crossing_is_a_cross_table(fine):
    title = "(share of vacancies), by voivodeship × size class"
    (table,) = report(reports(fine)).xpath("//details[contains(summary, $t)]//table", t=title)
    cells = fine.query("""SELECT * FROM domain_estimates WHERE quarter = '2022Q2'
        AND estimator = 'dr' AND statistic = 'vacancy_share' AND domain = 'region:size'""")
    cells = cells.set_index("level")
    assert [text_of(each).split()[0] for each in table.xpath("thead//th")] == [
        *("Voivodeship", "Small", "Medium", "Large")
    ]
    for place, row in enumerate(table.xpath("tbody/tr"), 1):
        for size, cell in zip("SML", row[1:], strict=True):
            figure = cells.loc[f"{2 * place:02}:{size}"]
            if figure["suppressed"]:
                assert text_of(cell) == "[c]"
            elif pd.isna(figure["estimate"]) or "impossible" in figure["caveats"]:
                assert text_of(cell) == "[x]"
            else:
                shown = float(text_of(cell).partition("%")[0].replace("−", "-"))
                assert shown == pytest.approx(100 * figure["estimate"], abs=0.5)
    assert place == 16


def test_a_diagnostic_past_its_limit_is_marked(fine, tmp_path):
    def gaps(table):
        return table.assign(gap_after=table["estimator"].map({"dr": -0.11}).fillna(0.09))

    page = report_of(fine, altered(fine, tmp_path, balance=gaps))
    rows = page.xpath("//div[h3='Covariate balance']//tbody/tr")
    assert [text_of(row) for row in rows] == ["dr ▲ 0.11", "pmm_a 0.09"]


def test_sixty_categories_add_nothing_to_the_unopened_page(office, tmp_path):
    def sixty(table):
        own = table[table["category"] == "Umowa o pracę na czas określony"]
        return pd.concat([table, *(own.assign(category=f"kind {n}") for n in range(60))])

    release = altered(office, tmp_path, estimates=sixty, domain_estimates=sixty)
    before, after = report(reports(office)), report_of(office, release)
    unfolded = "count(//tr[not(ancestor::details[not(@open)])])"
    assert after.xpath(unfolded) <= before.xpath(unfolded)
    names = after.xpath("//details[starts-with(summary, 'All 6')]//th[starts-with(., 'kind')]")
    assert [each.text for each in names] == [f"kind {n}" for n in range(60)]


def test_the_index_lists_releases_newest_first_and_wholly_in_each_language(office):
    page = page_at(reports(office).parent / "index.html")
    polish, english = page.find_class("language")
    assert polish.xpath(".//h2/text()") == ["II kwartał 2022 r.", "I kwartał 2022 r."]
    assert english.xpath(".//h2/text()") == ["Second quarter of 2022", "First quarter of 2022"]
    new, old, _ = polish.find_class("release")
    assert re.match(r"Wydanie 2, opublikowane \d+ \w+ 20\d\d r. skorygowane", text_of(new))
    assert text_of(old).startswith("Wydanie 1") and "zastąpione" in text_of(old)
    assert [(each.text, each.get("href")) for each in new.iter("a")] == [
        ("Informacja sygnalna", "2022Q2/bulletin.pl.html"),
        ("Tablice z danymi (XLSX)", "2022Q2/wakat_2022Q2.pl.xlsx"),
        ("Raport jakości (po angielsku)", "2022Q2/report.html"),
        ("SDMX-CSV", "2022Q2/sdmx.csv"),
    ]


def test_the_terminal_gets_one_screen(office, fine, capsys):
    print_summary(office.settings, all_releases(office.warehouse)[-1])
    shown = capsys.readouterr()
    assert len((shown.out + shown.err).splitlines()) <= 36
    (line,) = (each for each in shown.out.splitlines() if "number of vacancies" in each)
    (total,) = office.query("""FROM headline_estimates WHERE quarter = '2022Q2'
        AND outcome = 'single_shift' AND statistic = 'vacancy_total'""").itertuples()
    assert float(line.split()[4].replace(",", "")) == pytest.approx(
        total.estimate, abs=total.se / 4
    )
    assert line.split()[-1] == total.quality
    assert str(reports(office) / "bulletin.pl.html") in shown.out

    print_summary(fine.settings, all_releases(fine.warehouse)[-1])
    warned = capsys.readouterr().err
    assert warned.count("stuck") == 1 and "group[lone]" in warned


def test_markdown_cells_stay_text():
    assert markdown(pd.DataFrame({"a": ["x|[y](z)"]})).endswith(r"| x\|\[y\](z) |")


def test_a_new_release_withdraws_the_report_of_the_old_one(project):
    project.publish(report=True)
    project.publish()
    assert "<td>1, published" in (project.warehouse / "reports/2022Q1/report.html").read_text()
    project.edit("replicates = 20", "replicates = 30")
    project.publish()
    assert not (project.warehouse / "reports" / "2022Q1").exists()
