"""A flight whose geometry is worked out in Earth-centred coordinates, unlike the product's."""

import numpy as np
from pyproj import Transformer
from scipy.spatial.transform import Rotation

from shared.messages import Navigation
from shared.rig import Poses

START_NS = 1_715_938_200 * 10**9
# At the edge of its zone, where the grid is turned by 2.4 degrees.
CRS = "EPSG:32632"
_TO_EARTH = Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True)
_TO_MAP = Transformer.from_crs("EPSG:4979", CRS, always_xy=True)


def ns(time_s):
    return START_NS + np.round(np.asarray(time_s, float) * 1e9).astype(np.int64)


def poses_at(time_s):
    """North at 55 m/s, rolling, with the nose swinging to either side of north."""
    t = np.asarray(time_s, float)
    return Poses(
        ns(t),
        11.9 + 1e-5 * t,
        55 + 5e-4 * t,
        1500 + t,
        4 * np.sin(t),
        2 + np.cos(t),
        3 * np.sin(2 * t - 1) % 360,
    )


def navigation(start_s, end_s, datum="ellipsoid"):
    """Messages at 10 Hz with poses at 100 Hz."""
    parts = (
        poses_at(np.arange(10) / 100 + n / 10) for n in range(int(start_s * 10), int(end_s * 10))
    )
    return [Navigation(int(part.time_ns[-1]), part, datum) for part in parts]


def on_map(time_s, beam_m, mount):
    """x, y and height of vectors in the sensor's axes."""
    pose = poses_at(time_s)
    boresight = Rotation.from_euler("ZYX", mount.boresight_deg[::-1], degrees=True)
    angles = np.column_stack([pose.yaw_deg, pose.pitch_deg, pose.roll_deg])
    ned = Rotation.from_euler("ZYX", angles, degrees=True).apply(
        boresight.apply(beam_m) + mount.lever_arm_m
    )
    level = Rotation.from_euler("ZY", np.column_stack([pose.lon, -90 - pose.lat]), degrees=True)
    earth = np.column_stack(_TO_EARTH.transform(pose.lon, pose.lat, pose.height_m)) + level.apply(
        ned
    )
    lon, lat, height_m = _TO_EARTH.transform(*earth.T, direction="INVERSE")
    return np.column_stack([*_TO_MAP.transform(lon, lat), height_m])
