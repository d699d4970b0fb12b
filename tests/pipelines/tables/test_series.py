"""Breaks in a series, changes of classification, and a register that drifts."""

import shutil
from types import SimpleNamespace

import pandas as pd
import pytest

from pipelines.common.periods import Month, Quarter
from pipelines.settings.breaks import breaks_between
from pipelines.settings.project import Settings
from pipelines.tables.series_checks import nace_version, register_drift

Q4, Q1 = Quarter(2025, 4), Quarter(2026, 1)
NEW_NACE = {"classifications": {"nace": {"2026Q1": "2.1"}}}


def touched(settings, *cell, earlier=Q4, later=Q1):
    return any(each.touches(*cell) for each in breaks_between(Settings(**settings), earlier, later))


@pytest.mark.parametrize(
    ("domain", "level", "expected"),
    [
        (None, None, False),
        ("region", "14", False),
        *(("nace", level, False) for level in ("C", "D.E", "I")),
        *(("nace", level, True) for level in ("G", "J", "P", "K.L", "I.J")),
        ("size:nace", "S:Q", True),
        ("size:nace", "S:F", False),
    ],
)
def test_new_activity_codes_break_only_the_sections_that_change(domain, level, expected):
    assert touched(NEW_NACE, "vacancies", domain, level) == expected


def test_a_break_lies_between_the_periods_on_either_side_of_it():
    declared = {"breaks": [{"quarter": "2026Q1", "reason": "A new law.", "outcomes": "pay"}]}
    assert touched(declared, "pay") and not touched(declared, "vacancies")
    assert touched(declared, "pay", earlier=Q1 - 3, later=Q1 + 1)
    assert touched(declared, "pay", later=Month(2026, 1))
    assert not touched(declared, "pay", earlier=Q1, later=Q1 + 1)
    assert not touched(declared, "pay", earlier=Q4 - 1, later=Month(2025, 12))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"outcomes": "contarct"}, "breaks.outcomes: unknown outcome 'contarct'.*'contract'"),
        ({"domains": "Region"}, "breaks.domains: no domain 'Region'.*'region'"),
        ({"domains": "szie"}, "breaks.domains: no domain 'szie'.*'size'"),
        ({"domains": "region:size"}, "list the parts of 'region:size'"),
    ],
)
def test_a_break_that_would_touch_nothing_by_a_slip_is_refused(names, message):
    declared = {"quarter": "2026Q1", "reason": "A new law."}
    estimation = {"domains": ["region:size"]}
    with pytest.raises(ValueError, match=message):
        Settings(breaks=[declared | names], estimation=estimation)
    former = {"breaks": [declared | {"domains": ["county"]}], "estimation": estimation}
    assert touched(former, "pay", "county", "1465")


def test_a_new_list_of_occupations_breaks_their_figures_alone():
    settings = {
        "classifications": {"occupations": {"2026Q1": "2025"}},
        "estimation": {"outcomes": ["occupation", "pay"]},
    }
    assert touched(settings, "occupation") and touched(settings, "survey_occupation")
    assert touched(settings, "pay", "occupation", "7") and not touched(settings, "pay")


def test_a_new_list_of_occupations_breaks_a_domain_of_them_whatever_its_name():
    settings = {
        "classifications": {"occupations": {"2026Q1": "2025"}},
        "outcomes": {"trade": {"kind": "category", "field": "kodZawodu", "digits": 3}},
        "estimation": {"outcomes": ["trade", "pay"], "domains": ["trade", "size"]},
    }
    assert touched(settings, "pay", "trade", "721") and not touched(settings, "pay", "size", "L")


def employers(codes, public="", each=12):
    sections = [code for code in codes for _ in range(each)]
    private = [int(code not in public) for code in sections]
    return pd.DataFrame({"regon": range(len(sections)), "nace": sections, "private": private})


def judge(now, before=None, **settings):
    release = SimpleNamespace(period=Q4, table=lambda _: before)
    build = SimpleNamespace(
        table=lambda _: now,
        settings=Settings(**settings),
        period=Q1,
        earlier=[release] * (before is not None),
        files={"frame": SimpleNamespace(name="frame.csv")},
    )
    return nace_version(build)


@pytest.mark.parametrize(
    ("old", "new", "before"),
    [
        (employers("CMPQ"), employers("CNQR"), employers("CMPQ")),
        (employers("COP", public="O"), employers("COP", public="P"), None),
        (employers(["C10", "Q86"]), employers(["C10", "R86"]), None),
    ],
    ids=["moves", "public administration", "divisions"],
)
def test_codes_that_contradict_the_declared_version_fail(old, new, before):
    assert judge(old, before).passed and judge(new, before, **NEW_NACE).passed
    for found in (judge(new, before), judge(old, before, **NEW_NACE)):
        assert found.passed is False and "frame.csv, column 'nace'" in found.message


def test_codes_that_fit_both_versions_are_not_called_checked():
    assert judge(employers("CFG")).passed is None


@pytest.mark.parametrize(("register", "survey", "passes"), [(0.37, 1, False), (0.6, 0.6, True)])
def test_the_register_is_held_against_the_survey_over_a_year(register, survey, passes):
    def release(period, size):
        fates = pd.DataFrame({"offers": [1000 * size], "vacancies": [3000 * size]})
        totals = SimpleNamespace(totals={"vacancies": 500})
        return SimpleNamespace(
            period=period, manifest=totals, withholds_total=False, table=lambda _: fates
        )

    # Each quarter's fall is small, so only the year shows it.
    earlier = [release(Q1 - 4 + step, register ** (step / 4)) for step in range(4)]
    tables = {
        "survey_units": pd.DataFrame({"weight": [5.0], "vacancies": [100 * survey]}),
        "cleaned_offers": release(Q1, register).table(""),
    }
    build = SimpleNamespace(
        table=lambda name, *_: tables[name], settings=Settings(), period=Q1, earlier=earlier
    )
    found = register_drift(build)
    assert (found.passed, found.value) == (passes, pytest.approx(register / survey - 1))


@pytest.mark.slow
def test_a_frame_in_new_codes_is_held_and_then_breaks_its_changes(
    project_template, project_in, tmp_path
):
    project = project_in(shutil.copytree(project_template, tmp_path / "project"))
    project.edit('domains = ["size"]', 'domains = ["nace"]')
    project.publish("2022Q1")
    frame = pd.read_csv(path := project.folder / "synthetic/frame.csv", dtype=str)
    moved = frame["nace"].str.replace("[K-U]", lambda code: chr(ord(code[0]) + 1), regex=True)
    frame.assign(nace=moved).to_csv(path, index=False)
    assert "moved on one letter since 2022Q1" in project.publish("2022Q2").held[0]

    project.append('[classifications]\nnace = { 2022Q2 = "2.1" }')
    assert not project.publish("2022Q2").is_draft
    changes = project.query("FROM changes WHERE outcome = 'vacancies'").set_index("level")
    broken = changes["caveats"].str.contains("series_break")
    assert broken["Q"] and not broken["C"] and not broken[changes["domain"].isna()].any()
    assert list(changes["ci_low"].isna()) == list(broken)
