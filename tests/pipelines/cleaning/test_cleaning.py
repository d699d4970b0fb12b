"""From a saved download to fates, units and outcomes."""

import pandas as pd
import pytest

from pipelines.common.errors import InputError, SettingsError
from pipelines.stages.checking import check_stage
from tests.pipelines.cleaning.examples import (
    FIELDS,
    FRAME,
    LEGAL,
    LOCAL,
    NIP,
    OTHER,
    SHARED_NIP,
    STRANGE_NIP,
    STRANGER,
    SURVEY,
    UNLISTED_LOCAL,
    fates,
    offer,
)

CASES = {
    "unreadable": [
        *({"id": value} for value in (None, " ")),
        *({"expires": value} for value in ("31.02.2022", "07/01/2022", "30.06.22", "wkrótce")),
        *({"vacancies": value} for value in ("kilka", 1.5, 10**12, [1], {"a": 1})),
        {"valid": "może"},
    ],
    "not_a_job": [{"offer_type": "STAZ"}, {"offer_type": None}],
    "outdated": [
        {"valid": False},
        {"received": "01.07.2022"},
        {"received": "01-07-2022"},
        {"expires": "29.06.2022"},
        {"expires": "2022-06-29T23:00:00"},
    ],
    "abroad": [
        {"country": "Niemcy"},
        {"abroad": True},
        *({"pay": pay} for pay in ("od 2 000 EUR", "12€/h", "CHF 4000", "90nok", "900 BGN")),
    ],
    "contract_type": [
        {"contract": contract}
        for contract in (
            "Umowa zlecenie / Umowa o świadczenie usług",
            "UMOWA  O  DZIEŁO",
            "Umowa agencyjna",
            "Praktyka absolwencka",
            "wolontariat",
            "Kontrakt menedżerski",
            "Umowa o pomocy przy zbiorach",
            "Nie\xa0dotyczy",
        )
    ],
    "traineeship_title": [{"title": "STAŻYSTA"}, {"title": "Praktykant"}, {"title": "staz\u0307"}],
    "no_places": [{"vacancies": value} for value in (None, 0, -1, "")],
    "no_identifier": [{"regon": None}, {"regon": "123456789", "nip": "0000000000"}],
    "not_in_frame": [{"regon": STRANGER}, {"regon": None, "nip": STRANGE_NIP}],
    "ambiguous": [{"regon": None, "nip": SHARED_NIP}, {"regon": STRANGER, "nip": SHARED_NIP}],
    "linked": [
        {"received": "30.06.2022", "expires": "30.06.2022"},
        {"vacancies": "2", "valid": "TAK", "country": " POLSKA"},
        dict.fromkeys(("valid", "abroad", "contract", "title", "country", "pay", "expires")),
        *({"pay": pay} for pay in ("4000 lub 5000 PLN", "3 010 zł", "20 PLN/h", "30 za dyżur")),
    ],
}


def test_every_fate(build):
    cases = [(fate, changes) for fate, each in CASES.items() for changes in each]
    built = build([*(offer(**changes) for _, changes in cases), "not an offer"])
    *found, last = fates(built)
    assert [(fate, changes) for fate, (_, changes) in zip(found, cases, strict=True)] == cases
    assert last == "unreadable"
    counts = built.table("cleaned_offers", "offer_fates").set_index("fate")
    assert counts["offers"].sum() == len(cases) + 1
    assert tuple(counts.loc["linked", ["offers", "vacancies"]]) == (7, 8)


def test_the_first_rule_that_applies_wins(build):
    flaws = {fate: each[0] for fate, each in list(CASES.items())[1:8]}
    flaws = {"unreadable": {"expires": "?"}, "duplicate": {"id": "0"}, **flaws}
    offers = [offer()]
    for start in range(len(flaws)):
        offers.append(offer(**{k: v for f in list(flaws.values())[start:] for k, v in f.items()}))
    assert fates(build(offers)) == ["linked", *flaws]


