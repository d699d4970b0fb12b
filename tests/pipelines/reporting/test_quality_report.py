import pandas as pd
import pytest
from lxml import html

from pipelines.cli.summary import print_summary
from pipelines.releases.release import all_releases
from pipelines.reporting.formats import markdown
from tests.pipelines.reporting.projects import altered, rendered, reports


def report(folder):
    return html.fromstring((folder / "report.html").read_text("utf-8"))


def text_of(element):
    return " ".join(element.text_content().split())


def test_the_funnels_bars_match_its_numbers(office):
    fates = office.query("FROM offer_fates WHERE quarter = '2022Q2' ORDER BY step")
    table = report(reports(office)).get_element_by_id("fates")
    rows = table.xpath("tbody/tr")
    assert [text_of(row[0]) for row in rows] == list(fates["meaning"])
    assert [text_of(row[2]) for row in rows] == [f"{count:,}" for count in fates["offers"]]
    axis_end = float(table.xpath("thead//text[@x='100.00%']")[0].text.replace(",", ""))
    widths = [float(width[:-1]) for width in table.xpath("tbody//rect/@width")]
    assert len(widths) > 3 and set(table.xpath("tbody//rect/@x")) == {"0.00%"}
    assert widths == pytest.approx(list(100 * fates["offers"] / axis_end), abs=0.006)


@pytest.mark.parametrize("section", ["agreement", "validation", "sensitivity"])
def test_each_comparison_has_a_sentence_and_a_plot(office, section):
    element = report(reports(office)).get_element_by_id(section)
    assert element.xpath("p[@class='finding']//@data-source")
    assert element.xpath("(table | details[@open]/table)//svg/*[self::rect or self::circle]")


def test_without_odds_the_sensitivity_is_to_covariates(office, tmp_path):
    release = altered(office, tmp_path, sensitivity=lambda table: table.query("outcome == 'pay'"))
    page = report(rendered(office, tmp_path, release=release))
    (finding,) = page.xpath("//*[@id='sensitivity']/p[@class='finding']")
    assert text_of(finding).startswith("Leaving any one characteristic")


def test_estimators_are_explained_and_a_failure_names_its_term(fine, tmp_path):
    def large(table):
        return table.assign(term="size[S]", in_cbop=900.0, in_survey=700.0, message="900 and 700.")

    folder = rendered(fine, tmp_path, release=altered(fine, tmp_path, estimator_failures=large))
    rows = report(folder).xpath("//*[@id='estimators']//tbody/tr")
    lines = {text_of(row[0]): text_of(row[1]) for row in rows}
    assert list(lines) == ["dr", "naive", "pmm_a", "stuck"] and all(lines.values())
    assert lines["stuck"].endswith("✕ Failed at the term size[S], for ukrainian. 900 and 700.")


def test_a_failure_at_a_tiny_cell_keeps_its_counts_secret(fine):
    (failure,) = fine.query("FROM estimator_failures WHERE quarter = '2022Q2'").itertuples()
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
            else:
                shown = float(text_of(cell).partition("%")[0].replace("−", "-"))
                assert shown == pytest.approx(100 * figure["estimate"], abs=0.5)
    assert place == 16


def test_a_diagnostic_past_its_limit_is_marked(fine, tmp_path):
    def gaps(table):
        return table.assign(gap_after=table["estimator"].map({"dr": -0.11}).fillna(0.09))

    page = report(rendered(fine, tmp_path, release=altered(fine, tmp_path, balance=gaps)))
    rows = page.xpath("//div[h3='Covariate balance']//tbody/tr")
    assert [text_of(row) for row in rows] == ["dr ▲ 0.11", "pmm_a 0.09"]


def test_sixty_categories_add_nothing_to_the_unopened_page(office, tmp_path):
    def sixty(table):
        own = table[table["category"] == "Umowa o pracę na czas określony"]
        return pd.concat([table, *(own.assign(category=f"kind {n}") for n in range(60))])

    release = altered(office, tmp_path, estimates=sixty, domain_estimates=sixty)
    before, after = report(reports(office)), report(rendered(office, tmp_path, release=release))
    unfolded = "count(//tr[not(ancestor::details[not(@open)])])"
    assert after.xpath(unfolded) <= before.xpath(unfolded)
    names = after.xpath("//details[starts-with(summary, 'All 6')]//th[starts-with(., 'kind')]")
    assert [each.text for each in names] == [f"kind {n}" for n in range(60)]


def test_the_index_lists_quarters_and_releases_newest_first(office):
    page = html.fromstring((reports(office).parent / "index.html").read_text("utf-8"))
    rows = page.xpath("//tbody/tr")
    assert [(row[0].text, text_of(row[1])[0]) for row in rows] == [
        *(("2022Q2", "2"), ("2022Q2", "1"), ("2022Q1", "1"))
    ]
    assert "revised" in text_of(rows[0]) and "replaced" in text_of(rows[1])
    assert "2022Q2/bulletin.pl.html" in rows[0].xpath(".//@href")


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
