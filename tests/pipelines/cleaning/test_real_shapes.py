"""What a real download holds: the last day, agencies, copies, withheld employers and places."""

import pandas as pd
import pytest

from pipelines.cleaning.places import Places, no_counties
from pipelines.common.errors import InputError, SettingsError
from pipelines.common.periods import Quarter
from pipelines.countries.country import Country
from pipelines.settings.project import load_settings
from pipelines.settings.templates import template_text
from pipelines.stages.lists import period_build
from tests.pipelines.cleaning.examples import fates, offer

COUNTIES = "county,region,name\n802,8,krośnieński\n1807,18,krośnieński\n1461,14,Ostrołęka\n"


def groups(built):
    return built.table("cbop_units", "offer_groups").drop(columns="meaning").set_index("name")


@pytest.mark.parametrize("rule", ["counts", "flag"])
def test_an_offer_on_its_last_day_counts_or_its_loss_is_measured(build, rule):
    expiring = {"valid": False, "expires": "30.06.2022"}
    offers = [
        offer(**expiring, vacancies=3),
        offer(**expiring, vacancies=4, regon=None),
        offer(**expiring, contract="Umowa o dzieło"),
        offer(valid=False),
        offer(expires="29.06.2022"),
        offer(),
    ]
    built = build(offers, "cleaning.last_day = 'counts'" * (rule == "counts"))
    first = ["linked", "no_identifier", "contract_type"] if rule == "counts" else ["outdated"] * 3
    assert fates(built) == [*first, "outdated", "outdated", "linked"]
    assert list(groups(built).loc["last_day"]) == [rule == "counts", 2, 7, 1, 3]


def test_a_title_can_be_kept_from_overruling_a_contract_of_employment(build):
    offers = [offer(title="sekretarz sądowy stażysta"), offer(title="Staż", contract=None)]
    built = build(offers, "cleaning.traineeship_titles = 'without_contract'")
    assert fates(built) == ["linked", "traineeship_title"]


@pytest.mark.parametrize("field", ["nrKraz", "danePracodawcy.nrKraz"])
def test_excluding_on_a_field_that_is_filled(build, field):
    offers = [
        offer(agency="90020"),
        offer(agency=7153),
        offer(agency="1"),
        offer(agency=""),
        offer(),
    ]
    built = build(offers, f"cleaning.exclude.agencies.field = '{field}'")
    assert fates(built) == [*["agencies"] * 3, "linked", "linked"]


def test_groups_are_counted_and_none_is_dropped(build):
    offers = [
        offer(agency="90020", vacancies=50, pracaTymczasowa=True),
        offer(vacancies=49, received="30.06.2021", pracaTymczasowa=False),
        offer(vacancies=2, received="29.06.2021"),
        *[offer(vacancies=3)] * 2,
        offer(vacancies=3, rodzajOferty=["NIEPELNOSPRAWNI"]),
        offer(vacancies=60, regon=None, pay="3 010 PLN"),
        offer(agency="90020", country="Niemcy"),
    ]
    built = build(offers, "estimation.outcomes = ['agency', 'temporary', 'pay_at_minimum']")
    assert groups(built).iloc[:6, 1:].T.to_dict("list") == {
        "agency": [1, 50, 1, 50],
        "temporary": [1, 50, 1, 50],
        "large": [2, 110, 1, 50],
        "old": [1, 2, 1, 2],
        "copy": [1, 3, 1, 3],
        "unidentified": [1, 60, 0, 0],
    }
    (unit,) = built.table("cbop_units").itertuples()
    assert (unit.vacancies, unit.agency, unit.temporary) == (110, 50 / 110, 50 / 110)
    (unlinked,) = built.table("cbop_units", "unlinked_values").itertuples()
    assert (unlinked.fate, unlinked.value_pay_at_minimum) == ("no_identifier", 1)


