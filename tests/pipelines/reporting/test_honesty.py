"""No page or file shows an impossible value, hides a mark, or claims more than is known."""

import re
from urllib.parse import parse_qsl

import pandas as pd
import pytest
from lxml import html

from pipelines.releases.release import all_releases
from pipelines.reporting.content.edition import Edition
from pipelines.reporting.pages.page import Page
from pipelines.reporting.text import changes, findings, notes, summary
from tests.pipelines.reporting.projects import altered, rendered, reports
from tests.pipelines.reporting.reading import bulletin, report, table_of, text_of, workbook_in

SHIFTS = "outcome == 'single_shift' and estimator == 'bridged' and statistic == 'vacancy_share'"
BOTH = "bias_risk; unreliable"
SHIFT_TOTALS = SHIFTS.replace("vacancy_share", "vacancy_total")


def setting(rows, **values):
    """Return a change to a table, which gives these values to the rows that match a query."""

    def change(table):
        table.loc[table.eval(rows, engine="python"), list(values)] = list(values.values())
        return table

    return change


def words_for(project, folder, **tables):
    """Return the wording of the last release with some tables changed. No file is rendered."""
    release, earlier = altered(project, folder, **tables), all_releases(project.warehouse)[:1]
    edition = Edition(release, earlier, settings=project.settings)
    return Page(edition, project.settings, "en")


def plain(markup):
    return text_of(html.fromstring(f"<p>{markup}</p>"))


@pytest.fixture(scope="module")
def flawed(office, tmp_path_factory):
    """The publications of a release that stores impossible values, as older ones do."""

    def flaws(table):
        for change in (
            setting(f"{SHIFTS} and level == 'S'", estimate=-0.0712, ci_low=0.0, ci_high=0.28),
            setting(f"{SHIFT_TOTALS} and level == 'S'", estimate=-4321.0, caveats="impossible"),
            setting(f"{SHIFTS} and level == 'L'", estimate=0.98, ci_high=1.0789),
            setting(f"{SHIFTS} and level == 'M'", caveats="very_imprecise; model_misfit"),
            setting(f"{SHIFTS} and level == 'M'", quality="bias_risk", marks=BOTH),
        ):
            table = change(table)
        return table

    folder = tmp_path_factory.mktemp("flawed")
    return rendered(office, folder, release=altered(office, folder, domain_estimates=flaws))


def test_pages_show_both_marks_and_no_impossible_value(flawed):
    (figure,) = bulletin(flawed).xpath("//figure[contains(figcaption, 'by size class')]")
    small, medium, large = (text_of(row[-1]) for row in figure.xpath(".//tbody/tr"))
    assert small == "[x]" and "%**†" in medium and re.search(r"–100(\.0)?\)", large)
    key = text_of(figure.find_class("source")[0])
    assert "** unreliable" in key and "† risk of bias" in key
    assert "[x] not available: the estimate was outside the possible range" in key
    assert "%**†" in text_of(report(flawed))
    assert not re.search("−7(.1)?%|−4,3", text_of(report(flawed).get_element_by_id("figures")))


def test_files_show_both_marks_and_no_impossible_value(flawed):
    table = pd.read_csv(flawed / "domain_estimates.csv", dtype={"level": str})
    shares, totals = (table.query(each).set_index("level") for each in (SHIFTS, SHIFT_TOTALS))
    for row in (shares.loc["S"], totals.loc["S"]):
        assert row[["estimate", "se", "cv", "ci_low", "ci_high"]].isna().all()
        assert "impossible" in row["caveats"] and not row["suppressed"]
    assert shares.loc["M", "marks"] == BOTH and shares.loc["L", "ci_high"] == 1
    assert not (pd.read_csv(flawed / "sdmx.csv")["OBS_VALUE"] < 0).any()

    rows = table_of(workbook_in(flawed), "Single-shift work, by size class")
    small, medium, _ = (row for row in rows if row["Measure"].value == "Share of vacancies")
    assert small["Estimate"].value == "[x]" and "possible range" in small["Quality"].value
    assert medium["Quality"].value == "unreliable; risk of bias"


