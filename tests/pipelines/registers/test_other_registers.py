"""The recipes of docs/registers.md and the presets, from a stand-in on loopback to the figures."""

import json
import re
import textwrap
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from stdnum.cz import dic

from pipelines.cli.init import create_project
from pipelines.common.errors import InputError, SettingsError
from pipelines.countries import country
from pipelines.registers.capture import capture
from pipelines.registers.json.stand_in import PagedApi
from pipelines.stages.checking import check_stage

ROOT = Path(__file__).parents[3]
BLOCKS = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/registers.md").read_text("utf-8"), re.S)
REGISTER, COUNTRY, IDENTIFIERS = map(textwrap.dedent, BLOCKS)
SETTINGS = """
[estimation]
outcomes = ["remote", "occupation", "pay", "pay_lower_bound"]
covariates = "size + log(employees)"
estimators = ["bridged", "naive"]
headline = "bridged"
domains = ["region"]
replicates = 20
"""
EVENING = datetime(2022, 6, 30, 18, tzinfo=UTC)
POLISH = re.compile(r"CBOP(?!_)|REGON|\bNIP\b|PLN|Poland|Polish|oivodeship")


@pytest.fixture
def office(tmp_path, project_in):
    """Returns a project with a frame and a survey of synthetic employers, and those employers."""
    rng, count = np.random.default_rng(3), 600
    frame = pd.DataFrame(
        {
            "employer": [f"{997 * number:08}" for number in range(1, count + 1)],
            "region": rng.choice(["North", "South"], count),
            "size": rng.choice(["S", "L"], count),
            "employees": rng.integers(1, 400, count),
            "vacancies": rng.integers(1, 4, count),
        }
    )
    (folder := tmp_path / "in" / "2022Q2").mkdir(parents=True)
    frame.drop(columns="vacancies").to_csv(folder / "frame.csv", index=False)
    frame[::2].assign(weight=2).to_csv(folder / "survey.csv", index=False)
    return project_in(tmp_path), frame


def ad(number, employer, posts=1, **changes):
    return {
        "ref": number,
        "firm": {"no": int(employer), "phone": "+420 777 000 111"},
        "posts": posts,
        "opened": "2022-06-01T08:00:00+02:00",
        "closes": "2022-07-31",
        "isco": f"ISCO/{(2512, 7212)[number % 2]}",
        "wage": {"min": 30_000 + 10 * number, "max": None if number % 4 else 50_000},
        "terms": {"remote": number % 5 == 0},
    } | changes


def captured(project, records, **serving):
    with PagedApi(records, **serving).serving() as url:
        text = re.sub(r'(?m)^url = "[^"]*"', f'url = "{url}"', project.config.read_text())
        project.config.write_text(text)
        capture(project.settings, lambda message: None, clock=lambda: EVENING)
    return project.build("2022Q2")


@pytest.mark.slow
def test_an_invented_register_goes_from_a_paged_api_to_a_bulletin(office, monkeypatch):
    project, frame = office
    project.config.write_text(REGISTER + SETTINGS)
    monkeypatch.setenv("BOARD_TOKEN", "secret")
    ads = [ad(each.Index, each.employer, each.vacancies) for each in frame[:400].itertuples()]
    captured(project, ads, token="secret")
    finished = project.wakat("run", "2022Q2")
    assert finished.returncode == 0, finished.stderr

    assert list(project.query("FROM cbop_units")["regon"]) == list(frame["employer"][:400])
    naive = project.query("FROM estimates WHERE estimator = 'naive' AND statistic = 'mean'")
    pay = [np.mean([bound for bound in each["wage"].values() if bound]) for each in ads]
    means = naive.set_index("outcome")["estimate"][["remote", "pay", "pay_lower_bound"]]
    assert list(means) == pytest.approx([0.2, np.mean(pay), 0.75])
    pages = {path.name: path.read_text("utf-8") for path in project.warehouse.rglob("*.html")}
    (bulletin,) = (text for name, text in pages.items() if name.startswith("bulletin"))
    assert "CZK" in bulletin and "Job board" in bulletin and 'lang="en"' in bulletin
    texts = pages | {"output": finished.stdout + finished.stderr}
    for path in (project.warehouse / "reports").rglob("*.*"):
        if path.suffix == ".xlsx":
            with zipfile.ZipFile(path) as book:
                texts[path.name] = "".join(book.read(part).decode() for part in book.namelist())
        elif path.suffix in (".csv", ".xml"):
            texts[path.name] = path.read_text("utf-8")
    assert {
        name: set(found) for name, text in texts.items() if (found := POLISH.findall(text))
    } == {}


def saved(project, ads, settings=REGISTER):
    project.config.write_text(f"inputs.offers = '{{quarter}}.json'\n{settings}{SETTINGS}")
    reply = {"note": [{"items": 1}], "data": {"count": 2, "items": ads}, "links": {}}
    (project.folder / "2022Q2.json").write_text(json.dumps(reply))
    return project.build("2022Q2")


