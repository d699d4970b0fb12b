"""Synthetic counties: six in each of Poland's regions, on the map of an invented country."""

from typing import Any

import numpy as np
import pandas as pd

from pipelines.countries.country import Country

REGIONS = Country.model_validate({"code": "PL"}).regions
IN_A_REGION = 6
_ACROSS, _DOWN = 3, 2  # a region's counties; the regions lie four by four
_POINTS_ON_A_SIDE = 6


def _name(number: int) -> str:
    """Each region's first county is a city. As in Poland, some names occur in two regions."""
    if number % IN_A_REGION == 0:
        return f"m. Syntetyczne {1 + number // IN_A_REGION}"
    return f"syntetyczny {number % 90}"


COUNTIES = pd.DataFrame(
    [
        (f"{region}{1 + place:02}", region, _name(IN_A_REGION * row + place))
        for row, region in enumerate(REGIONS)
        for place in range(IN_A_REGION)
    ],
    columns=["county", "region", "name"],
)


def boundaries() -> dict[str, Any]:
    """Return the counties as GeoJSON. They are the squares of a grid that has been bent."""
    steps = np.arange(_POINTS_ON_A_SIDE) / _POINTS_ON_A_SIDE
    side = np.concatenate([steps, 1 + 1j * steps, 1 + 1j - steps, 1j - 1j * steps, [0]])
    features = []
    for number, code in enumerate(COUNTIES["county"]):
        region, place = divmod(number, IN_A_REGION)
        x = side.real + _ACROSS * (region % 4) + place % _ACROSS
        y = side.imag + _DOWN * (region // 4) + place // _ACROSS
        east = x + 0.6 * np.sin(0.6 * y) + 0.14 * np.sin(2.9 * y + 1.3 * x) + 0.04 * np.sin(9 * y)
        north = y + 0.4 * np.sin(0.5 * x) + 0.14 * np.sin(2.3 * x + 1.1 * y) + 0.04 * np.sin(8 * x)
        ring = np.column_stack([0.5 * east, 0.6 * north]).round(3).tolist()
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {"code": code}, "geometry": geometry})
    return {"type": "FeatureCollection", "name": "Synthetic counties", "features": features}
