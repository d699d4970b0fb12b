"""The bulletin says what the warehouse holds, and nothing else."""

import re
from decimal import Decimal
from urllib.parse import parse_qsl

import duckdb
import pytest
from lxml import html

from estimation import quality_marks
from tests.pipelines.reporting.projects import altered, rendered, reports
from tests.pipelines.reporting.reading import bulletin, text_of

SYMBOLS = {"caution": "*", "unreliable": "**", "bias_risk": "†"}
# Each language's numbers, so that one written in the other's way is misread, and fails.
NUMBER = {
    "en": r"[+−]?(?:PLN\xa0)?\d{1,3}(?:,\d{3})*(?:\.\d+)?",
    "pl": r"[+−]?\d{1,3}(?:\xa0\d{3})*(?:,\d+)?",
}
NAMING = ("category", "domain", "level")
# All the digits that are not figures: dates, the confidence level, and names of classes and sheets.
NOT_FIGURES = (
    r"\b\d\d? \w+ 20\d\d|Q[1-4]\b|\b20\d\d\b|\b95%|\([^()]*(?:employed|pracujących)\)"
    r"|Tabl(?:e|ica) \d+"
)


def numbers(text, language):
    plain = {"en": {",": None}, "pl": {"\xa0": None, ",": "."}}[language] | {"−": "-"}
    found = re.findall(NUMBER[language], text)
    return [Decimal(each.replace("PLN\xa0", "").translate(str.maketrans(plain))) for each in found]


def look_up(connection, address):
    """The row that a `data-source` names, with the number itself as `value`."""
    table, column, query = re.fullmatch(r"(\w+)\.([\w()]+)\?(.*)", address).groups()
    where = dict(parse_qsl(query))
    if table == "offer_fates":  # a sum over the listed fates, or its share of them all
        rows = connection.execute("FROM offer_fates WHERE quarter = ?", [where["quarter"]]).df()
        counts = rows.set_index("fate")[column.removeprefix("share(").removesuffix(")")]
        part = counts[where["fate"].split(",")] if "fate" in where else counts
        return table, column, {"value": part.sum() / (counts.sum() if "(" in column else 1)}
    has = connection.table(table).columns
    tests = [f'"{name}" = ?' for name in where]
    tests += [f"{name} IS NULL" for name in NAMING if name in has and name not in where]
    sql = f"SELECT *, {column} AS value FROM {table} WHERE {' AND '.join(tests)}"
    result = connection.execute(sql, list(where.values()))
    rows = [
        dict(zip((c[0] for c in result.description), r, strict=True)) for r in result.fetchall()
    ]
    if table == "missing_values":  # one row for each reason
        return table, column, {"value": sum(row["value"] for row in rows)}
    (row,) = rows
    return table, column, row


def limits_of(table, column, row):
    if table in ("validation", "source_agreement"):
        se = row[column.replace("estimate", "se")]
        if not se:
            return None
        low, high = row["value"] - 1.96 * se, row["value"] + 1.96 * se
        return (max(low, 0), min(high, 1), se) if 0 <= row["value"] <= 1 else (low, high, se)
    if column in ("estimate", "change") and table != "sensitivity":
        return row["ci_low"], row["ci_high"], row["se"]
    return None  # a count, or a scenario


@pytest.mark.parametrize("language", ["en", "pl"])
def test_every_number_is_the_warehouses(office, language):
    page, tables = bulletin(reports(office), language), set()
    with duckdb.connect(office.database, read_only=True) as connection:
        for element in page.xpath("//*[@data-source]"):
            address, text = element.get("data-source"), element.text_content()
            table, column, row = look_up(connection, address)
            tables.add(table)
            beside = element.getnext()
            if element.tag == "b" and beside is not None and beside.get("class") == "interval":
                text += " " + beside.text_content()
                beside.drop_tree()
            element.drop_tree()

            assert not row.get("suppressed"), address
            assert row.get("estimator", "survey") in ("survey", "bridged"), address
            if "quality" in row and column == "estimate":
                assert "".join(re.findall("[*†]", text)) == "".join(
                    SYMBOLS[mark] for mark in reversed(quality_marks(row["caveats"]))
                ), address
            scale = 100 if re.search("%|pp|proc", text) else 1
            shown, limits = numbers(text, language), limits_of(table, column, row)
            if not limits or limits[0] == limits[1]:
                slack = 0.51 if scale == 100 or column != "estimate" else row["value"] / 100
                assert float(shown[0]) == pytest.approx(scale * row["value"], abs=slack), address
                assert len(shown) == 1 or limits, address
                continue
            *expected, se = (scale * each for each in (row["value"], *limits))
            # Rounding moves a figure by a quarter of its standard error, or half of a last digit.
            last_digit = 10.0 ** shown[0].as_tuple().exponent
            slack = 1.001 * max(se / 4, last_digit / 2)
            assert list(map(float, shown)) == pytest.approx(expected, abs=slack), (address, text)

    assert tables - {"unidentified_offers"} == {
        *("estimates", "domain_estimates", "survey_estimates", "changes", "revisions"),
        *("source_agreement", "validation", "sensitivity", "missing_values", "offer_fates"),
    }
    for axis in page.xpath("//style | //*[contains(concat(' ', @class, ' '), ' scale ')]"):
        axis.drop_tree()
    rest = re.sub(NOT_FIGURES, "", " ".join(" ".join(page.itertext()).split()))
    assert not re.findall(r".{0,30}\d.{0,30}", rest)