def test_linking_routes(build):
    routes = [
        ({"regon": LOCAL}, LOCAL, "regon"),
        ({"regon": f"{LEGAL}00000"}, LEGAL, "regon"),
        ({"regon": 12345675, "nip": NIP}, OTHER, "regon"),
        ({"regon": UNLISTED_LOCAL, "nip": SHARED_NIP}, LEGAL, "regon_9"),
        ({"regon": STRANGER, "nip": "PL 123-456-32-18"}, LEGAL, "nip"),
        ({"regon": NIP}, LEGAL, "nip"),
    ]
    built = build([offer(**changes) for changes, *_ in routes])
    cleaned = built.table("cleaned_offers")
    assert cleaned[["regon", "linked_by"]].to_numpy().tolist() == [rest for _, *rest in routes]
    of_employers = built.table("cbop_units").set_index("regon")["linked_by"].to_dict()
    assert of_employers == {OTHER: "regon", LEGAL: "nip, regon, regon_9", LOCAL: "regon"}


def test_an_outcome_is_a_share_of_vacancies_and_an_absent_field_is_not_zero(build):
    offers = [
        offer(vacancies=3, zgodNaTlumaczenieUA=True),
        offer(vacancies=1, zgodNaTlumaczenieUA=None),
        offer(vacancies=9, zgodNaTlumaczenieUA=True, valid=False),
        offer(vacancies=2, regon=OTHER),
    ]
    units = build(offers).table("cbop_units").set_index("regon")
    assert units["vacancies"].to_dict() == {LEGAL: 4, OTHER: 2}
    assert units["ukrainian"].to_dict() == {LEGAL: 0.75, OTHER: 0}
    assert units["single_shift"].isna().all()


def test_offers_from_a_year_without_identifiers_or_flags_load(build):
    built = build([{"pozostaleDane": {"lWolnychMiejsc": 1}, "danePracodawcy": None}, {}])
    assert fates(built) == ["no_identifier", "no_places"]
    assert built.table("cbop_units").empty


def test_users_conditions_and_rules_are_data_whatever_they_quote(build):
    settings = """
        estimation.outcomes = ["quoted", "both", "neither", "lacking"]
        cleaning.traineeship_words = ["d'essai"]
        cleaning.exclude.agency = { field = "a'b\\"c", contains = "${outcomes}" }
        outcomes.quoted = { field = "zmianowosc", equals = ["x' OR 'a'='a", "it's"] }
        outcomes.both.all_of = [{ field = "etat", at_least = 0.5, at_most = 1 }, { field = "Etat" }]
        outcomes.neither.none_of = [{ field = "stanowisko", contains = "%" }, { field = "Etat" }]
        outcomes.lacking.none_of = [{ field = "absent" }]
    """
    offers = [
        offer(zmianowosc="IT'S", etat="0,5", Etat=True),
        offer(vacancies=2, etat=0.25, Etat=True),
        offer(vacancies=5, zmianowosc="other"),
        offer(**{"a'b\"c": "see ${outcomes}"}),
        offer(title="Période d'essai"),
    ]
    built = build(offers, settings)
    assert fates(built) == [*["linked"] * 3, "agency", "traineeship_title"]
    (unit,) = built.table("cbop_units").itertuples()
    assert (unit.quoted, unit.both, unit.neither) == (1 / 8, 1 / 8, 5 / 8)
    assert pd.isna(unit.lacking)


@pytest.mark.parametrize(
    ("rule", "message"),
    [("own = { field = 'absent' }", "no offer"), ("linked = { field = 'hash' }", "built-in")],
)
def test_a_rule_that_cannot_apply_is_refused(build, rule, message):
    with pytest.raises((InputError, SettingsError), match=message):
        fates(build([offer()], f"cleaning.exclude.{rule}"))


def test_contact_details_stay_in_the_archive(build, tmp_path):
    contact = {"osobaDoKontaktu": "Sekretna", "email": "Sekretna@example.org"}
    made = offer()
    made["danePracodawcy"] |= contact
    made["pozostaleDane"] |= contact
    settings = "cleaning.exclude.whole = { field = 'pozostaleDane', contains = 'x-ray' }"
    build([made], settings).table("survey_units")
    written = [path for path in (tmp_path / "warehouse" / "stages").rglob("*") if path.is_file()]
    assert sum(path.suffix == ".parquet" for path in written) == 13
    for path in written:
        text = pd.read_parquet(path).to_csv() if path.suffix == ".parquet" else path.read_text()
        assert "Sekretna" not in text
        assert not path.stat().st_mode & 0o007


