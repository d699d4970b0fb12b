import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from estimation import SurveyDesign
from pipelines.common.process import tune_process

tune_process()  # as the command line does

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

DATA = Path(__file__).parent / "data"
REAL_DATA = Path(os.environ.get("WAKAT_REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def real_data():
    if not (REAL_DATA / "admin.csv").exists():
        pytest.skip("The real data is not distributed; point WAKAT_REAL_DATA at it.")
    return REAL_DATA


@pytest.fixture(scope="session")
def admin(real_data):
    return pd.read_csv(real_data / "admin.csv", dtype={"region": str})


@pytest.fixture(scope="session")
def jvs(real_data):
    return pd.read_csv(real_data / "jvs.csv", dtype={"region": str})


@pytest.fixture
def donors():
    return pd.read_csv(DATA / "small_nonprob.csv")


@pytest.fixture
def survey():
    return pd.read_csv(DATA / "small_survey.csv")


@pytest.fixture
def design(survey):
    return SurveyDesign(survey, weights="weight", strata=["stratum"])
