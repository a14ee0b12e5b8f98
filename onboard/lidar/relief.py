"""A fine raster of what stands on the ground, and of where nothing came back."""

from dataclasses import dataclass

import cv2
import numpy as np

from onboard.lidar.cloud import CELL_M
from onboard.lidar.ground import MAX_VEHICLE_HEIGHT_M, Ground
from onboard.lidar.look import Look
from onboard.lidar.morphology import box_sum, dilate, disc, erode, square
from onboard.lidar.shadows import shadow_spots_m
from shared.arrays import Bools, Floats, Ints

RAISED_M = 0.4  # above kerbs and grass, below any bonnet
_CAR_HEIGHT_M = 1.8
_FINE_DENSITY_M2 = 9.0  # from here on, pixels of a third of a metre would merge points
# In any scan pattern hardly a spot is this many times the mean distance from the nearest return.
_VOID_FACTOR = 2.4
_MIN_VOID_RADIUS_M = 0.5
_MAX_VOID_RADIUS_M = 1.9  # a wider void is no vehicle, not even with its shadow
# On average from the nearest return: 0.7 pulses to the square metre, or lines 2.2 m apart.
_MAX_DISTANCE_M = 0.55
_SHADOW_WINDOW_PX, _SHADOW_SHARE = 5, 0.35  # of the pulses there, which ended high up
_SPACING_WINDOW_M = 15


@dataclass(frozen=True)
class Relief:
    per_m: int  # pixels
    pixel: Ints  # of each point
    height_m: Floats  # raster: that of the nearest return; 0 where there is none near
    hit: Bools  # raster: a return lies in the pixel
    void: Bools  # raster: a gap in the returns, narrow enough for dark paint or glass
    blind: Bools  # raster: no return from near the ground, and no such gap either
    spacing_m: float  # between returns, typically


def find_relief(look: Look, ground: Ground) -> Relief | None:
    """None if the returns lie too far apart to show a car."""
    per_m = 4 if look.density_m2 > _FINE_DENSITY_M2 else 3
    shape = (look.shape[0] * per_m, look.shape[1] * per_m)
    pixel = look.pixels(per_m)
    # An earlier return may be from a twig above a car, or from its edge or glass.
    ceiling_m = np.where(look.cloud.last, MAX_VEHICLE_HEIGHT_M, _CAR_HEIGHT_M)
    low = np.abs(ground.height_m) < ceiling_m
    tops_m = np.full(shape, -1, np.float32)
    np.maximum.at(tops_m.ravel(), pixel[low], np.maximum(ground.height_m[low], 0))
    empty = tops_m < 0
    away_px, nearest = cv2.distanceTransformWithLabels(
        empty.view(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    height_m = np.insert(tops_m[~empty], 0, 0).take(nearest, mode="clip")

    def finer(raster: Floats) -> Floats:
        return np.asarray(cv2.resize(raster, shape[::-1], interpolation=cv2.INTER_NEAREST))

    coarse_px = cv2.resize(away_px, look.shape[::-1], interpolation=cv2.INTER_AREA)
    cells_px = cv2.resize(
        coarse_px, None, fx=1 / CELL_M, fy=1 / CELL_M, interpolation=cv2.INTER_AREA
    )
    if np.sort(cells_px[look.cells])[np.count_nonzero(look.cells) // 4] > _MAX_DISTANCE_M * per_m:
        return None
    scanned = (coarse_px < per_m) & (box_sum(ground.hits, 3) > 0)
    usual_px = box_sum(np.where(scanned, coarse_px, 0), _SPACING_WINDOW_M) / np.maximum(
        box_sum(scanned, _SPACING_WINDOW_M), 1
    )
    core = away_px > finer(np.maximum(_VOID_FACTOR * usual_px, _MIN_VOID_RADIUS_M * per_m))
    gap = dilate(core, disc(3)) & empty
    widest_px = int(_MAX_VOID_RADIUS_M * per_m)
    wide = dilate(away_px > widest_px, square(2 * widest_px + 1))
    blind = gap & wide
    middles = np.s_[per_m // 2 :: per_m, per_m // 2 :: per_m]
    doubtful = erode(gap & ~wide, square(3))[middles]
    if doubtful.any() and len(spots_m := shadow_spots_m(look, ground, gap[middles], doubtful)):
        cols, rows = np.clip(spots_m * per_m, 0, np.array(shape[::-1]) - 1).astype(int).T
        landed = np.zeros(shape, np.float32)
        np.add.at(landed.ravel(), rows * shape[1] + cols, np.float32(1))
        pulses = look.density_m2 * (_SHADOW_WINDOW_PX / per_m) ** 2
        blind |= gap & dilate(box_sum(landed, _SHADOW_WINDOW_PX) > _SHADOW_SHARE * pulses, disc(3))
    height_m[core | blind] = 0
    return Relief(per_m, pixel, height_m, ~empty, gap & ~blind, blind, look.density_m2**-0.5)
