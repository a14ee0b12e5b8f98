"""A small site with traffic at steady speeds, and flights over it."""

from dataclasses import dataclass

import cv2
import numpy as np
import shapely

from shared.coordinates import unit_vectors
from shared.messages import VEHICLE_CLASSES, FlightStart, PointBatch, Road, RoadMap
from simulators.exposure import Exposure
from simulators.mission import Mission
from simulators.site import Site, Street
from simulators.specs import Landscape, Platform
from simulators.vehicles import Fleet, States

CRS = "EPSG:25832"
# Far from the zone's middle, where the grid's north is two degrees off true north.
ORIGIN_M = np.array([700_000.0, 5_400_000.0])
START_NS = 1_715_938_200_000_000_000
ROUTE_M = np.array([[-2000.0, 0], [2000, 0]])
BRIDGE_LEVEL_M = 6.5
SIZES_M = {
    "car": (4.4, 1.8, 1.45),
    "van": (5.9, 2.0, 2.5),
    "truck": (16.5, 2.55, 3.9),
    "bus": (12, 2.55, 3.2),
    "other": (2.2, 0.8, 1.3),
}
STEADY = {
    "turbulence": 0,
    "crab_deg": 0,
    "position_error_m": 0,
    "attitude_error_deg": 0,
    "boresight_error_deg": 0,
}
BARE = {
    "relief_m": 0,
    "trees": 0,
    "houses": 0,
    "decoys": 0,
    "overhung_share": 0,
    "cloud_shadow_share": 0,
}


@dataclass
class Driver:
    """Where a vehicle is at time 0. The motorway runs east and west along y = 0."""

    x_m: float
    y_m: float = -7.5
    speed_mps: float = 0.0
    heading_deg: float = 90.0
    kind: str = "car"
    length_m: float | None = None
    level_m: float = 0.0
    parked: bool = False


class SteadyTraffic:
    def __init__(self, drivers):
        def column(name, dtype=float):
            return np.array([getattr(driver, name) for driver in drivers], dtype)

        sizes = np.array([SIZES_M[driver.kind] for driver in drivers], float).reshape(-1, 3)
        lengths = np.where(np.isnan(column("length_m")), sizes[:, 0], column("length_m"))
        classes = np.array([VEHICLE_CLASSES.index(driver.kind) for driver in drivers], np.int64)
        self.fleet = Fleet(classes, lengths, sizes[:, 1], sizes[:, 2], column("parked", bool))
        self._start = np.column_stack([column("x_m"), column("y_m")])
        self._rest = column("level_m"), np.radians(column("heading_deg")), column("speed_mps")

    def at(self, time_s):
        _, heading, speed = self._rest
        xy = self._start + unit_vectors(heading) * speed[:, None] * time_s
        return States(np.arange(len(xy)), xy, *self._rest)


def motorway(bridge_x_m=None):
    streets = [
        Street("A", "forward", ROUTE_M - (0, 7.5), np.zeros(2), 3, 3.5, "motorway"),
        Street("A", "backward", ROUTE_M[::-1] - (0, -7.5), np.zeros(2), 3, 3.5, "motorway"),
    ]
    if bridge_x_m is not None:
        line = np.column_stack([np.full(4, bridge_x_m), [-200.0, -40, 40, 200]])
        level = np.array([0, 1, 1, 0]) * BRIDGE_LEVEL_M
        streets += [
            Street("B", "forward", line - (-1.6, 0), level, 1, 3.2, "road"),
            Street("B", "backward", line[::-1] - (1.6, 0), level, 1, 3.2, "road"),
        ]
    return Site(CRS, ORIGIN_M, tuple(streets), (), RoadMap((), CRS))


def mission(
    drivers=(), *, camera=None, lidar=None, platform=None, land=None, site=None, seconds=1.0, seed=1
):
    """Steady and over bare, flat land unless told otherwise. At half time it is over x = 0."""
    return Mission(
        site or motorway(),
        SteadyTraffic(drivers),
        ROUTE_M,
        Platform(**STEADY | (platform or {})),
        camera,
        lidar,
        Landscape(**BARE | (land or {})),
        seed,
        START_NS,
        seconds,
    )


# Six busy lanes, and cars in a field beside them.
RUSH_HOUR = [
    Driver(x_m + 7 * y_m, y_m, 18 + abs(y_m), 90 if y_m < 0 else 270)
    for y_m in (-11, -7.5, -4, 4, 7.5, 11)
    for x_m in range(-300, 300, 50)
] + [Driver(x_m, 35, parked=True) for x_m in (-30, 0, 30)]


def filmed(camera, seconds=2.5, **options):
    """A camera flight over `RUSH_HOUR`: its start with roads, the other messages, and exposures."""
    flight = mission(RUSH_HOUR, camera=camera, seconds=seconds, **options)
    roads = tuple(
        Road(street.direction, street.points_m + ORIGIN_M, oneway="forward", lanes=3)
        for street in motorway().streets
    )
    records = list(flight.records())
    return (
        FlightStart(roads=RoadMap(roads, CRS), terrain=flight.terrain),
        [record for record in records if not isinstance(record, Exposure)],
        of_type(records, Exposure),
    )


def driving_within(outline_m, time_ns):
    """The vehicles of `RUSH_HOUR` that drive well inside an outline in `CRS`, and their places."""
    traffic = SteadyTraffic(RUSH_HOUR)
    xy_m = traffic.at((time_ns - START_NS) / 1e9).xy_m + ORIGIN_M
    inside = shapely.contains_xy(shapely.Polygon(outline_m).buffer(-10), *xy_m.T)
    vehicles = np.flatnonzero(inside & ~traffic.fleet.parked)
    return vehicles, xy_m[vehicles]


def of_type(records, kind):
    return [record for record in records if isinstance(record, kind)]


def cloud(records):
    """Columns of all points, in the site's coordinates."""
    batches = of_type(records, PointBatch)
    names = "x_m", "y_m", "z_m", "intensity", "last"
    points = {name: np.concatenate([getattr(b.points, name) for b in batches]) for name in names}
    points["x_m"] -= ORIGIN_M[0]
    points["y_m"] -= ORIGIN_M[1]
    points["time_s"] = np.concatenate(
        [(b.time_ns - START_NS) / 1e9 + b.points.after_s.astype(float) for b in batches]
    )
    return np.rec.fromarrays(list(points.values()), names=list(points))


def picture(frame):
    return cv2.imdecode(frame.image, cv2.IMREAD_COLOR)