@pytest.mark.parametrize("language", ["en", "pl"])
def test_each_chart_explains_its_own_symbols_and_names_the_sheets_with_its_numbers(
    office, language
):
    page, workbook = bulletin(reports(office), language), workbook_in(reports(office))
    explained = set()
    for figure in page.iter("figure"):
        (note,) = figure.find_class("source")
        keyed = {each.text for each in note.find_class("symbol")}
        marks = figure.xpath(".//abbr/text() | .//*[@class='mark']/text()")
        assert keyed == set(re.findall(r"\*+|†|\[.\]", " ".join(marks)))
        explained |= keyed
        numbers = re.findall(r"\d+", note.find("a").text)
        titles = " ".join(workbook[f"Table {number}"]["A1"].value for number in numbers)
        domains = {dict(parse_qsl(each)).get("domain") for each in figure.xpath(".//@data-source")}
        assert numbers and ("voivodeship" in titles) == ("region" in domains)
        assert ("size class" in titles) == ("size" in domains)
    assert explained >= {"*", "**"}


def test_regions_have_their_number_of_vacancies_and_say_which_geography_it_is(office):
    maps = bulletin(reports(office)).get_element_by_id("regions").findall(".//figure")
    assert [text_of(each[0]) for each in maps[:2]] == ["Map Job vacancies", "Map Job vacancy rate"]
    assert all("By the employer’s seat" in text_of(each) for each in maps)


@pytest.mark.parametrize(("low", "is_clear"), [(0.43, True), (0.41, False)])
def test_a_category_within_noise_of_the_next_is_not_called_the_commonest(
    office, tmp_path, low, is_clear
):
    def close(table):
        contract = "outcome == 'contract' and statistic == 'vacancy_share'"
        table = setting(contract, estimate=0.4, ci_low=0.38, ci_high=0.42)(table)
        trial = f"{contract} and category == 'Umowa o pracę na okres próbny'"
        return setting(trial, estimate=0.45, ci_low=low, ci_high=0.48)(table)

    point = plain(findings.main_points(words_for(office, tmp_path, estimates=close))[-1])
    assert "“Contract for a trial period”" in point
    assert ("the commonest was" in point, "too close to rank" in point) == (is_clear, not is_clear)


def test_a_change_in_occupations_is_told_only_beyond_the_noise_of_all_groups(office, tmp_path):
    change = office.query("""SELECT change, se FROM changes WHERE outcome = 'survey_occupation'
        AND statistic = 'vacancy_share' AND domain IS NULL AND category = '7'""").iloc[0]
    for errors, is_told in ((2.3, False), (4, True)):

        def moved(table, errors=errors):
            rows = table.eval("statistic == 'vacancy_share' and category == '7' and domain.isna()")
            table.loc[rows, "estimate"] += errors * change["se"] - change["change"]
            return table

        (folder := tmp_path / str(errors)).mkdir()
        words = words_for(office, folder, survey_estimates=moved, replicates=moved)
        (point,) = map(plain, changes.occupation_points(words))
        assert ("“Craft and related trades workers” rose by" in point) == is_told


@pytest.mark.parametrize(
    ("values", "is_unmoved"),
    [
        ({"suppressed": False}, True),
        ({"estimate": 0.01, "suppressed": True}, False),
        ({"estimate": -0.2}, False),
    ],
)
def test_a_key_figure_that_loses_or_gains_its_number_is_not_called_unmoved(
    office, tmp_path, values, is_unmoved
):
    published = all_releases(office.warehouse)[-1]
    revised = altered(office, tmp_path, estimates=setting(SHIFTS, **values))
    for new, old in ((revised, published), (published, revised)):
        page = Page(Edition(new, replaces=old, settings=office.settings), office.settings, "en")
        assert ("No key figure has moved" in notes.revision_note(page)) == is_unmoved


@pytest.mark.parametrize(
    ("caveats", "failed", "answers"),
    [
        ("", False, ["Yes.", "Yes."]),
        ("imprecise", False, ["Yes, with care.", "Yes."]),
        ("", True, ["Only with care.", "No."]),
        ("model_misfit", False, ["Only in part.", "Yes."]),
        ("", None, ["Yes, but the method is untested.", "It could not be made."]),
    ],
)
def test_the_summary_says_whether_the_headline_can_be_used(
    office, tmp_path, caveats, failed, answers
):
    def sound(table):
        return table.assign(quality="good", caveats="")

    words = words_for(
        office,
        tmp_path,
        estimates=lambda table: setting(SHIFTS, caveats=caveats)(sound(table)),
        survey_estimates=sound,
        validation=lambda table: table[:0] if failed is None else table.assign(failed=failed),
    )
    usable, validated = summary.verdicts(words)
    assert [usable.answer, validated.answer] == answers
    assert ("Single-shift work" in usable.reason) == bool(caveats)
