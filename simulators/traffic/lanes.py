"""Which true lane a place is in."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from shared.arrays import Bools, Floats, Ints
from shared.columns import Columns
from shared.coordinates import left_of
from shared.messages import Road
from shared.roads.line import RoadLine
from simulators.site import Site

_MARK_SPACING_M = 2.0
# A lane that runs the other way counts as twice this far off.
_HEADING_WEIGHT_M = 15.0
ALIGNED_COS = np.cos(np.radians(45))


@dataclass(frozen=True, eq=False)
class Nearest(Columns):
    street: Ints
    lane: Ints  # from 1 at the kerb
    aside_m: Floats  # from the middle of that lane
    distance_m: Floats  # the same, but more beyond the lane's end
    aligned: Bools
    middle_m: Floats  # (n, 2): the middle of the street there
    half_width_m: Floats
    level_m: Floats


class LaneIndex:
    def __init__(self, site: Site) -> None:
        marks = []
        for index, street in enumerate(site.streets):
            line = RoadLine(Road("", street.points_m))
            count = int(line.end_m / _MARK_SPACING_M) + 2
            along_m = np.linspace(0, line.end_m, count)
            middle_m, tangent = line.at(along_m)
            legs_m = np.linalg.norm(np.diff(street.points_m, axis=0), axis=1)
            level_m = np.interp(along_m, np.r_[0, np.cumsum(legs_m)], street.level_m)
            half_m = street.lanes * street.lane_width_m / 2
            inward = left_of(tangent) * (1 if site.drive_on_right else -1)
            for lane in range(1, street.lanes + 1):
                xy_m = middle_m + ((lane - 0.5) * street.lane_width_m - half_m) * inward
                facts = np.tile((index, lane, half_m), (count, 1))
                marks.append(np.hstack([xy_m, tangent, middle_m, facts, level_m[:, None]]))
        self._marks = np.vstack(marks)
        self._by_place = KDTree(self._marks[:, :2])
        self._by_way = KDTree(self._marks[:, :4] * (1, 1, _HEADING_WEIGHT_M, _HEADING_WEIGHT_M))

    def nearest(self, xy_m: Floats, heading: Floats) -> Nearest:
        """The nearest lane that runs the way of the unit vectors `heading`."""
        marks = self._marks[self._by_way.query(np.hstack([xy_m, _HEADING_WEIGHT_M * heading]))[1]]
        away_m, tangent = xy_m - marks[:, :2], marks[:, 2:4]
        return Nearest(
            street=marks[:, 6].astype(np.int64),
            lane=marks[:, 7].astype(np.int64),
            aside_m=np.abs(np.sum(away_m * left_of(tangent), axis=1)),
            distance_m=np.linalg.norm(away_m, axis=1),
            aligned=np.sum(heading * tangent, axis=1) > ALIGNED_COS,
            middle_m=marks[:, 4:6],
            half_width_m=marks[:, 8],
            level_m=marks[:, 9],
        )

    def distance_m(self, xy_m: Floats) -> Floats:
        """To the middle of any lane."""
        return np.asarray(self._by_place.query(xy_m)[0])
