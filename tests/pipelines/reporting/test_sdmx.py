"""sdmx1, an independent library, reads the structure and then the data."""

import pandas as pd
import pytest
import sdmx

from pipelines.publishing.publish import Request, publish
from tests.pipelines.reporting.projects import reports


def read(folder):
    """The data structure, and a table of the observations."""
    flow = sdmx.read_sdmx(folder / "sdmx_structure.xml").dataflow["JOB_VACANCIES"]
    (data,) = sdmx.read_sdmx(folder / "sdmx.csv", structure=flow).data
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
            category, estimate, se, quality, suppressed
        FROM (FROM estimates UNION ALL BY NAME FROM domain_estimates
              UNION ALL BY NAME FROM survey_estimates)
        WHERE quarter = '2022Q2' AND estimator IN ('survey', 'bridged')""")
    assert len(rows) == len(stored) and set(rows["TIME_PERIOD"]) == {"2022-Q2"}
    stored = stored[stored["INDICATOR"] != "contract"]  # its codes are made from phrases
    stored["CATEGORY"] = ("occupation_" + stored["category"]).fillna("_Z")
    both = stored.merge(rows, validate="1:1")
    assert len(both) == len(stored)
    hidden, shown = both[both["suppressed"]], both[~both["suppressed"]].dropna(subset="estimate")
    assert set(hidden["OBS_STATUS"] + hidden["CONF_STATUS"] + hidden["value"]) == {"QC"}
    assert list(shown["value"].map(float)) == list(shown["estimate"])
    assert list(shown["STANDARD_ERROR"].map(float)) == list(shown["se"])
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