def test_fates_follow_the_countrys_clock_and_plain_identifiers(office):
    known = office[1]["employer"][0]
    cases = [
        ("linked", {"closes": "2022-06-29T22:30Z"}),
        ("linked", {"firm": {"no": f"{known[:3]} {known[3:]}"}}),
        ("outdated", {"opened": "2022-06-30T22:30:00.000Z"}),
        ("outdated", {"closes": "2022-06-29T22:30:00"}),
        ("unreadable", {"closes": "soon"}),
        ("no_identifier", {"firm": {"no": "n/a"}}),
        ("no_identifier", {"firm": None}),
        ("not_in_frame", {"firm": {"no": "12345678"}}),
    ]
    built = saved(office[0], [ad(number, known, **case[1]) for number, case in enumerate(cases)])
    assert list(built.table("cleaned_offers")["fate"]) == [fate for fate, _ in cases]
    assert list(built.table("cbop_units")["regon"]) == [known]
    assert not POLISH.search(built.table("cleaned_offers", "offer_fates").to_csv())


def test_a_path_that_is_not_there_is_named(office):
    project, ads = office[0], [ad(1, "997")]
    with pytest.raises(InputError, match=r"2022Q2\.json has no list at 'data\.ads'"):
        saved(project, ads, REGISTER.replace("data.items", "data.ads")).table("offers")
    check = check_stage(saved(project, ads, REGISTER.replace("wage.max", "wage.top")), "offers")[0]
    assert check.blocking and "wage.top (for register.fields.pay_to)" in check.message


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('places = "posts"', "", "register.*places"),
        ('employer = "firm.no"', "", "map employer or tax_number"),
        ("valid_to", "valid_until", "Did you mean 'valid_to'"),
        ("terms.remote", "firm.phone", "personal data"),
        ('field = "terms.remote"', 'field = "firm.no"\nkind = "category"', "personal data"),
        ('kind = "json"', 'kind = "cbop"', 'is for kind = "json"'),
        ('kind = "json"', "", "register: kind"),
        ('currency = "CZK"', "", "country: currency"),
    ],
)
def test_a_description_that_cannot_work_is_refused(office, old, new, message):
    with pytest.raises(SettingsError, match=message):
        saved(office[0], [], REGISTER.replace(old, new))


def test_the_swedish_preset_reads_its_services_records(office):
    project, frame = office
    create_project(project.folder, "jobtech")
    project.edit("region + nace + private + size", "region + size")

    def advertisement(number, country="Sverige", hours="Heltid"):
        return {
            "id": str(number),
            "headline": "Svetsare",
            "number_of_vacancies": number,
            "employer": {"organization_number": frame["employer"][0], "email": "hr@example.org"},
            "publication_date": "2022-06-25T14:24:02",
            "last_publication_date": "2022-06-30T23:59:59",
            "employment_type": {"label": "Vanlig anställning"},
            "working_hours_type": {"label": hours},
            "experience_required": True,
            "occupation_group": {"legacy_ams_taxonomy_id": "7212"},
            "workplace_address": {
                "country": country,
                "region_code": "01",
                "municipality_code": "0180",
            },
        }

    records = [advertisement(3), advertisement(1, hours="Deltid"), advertisement(2, "Norge")]
    built = captured(project, records, page_size=None, wrap=list)
    assert list(built.table("cleaned_offers")["fate"]) == ["linked", "linked", "abroad"]
    assert list(built.table("cbop_units")["full_time"]) == [0.75]
    values = built.table("cbop_units", "offer_values")
    assert list(values.loc[0, ["value_occupation", "work_region", "work_county"]]) == [
        "7",
        "01",
        "0180",
    ]
    assert not built.facts("cbop_units")["unavailable"]


def test_a_new_project_for_another_register_has_todays_defaults_and_nothing_polish(
    office, tmp_path
):
    create_project(tmp_path, "json")
    chosen = office[0].settings.estimation
    assert (chosen.headline, chosen.outcomes) == (
        "bridged",
        ("occupation", "pay", "pay_lower_bound"),
    )
    assert not re.search("CBOP|PLN|zmianowosc", office[0].config.read_text())
    with pytest.raises(SettingsError, match="Did you mean 'jobtech'"):
        create_project(tmp_path / "other", "jobteck")
    assert not (tmp_path / "other").exists()


def test_a_countrys_folder_needs_no_python(tmp_path, monkeypatch):
    (tmp_path / "country.toml").write_text(COUNTRY, "utf-8")
    (tmp_path / "identifiers.sql").write_text(IDENTIFIERS, "utf-8")
    monkeypatch.setattr(country, "_folders", lambda: {"CZ": tmp_path})
    monkeypatch.setattr(country, "_data", country._data.__wrapped__)
    czechia = country.Country(code="CZ")
    assert (czechia.currency, czechia.minimum_wage(EVENING.date()).month) == ("CZK", 16200)
    numbers = [str(number) for number in range(6_947, 9_000_000, 29_989)]
    with duckdb.connect() as connection:
        connection.execute(czechia.identifier_macros)
        query = "SELECT offer_employer(compact(n)) FROM (SELECT unnest(?) AS n)"
        found = [each for (each,) in connection.execute(query, [numbers]).fetchall()]
    assert found == [each.zfill(8) if dic.is_valid(each.zfill(8)) else None for each in numbers]
    assert 10 < len(set(found)) < 100
