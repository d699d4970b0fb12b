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
