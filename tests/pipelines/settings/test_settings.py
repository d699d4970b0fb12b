import itertools
import re
import tomllib

import pytest

from estimation.options import Options
from pipelines.common.errors import SettingsError
from pipelines.settings.methods import PAPER_ESTIMATORS
from pipelines.settings.project import Settings, load_settings
from pipelines.settings.templates import template_text

TEMPLATE = template_text()
ENABLED = re.sub(r"(?m)^# (?=\[|\w+ = )", "", TEMPLATE)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "wakat.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "wakat.toml")

    return load


def test_the_template_loads_and_paths_are_relative_to_it(load, tmp_path):
    settings = load(TEMPLATE)
    assert (list(settings.methods), settings.headline) == (
        ["bridged", *PAPER_ESTIMATORS],
        "bridged",
    )
    assert settings.root == tmp_path / "warehouse"


def test_the_template_shows_every_key_and_loads_with_all_of_them(load):
    settings = load(ENABLED)
    assert settings.given().keys() == Settings.model_fields.keys() - {"register"}  # see its presets
    for name, section in settings.given().items():
        if isinstance(section, Options):
            assert tomllib.loads(ENABLED)[name].keys() == type(section).model_fields.keys()
    new = {"exclude", "last_day", "traineeship_titles"}
    for name in ("cleaning", "checks", "publication"):
        shown, default = (getattr(each, name) for each in (settings, Settings()))
        assert shown.model_dump(exclude=new) == default.model_dump(exclude=new)


def test_the_template_explains_every_key():
    """In a comment on its own line, or under a comment that covers the lines that follow."""
    lines = ENABLED.splitlines()
    keys = [(above, line) for above, line in itertools.pairwise(lines) if re.match(r"\w+ = ", line)]
    following = dict(itertools.pairwise(lines))
    unexplained = [
        line
        for above, line in keys
        if not re.search(r"\s# \S", line)
        and not (above.startswith("# ") or following.get(line, "").startswith("#   "))
    ]
    assert len(keys) > 100 and unexplained == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1250", "iso-8859-2"])
def test_as_windows_saves_it(load, encoding):
    assert load(ENABLED.replace("\n", "\r\n"), encoding) == load(ENABLED)


def test_credentials_are_in_no_repr_or_provenance(load):
    settings = load("cbop.partner = 'Tajny'\nalerts.webhook = 'http://127.0.0.1/Tajny'")
    assert "Tajny" not in f"{settings!r} {settings.affecting_figures()}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("warehose = 'w'", "unknown key 'warehose'. Did you mean 'warehouse'"),
        ("estimation.replicate = 5", "estimation.*Did you mean 'replicates'"),
        ("outcomes.a.feld = 'x'", "Did you mean 'field'"),
        ("estimators.glm.familly = 'poisson'", "estimators.glm.*Did you mean 'family'"),
        ("estimation.outcomes = ['ukranian']", "Did you mean 'ukrainian'"),
        ("estimation.estimators = ['pmm_c']", "Did you mean 'pmm_"),
        ("estimation.headline = 'npar'", "'npar' is not estimated"),
        ("estimation.donor_links = ['glm']", "not a matching estimator"),
        ("estimation.covariates = 'Region'", "lower case"),
        ("estimation.covariates = 'log(offers)'", "'offers' is one of wakat's own columns"),
        ("estimation.population_size = { 2022q2 = 5 }", "like 2022Q2"),
        ("estimation.confidence = 95", "estimation: confidence"),
        ("inputs.survey_columns = { weights = 'waga' }", "Did you mean 'weight'"),
        ("inputs.categories = ['privte']", "Did you mean 'private'"),
        ("cleaning.traineeship_words = ['']", "traineeship_words.*blank"),
        ("outcomes.a = { field = 'danePracodawcy.email' }", "personal data"),
        ("outcomes.a = { field = 'x', equals = 'y', at_least = 1 }", "one test"),
        ("outcomes.a = {}", "exactly one of"),
        ("cbop.url = 'http://cbop.invalid/oferta'", "must start with https"),
        ("cbop.calls_per_night = 21", "calls_per_night"),
        ("cbop.partner = ['Tajny']", "cbop: partner"),
        ("cbop.partner = Tajny", "not valid TOML.*line 1"),
        ("cbop.partner = “Tajny”", "straight quotes"),
        ('warehouse = "C:\\dane"', "Write paths with /"),
        ("first_quarter = '2022Q3'\nlast_quarter = '2022Q2'", "after last_quarter"),
        ("format = 2", "newer wakat"),
        pytest.param("#" * 2**21, "limit of 1 MiB", id="large"),
        pytest.param("a = " + "[" * 5000, "limit of 32", id="deep"),
        pytest.param(
            "".join(f"[[outcomes.a{'.none_of' * depth}]]\n" for depth in range(1, 300)),
            "limit of 32",
            id="deep condition",
        ),
        pytest.param(f"estimation.covariates = '{'x + ' * 2000}x'", "limit", id="long formula"),
    ],
)
def test_a_mistake_gives_one_line_with_the_file_and_the_cause(load, text, message):
    with pytest.raises(SettingsError, match=rf"wakat\.toml.*{message}") as raised:
        load(text)
    assert "\n" not in str(raised.value) and "Tajny" not in str(raised.value)


def test_a_formula_cannot_run_python(load, tmp_path):
    marker = tmp_path / "marker"
    with pytest.raises(SettingsError, match="covariates"):
        load(f"estimation.covariates = \"I(open('{marker}', 'w'))\"")
    assert not marker.exists()
