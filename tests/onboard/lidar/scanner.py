"""A small scanner over boxes, independent of `simulators`. Each pulse is cast at its own time.

The road runs along the x axis. The whole scene is then turned and moved to real coordinates.
"""

from dataclasses import dataclass, field

import numpy as np
import shapely

from onboard.lidar.sweeper import Sweeper
from shared.messages import LidarPoints, PointBatch, Road
from shared.roads.network import RoadNetwork
from shared.settings import LidarSettings

ORIGIN_M = np.array([690_000.0, 5_330_000.0])
START_NS = 1_780_000_000 * 10**9
PAVED_HALF_WIDTH_M = 11.0


@dataclass(frozen=True)
class Box:
    x: float  # of its centre at time 0
    y: float
    length: float = 4.4
    width: float = 1.8
    height: float = 1.45
    speed: float = 0.0  # along x
    base: float = 0.0  # height of its underside
    returns: float = 1.0  # share of the pulses
    depth: float = 0.0  # to which pulses enter it, as they do a bush


def lorry(x, y, speed=0.0, **more):
    """Cab and trailer, 16.5 m in all, heading east."""
    return [
        Box(x + 7.1, y, 2.3, 2.5, 3.4, speed, **more),
        Box(x - 1.5, y, 13.5, 2.55, 4.0, speed, **more),
    ]


