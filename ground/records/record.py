"""A published row with its place."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from shapely.geometry import mapping

from ground.store import StoredFlight
from shared.arrays import Floats
from shared.coordinates import WGS84, transform

Value = str | int | float | bool | None
DEGREE_DECIMALS = 7  # about a centimetre
METRE_DECIMALS = 2
METRES_PER_DEGREE = 111_319.49  # on the equator of the sphere that web maps draw


@dataclass(frozen=True)
class Record:
    values: dict[str, Value]
    # In WGS 84 or, for a flight with no georeference, in the metres of its first frame.
    shape: shapely.Geometry | None
    flights: tuple[StoredFlight, ...]  # several where flights saw one road; none before take-off
    other_shapes: dict[str, shapely.Geometry | None] = field(default_factory=dict)

    @property
    def georeferenced(self) -> bool:
        return all(each.flight.crs is not None for each in self.flights)

    @property
    def simulated(self) -> bool:
        return any(each.flight.simulated for each in self.flights)

    @property
    def origin(self) -> dict[str, Value]:
        return {
            "aircraft": "+".join(dict.fromkeys(each.aircraft for each in self.flights)),
            "flight": "+".join(each.flight.id for each in self.flights) or None,
            "simulated": self.simulated,
        }

    def on_globe(self, shape: shapely.Geometry | None) -> shapely.Geometry | None:
        """In degrees. A flight with no georeference lies beside 0° N 0° E, true to scale."""
        if shape is None or self.georeferenced:
            return shape
        return shapely.transform(
            shape, lambda xy: np.round(xy / METRES_PER_DEGREE, DEGREE_DECIMALS)
        )


def published_points(xy_m: Floats, crs: str | None) -> Floats:
    if crs is None or not len(xy_m):
        return np.round(xy_m, METRE_DECIMALS)
    return np.round(transform(xy_m, crs, WGS84), DEGREE_DECIMALS)


def published_shape(shape_m: shapely.Geometry, crs: str | None) -> shapely.Geometry | None:
    """None for a shape that has no place in its CRS."""
    points = published_points(shapely.get_coordinates(shape_m), crs)
    if not len(points) or not np.isfinite(points).all():
        return None
    return shapely.transform(shape_m, lambda _: points)


def position_values(xy_m: Floats, crs: str | None) -> list[dict[str, Value]]:
    """The four columns that give a position, for each point."""
    degrees = published_points(xy_m, crs) if crs else np.full_like(xy_m, np.nan)
    return [
        {
            "lon": rounded(lon, DEGREE_DECIMALS),
            "lat": rounded(lat, DEGREE_DECIMALS),
            "x_m": rounded(x_m, METRE_DECIMALS),
            "y_m": rounded(y_m, METRE_DECIMALS),
        }
        for lon, lat, x_m, y_m in np.hstack([degrees, xy_m]).tolist()
    ]


def rounded(value: float | None, decimals: int) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return round(value, decimals) + 0.0  # the sum turns -0.0 into 0.0


def geometry(shape: shapely.Geometry | None) -> dict[str, Any] | None:
    return None if shape is None else dict(mapping(shape))


def feature(shape: shapely.Geometry | None, properties: Mapping[str, Value]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": geometry(shape), "properties": properties}
