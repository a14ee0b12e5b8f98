"""Linear referencing on one road."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from shared.arrays import Floats, Ints
from shared.coordinates import left_of
from shared.messages import Road

_MARK_SPACING_M = 4.0
_MAX_MARKS = 100_000


@dataclass(frozen=True)
class Places:
    """Points relative to a road."""

    along_m: Floats  # chainage; beyond the road's ends the line is continued straight
    left_m: Floats  # offset to the left of the line, looking along it
    tangent: Floats


class RoadLine:
    """A road in metric coordinates, with conversions between points and chainage."""

    def __init__(self, road: Road) -> None:
        self.road = road
        moved = np.r_[True, np.diff(road.points, axis=0).any(axis=1)]
        self._points = road.points[moved]
        steps = np.diff(self._points, axis=0)
        lengths = np.linalg.norm(steps, axis=1)
        self._tangents = steps / lengths[:, None]
        self._chainage_m = road.start_m + np.r_[0.0, np.cumsum(lengths)]
        self.geometry = shapely.LineString(self._points)
        self.start_m = road.start_m
        self.end_m = float(self._chainage_m[-1])

    def locate(self, xy: Floats) -> Places:
        """Each point's place by the nearest point of the line."""
        tree, leg_of_mark = self._marks
        nearest = leg_of_mark[tree.query(xy)[1]]
        legs = np.clip(nearest[:, None] + (-1, 0, 1), 0, len(self._tangents) - 1)
        away, tangents = xy[:, None] - self._points[legs], self._tangents[legs]
        ahead_m = np.einsum("nki,nki->nk", away, tangents)
        left_m = tangents[..., 0] * away[..., 1] - tangents[..., 1] * away[..., 0]
        past_m = ahead_m - np.clip(ahead_m, 0, np.diff(self._chainage_m)[legs])
        best = np.arange(len(xy)), (left_m**2 + past_m**2).argmin(axis=1)
        leg, ahead_m, left_m, past_m = legs[best], ahead_m[best], left_m[best], past_m[best]
        beyond = np.where(past_m < 0, leg == 0, leg == len(self._tangents) - 1)
        # Outside a corner the nearest point is the vertex, and the way to it is not square.
        past_m = np.where(beyond, 0.0, past_m)
        along_m = self._chainage_m[leg] + ahead_m - past_m
        return Places(along_m, np.copysign(np.hypot(left_m, past_m), left_m), self._tangents[leg])

    @cached_property
    def _marks(self) -> tuple[KDTree, Ints]:
        """An index of points that lie close together along the line, and the leg of each."""
        middles_m = (self._chainage_m[1:] + self._chainage_m[:-1]) / 2
        spacing_m = max(_MARK_SPACING_M, (self.end_m - self.start_m) / _MAX_MARKS)
        along_m = np.r_[np.arange(self.start_m, self.end_m, spacing_m), middles_m]
        legs = np.searchsorted(self._chainage_m[1:-1], along_m, side="right")
        return KDTree(self.at(along_m)[0]), np.asarray(legs)

    def at(self, along_m: Floats) -> tuple[Floats, Floats]:
        """Points and unit tangents at these chainages."""
        leg = np.searchsorted(self._chainage_m[1:-1], along_m, side="right")
        tangent = self._tangents[leg]
        return self._points[leg] + (along_m - self._chainage_m[leg])[:, None] * tangent, tangent

    def stretch(self, from_m: float, to_m: float) -> Floats:
        """The vertices between two chainages."""
        ends, _ = self.at(np.array([from_m, to_m]))
        inner = self._points[(self._chainage_m > from_m) & (self._chainage_m < to_m)]
        return np.vstack([ends[0], inner, ends[1]])

    def intervals_in(
        self, area: shapely.Geometry, left_m: float = 0.0
    ) -> list[tuple[float, float]]:
        """The chainage intervals over which the line, moved `left_m` aside, lies in `area`."""
        west, south, east, north = area.bounds
        low = np.minimum(self._points[:-1], self._points[1:]) - abs(left_m)
        high = np.maximum(self._points[:-1], self._points[1:]) + abs(left_m)
        legs = np.flatnonzero(((high >= (west, south)) & (low <= (east, north))).all(axis=1))
        shift = left_m * left_of(self._tangents[legs])
        starts = self._points[legs] + shift
        moved = shapely.linestrings(np.stack([starts, self._points[legs + 1] + shift], axis=1))
        parts, of = shapely.get_parts(shapely.intersection(moved, area), return_index=True)
        lengths = shapely.length(parts)
        parts, of, lengths = parts[lengths > 0], of[lengths > 0], lengths[lengths > 0]
        middles = shapely.get_coordinates(shapely.centroid(parts))
        middles_m = self._chainage_m[legs[of]] + np.linalg.norm(middles - starts[of], axis=1)
        return merge_intervals(np.column_stack([middles_m - lengths / 2, middles_m + lengths / 2]))


def merge_intervals(intervals: Floats, slack: float = 1e-3) -> list[tuple[float, float]]:
    """The union of (n, 2) intervals, in order. Gaps up to `slack` are closed."""
    merged: list[tuple[float, float]] = []
    for start, end in sorted(intervals.tolist()):
        if merged and start <= merged[-1][1] + slack:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((start, end))
    return merged
