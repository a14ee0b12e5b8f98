"""When a scanner fires and where it points. Angles are those of `shared.messages.Echoes`."""

import math

import numpy as np

from shared.arrays import Bools, Floats
from simulators.specs import Lidar, Platform

_FAN_RAD = math.radians(15)
_FAN_BEAMS_RAD = np.linspace(-_FAN_RAD, _FAN_RAD, 16)
_TURNS_HZ = 10.0
_LOCUS_POINTS = 25
_CONE_ARC_RAD = math.radians(86)  # each way from ahead; at the very side the two looks are one
# Keeps a whole number of pulses out of each turn, so that they do not line up in stripes.
_OUT_OF_STEP = 0.382


def beams(across_rad: Floats, ahead_rad: Floats) -> Floats:
    level = np.cos(ahead_rad)
    return np.stack([np.sin(ahead_rad), level * np.sin(across_rad), level * np.cos(across_rad)], -1)


def _numbers(rate_hz: float, start_s: float, end_s: float) -> Floats:
    return np.arange(math.ceil(start_s * rate_hz), math.ceil(end_s * rate_hz), dtype=float)


class Zigzag:
    """A mirror that swings at an even pace. The lines are as far apart as the points on them."""

    looks = 1

    def __init__(self, spec: Lidar, platform: Platform) -> None:
        self.half_rad = math.atan(spec.swath_m / 2 / platform.height_m)
        spacing_m = spec.points_m2**-0.5
        self._per_cycle = round(4 * self.half_rad * platform.height_m / spacing_m) + _OUT_OF_STEP
        self.rate_hz = self._per_cycle * platform.speed_mps / spacing_m / 2

    def fire(self, start_s: float, end_s: float) -> tuple[Floats, Floats, Floats]:
        """Time, and the angles across and ahead, of each pulse."""
        pulse = _numbers(self.rate_hz, start_s, end_s)
        swing = 4 * np.abs(pulse / self._per_cycle % 1 - 0.5) - 1
        return pulse / self.rate_hz, self.half_rad * swing, np.zeros(len(pulse))

    def locus(self, look: int) -> Floats:
        """Beams along the line that one look draws, from left to right."""
        return beams(np.linspace(-1, 1, _LOCUS_POINTS) * self.half_rad, np.zeros(_LOCUS_POINTS))

    def lead(self, look: int, towards: Floats) -> Floats:
        """For directions (..., 3), a measure that changes sign where the look passes over."""
        return towards[..., 0] / towards[..., 2]

    def reaches(self, look: int, towards: Floats) -> Bools:
        return np.asarray(np.abs(towards[..., 1] / towards[..., 2]) <= math.tan(self.half_rad))


class Conical(Zigzag):
    """A beam that circles, and so sees the ground once ahead and once behind."""

    looks = 2

    def __init__(self, spec: Lidar, platform: Platform) -> None:
        self.half_rad = math.atan(spec.swath_m / 2 / platform.height_m)
        spacing_m = (spec.points_m2 / self.looks) ** -0.5
        self._per_cycle = round(math.pi * spec.swath_m / spacing_m) + _OUT_OF_STEP
        self.rate_hz = self._per_cycle * platform.speed_mps / spacing_m

    def fire(self, start_s: float, end_s: float) -> tuple[Floats, Floats, Floats]:
        pulse = _numbers(self.rate_hz, start_s, end_s)
        return pulse / self.rate_hz, *self._angles(2 * np.pi * (pulse / self._per_cycle % 1))

    def locus(self, look: int) -> Floats:
        return beams(
            *self._angles(np.linspace(-1, 1, _LOCUS_POINTS) * _CONE_ARC_RAD + look * np.pi)
        )

    def lead(self, look: int, towards: Floats) -> Floats:
        off_axis = np.hypot(towards[..., 0], towards[..., 1]) / towards[..., 2]
        return np.asarray(off_axis - math.tan(self.half_rad))

    def reaches(self, look: int, towards: Floats) -> Bools:
        return np.asarray(super().reaches(look, towards) & ((towards[..., 0] < 0) == look))

    def _angles(self, turn_rad: Floats) -> tuple[Floats, Floats]:
        across_rad = np.arctan(math.tan(self.half_rad) * np.sin(turn_rad))
        return across_rad, np.arcsin(math.sin(self.half_rad) * np.cos(turn_rad))


class Spinning(Zigzag):
    """A fan of beams that spins about the direction of flight. Each turn looks at a whole area."""

    def __init__(self, spec: Lidar, platform: Platform) -> None:
        self.half_rad = math.atan(spec.swath_m / 2 / platform.height_m)
        per_radian = spec.points_m2 * platform.height_m * platform.speed_mps / _TURNS_HZ
        self._per_cycle = round(2 * math.pi * per_radian) + _OUT_OF_STEP
        self._turns_hz = _TURNS_HZ * 1.013  # its motor keeps no time with the packets
        self.rate_hz = 2 * self.half_rad * per_radian * _TURNS_HZ

    def fire(self, start_s: float, end_s: float) -> tuple[Floats, Floats, Floats]:
        firing_hz = self._per_cycle * self._turns_hz
        pulse = _numbers(firing_hz, start_s, end_s)
        across_rad = 2 * np.pi * (pulse / self._per_cycle % 1 - 0.5)
        down = np.abs(across_rad) <= self.half_rad
        ahead_rad = _FAN_BEAMS_RAD[pulse[down].astype(np.int64) % len(_FAN_BEAMS_RAD)]
        return pulse[down] / firing_hz, across_rad[down], ahead_rad

    def downward_s(self, start_s: float, end_s: float) -> Floats:
        """The times at which the fan points straight down."""
        half_turn_s = 0.5 / self._turns_hz
        turns = _numbers(self._turns_hz, start_s - half_turn_s, end_s - half_turn_s)
        return turns / self._turns_hz + half_turn_s

    def locus(self, look: int) -> Floats:
        """Beams round the border of what one turn covers."""
        across_rad = np.linspace(-1, 1, _LOCUS_POINTS) * self.half_rad
        ahead_rad = np.repeat([_FAN_RAD, -_FAN_RAD], _LOCUS_POINTS)
        return beams(np.r_[across_rad, across_rad[::-1]], ahead_rad)

    def reaches(self, look: int, towards: Floats) -> Bools:
        return super().reaches(look, towards) & (np.abs(_ahead_rad(towards)) <= _FAN_RAD)

    def strikes(self, towards: Floats) -> Bools:
        """Whether a beam passes between the directions (n, k, 3) of each thing."""
        gaps = np.searchsorted(_FAN_BEAMS_RAD, _ahead_rad(towards))
        return np.asarray(np.ptp(gaps, axis=1) > 0)


def _ahead_rad(towards: Floats) -> Floats:
    return np.asarray(np.arcsin(towards[..., 0] / np.linalg.norm(towards, axis=-1)))


PATTERNS = {"zigzag": Zigzag, "conical": Conical, "spinning": Spinning}
