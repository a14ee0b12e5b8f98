"""The surface that vehicles stand on, in squares of one metre.

A morphological opening of the lowest returns removes whatever is narrower than its window. It keeps
grades, banks and the step at the edge of a bridge, so a deck is ground and so is the road below.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from onboard.lidar.look import Look
from onboard.lidar.morphology import box_sum, diamond, dilate, erode, label, square
from shared.arrays import Bools, Floats, Image

MAX_VEHICLE_HEIGHT_M = 4.6  # what is higher hangs over the road
# Range noise, kerbs and the grade across a square stay below this.
GROUND_BAND_M = 0.25
_NARROW_WINDOW_M = 5  # wider than a vehicle, narrower than a bridge
_WIDE_WINDOW_M = 13  # wider than three lorries abreast
_STEP_M = 1.0  # between neighbouring squares; no bank is as steep
_NONE_M = np.float32(1e6)


@dataclass(frozen=True)
class Ground:
    level_m: Floats  # raster; NaN far from any return
    slope: Floats  # raster: rise over run
    hits: Floats  # raster: number of returns from the ground
    roughness_m: Floats  # raster: their scatter about it, over 3 x 3 squares
    intensity: Floats  # raster: their mean, likewise
    dispersion: float  # variance over mean of their number: 1 if pulses fall at random
    height_m: Floats  # of each point above it
    bare: Bools  # whether each point is on it


def find_ground(look: Look) -> Ground:
    def total(squares: np.ndarray, weights: Floats | None = None) -> Floats:
        sums = np.bincount(squares, weights, look.shape[0] * look.shape[1])
        return sums.astype(np.float32).reshape(look.shape)

    lowest_m = np.full(look.shape, _NONE_M)
    np.minimum.at(lowest_m.ravel(), look.square, look.z_m)
    floor_m = _floor(lowest_m)
    above_m = look.z_m - floor_m.take(look.square)
    # The lowest returns lie below the middle of the noise and of a slope.
    low = np.flatnonzero((np.abs(above_m - 0.1) < GROUND_BAND_M + 0.05) & look.cloud.last)
    squares, rest_m = look.square[low], above_m[low]
    hits = total(squares)
    count = np.maximum(box_sum(hits, 3), 1)
    sums_m = total(squares, rest_m)
    lift_m = box_sum(sums_m, 3) / count
    # Scatter within each square, so that the steps of the raster on a grade are no roughness.
    within = total(squares, rest_m**2) - sums_m**2 / np.maximum(hits, 1)
    variance = box_sum(within, 3) / np.maximum(box_sum(np.maximum(hits - 1, 0), 3), 1)
    height_m = above_m - lift_m.take(look.square)
    level_m = floor_m + lift_m
    rise = [cv2.Sobel(level_m, -1, dx, 1 - dx, scale=1 / 8) for dx in (0, 1)]
    return Ground(
        level_m=np.where(np.abs(floor_m) < _NONE_M / 2, level_m, np.float32(np.nan)),
        slope=cv2.magnitude(*rise),
        hits=hits,
        roughness_m=np.sqrt(np.maximum(variance, 0)),
        intensity=box_sum(total(squares, look.cloud.intensity[low]), 3) / count,
        dispersion=_dispersion(count[hits > 0]),
        height_m=height_m,
        bare=(np.abs(height_m) < GROUND_BAND_M) & look.cloud.last,
    )


def _dispersion(counts: Floats) -> float:
    """From the upper half of the counts, which vehicles and shadows do not reach."""
    if not len(counts):
        return 1.0
    ordered = np.sort(counts)
    median, upper = ordered[len(ordered) // 2], ordered[int(0.84 * len(ordered))]
    return float((upper - median) ** 2 / median)


def _floor(lowest_m: Floats) -> Floats:
    lowest_m = np.where(lowest_m < _NONE_M, lowest_m, erode(lowest_m, square(3)))
    narrow_m = _opening(lowest_m, diamond(_NARROW_WINDOW_M))
    wide_m = _opening(lowest_m, square(_WIDE_WINDOW_M))
    # Vehicles with no ground seen between them outlast the narrow window, as an island with walls.
    # The top of an embankment is joined to lower ground by slopes, and a deck is too high.
    excess_m = narrow_m - wide_m
    if (excess_m > _STEP_M).any():
        walls = narrow_m - erode(narrow_m, square(3)) > _STEP_M * 2**0.5
        count, islands = label(~walls & (lowest_m < _NONE_M))
        sound = (excess_m < GROUND_BAND_M) | (excess_m > MAX_VEHICLE_HEIGHT_M)
        kept = np.bincount(islands[sound], minlength=count) > 0
        kept[0] = False
        lowered = ~dilate(kept[islands] & (excess_m > _STEP_M), square(3)) & ~kept[islands]
        narrow_m = np.where(lowered & (excess_m <= MAX_VEHICLE_HEIGHT_M), wide_m, narrow_m)
    return np.asarray(cv2.medianBlur(narrow_m, 3))  # fills the pit of a stray low return


def _opening(lowest_m: Floats, window: Image) -> Floats:
    eroded_m = erode(lowest_m, window)
    eroded_m[lowest_m == _NONE_M] = -_NONE_M
    opened_m = dilate(eroded_m, window)
    return np.where(lowest_m < _NONE_M, opened_m, erode(_unknown_high(opened_m), square(3)))


def _unknown_high(level_m: Floats) -> Floats:
    return np.where(level_m > -_NONE_M, level_m, _NONE_M)
