"""From the aircraft's pose and a sensor's mount to the sensor's place and axes on the map.

docs/conventions.md has the formulas.
"""

from dataclasses import dataclass

import numpy as np

from shared.arrays import Floats
from shared.coordinates import EARTH_RADIUS_M, grid_from_true
from shared.rig import Mount, Poses

_ENU_FROM_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


@dataclass(frozen=True)
class Stations:
    """A sensor at several moments."""

    place_m: Floats  # (n, 3): x, y, height
    # (n, 3, 3): from forward, right and down to x, y and up, with the grid's turn and scale
    grid_from_sensor: Floats


def stations(poses: Poses, mount: Mount, crs: str) -> Stations:
    xy_m, horizontal = grid_from_true(poses.lon, poses.lat, crs)
    grid_from_enu = np.tile(np.eye(3), (len(poses), 1, 1))
    grid_from_enu[:, :2, :2] = horizontal
    attitude = rotations(np.column_stack([poses.roll_deg, poses.pitch_deg, poses.yaw_deg]))
    grid_from_body = grid_from_enu @ _ENU_FROM_NED @ attitude
    place_m = np.column_stack([xy_m, poses.height_m]) + grid_from_body @ np.array(mount.lever_arm_m)
    return Stations(place_m, grid_from_body @ rotations(np.array([mount.boresight_deg])))


def rotations(roll_pitch_yaw_deg: Floats) -> Floats:
    """Matrices (n, 3, 3) that turn by roll about x, then pitch about y, then yaw about z."""
    turns = np.tile(np.eye(3), (3, len(roll_pitch_yaw_deg), 1, 1))
    for axis, angle_rad in enumerate(np.radians(roll_pitch_yaw_deg).T):
        one, other = (axis + 1) % 3, (axis + 2) % 3
        turns[axis, :, one, one] = turns[axis, :, other, other] = np.cos(angle_rad)
        turns[axis, :, other, one] = np.sin(angle_rad)
        turns[axis, :, one, other] = -np.sin(angle_rad)
    return np.asarray(turns[2] @ turns[1] @ turns[0])


def shrinkage(height_m: Floats) -> Floats:
    """What a level metre at this height measures on the ellipsoid, where the grid lies."""
    return 1 - height_m / EARTH_RADIUS_M


def curvature_m(east_m: Floats, north_m: Floats) -> Floats:
    """How far the Earth has fallen away below the sensor's level plane at this offset."""
    return (east_m * east_m + north_m * north_m) / (2 * EARTH_RADIUS_M)
