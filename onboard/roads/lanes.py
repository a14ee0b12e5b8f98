"""Where the lanes of a road lie, from its attributes and from where vehicles drive.

A mapped line is often metres off and seldom states its lanes rightly, so traffic has the last word.
"""

from dataclasses import dataclass

import numpy as np

from onboard.roads.flow import Flow
from shared.arrays import Floats, Ints
from shared.messages import Direction, Road
from shared.roads.line import RoadLine
from shared.roads.network import LANE_WIDTH_M, reach_m

_LANE_WIDTHS_M = np.linspace(2.9, 3.9, 21)
# A lane must carry this share of the busiest lane's traffic; more, to overrule a road file.
MIN_LANE_SHARE = 0.06
MIN_EXTRA_LANE_SHARE = 0.3
MIN_SAMPLES = 5
_ALIGNED_COS = np.cos(np.radians(25))


@dataclass(frozen=True)
class Lanes:
    """The lanes of one direction. Offsets are to the left of the road's line."""

    count: int
    centre_m: float
    width_m: float = LANE_WIDTH_M  # of one lane

    @property
    def half_m(self) -> float:
        return self.count * self.width_m / 2


@dataclass(frozen=True, eq=False)
class Carriageway:
    """One direction of one road."""

    line: RoadLine
    direction: Direction
    lanes: Lanes
    kerb_side: int  # 1 if the kerb is to the left of the line, -1 if to the right

    @property
    def sign(self) -> int:
        return 1 if self.direction == "forward" else -1

    def lane_at(self, left_m: Floats) -> Ints:
        from_kerb_m = self.lanes.half_m - self.kerb_side * (left_m - self.lanes.centre_m)
        lane = np.clip(from_kerb_m // self.lanes.width_m + 1, 1, self.lanes.count)
        return np.asarray(lane, np.int64)


def stated_lanes(road: Road) -> int | None:
    """Per direction. A width includes shoulders, so it is rounded down."""
    total = road.lanes or (road.width_m and int(road.width_m / LANE_WIDTH_M + 0.3))
    return max(1, int(total) // len(road.directions)) if total and not road.derived else None


def nominal_carriageways(line: RoadLine, drive_on_right: bool) -> list[Carriageway]:
    road = line.road
    count = stated_lanes(road) or (road.lanes if road.derived else None) or 1
    carriageways = []
    for direction in road.directions:
        kerb_side = -1 if (direction == "forward") == drive_on_right else 1
        lane_m = LANE_WIDTH_M
        if road.width_m:
            lane_m = float(np.clip(road.width_m / count / len(road.directions), 2.5, 3.75))
        centre_m = 0.0 if road.oneway or road.lanes == 1 else kerb_side * count * lane_m / 2
        carriageways.append(Carriageway(line, direction, Lanes(count, centre_m, lane_m), kerb_side))
    return carriageways


def fit_carriageways(nominal: list[Carriageway], flow: Flow) -> list[Carriageway]:
    """Gives each sample of the flow to the nearest carriageway that runs its way, and fits them."""
    offsets_m = np.full((len(nominal), len(flow)), np.nan, np.float32)
    for index, way in enumerate(nominal):
        reach = reach_m(way.line.road)
        near = np.flatnonzero(flow.within(way.line, reach))
        places = way.line.locate(flow.xy_m[near])
        on_it = (
            (way.sign * (places.tangent * flow.heading[near]).sum(axis=1) > _ALIGNED_COS)
            & (np.abs(places.left_m) < reach)
            & (places.along_m >= way.line.start_m)
            & (places.along_m <= way.line.end_m)
        )
        offsets_m[index, near[on_it]] = places.left_m[on_it]
    if not offsets_m.size:
        return nominal
    centres_m, halves_m = np.array([(way.lanes.centre_m, way.lanes.half_m) for way in nominal]).T
    outside_m = np.abs(offsets_m - centres_m[:, None]) - halves_m[:, None]
    nearest = np.nan_to_num(outside_m, nan=np.inf).argmin(axis=0)
    fitted = []
    for index, way in enumerate(nominal):
        own_m = offsets_m[index, (nearest == index) & np.isfinite(offsets_m[index])].astype(float)
        lanes = way.lanes
        if len(own_m) >= MIN_SAMPLES:
            lanes = fit_lanes(own_m, way.lanes if stated_lanes(way.line.road) else None)
        fitted.append(Carriageway(way.line, way.direction, lanes, way.kerb_side))
    return fitted


def fit_lanes(left_m: Floats, stated: Lanes | None = None) -> Lanes:
    """Lays a comb of lanes over the offsets at which vehicles drive."""
    usual_m = stated.width_m if stated else 3.4
    waves = np.exp(2j * np.pi * left_m[:: len(left_m) // 500 + 1] / _LANE_WIDTHS_M[:, None])
    beat = waves.mean(axis=1)
    best = (np.abs(beat) - 0.3 * (_LANE_WIDTHS_M - usual_m) ** 2).argmax()
    width_m = float(_LANE_WIDTHS_M[best])
    phase_m = float(np.angle(beat[best])) / (2 * np.pi) * width_m

    tooth = np.round((left_m - phase_m) / width_m).astype(int)
    use = np.bincount(tooth - tooth.min())
    low, high = _used_range(use, MIN_LANE_SHARE)
    if stated and high - low >= stated.count:
        low, high = _used_range(use, MIN_EXTRA_LANE_SHARE)
    count = max(high - low + 1, stated.count if stated else 1)
    # Lanes that the file states and nobody uses lie where they best agree with the file.
    firsts = tooth.min() + np.arange(high - count + 1, low + 1)
    centres_m = phase_m + (firsts + (count - 1) / 2) * width_m
    nearest = np.abs(centres_m - (stated.centre_m if stated else 0)).argmin()
    return Lanes(count, float(centres_m[nearest]), width_m)


def _used_range(use: Ints, share: float) -> tuple[int, int]:
    """The lanes around the busiest, across at most one unused lane at a time."""
    used = np.flatnonzero(use >= share * use.max())
    groups = np.split(used, np.flatnonzero(np.diff(used) > 2) + 1)
    group = next(group for group in groups if use.argmax() in group)
    return int(group[0]), int(group[-1])