MAPPING = """
estimation.outcomes = ["single_shift", "ukrainian"]
inputs.offer_columns = { vacancies = "Miejsca", nip = "NIP", expires = "Do", zmianowosc = "Zmiany" }
"""


def test_a_flat_table_from_another_job_board(build):
    table = f"""Eksport ogłoszeń
        miejsca;nip;do;zmiany
        3;{NIP};2022-07-01;Jedna zmiana
        1;{NIP};;dwie zmiany
        1;{NIP};29.06.2022;
        1;;;"""
    built = build(table, MAPPING)
    assert fates(built) == ["linked", "linked", "outdated", "no_identifier"]
    (unit,) = built.table("cbop_units").itertuples()
    assert (unit.regon, unit.single_shift, pd.isna(unit.ukrainian)) == (LEGAL, 0.75, True)


def test_the_rules_read_a_column_that_is_mapped_under_the_registers_name(build):
    mapping = MAPPING.replace("expires =", "ofertaWaznaDo =").replace("zmianowosc =", "kraj =")
    table = f"miejsca;nip;do;zmiany\n1;{NIP};;Polska\n1;{NIP};29.06.2022;\n1;{NIP};;Niemcy"
    assert fates(build(table, mapping)) == ["linked", "outdated", "abroad"]


def test_a_name_that_no_rule_would_find_is_refused(build):
    settings = """
register.kind = "json"
register.fields = { key = "ref", places = "posts", tax_number = "tax", valid_to = "dates.closes" }
inputs.offer_columns = { places = "Miejsca", nip = "NIP", closes = "Do" }
estimation.outcomes = ["remote"]
outcomes.remote.field = "remote"
"""
    with pytest.raises(SettingsError, match="offer_columns: unknown key 'closes'"):
        build(f"miejsca;nip;do\n1;{NIP};29.06.2022", settings).table("offers")


def test_keys_that_a_spreadsheet_has_rounded_do_not_pass_for_duplicates(build):
    mapping = "inputs.offer_columns = { id = 'Nr', vacancies = 'Miejsca', nip = 'NIP' }"
    with pytest.raises(InputError, match=r"column 'Nr', row 2.*scientific notation"):
        fates(build("nr;miejsca;nip" + f"\n1,23E+13;1;{NIP}" * 2, mapping))
    hashes = f"nr;miejsca;nip\n5e123456;1;{NIP}\n5f123456;1;{NIP}"
    assert fates(build(hashes, mapping)) == ["linked", "linked"]


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        (MAPPING, "column 'NIP', row 2.*scientific notation"),
        (MAPPING.replace("expires", "expire"), "Did you mean 'expires'"),
        (MAPPING.replace("nip =", "title ="), "must map places, and employer or tax_number"),
        ("", "set inputs.offer_columns"),
    ],
    ids=range(4),
)
def test_a_flat_table_that_cannot_be_used(build, mapping, message):
    with pytest.raises((InputError, SettingsError), match=message):
        build("miejsca;nip;do;zmiany\n1;1,23E+09;;", mapping).table("offers")


def test_the_survey_keeps_every_unit_and_its_own_strata(build):
    survey = f"regon,weight,vacancies,size\n{LEGAL},2,1,M\n{OTHER},3,2,L\n331501,4,0,L\n"
    settings = "estimation.domains = ['size']\nsurvey = { strata = ['size'], clusters = ['nip'] }"
    units = build([offer()], settings, survey=survey).table("survey_units")
    assert units[
        ["regon", "in_population", "in_cbop", "size", "survey_size", "nip"]
    ].to_numpy().tolist() == [
        ["000331501", False, False, "L", "L", SHARED_NIP],
        [OTHER, True, False, "L", "L", SHARED_NIP],
        [LEGAL, True, True, "S", "M", NIP],
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"survey": f"{SURVEY}{STRANGER},1,0"}, f"not in the frame.*{STRANGER}"),
        ({"frame": FRAME.replace(",70,", ",,")}, f"'employees'.*in the survey.*{OTHER}"),
        ({"frame": FRAME.replace(",10,", ",,")}, f"'employees'.*offers in CBOP.*{LEGAL}"),
        ({"settings": "survey.strata = ['layer']"}, "column 'layer', but neither"),
    ],
)
def test_units_that_cannot_be_completed_are_named(build, changes, message):
    with pytest.raises(InputError, match=message):
        build([offer()], **changes).table("survey_units")


