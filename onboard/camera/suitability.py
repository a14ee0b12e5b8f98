"""Refuses, before any long work, a flight that could give no result."""

from collections.abc import Iterable

import numpy as np
import shapely

from onboard.camera.picture import develop
from onboard.camera.placement import pixel_size_m, stated_points, working_crs
from shared.arrays import Floats
from shared.errors import InputError
from shared.messages import CameraFrame, RoadMap
from shared.roads.network import RoadNetwork

# Only a frame's extent matters here, so it is decoded as coarsely as it can be.
_COARSE_GSD_M = 0.2
_MIN_ROAD_IN_VIEW_M = 5.0


def check_flight(name: str, frames: Iterable[CameraFrame], road_map: RoadMap | None) -> None:
    """Reads frames until one is usable and, given roads, shows one of them."""
    fault = "it holds no frame"
    crs, roads, seen = None, None, []
    for frame in frames:
        try:
            crs = crs or working_crs(frame)
            picture = develop(frame, pixel_size_m(frame, crs), _COARSE_GSD_M)
        except InputError as error:
            fault = str(error)
            continue
        if road_map is None:
            return
        roads = roads or RoadNetwork.from_map(road_map, crs)
        seen.append(stated_points(frame, crs, picture.corners))
        footprint = shapely.Polygon(seen[-1])
        lines = [line.geometry for line in roads.near(footprint)]
        if shapely.length(shapely.intersection(lines, footprint)).sum() > _MIN_ROAD_IN_VIEW_M:
            return
        if crs is None:  # where later plain frames lie is not known yet
            break
    if road_map is None or roads is None:
        raise InputError(f"no frame of {name} is usable: {fault}")
    points = np.vstack([road.points for road in road_map.roads])
    remedy = (
        "give a road file of this place, check both CRSs, or leave out --roads"
        if crs
        else "for frames with no georeference give roads in metres from the first frame's "
        "top-left corner (y negative), or leave out --roads"
    )
    raise InputError(
        f"the roads of {road_map.source} do not overlap the flight: they span "
        f"{_extent(points, road_map.crs)} and the frames span {_extent(np.vstack(seen), crs)}; "
        + remedy
    )


def _extent(points: Floats, crs: str | None) -> str:
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    where = f"in {crs[:60]}" if crs else "with no CRS"
    return f"x {west:.8g} to {east:.8g}, y {south:.8g} to {north:.8g} {where}"
