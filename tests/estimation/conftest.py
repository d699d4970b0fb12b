import numpy as np
import pandas as pd
import pytest
from scipy.special import expit


def _units(rng, size, shift):
    return pd.DataFrame(
        {
            "x": rng.normal(shift, 1, size),
            "z": rng.integers(0, 4, size).astype(float),
            "g": rng.permutation(np.resize(["a", "b", "c"], size)),
            "v": rng.integers(1, 6, size).astype(float),
        }
    )


@pytest.fixture
def few_donors():
    """Small enough for brute force. `z` and `g` alone make nearly every match a tie."""
    rng = np.random.default_rng(0)
    units = _units(rng, 90, -0.3)
    signal = 0.6 * units["x"] + 0.2 * units["z"] - 0.4 * (units["g"] == "b")
    return units.assign(
        y=1 + 2 * signal + rng.normal(size=90),
        b=rng.binomial(1, expit(signal)),
        c=rng.poisson(np.exp(signal)),
        w=rng.uniform(0.5, 2, 90),
    )


@pytest.fixture
def few_units():
    rng = np.random.default_rng(1)
    return _units(rng, 60, 0).assign(weight=rng.uniform(10, 40, 60), stratum=np.arange(60) % 2)


@pytest.fixture(scope="session")
def population():
    """Synthetic. `g` raises y, and x raises both y and the chance of being a donor."""
    rng, size = np.random.default_rng(2), 20_000
    units = pd.DataFrame(
        {
            "id": np.arange(size),
            "x": rng.normal(2, 1, size),
            "g": rng.choice(["a", "b", "c"], size),
            "v": rng.integers(1, 6, size).astype(float),
        }
    )
    y = units["x"] + (units["g"] == "b") + rng.normal(size=size)
    return units.assign(
        y=y,
        b=1.0 * (y > 2.5),
        grade=np.array(["low", "middle", "high"])[np.digitize(y, [1.5, 3])],
        pay=np.exp(8 + y / 4),
        chance=expit(0.5 * units["x"] - 4),
    )


@pytest.fixture(scope="session")
def draw(population):
    """Draws about 1,000 donors, and a simple random survey that lacks the outcomes."""

    def draw(seed, units=500):
        rng = np.random.default_rng(seed)
        donors = population[rng.random(len(population)) < population["chance"]]
        survey = population[["id", "x", "g", "v"]].sample(units, random_state=rng)
        return donors, survey.assign(weight=len(population) / units)

    return draw
