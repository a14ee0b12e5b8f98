"""Tells a void that a tall object casts from one that dark paint leaves.

The pulses that are missing from a shadow ended on the object. Carried on along the beam, they would
fill the void and meet no other return. The beam's tilt is not known, so every tilt is tried.
"""

import numpy as np

from onboard.lidar.ground import Ground
from onboard.lidar.look import Look, sample
from onboard.lidar.outline import Outline

_SEARCH_M = 12.0
_MIN_HEIGHT_M = 2.0  # what is lower casts no shadow as wide as a car
_MAX_POINTS = 200
_STEPS = np.arange(-0.6, 0.61, 0.06)
_TILTS = np.array([(x, y) for x in _STEPS for y in _STEPS if np.hypot(x, y) <= 0.61])
_TOLERANCE = 0.05  # of the pulses, by which a tilt may fit worse than the best


def shadow_share(outline: Outline, look: Look, ground: Ground) -> float:
    """How much of the outline is explained as the shadow of something else."""
    near = look.near(outline.centre_m - _SEARCH_M, outline.centre_m + _SEARCH_M)
    heights_m = look.z_m[near] - np.median(look.z_m[outline.ring])
    tall = np.flatnonzero((heights_m > _MIN_HEIGHT_M) & look.cloud.last[near])
    tall = tall[~np.isin(near[tall], outline.inner_hits)]
    if not len(tall):
        return 0.0
    stride = -(-len(tall) // _MAX_POINTS)
    tall = tall[::stride]
    landed_m = look.xy_m(near[tall]) + _TILTS[:, None] * heights_m[tall, None]
    free = (ground.hits < look.density_m2 / 2) | np.isnan(ground.level_m)
    fit = sample(free, landed_m).mean(axis=1)
    away_m = landed_m[fit >= fit.max() - _TOLERANCE] - outline.centre_m
    along_m, across_m = away_m @ outline.axis, away_m @ (-outline.axis[1], outline.axis[0])
    inside = (np.abs(along_m) < outline.length_m / 2) & (np.abs(across_m) < outline.width_m / 2)
    expected = look.density_m2 * outline.length_m * outline.width_m
    return float(stride * inside.sum(axis=1).max() / expected)
