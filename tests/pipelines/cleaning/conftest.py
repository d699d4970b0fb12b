import json

import pytest

from pipelines.common.periods import Quarter
from pipelines.settings.project import load_settings
from pipelines.stages.lists import period_build
from tests.pipelines.cleaning.examples import FRAME, SETTINGS, SURVEY


@pytest.fixture
def build(tmp_path):
    def build(offers, settings="", frame=FRAME, survey=SURVEY):
        if isinstance(offers, str):
            (tmp_path / "2022Q2.csv").write_text(offers, "cp1250")
        else:
            offers = [
                {"hash": str(number)} | each if isinstance(each, dict) else each
                for number, each in enumerate(offers)
            ]
            (tmp_path / "2022Q2.json").write_text(json.dumps(offers))
        (tmp_path / "frame.csv").write_text(frame)
        (tmp_path / "survey.csv").write_text(survey)
        (tmp_path / "wakat.toml").write_text(SETTINGS + settings, "utf-8")
        return period_build(load_settings(tmp_path / "wakat.toml"), Quarter(2022, 2))

    return build
