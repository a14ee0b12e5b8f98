"""Facts as plain values, and as text."""

from typing import Any

import numpy as np

from shared.arrays import Floats
from shared.coordinates import WGS84, transform
from shared.timescale import SECOND_NS, to_iso

Facts = dict[str, Any]

_LABELS = {
    "crs": "CRS",
    "extent": "extent (x, y to x, y)",
    "lon_lat": "extent (lon, lat to lon, lat)",
    "size_px": "size (px)",
    "pixel_m": "pixel size (m)",
    "above_ground_m": "height above ground (m)",
    "interval_s": "interval (s)",
    "duration_s": "duration (s)",
    "rate_hz": "frames per second",
    "overlap_percent": "overlap with the next (%)",
    "points_per_m2": "point density (per m2)",
}


def span(start_ns: int, end_ns: int) -> Facts:
    duration_s = round((end_ns - start_ns) / SECOND_NS, 3)
    return {"start": to_iso(start_ns), "end": to_iso(end_ns), "duration_s": duration_s}


def extent(points: Floats, crs: str) -> Facts:
    box = np.array([points.min(axis=0), points.max(axis=0)])
    corners = np.array([(x, y) for x in box[:, 0] for y in box[:, 1]])
    degrees = transform(corners, crs, WGS84)
    lon_lat = {"lon_lat": np.r_[degrees.min(axis=0), degrees.max(axis=0)].round(6).tolist()}
    if crs == WGS84:
        return lon_lat
    return {"crs": crs, "extent": box.ravel().round(1).tolist()} | lon_lat


def as_text(facts: dict[str, Any]) -> str:
    lines = []
    for section, content in facts.items():
        lines.append(section.capitalize() if section != "lidar" else "LiDAR")
        if isinstance(content, list):
            lines += [f"  - {text}" for text in content] or ["  none"]
        else:
            for key, value in content.items():
                lines.append(f"  {_LABELS.get(key, key.replace('_', ' ')):31}{_value(value)}")
    return "\n".join(lines).encode(errors="replace").decode()


def _value(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "nothing"
    return "unknown" if value is None else str(value)[:100]
