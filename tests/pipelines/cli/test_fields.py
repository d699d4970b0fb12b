import json
import re

import pytest
from click.testing import CliRunner

from pipelines.cli.commands.office import fields
from pipelines.common.errors import InputError

SECRETS = ["Sekretna", "600 100 200", "example.org", "Kowalska", "Anię", "5260250274"]


def offer(number):
    return {
        "hash": str(number),
        "czyWazna": number > 0,
        "nieuzywane": None,
        "danePracodawcy": {
            "regon": str(number),
            "nip": "5260250274",
            "nowePole": "Sekretna",
            "powiat": "m. Nowy Sącz",
            "ulica": "Sekretna",
            "nrKraz": "Sekretna",
        },
        "warunkiPracyIPlacy": {
            "stanowisko": "Kierowca, Sekretna",
            "zakresObowiazkow": "Sekretna",
            "zmianowosc": ["jedna zmiana", "inna\x1b[2J", None, "tel. 600 100 200"][number % 4],
            "zawod": f"Pomocnik Kucharza {number % 2}",
            "trybPracy": "zdalna",
        },
        "wymagania": {"wymaganiaKonieczne": {"jezyki": ["angielski", "niemiecki"][: number % 3]}},
        "pozostaleDane": {
            "a": "kadry@example.org",
            "b": "Anna Kowalska",
            "c": "pytać o Anię" if number == 3 else None,
            "d": 600100200,
            "e": [{"osoba": "Sekretna"}],
        },
    }


@pytest.fixture
def listed(tmp_path):
    def listed(*arguments, settings=""):
        (config := tmp_path / "wakat.toml").write_text(
            f"inputs.offers = '{{quarter}}.*'\n{settings}"
        )
        arguments = ["2022Q2", *arguments, "--config", config]
        return CliRunner().invoke(fields, arguments, catch_exceptions=False).output

    return listed


def test_fields_are_listed_with_their_fullness_and_only_safe_values(listed, tmp_path):
    (tmp_path / "2022Q2.json").write_text(json.dumps([offer(number) for number in range(12)]))
    text = re.sub(" +", " ", listed())
    for line in (
        "danePracodawcy.powiat 100.0% m. Nowy Sącz (12)",
        "warunkiPracyIPlacy.zawod 100.0% Pomocnik Kucharza 0 (6)",
        "czyWazna 100.0% true (11); false (1)",
        "nieuzywane 0.0% (empty in every offer)",
        "warunkiPracyIPlacy.zmianowosc 75.0% jedna zmiana (3); inna [2J (3); and 1 more",
        "warunkiPracyIPlacy.trybPracy 100.0% zdalna (12)",
        "warunkiPracyIPlacy.stanowisko 100.0% (not shown",
        "wymaganiaKonieczne.jezyki 66.7% a list: angielski (8); niemiecki (4)",
    ):
        assert line in text
    assert [secret for secret in (*SECRETS, "600100200") if secret in text] == []
    assert "czyWazna" not in listed("JEZYKI") and "Sekretna" not in listed("stanowisko")
    with pytest.raises(InputError, match="Did you mean 'zmianowosc'"):
        listed("zmianowsc")


def test_a_flat_table_is_listed_too(listed, tmp_path):
    rows = "".join(f"{number};2;Sekretna;Sekretna;zdalna\n" for number in range(6))
    (tmp_path / "2022Q2.csv").write_text(f"REGON;Miejsca;Kto;zakresObowiazkow;Tryb\n{rows}")
    mapping = "inputs.offer_columns = { regon = 'REGON', vacancies = 'Miejsca', title = 'Kto' }"
    text = re.sub(" +", " ", listed(settings=mapping))
    assert "vacancies 100.0% 2 (6)" in text and "tryb 100.0% zdalna (6)" in text
    assert "Sekretna" not in text
