"""A platform's way through the air, and the rays of a sensor that it carries.

This geometry is written apart from that of the onboard code, so that their errors cannot cancel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shared.arrays import Floats
from shared.rig import Mount


@dataclass(frozen=True, eq=False)
class Track:
    time_s: Floats
    position_m: Floats  # (3, n): east and north in the site, and height above the ellipsoid
    attitude_rad: Floats  # (3, n): roll, pitch, and yaw from the grid's north, without jumps
    grid_scale: float  # metres of the grid to a true metre

    def at(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Position and attitude, each (3, n)."""
        first, last = self.time_s.searchsorted((time_s.min(initial=np.inf), time_s.max(initial=0)))
        near = slice(max(min(first, last) - 1, 0), last + 1)
        rows = (*self.position_m[:, near], *self.attitude_rad[:, near])
        values = np.array([np.interp(time_s, self.time_s[near], row) for row in rows])
        return values[:3], values[3:]


@dataclass(frozen=True, eq=False)
class Pointing:
    """Where a sensor is and where it looks, truly or as the navigation unit has it."""

    track: Track
    mount: Mount
    misalignment_rad: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def rays(self, time_s: Floats, beams: Floats) -> tuple[Floats, Floats]:
        """Origins and directions (n, 3) in the site, of beams (n, 3) in the sensor's axes."""
        position_m, attitude_rad = self.track.at(time_s)
        in_aircraft = self._aircraft_from_sensor @ beams.T
        lever_arm_m = np.array(self.mount.lever_arm_m)[:, None]
        both = np.stack(np.broadcast_arrays(lever_arm_m, in_aircraft), axis=1)
        north, east, down = _turn(both, attitude_rad)
        scale = self.track.grid_scale
        offsets_m, directions = np.stack([scale * east, scale * north, -down], axis=-1)
        return position_m.T + offsets_m, directions

    def frame(self, time_s: float) -> tuple[Floats, Floats]:
        """The sensor's position, and its axes in the site as rows."""
        origins_m, axes = self.rays(np.full(3, time_s), np.eye(3))
        return origins_m[0], axes

    @cached_property
    def _aircraft_from_sensor(self) -> Floats:
        return _turn(_turn(np.eye(3), np.radians(self.mount.boresight_deg)), self.misalignment_rad)


def _turn(vectors: Floats, attitude_rad: Floats | tuple[float, float, float]) -> Floats:
    """Vectors (3, ...) out of the axes that have this attitude."""
    x, y, z = vectors
    (cos_roll, cos_pitch, cos_yaw), (sin_roll, sin_pitch, sin_yaw) = (
        np.cos(attitude_rad),
        np.sin(attitude_rad),
    )
    y, z = cos_roll * y - sin_roll * z, sin_roll * y + cos_roll * z
    x, z = cos_pitch * x + sin_pitch * z, cos_pitch * z - sin_pitch * x
    return np.array([cos_yaw * x - sin_yaw * y, sin_yaw * x + cos_yaw * y, z])
