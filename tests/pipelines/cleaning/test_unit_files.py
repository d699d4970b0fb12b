"""The frame and the survey file."""

import pandas as pd
import pytest

from pipelines.cleaning import identifiers
from pipelines.cleaning.unit_files import read_frame, read_survey
from pipelines.common.errors import InputError
from pipelines.settings.project import Settings

FRAME = """\
regon,nip,region,nace,size,private,employees
012345675,5260250274,02,D,S,1,7
12345678512347,1234563218,14,E,L,0,12345
000331501,,04,C,L,1,48
"""
FROM_EXCEL = """\
Operat
REGON;NIP;Region;NACE;Size;Private;Pracujący
12345675;526-025-02-74;2;d;s ;TAK;7
12345678512347;PL1234563218;14;E;L;NIE;12 345
331501;;4; C;l;TAK;48,0
"""
SURVEY = "regon,weight,vacancies\n012345675,2.5,0\n12345678500000,1,3\n"


@pytest.fixture
def load(tmp_path):
    def load(kind, text, estimation=None, **inputs):
        (path := tmp_path / f"{kind}.csv").write_text(text, "cp1250")
        settings = Settings(inputs=inputs, estimation=estimation or {})
        {"frame": read_frame, "survey": read_survey}[kind](path, settings, tmp_path)
        return pd.read_parquet(tmp_path / f"{kind}.parquet").drop(columns="row")

    return load


def test_a_frame_saved_by_a_spreadsheet_is_the_clean_one(load):
    clean = load("frame", FRAME)
    assert list(clean["regon"]) == ["012345675", "12345678512347", "000331501"]
    assert list(clean["region"]) == ["02", "14", "04"]
    found = load("frame", FROM_EXCEL, frame_columns={"employees": "pracujący"})
    pd.testing.assert_frame_equal(found, clean)


def test_merged_and_declared_categories(load):
    frame = load("frame", FRAME, merge={"nace": {"D.E": ["d", "E"]}}, categories=["private"])
    assert list(frame["nace"]) == ["D.E", "D.E", "C"]
    assert list(frame["private"]) == ["1", "0", "1"]


def test_a_survey(load):
    text = "Regon;Waga;Vacancies\n12345675;2,5;0\n123456785;1;3,0\n"
    expected = {"weight": [2.5, 1], "vacancies": [0, 3], "regon": ["012345675", "123456785"]}
    assert load("survey", SURVEY).to_dict("list") == expected
    assert load("survey", text, survey_columns={"weight": "waga"}).to_dict("list") == expected


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("frame", "12345678512347", '"1,23E+13"', "'regon', row 3: '1,23E.13'.*scientific"),
        ("frame", "5260250274", "5.26E+09", "'nip', row 2.*scientific"),
        ("frame", "000331501", "331502", "row 4: '331502' is not a REGON"),
        ("frame", "000331501", "", "row 4: '' is not a REGON"),
        ("frame", "000331501", "12345675", "012345675 is in both row 2 and row 4"),
        ("frame", ",48", ",10-49", "'employees', row 4: '10-49' is not a number"),
        ("survey", "2.5", "-1", "'weight', row 2: a weight must be positive"),
        ("survey", "2.5", "", "'weight', row 2.*missing"),
        ("survey", ",3", ",-3", "'vacancies', row 3.*0 or more"),
        ("survey", ",3", ",0.5", "'vacancies', row 3.*whole number"),
    ],
)
def test_bad_values_are_named(load, kind, old, new, message):
    with pytest.raises(InputError, match=message):
        load(kind, {"frame": FRAME, "survey": SURVEY}[kind].replace(old, new))


def test_an_unknown_code_that_lost_its_zeros_is_not_fitted_as_a_number(load):
    text = FROM_EXCEL.replace("Region", "County").replace("Pracujący", "Employees")
    with pytest.raises(InputError, match=r"'county'.*may be codes"):
        load("frame", text, {"covariates": "county"})
    as_codes = load("frame", text, {"covariates": "county"}, categories=["county"])
    assert list(as_codes["county"]) == ["2", "14", "4"]
    assert list(load("frame", text, {"covariates": "I(county)"})["county"]) == [2, 14, 4]


@pytest.mark.parametrize(("name", "typed", "read"), [("size", "s", "S"), ("region", "2", "02")])
def test_a_formula_must_spell_a_category_as_it_is_read(load, name, typed, read):
    with pytest.raises(InputError, match=f"write '{typed}' as '{read}'"):
        load("frame", FROM_EXCEL, {"covariates": f"I({name} == '{typed}')", "estimators": "glm"})
    assert load("frame", FRAME, {"covariates": f"I({name} == '{read}')"})[name][0] == read


def test_identifiers_keep_their_rows_when_they_are_read_in_slices(load, monkeypatch):
    monkeypatch.setattr(identifiers, "_ROWS_AT_ONCE", 2)
    frame = load("frame", FROM_EXCEL, frame_columns={"employees": "pracujący"})
    assert list(frame["regon"]) == ["012345675", "12345678512347", "000331501"]
    assert list(frame["nip"].fillna("")) == ["5260250274", "1234563218", ""]
    with pytest.raises(InputError, match="012345675 is in both row 2 and row 4"):
        load("frame", FRAME.replace("000331501", "12345675"))
