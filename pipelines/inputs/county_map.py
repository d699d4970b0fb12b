"""Areas' boundaries from a GeoJSON file, as outlines that a page can draw."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from estimation import label
from pipelines.common.errors import InputError

SIDE = 1_000  # the longer side of the map. Outlines are in whole units, which simplifies them.


def read_outlines(path: Path) -> dict[str, str]:
    """Return an SVG path for each `code`. North is up, and the map's corner is at 0, 0."""
    areas: dict[str, list[np.ndarray]] = {}
    for number, feature in enumerate(_features(path), 1):
        code, rings = _read_feature(feature, f"{path}, feature {number}")
        areas.setdefault(code, []).extend(rings)
    points = np.concatenate([ring for rings in areas.values() for ring in rings])
    # Degrees of longitude shrink away from the equator. Larger numbers are projected already.
    is_in_degrees = (np.abs(points) <= [360, 90]).all()
    latitude = (points[:, 1].min() + points[:, 1].max()) / 2
    stretch = np.array([np.cos(np.radians(latitude)) if is_in_degrees else 1, -1])
    corner, extent = (points * stretch).min(axis=0), np.ptp(points * stretch, axis=0).max()
    if not extent:
        raise InputError(f"{path}: every boundary is the same single point.")
    return {
        code: "".join(_path((ring * stretch - corner) * SIDE / extent) for ring in rings)
        for code, rings in areas.items()
    }


def _features(path: Path) -> list[Any]:
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not GeoJSON in UTF-8: {error}.") from None
    features = content.get("features") if isinstance(content, dict) else None
    if not (features and isinstance(features, list)):
        raise InputError(f"{path} is not a GeoJSON FeatureCollection with at least one feature.")
    return features


def _read_feature(feature: Any, place: str) -> tuple[str, list[np.ndarray]]:
    properties = feature.get("properties") if isinstance(feature, dict) else None
    code = properties.get("code") if isinstance(properties, dict) else None
    if not isinstance(code, str | int | float) or not label(code).strip():
        raise InputError(f"{place}: it has no property 'code' to say which area it is.")
    try:
        kind, coordinates = feature["geometry"]["type"], feature["geometry"]["coordinates"]
        polygons = {"Polygon": [coordinates], "MultiPolygon": coordinates}[kind]
        rings = [np.array(ring, float)[:, [0, 1]] for polygon in polygons for ring in polygon]
    except (LookupError, TypeError, ValueError):
        rings = []
    if not rings or not all(ring.ndim == 2 and np.isfinite(ring).all() for ring in rings):
        raise InputError(f"{place}: its geometry is not a Polygon or MultiPolygon of numbers.")
    return label(code).strip(), rings


def _path(ring: np.ndarray) -> str:
    points = ring.round().astype(int)
    steps = np.diff(points, axis=0)
    lines = "".join(f"l{x} {y}" for x, y in steps[steps.any(axis=1)].tolist())
    return f"M{points[0, 0]} {points[0, 1]}{lines}z"
