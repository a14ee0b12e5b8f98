"""Where and when the sensors looked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from shared.arrays import AnyArray, Bools, Floats, Ints
from shared.columns import Columns
from simulators.exposure import Exposure

_SAME_TIME_S = 0.05
_SAME_PLACE_M = 0.5


@dataclass(frozen=True, eq=False)
class Looks(Columns):
    """A row for each exposure."""

    outline: AnyArray
    start_s: Floats
    end_s: Floats
    weight_s: Floats  # the share of the flight that it stands for
    scanned: Bools  # by a line that sweeps over it, and not at one instant
    travel_m: Floats  # (n, 2): of the scan line from start to end

    def time_at(self, look: Ints, xy_m: Floats) -> Floats:
        """When each look was at a place in its outline."""
        part = np.full(len(look), 0.5)
        rows = np.flatnonzero(self.travel_m[look].any(axis=1))
        at_m, travel_m, outline = xy_m[rows], self.travel_m[look[rows]], self.outline[look[rows]]
        behind_m, ahead_m = (
            shapely.length(outline & shapely.linestrings(np.stack([at_m, at_m + way_m], axis=1)))
            for way_m in (-travel_m, travel_m)
        )
        part[rows] = behind_m / np.maximum(behind_m + ahead_m, 1e-9)
        return self.start_s[look] + part * (self.end_s - self.start_s)[look]


def looks_of(exposures: Sequence[Exposure]) -> Looks:
    outline = np.array([shapely.Polygon(each.outline_m).buffer(0) for each in exposures], object)
    start_s, end_s = np.reshape([(each.start_s, each.end_s) for each in exposures], (-1, 2)).T
    scanned = np.array([each.swept for each in exposures], bool)
    sensors, weight_s = np.array([each.sensor for each in exposures], str), end_s - start_s
    for sensor in np.unique(sensors[~scanned]):
        gaps_s = np.diff(start_s[sensors == sensor])
        weight_s[sensors == sensor] = np.median(gaps_s) if len(gaps_s) else 1.0
    looks = Looks(outline, start_s, end_s, weight_s, scanned, np.zeros((len(outline), 2)))
    looks = looks.take(shapely.area(outline) > 0)
    if looks.scanned.any():
        looks.travel_m[looks.scanned] = _travels_m(looks.take(looks.scanned))
    return looks


def _travels_m(scans: Looks) -> Floats:
    """By the scan of the same look before or after each, which has a border in common with it."""
    centres_m = shapely.get_coordinates(shapely.centroid(scans.outline))
    borders = shapely.boundary(scans.outline)
    middles_s, travels_m = (scans.start_s + scans.end_s) / 2, np.zeros((len(scans), 2))
    for index, (start_s, end_s) in enumerate(zip(scans.start_s, scans.end_s, strict=True)):
        gap_s = np.minimum(np.abs(scans.start_s - end_s), np.abs(scans.end_s - start_s))
        others = np.flatnonzero((gap_s < _SAME_TIME_S) & (middles_s != middles_s[index]))
        if len(others):
            shared = borders[others] & borders[index].buffer(_SAME_PLACE_M, quad_segs=1)
            other = others[shapely.length(shared).argmax()]
            velocity = (centres_m[other] - centres_m[index]) / (middles_s[other] - middles_s[index])
            travels_m[index] = velocity * (end_s - start_s)
    return travels_m