def test_counties_that_share_a_name_stay_apart(build, tmp_path):
    places = [
        ("lubuskie", "krośnieński"),
        ("PODKARPACKIE", "powiat krośnieński"),
        (None, "m . Ostrołęka"),
        (None, "krośnieński"),
        ("lubuskie", "m. Ostrołęka"),
        ("Bawaria", None),
    ]
    (tmp_path / "counties.csv").write_text(COUNTIES, "utf-8")
    settings = "inputs.counties = 'counties.csv'\nestimation.outcomes = ['work_county']"
    built = build([offer(region=region, county=county) for region, county in places], settings)
    values = built.table("cbop_units", "offer_values").fillna("")
    assert list(values["value_work_county"]) == ["0802", "1807", "1461", "", "", ""]
    assert list(values["work_region"]) == ["08", "18", "14", "", "08", ""]
    assert built.table("cbop_units", "missing_values")[["reason", "offers"]].values.tolist() == [
        ["absent", 1],
        ["unreadable", 2],
    ]
    named = Places(Country(), no_counties()).read(*map(pd.Series, zip(*places, strict=True)))
    assert list(named["county"].dropna()) == ["08 krośnieński", "18 krośnieński", "08 Ostrołęka"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1807,18,inny", "'county', row 5: '1807' is listed twice"),
        ("1462,14,m. Ostrołęka", "'name', row 5: .* listed twice"),
        ("1562,15,inny", "'region', row 5: '15' is not a region's code"),
        ("1462,14,", "'name', row 5: the value is missing"),
    ],
)
def test_a_list_of_counties_that_could_mislead_is_refused(build, tmp_path, row, message):
    (tmp_path / "counties.csv").write_text(COUNTIES + row, "utf-8")
    with pytest.raises(InputError, match=rf"counties\.csv, column {message}"):
        build([offer()], "inputs.counties = 'counties.csv'").table("counties")


def test_analysts_fields_are_numbers_only_if_all_their_values_are(build):
    offers = [offer(a=40, b="01", c=True, d="1"), offer(a="37,5", b="2", c=None, d="kadry@x.pl")]
    values = build(offers, "analysis.fields = ['a', 'b', 'c', 'd']").table(
        "cbop_units", "offer_values"
    )
    assert values.filter(like="analysis_").astype(object).fillna("-").values.tolist() == [
        [40, "01", 1, "1"],
        [37.5, "2", "-", "-"],
    ]


def test_what_may_be_free_text_is_no_field_for_analysts(build):
    offers = [offer(x=f"pytać w pokoju {number}") for number in range(51)]
    with pytest.raises(InputError, match="'x' has 51 different texts"):
        build(offers, "analysis.fields = ['x']").table("cbop_units")
    with pytest.raises(SettingsError, match=r"analysis\.fields: 'ulica' holds personal data"):
        build(offers, "analysis.fields = ['ulica']")


@pytest.mark.slow
def test_a_real_download_under_a_new_projects_settings(real_data, tmp_path):
    folder = real_data / "2018Q4-real"
    text = template_text().replace("# offers =", "offers =").replace("in/{quarter}", str(folder))
    text = text.replace('# counties = "in', f'counties = "{real_data}')
    (tmp_path / "wakat.toml").write_text(text, "utf-8")
    built = period_build(load_settings(tmp_path / "wakat.toml"), Quarter(2018, 4))
    counts = built.table("cleaned_offers", "offer_fates").set_index("fate")["offers"]
    assert counts.sum() == 21_666 and "traineeship_title" not in counts
    assert counts["outdated"] == 10
    values = built.table("cbop_units", "offer_values")
    assert values["value_pay"].isna().mean() < 0.01
    assert values["value_pay"].between(1680, 20_000).sum() == values["value_pay"].count()
    assert values["work_county"].notna().all()
    assert (values["work_county"].str[:2] == values["work_region"]).all()
    elsewhere = values["work_county"] != values["seat_county"]
    shares = values[["value_pay_lower_bound", "value_pay_at_minimum"]].assign(x=elsewhere).mean()
    assert list(shares) == pytest.approx([0.80, 0.29, 0.15], abs=0.01)
