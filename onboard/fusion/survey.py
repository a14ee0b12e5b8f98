"""What the recent tracks say about the roads in view: their lanes, and who queues on them."""

from itertools import compress

import numpy as np
import shapely

from onboard.fusion.files import IN_LINE_M
from onboard.fusion.history import History
from onboard.fusion.observing import place
from onboard.fusion.queues import find_queued
from onboard.roads.derived import DerivedRoads
from onboard.roads.flow import Flow
from onboard.roads.lanes import Carriageway, fit_carriageways, nominal_carriageways, stated_lanes
from shared.arrays import Floats
from shared.roads.line import RoadLine
from shared.roads.network import RoadNetwork

EVIDENCE_BEYOND_M = 50.0
# Nobody parks on a road this fast.
NO_PARKING_KMH = 70.0
_ALIGNED_COS = np.cos(np.radians(20))


class Survey:
    def __init__(self, mapped: RoadNetwork | None, drive_on_right: bool) -> None:
        """With no mapped roads, roads are derived from the tracks."""
        self.queued: dict[int, Floats] = {}
        self._roads = mapped or DerivedRoads()
        self._drive_on_right = drive_on_right
        self._fitted: dict[RoadLine, list[Carriageway]] = {}

    def update(self, histories: list[History], area: shapely.Geometry) -> list[str]:
        """Takes in the tracks so far, and returns the ids of derived roads that they refute."""
        around = area.buffer(EVIDENCE_BEYOND_M, quad_segs=1)
        ends_m = np.array([each.xy_m[[0, -1]] for each in histories]).reshape(-1, 2, 2)
        near = shapely.contains_xy(around, ends_m[..., 0], ends_m[..., 1]).any(axis=1)
        histories = list(compress(histories, near))
        driven = [history.way for history in histories if history.moved]
        self.queued = find_queued(histories, Flow.joined(driven), self._drive_on_right)
        waiting = [
            Flow.standing(history.track.id, history.xy_m[-1], heading)
            for history in histories
            if (heading := self.queued.get(history.track.id)) is not None and heading.any()
        ]
        flow = Flow.joined(driven + waiting).thinned()
        refuted = self._roads.retrace(flow) if isinstance(self._roads, DerivedRoads) else []

        self._fitted = {}
        fitted = fit_carriageways(self.carriageways(area), flow)
        for way in fitted:
            self._fitted.setdefault(way.line, []).append(way)
        self.queued |= _standing_on_mapped_lanes(histories, fitted, self.queued)
        return refuted

    def carriageways(self, area: shapely.Geometry) -> list[Carriageway]:
        return [
            way
            for line in self._roads.near(area)
            for way in self._fitted.get(line) or nominal_carriageways(line, self._drive_on_right)
        ]

    def fix(self, road_ids: set[str]) -> None:
        """Derived roads that settled observations name must not change any more."""
        if isinstance(self._roads, DerivedRoads):
            self._roads.fix(road_ids)


def _standing_on_mapped_lanes(
    histories: list[History], ways: list[Carriageway], queued: dict[int, Floats]
) -> dict[int, Floats]:
    """A road file that states its lanes shows a standing vehicle to be traffic all by itself."""
    rest = [each for each in histories if each.standing_speed and each.track.id not in queued]
    if not rest:
        return {}
    xy_m, axis = np.array([each.xy_m[-1] for each in rest]), np.array([each.axis for each in rest])
    placed = place(ways, xy_m, axis, np.zeros(len(rest), bool), np.zeros(len(rest)))
    found = {}
    for row in np.flatnonzero(placed.way >= 0).tolist():
        way = ways[placed.way[row]]
        road, lanes = way.line.road, way.lanes
        tangent = way.line.at(placed.along_m[row : row + 1])[1][0]
        from_edge_m = lanes.half_m - abs(placed.left_m[row] - lanes.centre_m)
        in_lane = stated_lanes(road) and from_edge_m > lanes.width_m / 2 - IN_LINE_M / 1.5
        if abs(tangent @ axis[row]) > _ALIGNED_COS and (
            in_lane or (road.maxspeed_kmh or 0) >= NO_PARKING_KMH
        ):
            found[rest[row].track.id] = placed.heading[row]
    return found
