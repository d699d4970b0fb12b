"""sdmx1, an independent library, reads the messages, and a small database replays them."""

import csv
import shutil

import pandas as pd
import pytest
import sdmx

from estimation import quality_marks
from pipelines.common.periods import Quarter
from pipelines.publishing.decisions import withdraw
from pipelines.publishing.publish import Request, publish
from tests.pipelines.reporting.projects import altered, rendered, reports


def read(folder):
    """The data structure, and a table of the observations."""
    flow = sdmx.read_sdmx(folder / "sdmx_structure.xml").dataflow["JOB_VACANCIES"]
    data = sdmx.read_sdmx(folder / "sdmx.csv", structure=flow).data[0]
    parts = (
        (each.value, {**each.dimension.values, **each.attached_attribute}) for each in data.obs
    )
    rows = [{name: own[name].value for name in own} | {"value": value} for value, own in parts]
    return flow.structure, pd.DataFrame(rows)


@pytest.mark.parametrize("name", ["office", "fine"])
def test_the_data_fits_its_structure(request, name):
    structure, rows = read(reports(request.getfixturevalue(name)))
    components = [*structure.dimensions, *structure.attributes]
    assert set(rows) == {each.id for each in components} | {"value"}
    for component in components:
        if (codes := component.local_representation.enumerated) is not None:
            assert set(rows[component.id]) - {""} <= set(codes.items), component.id
    assert not rows.duplicated([each.id for each in structure.dimensions]).any()
    regions = structure.dimensions.get("REGION").local_representation.enumerated
    assert regions["_T"].name.localizations == {"pl": "Ogółem", "en": "Total"}
    assert regions["10"].name["pl"] == "Łódzkie"


def test_values_and_flags_are_the_warehouses(office):
    _, rows = read(reports(office))
    stored = office.query("""
        SELECT estimator AS ESTIMATOR, outcome AS INDICATOR, statistic AS STATISTIC,
            if(domain = 'region', level, '_T') AS REGION, if(domain = 'size', level, '_T') AS SIZE,
            category, estimate, se, quality, caveats, suppressed
        FROM (FROM estimates UNION ALL BY NAME FROM domain_estimates
              UNION ALL BY NAME FROM survey_estimates)
        WHERE quarter = '2022Q2' AND estimator IN ('survey', 'bridged')""")
    assert len(rows) == len(stored) and set(rows["TIME_PERIOD"]) == {"2022-Q2"}
    stored = stored[stored["INDICATOR"] != "contract"]  # its codes are made from phrases
    stored["CATEGORY"] = ("occupation_" + stored["category"]).fillna("_Z")
    both = stored.merge(rows, validate="1:1")
    assert len(both) == len(stored)
    hidden, free = both[both["suppressed"]], both[~both["suppressed"]].dropna(subset="estimate")
    is_impossible = free["caveats"].str.contains("impossible")
    impossible, shown = free[is_impossible], free[~is_impossible]
    assert set(impossible["OBS_STATUS"] + impossible["value"]) == {"O"}
    assert set(hidden["OBS_STATUS"] + hidden["CONF_STATUS"] + hidden["value"]) == {"QC"}
    assert list(shown["value"].map(float)) == list(shown["estimate"])
    assert list(shown["STANDARD_ERROR"].map(float)) == list(shown["se"])
    assert list(shown["QUALITY_MARKS"]) == [
        " ".join(reversed(quality_marks(each))).upper() for each in shown["caveats"]
    ]
    flags = shown["OBS_STATUS"] + shown["CONF_STATUS"]
    assert list(flags) == ["AF" if each == "good" else "UF" for each in shown["quality"]]


def test_a_draft_is_marked_in_every_file(project):
    folder = publish(project.build(), Request(draft=True)).folder / "report"
    _, rows = read(folder)
    assert set(rows["OBS_STATUS"] + rows["CONF_STATUS"]) == {"PN"}
    for path in folder.glob("*.csv"):
        assert path.name == "sdmx.csv" or pd.read_csv(path)["draft"].all()
    for name, mark in (("report", "DRAFT"), ("bulletin.en", "DRAFT"), ("bulletin.pl", "ROBOCZA")):
        assert mark in (folder / f"{name}.html").read_text("utf-8")
    sheets = pd.read_excel(folder / "wakat_2022Q1.xlsx", None, header=None, engine="calamine")
    assert all("draft" in sheet.head(6).to_csv().lower() for sheet in sheets.values())


def replay(*messages):
    """What a database holds after these messages, by the actions of SDMX-CSV's field guide."""
    held = {}
    for path in messages:
        with path.open(encoding="utf-8", newline="") as file:
            (_, _, _, *names), *rows = csv.reader(file)
        count = names.index("TIME_PERIOD") + 1
        for _, _, action, *cells in rows:
            given = [(name, cell) for name, cell in zip(names, cells, strict=True) if cell]
            key = frozenset(each for each in given if each[0] in names[:count])
            values = dict(each for each in given if each not in key)
            if action == "D":
                assert not values  # or only those values would be deleted
                for each in [key] if key in held else [each for each in held if key <= each]:
                    del held[each]
            else:
                assert len(key) == count
                held[key] = values if action == "R" else held.get(key, {}) | values
    return held


def test_a_revision_takes_back_what_it_withholds_or_drops(office, tmp_path):
    def revised(table):
        table = table[table["domain"] != "size"]
        return table.assign(suppressed=table["suppressed"] | (table["level"] == "14"))

    release = altered(office, tmp_path, survey_estimates=revised, domain_estimates=revised)
    folder = rendered(office, tmp_path, release=release)
    before, after = reports(office) / "sdmx.csv", folder / "sdmx.csv"

    def published(held, code):
        return [key for key, values in held.items() if code in key and "OBS_VALUE" in values]

    for code in (("REGION", "14"), ("SIZE", "L")):
        assert published(replay(before), code) and not published(replay(before, after), code)
    assert replay(before, after) == replay(after)
    flow = sdmx.read_sdmx(folder / "sdmx_structure.xml").dataflow["JOB_VACANCIES"]
    actions = [each.action.name for each in sdmx.read_sdmx(after, structure=flow).data]
    assert actions == ["replace", "delete"]


@pytest.mark.slow
def test_a_withdrawal_deletes_its_quarter_until_that_is_published_again(
    office, project_in, tmp_path
):
    project = project_in(shutil.copytree(office.folder, tmp_path / "project"))
    first = project.warehouse / "reports/2022Q1/sdmx.csv"
    second = shutil.copy(reports(project) / "sdmx.csv", tmp_path / "second.csv")
    deletions = project.warehouse / "reports/sdmx_withdrawn.csv"
    assert not deletions.exists()

    withdraw(project.settings, Quarter.parse("2022Q2"), "a test", "The survey was incomplete.")
    assert replay(first, second, deletions) == replay(first) != replay(first, second)
    project.publish("2022Q2", report=True)
    assert not deletions.exists()


@pytest.mark.slow
def test_the_first_figures_after_a_break_say_so(office, tmp_path):
    settings = '[[breaks]]\nquarter = "2022Q2"\nreason = "A new law."\noutcomes = ["pay"]'
    _, rows = read(rendered(office, tmp_path, settings))
    shown = rows[rows["value"] != ""]
    is_pay = shown["INDICATOR"] == "pay"
    assert is_pay.any() and is_pay.equals(shown["OBS_STATUS"] == "B")
    assert is_pay.equals(shown["CAVEATS"].str.contains("series_break"))
