"""Whether roads, frames and points are of the same place."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import shapely

from onboard.lidar.georeference import PointPlacer
from onboard.navigation.poses import PoseBuffer
from shared.arrays import Floats
from shared.coordinates import extent_text, transform
from shared.errors import InputError
from shared.messages import FlightStart, Navigation, PointBatch, RoadMap, SensorMessage
from shared.roads.network import RoadNetwork

_MIN_ROAD_IN_VIEW_M = 5.0
# So many points outline a batch well enough.
_OUTLINE_POINTS = 1000


@dataclass(frozen=True)
class SeenGround:
    time_ns: int
    crs: str | None
    area: shapely.Geometry


def ground_in_scans(name: str, messages: Iterable[SensorMessage]) -> Iterator[SeenGround]:
    """The ground of each batch of points. Raises InputError if none can be placed."""
    faults: list[str] = []
    usable = False
    for batch in placed_batches(messages, faults):
        if len(points := batch.points):
            usable, step = True, len(points) // _OUTLINE_POINTS + 1
            sample = shapely.multipoints(np.column_stack([points.x_m[::step], points.y_m[::step]]))
            # A slow drone's batch is a sliver, which no length of road would fit into.
            area = sample.convex_hull.buffer(_MIN_ROAD_IN_VIEW_M, quad_segs=1)
            yield SeenGround(batch.time_ns, batch.crs, area)
    if not usable:
        raise InputError(f"{name} has no usable LiDAR data: {'; '.join(faults) or 'it holds none'}")


def roads_missed(road_map: RoadMap, seen: Iterable[SeenGround], what: str) -> str | None:
    """Reads on until a road is in view. If none ever is, says where both lie."""
    roads, crs = None, None
    boxes: list[tuple[float, ...]] = []
    for ground in seen:
        if roads is None or ground.crs != crs:
            roads, crs, boxes = RoadNetwork.from_map(road_map, ground.crs), ground.crs, []
        lines = [line.geometry for line in roads.near(ground.area)]
        if shapely.length(shapely.intersection(lines, ground.area)).sum() > _MIN_ROAD_IN_VIEW_M:
            return None
        boxes.append(ground.area.bounds)
    points = np.vstack([road.points for road in road_map.roads])
    remedy = (
        "give a road file of this place, check both CRSs, or leave out --roads"
        if crs
        else "for frames with no georeference give roads in metres from the first frame's "
        "top-left corner (y negative), or leave out --roads"
    )
    return (
        f"the roads of {road_map.source} do not overlap the {what}: they span "
        f"{extent_text(points, road_map.crs)} and the {what} span "
        f"{extent_text(np.reshape(boxes, (-1, 2)), crs)}; {remedy}"
    )


def points_missed(frames: Iterable[SeenGround], corners_m: Floats, crs: str) -> str | None:
    """Reads on until a frame meets the box round a cloud. If none does, says where both lie."""
    cloud, boxes, frames_crs = shapely.box(*corners_m.ravel()), [], None
    for ground in frames:
        frames_crs = ground.crs
        outline_m = transform(shapely.get_coordinates(ground.area), ground.crs or crs, crs)
        if np.isfinite(outline_m).all() and shapely.Polygon(outline_m).intersects(cloud):
            return None
        boxes.append(ground.area.bounds)
    return (
        "the frames and the points show different places, so no vehicle is seen by both: the "
        f"frames span {extent_text(np.reshape(boxes, (-1, 2)), frames_crs)} and the points "
        f"{extent_text(corners_m, crs)}; check that they are of one flight, and both CRSs"
    )


def placed_batches(messages: Iterable[SensorMessage], faults: list[str]) -> Iterator[PointBatch]:
    poses = PoseBuffer()
    placer = PointPlacer(poses)
    for message in chain(messages, [FlightStart()]):
        if isinstance(message, Navigation):
            poses.add(message)
        if isinstance(message, FlightStart):
            yield from placer.finish()
            faults += placer.warnings()
            poses = PoseBuffer()
            placer = PointPlacer(poses)
        else:
            yield from [message] if isinstance(message, PointBatch) else placer.step(message)
