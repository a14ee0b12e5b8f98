"""The motorway's course and cross-section, and where the sun stands."""

import numpy as np

from shared.arrays import Floats
from shared.coordinates import left_of, unit_vectors

# The cross-section, outwards from the middle of the central reservation.
LANES = 3
LANE_WIDTH_M = 3.6
PAVED_FROM_M = 1.6
LANES_FROM_M = 2.3
LANES_TO_M = LANES_FROM_M + LANES * LANE_WIDTH_M
PAVED_TO_M = LANES_TO_M + 2.8
VERGE_TO_M = 36.0

# On the right, and near enough to the start for a hovering camera to see it.
LAY_BY_ALONG_M = (30.0, 120.0)
LAY_BY_WIDTH_M = 7.5

# East and north, for each metre of height: a summer morning.
SHADOW_PER_HEIGHT = np.array([-0.38, 0.52])

_MEAN_BEARING_RAD = np.radians(62.0)
# Together a least radius of 2.3 km, which is gentle for a motorway.
_SWING_RAD = 0.22
_BEND_PERIOD_M = 3200.0


def lane_offset_m(lane: int) -> float:
    """From the central reservation to the middle of a lane, counted from 1 at the kerb."""
    return LANES_TO_M - (lane - 0.5) * LANE_WIDTH_M


class Alignment:
    """The line of the central reservation. It passes through (0, 0) at chainage 0."""

    def __init__(self, from_m: float, to_m: float) -> None:
        self.from_m, self.to_m = from_m, to_m
        self._along_m = np.arange(np.floor(from_m), np.ceil(to_m) + 1)
        steps = unit_vectors(self.bearing_rad(self._along_m - 0.5))
        points = np.cumsum(steps, axis=0)
        self._points = points - points[np.searchsorted(self._along_m, 0.0)]

    def bearing_rad(self, along_m: Floats) -> Floats:
        return np.asarray(
            _MEAN_BEARING_RAD + _SWING_RAD * np.sin(2 * np.pi * along_m / _BEND_PERIOD_M)
        )

    def stretch(self, along_m: Floats, left_m: Floats) -> Floats:
        """Metres travelled at this offset for each metre of chainage."""
        wavenumber = 2 * np.pi / _BEND_PERIOD_M
        return np.asarray(1 + left_m * _SWING_RAD * wavenumber * np.cos(wavenumber * along_m))

    def at(self, along_m: Floats, left_m: Floats | float = 0.0) -> Floats:
        middle = np.stack([np.interp(along_m, self._along_m, axis) for axis in self._points.T], -1)
        sideways = left_of(unit_vectors(self.bearing_rad(along_m)))
        return np.asarray(middle + np.asarray(left_m)[..., None] * sideways)

    def locate(self, xy: Floats) -> tuple[Floats, Floats]:
        """Chainage and offset to the left. Exact near the road, which is where it matters."""
        along_m = xy @ unit_vectors(np.asarray(_MEAN_BEARING_RAD))
        for _ in range(4):
            tangent = unit_vectors(self.bearing_rad(along_m))
            away = xy - self.at(along_m)
            along_m = along_m + (away * tangent).sum(axis=-1)
        return along_m, (away * left_of(tangent)).sum(axis=-1)
