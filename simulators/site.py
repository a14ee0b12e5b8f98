"""The roads of a scenario as they are built, for traffic to drive on and sensors to see.

Positions in the simulator are metres east and north of `Site.origin_m` in the site's CRS, times are
seconds from the start of the flight, and headings are clockwise from the grid's north.
"""

from dataclasses import dataclass
from typing import Literal

from shared.arrays import Floats
from shared.messages import Direction, RoadMap


@dataclass(frozen=True, eq=False)
class Street:
    """One direction of a road between two junctions."""

    road_id: str  # of the line in `Site.road_map` that it belongs to
    direction: Direction  # along that line
    points_m: Floats  # (n, 2): the middle of its lanes, in the direction of travel
    level_m: Floats  # (n,): above the terrain; not 0 on an overpass and its ramps
    lanes: int
    lane_width_m: float
    kind: Literal["motorway", "road", "path"]


@dataclass(frozen=True, eq=False)
class Junction:
    outline_m: Floats
    level_m: float


@dataclass(frozen=True, eq=False)
class Site:
    crs: str
    origin_m: Floats
    streets: tuple[Street, ...]
    junctions: tuple[Junction, ...]
    road_map: RoadMap  # the true centrelines, in the CRS itself
    drive_on_right: bool = True