def test_each_figure_stands_under_its_own_name(office):
    """The last test would pass if the rows' names were shuffled."""
    page = bulletin(reports(office))
    names = office.query("FROM labels WHERE code IS NOT NULL").set_index(["variable", "code"])
    checked = set()
    for row in page.xpath("//tbody/tr | //ul[@class='tiles']/li"):
        for address in row.xpath(".//@data-source"):
            where = dict(parse_qsl(address.partition("?")[2]))
            variable = where.get("domain") or where["outcome"].removeprefix("survey_")
            if code := where.get("level") or where.get("category"):
                assert text_of(row[0]).replace("\xad", "") == names["label_en"][variable, code]
                checked.add(variable)
    assert checked == {"region", "size", "occupation", "contract"}


def test_it_opens_with_the_main_points_and_ends_with_the_method_and_the_revision(office):
    page = bulletin(reports(office))
    assert page.xpath("//section/@id") == [
        *("main-points", "series", "regions", "occupations", "spread-pay", "breakdowns"),
        *("method", "revision"),
    ]
    stock, occupations, pay, shifts, contract, _ = map(
        text_of, page.xpath("//ul[@class='points']/li")
    )
    assert stock.startswith("On 30 June 2022 there were an estimated")
    assert "median pay" in pay and "single-shift" in shifts and "contract" in contract
    largest = office.query("""SELECT label_en FROM survey_estimates
        JOIN labels ON variable = 'occupation' AND code = category
        WHERE quarter = '2022Q2' AND statistic = 'vacancy_share' AND domain IS NULL
        ORDER BY estimate DESC LIMIT 3""")
    assert re.findall("“(.*?)”", occupations) == list(largest["label_en"])
    assert all(len(tiles) == 16 for tiles in page.xpath("//ul[@class='tiles']"))
    assert "What has changed: the survey’s data." in text_of(page.get_element_by_id("revision"))
    assert "Synthetic data" in text_of(page.xpath("//main/p")[0])


def test_only_changes_beyond_noise_are_told(office):
    page = bulletin(reports(office))
    told = page.xpath("//ul[@class='points']/li[last()]//@data-source")
    clear = office.query("""SELECT outcome FROM changes
        WHERE (ci_low > 0 OR ci_high < 0) AND domain IS NULL AND category IS NULL
        AND (estimator = 'survey' OR estimator = 'bridged'
             AND statistic IN ('vacancy_share', 'vacancy_median'))""")["outcome"]
    assert sorted(re.search("outcome=(\\w+)", each)[1] for each in told) == sorted(clear)
    assert 0 < len(clear) == len(page.find_class("arrow")) < 5


@pytest.mark.parametrize("fails", [True, False])
def test_failed_validation_is_said_beside_the_headline(office, tmp_path, fails):
    def judged(table):
        return table.assign(failed=(table["category"] == "9") & fails)

    folder = rendered(office, tmp_path, release=altered(office, tmp_path, validation=judged))
    for language, name in (("en", "Elementary occupations"), ("pl", "prace proste")):
        beside = bulletin(folder, language).xpath("//ul[@class='cards']/following-sibling::*")[0]
        assert (beside.get("id") == "validation-warning") == fails
        assert not fails or name in text_of(beside)
    method = text_of(bulletin(folder).get_element_by_id("method"))
    assert ("furthest off for “Elementary" if fails else "within sampling error") in method
    assert ("Validation failed" in (folder / "report.html").read_text("utf-8")) == fails


def test_pay_that_heaps_on_one_amount_has_no_empty_interval_and_no_map(office, tmp_path):
    def heaped(table):
        median = table["statistic"] == "vacancy_median"
        table.loc[median, ["estimate", "ci_low", "ci_high", "se"]] = [4321, 4321, 4321, 0]
        return table.assign(caveats=table["caveats"].mask(median, "heaped"))

    release = altered(office, tmp_path, estimates=heaped, domain_estimates=heaped)
    page = bulletin(rendered(office, tmp_path, release=release))
    assert "was PLN 4,321" in text_of(page) and "4,321–" not in text_of(page)
    assert "very many offers state exactly" in text_of(page)
    assert "Pay on offer" not in text_of(page.get_element_by_id("regions"))


def test_pages_need_no_network_and_their_links_lead_to_files(office):
    folder = reports(office)
    for path in (*folder.glob("*.html"), folder.parent / "index.html"):
        page = html.fromstring(text := path.read_text("utf-8"))
        assert not re.search(r"<script|<img|url\(|@import", text)
        for link in page.xpath("//@href | //@src"):
            if link.startswith("#"):
                assert page.get_element_by_id(link[1:]) is not None
            else:
                assert link == "data:," or (path.parent / link.split("#")[0]).is_file(), link
