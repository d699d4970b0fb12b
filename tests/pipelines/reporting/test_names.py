"""The names of outcomes and codes: built in, a country's, a register's, and the user's own."""

import duckdb
import pytest

from pipelines.common.errors import SettingsError
from pipelines.common.periods import Month, Quarter
from pipelines.settings.names import Names, labels_table
from pipelines.settings.project import load_settings

NEW_VERSIONS = '[classifications]\nnace = { 2026Q1 = "2.1" }\noccupations = { 2025Q4 = "2025" }\n'


def settings_with(tmp_path, text=""):
    inputs = '[inputs]\nframe = "frame.csv"\nsurvey = "{quarter}.csv"\n'
    (tmp_path / "wakat.toml").write_text(f"{inputs}{text}", "utf-8")
    return load_settings(tmp_path / "wakat.toml")


def test_built_in_names_and_their_order(tmp_path):
    names = Names(settings_with(tmp_path, 'merge = { nace = { AB = ["A", "B"] } }'))

    def ordered(variable, codes):
        return sorted(codes.split(), key=lambda code: names.order(variable, code))

    assert names.code("region", "14", "pl") == names.code("work_region", "14", "en")
    assert names.code("region", "14", "pl") == "Mazowieckie"
    assert names.code("occupation", "522", "en") == "Sales workers (522)"
    assert names.code("occupation", "5x", "pl") == "Pracownicy usług i sprzedawcy: pozostałe zawody"
    assert names.code("nace", "AB", "en").endswith("fishing / Mining and quarrying")
    assert ordered("size", "L M S") == ["S", "M", "L"]
    assert ordered("nace", "C AB") == ["AB", "C"]
    assert ordered("occupation", "other 01 5x 52 11") == ["11", "52", "5x", "01", "other"]
    assert ordered("unknown", "other a10 a9") == ["a9", "a10", "other"]


def test_every_built_in_outcome_has_its_words_and_every_region_its_tile(tmp_path):
    names = Names(settings := settings_with(tmp_path))
    for name, outcome in settings.built_in_outcomes.items():
        for language in ("pl", "en"):
            assert names.variable(name, language) != name
            assert ("{figure}" in (names.sentence(name, language) or "")) == (
                outcome.kind == "condition"
            )
    tiles = [code for row in settings.country.data("map")["tiles"] for code in row]
    assert sorted(tiles) == sorted(settings.country.regions)


def test_counties_that_share_a_name_are_told_apart(tmp_path):
    counties = [
        {"county": "0802", "region": "08", "name": "krośnieński"},
        {"county": "1807", "region": "18", "name": "krośnieński"},
        {"county": "1261", "region": "12", "name": "Kraków"},
    ]
    names = Names(settings_with(tmp_path), counties=counties)
    assert names.code("work_county", "1807", "pl") == "krośnieński (podkarpackie)"
    assert names.code("county", "1261", "pl") == "Kraków"
    assert names.code("work_county", "08 krośnieński", "en") == "Krośnieński (Lubuskie)"


def test_a_section_is_named_by_the_version_in_force(tmp_path):
    merged = 'merge = { nace = { QR = ["Q", "R"] } }\n'
    settings = settings_with(tmp_path, merged + NEW_VERSIONS)
    old, new = Names(settings, Quarter(2025, 4)), Names(settings, Month(2026, 1))
    assert old.code("nace", "Q", "en").startswith("Human health")
    assert [new.code("nace", "Q", each) for each in ("pl", "en")] == ["Edukacja", "Education"]
    assert new.code("nace", "QR", "en") == "Education / Human health and social work"
    for before, after in zip("ABCDEFHIKLMNOPQSTU", "ABCDEFHILMNOPQRTUV", strict=True):
        assert old.code("nace", before, "pl") == new.code("nace", after, "pl") != after
    assert new.code("nace", "K.L", "en") == "K.L"  # no longer finance and real estate
    assert new.code("occupation", "52", "pl") == "Sprzedawcy i pokrewni"


def test_a_users_name_belongs_to_one_version(tmp_path):
    own = '[labels.codes]\nnace = { P = "Schools" }\noccupation_2025 = { 5223 = "Shop staff" }'
    settings = settings_with(tmp_path, NEW_VERSIONS + own)
    old, new = Names(settings, Quarter(2025, 3)), Names(settings, Quarter(2026, 1))
    assert old.code("nace", "P", "en") == "Schools"
    assert new.code("nace", "P", "en").startswith("Public administration")
    assert old.code("occupation", "5223", "en") == "Sales workers (5223)"
    assert new.code("occupation", "5223", "en") == "Shop staff"


def test_the_table_of_labels_has_one_name_for_a_code_in_any_quarter(tmp_path):
    labels = duckdb.from_df(labels_table(settings_with(tmp_path, NEW_VERSIONS)))
    for quarter, name in (("2025Q4", "Human health and social work"), ("2026Q1", "Education")):
        rows = labels.filter(f"'{quarter}' BETWEEN first_quarter AND last_quarter").df()
        assert not rows.duplicated(["variable", "code"]).any()
        assert rows.set_index(["variable", "code"])["label_en"]["nace", "Q"] == name


def test_users_name_and_order_their_own_codes(tmp_path):
    own = '[labels.codes]\ncounty = { z = { pl = "Zet", en = "Zed" }, a = "A" }\n'
    names = Names(settings_with(tmp_path, own + 'size = { L = { en = "Big" } }'))
    table = names.table().dropna(subset="code").set_index("variable")
    assert table.loc["county"].to_numpy().tolist() == [["z", 1, "Zet", "Zed"], ["a", 2, "A", "A"]]
    assert table.loc["size"].to_numpy().tolist()[-1] == ["L", 3, "Big", "Big"]


@pytest.mark.parametrize(
    ("label", "cause"), [('{ de = "Amt" }', "'de' is not a language"), ('" "', "cannot be blank")]
)
def test_a_bad_label_is_refused(tmp_path, label, cause):
    with pytest.raises(SettingsError, match=f"wakat.toml: labels: office: .*{cause}"):
        settings_with(tmp_path, f"[labels]\noffice = {label}")


def test_the_warehouse_names_every_built_in_level_and_category(office):
    unnamed = office.query("""
        SELECT domain, level FROM domain_estimates
        UNION SELECT outcome, category FROM estimates WHERE category IS NOT NULL
        EXCEPT SELECT variable, code FROM labels WHERE label_pl <> '' AND label_en <> ''""")
    assert unnamed.empty
