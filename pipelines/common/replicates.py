"""Bootstrap replicates as releases store them.

They serve only to correlate two quarters, so each figure's are scaled to fill two bytes apiece.
That moves a correlation by less than one in a million.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_LARGEST, _FAILED = 2**15 - 1, -(2**15)


def packed(deviations: NDArray[np.float64]) -> list[bytes]:
    usable = np.isfinite(deviations)
    values = np.where(usable, deviations, 0)
    largest = np.abs(values).max(axis=1, keepdims=True)
    scaled = np.rint(values / np.where(largest > 0, largest, 1) * _LARGEST)
    return [row.tobytes() for row in np.where(usable, scaled, _FAILED).astype("<i2")]


def unpacked(stored: Iterable[bytes]) -> NDArray[np.float64]:
    """Return a matrix of figures by replicates."""
    rows = list(stored)
    values = np.frombuffer(b"".join(rows), "<i2").reshape(len(rows), -1)
    return np.where(values == _FAILED, np.nan, values)
