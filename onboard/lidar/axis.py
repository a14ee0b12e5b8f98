"""The direction of a vehicle's sides."""

import math

import cv2
import numpy as np

from onboard.lidar.look import Timing
from shared.arrays import Floats

_TURNS_RAD = np.radians(np.arange(-90, 90, 1.0))
_NORMALS = np.array([-np.sin(_TURNS_RAD), np.cos(_TURNS_RAD)])
_CAR_WIDTH_M, _WIDEST_CAR_M, _WIDEST_CAB_M = 1.85, 2.15, 2.8
_SQUAT_M = 3.0  # a body no larger than this has no clear long side
_SQUAT_RATE = 0.3  # the stretch rate from which a scan makes oncoming cars squat
_LONG_M = 10.0  # a degree is more than the width of a longer body can bear


def frame_of(axis: Floats) -> Floats:
    """The rows are along the axis and to its left."""
    east, north = axis.tolist()
    return np.array([(east, north), (-north, east)])


def find_axis(
    body_m: Floats, ragged: bool, tall: bool, road: Floats | None, spacing_m: float, timing: Timing
) -> Floats:
    """Across it the body is narrowest. Where the points cannot tell, it follows the road."""
    frame = np.eye(2) if road is None else frame_of(road)
    hull_m = cv2.convexHull(body_m.astype(np.float32)).reshape(-1, 2) @ frame.T
    widths_m = np.ptp(hull_m @ _NORMALS, axis=0)
    best = int(widths_m.argmin())
    # Scan lines that run nearly along a car make it look narrowest along them.
    on_road_m = max(widths_m[best] + spacing_m / 2, _CAR_WIDTH_M)
    if road is not None and widths_m[len(widths_m) // 2] < on_road_m:
        return road
    length_m = widths_m.max()
    if length_m < _SQUAT_M + spacing_m * ragged:
        slowness_s_m = math.hypot(*timing.gradient_s_m)
        way = timing.gradient_s_m / slowness_s_m if road is None and slowness_s_m > 0 else road
        if way is not None and timing.stretch_rate(way) > _SQUAT_RATE:
            across_m = np.ptp(body_m @ frame_of(way)[1])
            if across_m < (_WIDEST_CAB_M if tall else _WIDEST_CAR_M) + spacing_m * ragged / 2:
                return way
    if ragged or length_m > _LONG_M:
        away_m = body_m - body_m.mean(axis=0)
        (xx, xy), (_, yy) = (away_m.T @ away_m).tolist()
        angle = math.atan2(2 * xy, xx - yy) / 2
        return np.array([math.cos(angle), math.sin(angle)])
    return np.asarray((math.cos(_TURNS_RAD[best]), math.sin(_TURNS_RAD[best])) @ frame)