def finding(built, stage, name):
    return next(each for each in check_stage(built, stage) if each.name == name)


def test_an_unreadable_value_is_missing_for_its_own_outcome_only(build):
    offers = [
        offer(vacancies=3, zmianowosc="jedna zmiana", zgodNaTlumaczenieUA="może"),
        offer(vacancies=1, zmianowosc="inna", zgodNaTlumaczenieUA=True),
        offer(regon=OTHER, zgodNaTlumaczenieUA="może"),
    ]
    built = build(offers, "outcomes.forgotten = { field = 'x' }")
    units = built.table("cbop_units").set_index("regon")
    assert units["single_shift"].to_dict() == {LEGAL: 0.75, OTHER: 0}
    assert units["ukrainian"][LEGAL] == 1 and pd.isna(units["ukrainian"][OTHER])
    assert built.table("cbop_units", "missing_values").values.tolist() == [
        ["ukrainian", "zgodNaTlumaczenieUA", "unreadable", 2, 4, "może"]
    ]
    missing = finding(built, "cbop_units", "missing_values")
    assert not missing.passed and "UA is unreadable in 2 (66.7%), such as 'może'" in missing.message
    assert "'forgotten'" in finding(built, "cbop_units", "outcomes_listed").message


def test_the_contract_is_read_under_its_other_name(build):
    offers = [offer(), offer(), offer(rodzajUmowy="Umowa o dzieło", contract=None)]
    for each, contract in zip(offers, ("Mianowanie", "Umowa zlecenie"), strict=False):
        del each["warunkiPracyIPlacy"]["rodzajZatrudnienia"]
        each["warunkiPracyIPlacy"]["rodzajUmowy"] = contract
    built = build(offers, "estimation.outcomes = ['contract']")
    assert fates(built) == ["linked", "contract_type", "contract_type"]
    assert list(built.table("cbop_units", "offer_values")["value_contract"]) == ["Mianowanie"]


@pytest.mark.parametrize("name", ["contract", "country", "expires", "title", "offer_type"])
def test_a_vanished_field_blocks_even_a_first_quarter_until_it_is_declared(build, name):
    offers, field = [offer(nip=NIP, **{name: None})], FIELDS[name].rpartition(".")[2]
    result = finding(build(offers, "checks.blocking = []"), "offers", "rule_fields")
    assert result.blocking and not result.passed and f"{field} (for" in result.message
    declared = build(offers, f"cleaning.absent_fields = ['{field}']")
    assert finding(declared, "offers", "rule_fields").passed


def test_a_misspelt_value_in_a_rule_is_reported(build):
    built = build([offer()], "cleaning.exclude.own = { field = 'kraj', equals = 'Polsak' }")
    message = finding(built, "cbop_units", "named_values").message
    assert "cleaning.exclude.own: no offer has 'Polsak' in kraj (nearest: 'Polska')" in message


@pytest.mark.parametrize(
    ("garble", "cause"),
    [(lambda nip: nip[:6] + "0000", "check digit"), (lambda nip: nip[:8], "8 digits, not 10")],
)
def test_garbled_nips_are_refused_once_a_link_needs_them(build, garble, cause):
    frame = FRAME.replace(NIP, garble(NIP)).replace(SHARED_NIP, garble(SHARED_NIP))
    assert fates(build([offer(nip=NIP)], frame=frame)) == ["linked"]
    with pytest.raises(InputError, match=f"frame.csv, column 'nip', row 2.*not a NIP.*{cause}"):
        fates(build([offer(regon=None, nip=NIP)], frame=frame))


