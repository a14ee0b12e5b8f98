"""A measured piece, in its look's coordinates."""

from dataclasses import dataclass

import numpy as np

from onboard.lidar.axis import frame_of
from onboard.lidar.look import Timing
from onboard.lidar.pieces import Piece
from shared.arrays import Floats, Ints

RING_M = 1.5
_CORNERS = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]]) / 2


@dataclass(frozen=True)
class Outline:
    piece: Piece
    centre_m: Floats
    axis: Floats  # unit vector
    length_m: float
    length_sd_m: float
    width_m: float
    width_sd_m: float
    height_m: float  # NaN for a hole
    profile_m: Floats
    shear_speed_mps: float
    shear_sd_mps: float
    cut: bool
    open_end: int  # 1 or -1 if that end alone, along the axis, is out of sight
    time_s: float
    timing: Timing
    inner_hits: Ints  # away from its sides, in order along it
    inner_misses: int  # returns from the ground well within it
    ring: Ints  # returns from the ground within RING_M of it

    @property
    def ring_m2(self) -> float:
        return 2 * RING_M * (self.length_m + self.width_m + 2 * RING_M)

    def distance_m(self, xy_m: Floats) -> Floats:
        """How far outside each place is; negative inside."""
        away_m = np.abs((xy_m - self.centre_m) @ frame_of(self.axis).T)
        return np.maximum(away_m[:, 0] - self.length_m / 2, away_m[:, 1] - self.width_m / 2)

    def corners_m(self) -> Floats:
        return self.centre_m + _CORNERS * (self.length_m, self.width_m) @ frame_of(self.axis)
