"""True density and flow by Edie's definitions, over the place and time that was observed.

A frame observes its outline for an instant. A scanner observes each place for a moment about the
time when its line passes, which is a thin slanted band in space and time. The time that vehicles
spend in that band is summed from their trajectories, with no formula for the moving observer.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from shared.coordinates import left_of, unit_vectors
from shared.messages import Direction
from shared.roads.line import RoadLine
from simulators.scoring.coverage import Looks
from simulators.scoring.truth import Truth
from simulators.traffic.lanes import ALIGNED_COS

STATION_M = 1.0
# The band fades to nothing this long before and after the scan line, and is sampled at this step.
_BAND_S = 0.25
_STEP_S = 0.04
# A reported line stands for a true street that runs its way within this distance of a lane.
_REACH_M = 12.0
# A vehicle's centre may be this far beyond the edge of its street's lanes.
_OVERHANG_M = 1.0
# For a scanner, a row's times are those of whole sweeps rather than of its own stretch.
_SCAN_SLACK_S = 1.5
_ROUNDING_S = 0.002


@dataclass(frozen=True)
class Cell:
    area_m_s: float
    time_s: float
    distance_m: float
    street: int  # that most of it lies on; -1 for none

    @property
    def density_veh_km(self) -> float:
        return 1000 * self.time_s / self.area_m_s

    @property
    def flow_veh_h(self) -> float:
        return 3600 * self.distance_m / self.area_m_s


class ObservedTraffic:
    """Samples of the vehicles that drove in or near each look."""

    def __init__(self, truth: Truth, looks: Looks) -> None:
        self.lanes, self.looks = truth.lanes, looks
        self.outlines = shapely.STRtree(looks.outline)
        parts = [np.empty((0, 6))]
        for look, bounds in enumerate(shapely.bounds(looks.outline)):
            times_s = looks.start_s[look : look + 1]
            if looks.scanned[look]:
                times_s = np.arange(times_s[0] - _BAND_S, looks.end_s[look] + _BAND_S, _STEP_S)
            for time_s in times_s:
                states = truth.traffic.at(time_s)
                xy_m = states.xy_m
                near = ((xy_m > bounds[:2] - _REACH_M) & (xy_m < bounds[2:] + _REACH_M)).all(axis=1)
                states = states.take(near & ~truth.traffic.fleet.parked[states.vehicle])
                when = np.tile((time_s, look), (len(states), 1))
                parts.append(np.c_[states.xy_m, states.heading_rad, states.speed_mps, when])
        samples = np.vstack(parts)
        self.xy_m, self.heading = samples[:, :2], unit_vectors(samples[:, 2])
        self.speed_mps, self.time_s = samples[:, 3], samples[:, 4]
        self.look = samples[:, 5].astype(np.int64)
        self.lane = truth.lanes.nearest(self.xy_m, self.heading).lane


class Way:
    """One direction of any line, with the true traffic of the street that it follows."""

    def __init__(self, traffic: ObservedTraffic, line: RoadLine, direction: Direction) -> None:
        looks = traffic.looks
        along_m = np.arange(STATION_M / 2, line.end_m + STATION_M / 2, STATION_M)
        xy_m, tangent = line.at(along_m)
        tangent = tangent * (1 if direction == "forward" else -1)
        near, left = traffic.lanes.nearest(xy_m, tangent), left_of(tangent)
        follows = near.aligned & (near.distance_m < _REACH_M)
        xy_m = xy_m + (follows * np.sum((near.middle_m - xy_m) * left, axis=1))[:, None] * left

        # A visit is one look at one station.
        station, look = traffic.outlines.query(shapely.points(xy_m), "intersects")
        self._along_m, self._street = along_m[station], np.where(follows, near.street, -1)[station]
        self._time_s = looks.time_at(look, xy_m[station])
        self._weight_s, self._scanned = looks.weight_s[look], looks.scanned[look]
        visits = station * len(looks) + look

        reach_m = near.half_width_m + _OVERHANG_M
        distance_m, at = KDTree(xy_m).query(traffic.xy_m, distance_upper_bound=reach_m.max())
        rows = np.flatnonzero(np.isin(at * len(looks) + traffic.look, visits))
        at = at[rows]
        ahead_m = np.sum((traffic.xy_m[rows] - xy_m[at]) * tangent[at], axis=1)
        beyond = np.isin(at, (0, len(xy_m) - 1)) & (np.abs(ahead_m) > STATION_M / 2)
        aligned = np.sum(traffic.heading[rows] * tangent[at], axis=1) > ALIGNED_COS
        on_it = follows[at] & aligned & ~beyond & (distance_m[rows] < reach_m[at])
        rows, at, order = rows[on_it], at[on_it], np.argsort(visits)
        visit = order[np.searchsorted(visits[order], at * len(looks) + traffic.look[rows])]
        fading = np.maximum(1 - np.abs(traffic.time_s[rows] - self._time_s[visit]) / _BAND_S, 0)
        self._visit = visit
        self._share = np.where(self._scanned[visit], fading * _STEP_S / _BAND_S, 1)
        self._speed_mps, self._lane = traffic.speed_mps[rows], traffic.lane[rows]

    def cell(
        self, stretch_m: tuple[float, float], period_s: tuple[float, float], lane: int | None = None
    ) -> Cell | None:
        """None if no sensor saw any of it."""
        time_s, slack_s = self._time_s + _ROUNDING_S, _SCAN_SLACK_S * self._scanned
        inside = (self._along_m >= stretch_m[0]) & (self._along_m < stretch_m[1])
        inside &= (time_s >= period_s[0] - slack_s) & (time_s < period_s[1] + slack_s)
        weight_s = self._weight_s * inside
        if not weight_s.any():
            return None
        spent_s = weight_s[self._visit] * self._share * (lane is None or self._lane == lane)
        street = int(np.bincount(self._street[inside] + 1).argmax()) - 1
        distance_m = float(spent_s @ self._speed_mps)
        return Cell(STATION_M * weight_s.sum(), spent_s.sum(), distance_m, street)