def test_garbled_nips_in_a_flat_table_are_refused(build):
    with pytest.raises(InputError, match="column 'NIP', row 2: '#####' is not a NIP"):
        fates(build("miejsca;nip;do;zmiany" + "\n1;#####;;" * 3, MAPPING))


OCCUPATIONS = f"regon,occupation,vacancies\n{LEGAL},5,1\n{OTHER},2,1\n{OTHER},9,1\n"
WITH_OCCUPATIONS = "inputs.occupations = 'occupations.csv'\nestimation.domains = ['occupation']\n"


def test_the_surveys_occupations_become_major_groups(build, tmp_path):
    text = f"Zawody\nREGON;Zawód;Vacancies\n{LEGAL};RPd057|522301;1\n12345675;2512;1,0\n"
    (tmp_path / "occupations.csv").write_text(f"{text}12345675;25;1\n331501;;0\n", "cp1250")
    built = build([offer()], WITH_OCCUPATIONS + "inputs.occupation_columns.occupation = 'zawód'")
    assert built.table("survey_occupations").values.tolist() == [[OTHER, "2", 2], [LEGAL, "5", 1]]
    assert built.checksums()["occupations"]
    assert "occupation" not in built.table("survey_units")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (LEGAL, STRANGER, f"'regon', row 2: 1 employer.*not in the survey.*{STRANGER}"),
        ("9,1", "9,4", f"sums of 1 employer.*REGON {OTHER} has 5 here and 2 there"),
        (f"{LEGAL},5,1\n", "", f"REGON {LEGAL} has 0 here and 1 there"),
        (",9,", ",razem,", "'occupation', row 4: 'razem' is not an occupation's code"),
        (",9,", ",09,", "'09' is not an occupation's code"),
        (",9,", ",,", "row 4: the code is missing"),
    ],
    ids=range(6),
)
def test_occupations_that_do_not_fit_the_survey_are_refused(build, tmp_path, old, new, message):
    (tmp_path / "occupations.csv").write_text(OCCUPATIONS.replace(old, new))
    with pytest.raises(InputError, match=rf"occupations\.csv.*{message}"):
        build([offer()], WITH_OCCUPATIONS).table("survey_occupations")


def test_without_that_input_occupation_can_only_be_a_column_of_the_frame(build):
    settings = "estimation.domains = ['occupation']"
    with pytest.raises(InputError, match=r"set inputs\.occupations"):
        build([offer()], settings).table("frame")
    built = build([offer()], settings, frame=FRAME.replace("size", "occupation"))
    assert list(built.table("cbop_units")["occupation"]) == ["S"]
    assert built.table("survey_occupations").empty


def test_occupied_posts_reach_the_surveys_units(build):
    survey = f"regon,weight,vacancies,occupied_posts\n{LEGAL},2,1,7\n{OTHER},0,2,60\n"
    assert list(build([offer()], survey=survey).table("survey_units")["occupied_posts"]) == [60, 7]
    with pytest.raises(InputError, match=r"'occupied_posts', row 3.*missing"):
        build([offer()], survey=survey.replace(",60", ",")).table("survey")


INGESTION = ["offers", "frame", "survey", "cleaned_offers", "cbop_units", "survey_units"]


@pytest.mark.parametrize(
    ("change", "redone"),
    [
        ("estimation.estimators = ['glm', 'nn2']\nestimation.replicates = 7", []),
        ("publication.min_employers = 9", []),
        ("outcomes.single_shift.equals = 'inna'", INGESTION[4:]),
        ("cleaning.traineeship_words = ['x']", INGESTION[3:]),
        ("inputs.survey_columns.weight = 'waga'", ["survey", "survey_units"]),
        ("estimation.outcomes = ['pay']", ["offers", *INGESTION[3:]]),
        ("estimation.domains = ['size']", INGESTION[1:]),
        ("inputs.encoding = 'cp1250'", INGESTION),
    ],
    ids=range(8),
)
def test_a_setting_redoes_only_the_stages_that_read_it(build, change, redone):
    before, after = build([offer()]), build([offer()], change)
    changed = [name for name in INGESTION if before.fingerprint(name) != after.fingerprint(name)]
    assert changed == redone
    assert before.fingerprint("estimates") != after.fingerprint("estimates")