@dataclass
class Flight:
    boxes: list = field(default_factory=list)
    pattern: str = "zigzag"  # or conical, spinning
    density: float = 5.0  # of one look
    speed: float = 55.0
    course_deg: float = 0.0  # from the road's direction
    length: float = 200.0  # flown, centred on `over`
    over: tuple = (0.0, 0.0)
    swath: float = 60.0
    altitude: float = 150.0
    line_hz: float = 120.0
    duration: float | None = None
    turn_deg: float = 25.0  # of the scene on the map
    terrain: object = None  # height by x and y
    seed: int = 0

    def __post_init__(self):
        self.duration = self.duration or self.length / self.speed
        self._rng = np.random.default_rng(self.seed)
        self._cast(*self._pulses())

    def _pulses(self):
        rate = self.density * self.swath * self.speed * (1 + 2 * (self.pattern == "conical"))
        if self.pattern == "spinning":
            rate = 10 * self.density * self.swath**2
        t = np.arange(0, self.duration, 1 / rate)
        if self.pattern == "zigzag":
            ahead, left = 0 * t, np.abs((t * self.line_hz) % 2 - 1) - 0.5
        elif self.pattern == "conical":
            ahead, left = (f(2 * np.pi * self.line_hz * t) / 2 for f in (np.cos, np.sin))
        else:
            beams = int(self.swath * self.density**0.5)
            ahead, left = np.arange(len(t)) % beams / beams - 0.5, (t * 10) % 1 - 0.5
        course = _rotation(self.course_deg)
        flown = np.column_stack([self.speed * (t - self.duration / 2), 0 * t]) @ course + self.over
        aside = self.swath * np.column_stack([ahead, left]) @ course
        return t - self.duration / 2, flown + aside, aside / self.altitude

    def _cast(self, t, foot, tilt):
        """A pulse is at `foot - tilt * h` when it is `h` above the ground."""
        rng, height, box_of = self._rng, np.zeros(len(t)), np.full(len(t), -1)
        tilt = np.where(tilt == 0, 1e-9, tilt)
        for index, box in enumerate(self.boxes):
            near = np.flatnonzero(np.abs(foot[:, 1] - box.y) < box.width / 2 + box.height)
            away = foot[near] - np.column_stack([box.x + box.speed * t[near], box.y + 0 * near])
            half = np.array([box.length, box.width]) / 2
            a, b = (away - half) / tilt[near], (away + half) / tilt[near]
            top = np.minimum(np.maximum(a, b).min(axis=1), box.height)
            hit = (top > np.maximum(np.minimum(a, b).max(axis=1), box.base)) & (top > height[near])
            height[near[hit]] = np.maximum(top[hit] - box.depth * rng.random(hit.sum()), 0)
            box_of[near[hit]] = index
        xy = foot - tilt * height[:, None] + rng.normal(0, 0.03, foot.shape)
        grass = (np.abs(xy[:, 1]) > PAVED_HALF_WIDTH_M) & (box_of < 0)
        z = 400 + height + rng.normal(0, np.where(grass, 0.05, 0.02))
        z += self.terrain(*xy.T) if self.terrain else 0.02 * xy[:, 0] - 0.02 * np.abs(xy[:, 1])
        intensity = np.where(box_of >= 0, 60, np.where(grass, 90, 30)) * rng.normal(1, 0.1, len(t))
        kept = rng.random(len(t)) < np.array([*(box.returns for box in self.boxes), 1])[box_of]
        self.t, self.xy = t[kept], self.to_map(xy[kept])
        self.z, self.intensity = z[kept], intensity[kept]

    def to_map(self, xy):
        return np.asarray(xy, float) @ _rotation(self.turn_deg) + ORIGIN_M

    def to_scene(self, xy):
        return (xy - ORIGIN_M) @ _rotation(-self.turn_deg)

    def roads(self, off_m=0.0, width_m=2 * PAVED_HALF_WIDTH_M):
        return RoadNetwork([Road("a", self.to_map([(-9e3, off_m), (9e3, off_m)]), width_m=width_m)])

    def _batch(self, rows, start_s, timed=True):
        after_s = (self.t[rows] - start_s) * timed
        singles = (v.astype(np.float32) for v in (self.z[rows], after_s, self.intensity[rows]))
        points = LidarPoints(*self.xy[rows].T.copy(), *singles, np.ones(len(rows), bool))
        return PointBatch(START_NS + round(start_s * 1e9), "EPSG:32632", points, timed=timed)

    def batches(self, batch_s=0.1):
        cuts = np.flatnonzero(np.diff((self.t - self.t[0]) // batch_s)) + 1
        return [self._batch(r, self.t[r[0]]) for r in np.split(np.arange(len(self.t)), cuts)]

    def tiles(self):
        keys = (self.xy // 200) @ (1, 10**6)
        return [self._batch(np.flatnonzero(keys == key), 0.0, False) for key in np.unique(keys)]

    def sweep(self, batches=None, roads="true", settings=None):
        sweeper = Sweeper(self.roads() if roads == "true" else roads, settings or LidarSettings())
        sweeps = [s for batch in batches or self.batches() for s in sweeper.step(batch)]
        return Result(self, sweeps + sweeper.finish())


class Result:
    """The sure silhouettes as columns, and the ground seen, in the scene's coordinates."""

    def __init__(self, flight, sweeps):
        self.sweeps = sweeps
        sure = np.concatenate([s.silhouettes.score for s in sweeps]) >= 0.5
        for name in vars(sweeps[0].silhouettes):
            column = np.concatenate([getattr(s.silhouettes, name) for s in sweeps])
            setattr(self, name, column[sure])
        self.count = int(sure.sum())
        self.xy, self.t = flight.to_scene(self.xy_m), (self.time_ns - START_NS) / 1e9
        self.east = np.array([1.0, 0]) @ _rotation(flight.turn_deg)
        self.patches = [shapely.Polygon(p.outline_m) for s in sweeps for p in s.patches]
        self.seen = shapely.transform(shapely.union_all(self.patches), flight.to_scene)

    def error_m(self, box):
        """From where the box was at each silhouette's time."""
        return self.xy - np.column_stack([box.x + box.speed * self.t, box.y + 0 * self.t])

    def of(self, box, within_m=1.0):
        return np.flatnonzero(np.hypot(*self.error_m(box).T) < within_m)


def _rotation(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]])
