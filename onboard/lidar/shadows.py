"""Tells a void that a tall object casts from one that dark paint leaves.

The pulses that are missing from a shadow ended on the object. Carried on along the beam, they would
fill the void and meet no other return. The beam's tilt is not known, so every tilt is tried.
"""

import numpy as np

from onboard.lidar.ground import Ground
from onboard.lidar.look import Look, sample
from onboard.lidar.morphology import erode, square
from shared.arrays import Bools, Floats

_BLOCK_M = 48  # over which the tilt counts as one
_REACH_M = 12  # of a shadow, at most
_CASTER_M = 4.2  # what is lower may be a dark lorry, which must not be taken for its own shadow
_MAX_POINTS = 100
_MIN_POINTS = 8
_STEP = 0.08
_GRID = np.mgrid[-8:9, -8:9].reshape(2, -1).T
_TILTS = (_STEP * _GRID[np.hypot(*_GRID.T) <= 8.1]).astype(np.float32)  # run over drop
_FINE_TILTS = (_STEP / 3 * _GRID[np.abs(_GRID).max(axis=1) <= 2]).astype(np.float32)


def shadow_spots_m(look: Look, ground: Ground, void: Bools, doubtful: Bools) -> Floats:
    """Where pulses that ended high up would have met the ground, near doubtful voids.

    Both masks are rasters of square metres.
    """
    # A roof or a dense crown passes for ground, so heights count from the lowest ground nearby.
    level_m = np.fmin(ground.level_m, np.inf)
    base_m = erode(level_m, square(_REACH_M + 1))
    base_m = np.where(level_m > base_m + _CASTER_M / 2, base_m, level_m)
    heights_m = look.z_m - base_m.take(look.square)
    tall = np.flatnonzero((heights_m > _CASTER_M) & look.cloud.last)
    xy_m, heights_m = look.xy_m(tall).astype(np.float32), heights_m[tall]
    fit = np.where(void, 1.0, -np.minimum(ground.hits / look.density_m2, 1))
    spots_m: list[Floats] = [np.empty((0, 2), np.float32)]
    blocks = (xy_m // _BLOCK_M).astype(int)
    keys = blocks[:, 0] << 16 | blocks[:, 1]
    for key in np.unique(keys).tolist():
        col, row = (key >> 16) * _BLOCK_M, (key & 0xFFFF) * _BLOCK_M
        rows = np.s_[max(row - _REACH_M, 0) : row + _BLOCK_M + _REACH_M]
        cols = np.s_[max(col - _REACH_M, 0) : col + _BLOCK_M + _REACH_M]
        casters = np.flatnonzero(keys == key)
        if len(casters) < _MIN_POINTS or not doubtful[rows, cols].any():
            continue
        some = casters[:: len(casters) // _MAX_POINTS + 1]
        tilt = np.zeros(2, np.float32)
        for steps in (_TILTS, _FINE_TILTS):
            landed_m = xy_m[some] + (tilt + steps)[:, None] * heights_m[some, None]
            tilt = tilt + steps[sample(fit, landed_m).sum(axis=1).argmax()]
        spots_m.append(xy_m[casters] + tilt * heights_m[casters, None])
    return np.concatenate(spots_m)
