"""Fields. Parcels lie side by side in long strips."""

import math
from functools import lru_cache

import numpy as np

from shared.arrays import AnyArray, Bools, Floats
from simulators.world.canvas import Canvas, Colour, paint
from simulators.world.dice import Dice

GRASS: Colour = (70, 108, 88, 118)
# Colour, the contrast of the rows that the drill left, and roughness in metres.
_CROPS: tuple[tuple[Colour, float, float], ...] = (
    ((62, 102, 72, 110), 0.05, 0.16),  # young maize
    ((78, 120, 96, 125), 0.015, 0.04),  # meadow
    ((112, 154, 168, 115), 0.03, 0.09),  # ripe grain
    ((98, 118, 136, 62), 0.06, 0.04),  # bare soil
    ((84, 130, 122, 120), 0.03, 0.08),  # barley
    ((124, 150, 162, 95), 0.05, 0.03),  # stubble
    ((58, 94, 66, 135), 0.04, 0.07),  # beet
)
_WOOD_FLOOR = ((42, 60, 50, 70), 0.0, 0.08)
_SOIL: Colour = (100, 124, 136, 70)
_WOOD_SHARE, _HEDGED_SHARE = 0.1, 0.35
_STRIP_M, _PARCEL_M = 150.0, 85.0
_BALK_M, _HEDGEROW_M = 1.0, 4.5
_PROFILE_STEP_M = 0.05
_BALK_ROUGHNESS_M = 0.08


class Farmland:
    def __init__(self, trees: float, dice: Dice) -> None:
        self._trees, self._dice = trees, dice
        self._parcel = lru_cache(maxsize=256)(self._lay_out)
        self.bearing_rad = math.pi * float(dice.roll("strips"))

    def paint(self, canvas: Canvas) -> None:
        u_m, v_m = self._axes(canvas.x_m.astype(np.float32), canvas.y_m.astype(np.float32)[:, None])
        ragged_m = 0.2 * canvas.grain
        # Parcels are numbered on the knots, so that one which only clips a corner is found too.
        parcels = sorted(
            set(zip(*(k.tolist() for k in self._parcels(canvas.knots_m)), strict=True))
        )
        # Each pixel looks its colour and roughness up in a table of the parcels' cross profiles.
        profiles, rows = [np.array([[*GRASS, _BALK_ROUGHNESS_M]], np.float32).T], np.zeros_like(u_m)
        u_ragged_m, v_ragged_m = u_m + ragged_m, v_m + ragged_m
        for strip, parcel in parcels:
            near_m, far_m, low_m, high_m, profile = self._parcel(strip, parcel, canvas.pixel_m)
            inside = (u_ragged_m > near_m + _BALK_M) & (u_ragged_m < far_m - _BALK_M)
            inside &= (v_ragged_m > low_m + _BALK_M) & (v_ragged_m < high_m - _BALK_M)
            first = sum(earlier.shape[1] for earlier in profiles)
            np.copyto(rows, (u_m - near_m) / _PROFILE_STEP_M + first, where=inside)
            profiles.append(profile)
        table, rows = np.hstack(profiles), rows.astype(np.intp)
        table[4].take(rows, out=canvas.roughness_m, mode="clip")
        table[:4].take(rows, axis=1, out=canvas.ground, mode="clip")
        growth = canvas.spread(self._dice.noise("growth", 30, canvas.knots_m))
        bare = np.clip(0.3 * (canvas.patches + 0.4 * canvas.grain - 0.5 * growth - 1.4), 0, 0.5)
        paint(canvas.ground, bare, _SOIL)
        canvas.ground *= 1 + 0.03 * growth + 0.025 * canvas.patches + 0.04 * canvas.grain

    def woods_and_hedgerows(self, xy_m: Floats) -> tuple[Bools, Bools]:
        strip, parcel = self._parcels(xy_m)
        at_edge = self._axes(*xy_m.T)[0] - self._parcel_edge_m(strip, parcel) < _HEDGEROW_M
        hedged = self._dice.roll("hedge", strip, parcel) < _HEDGED_SHARE * self._trees
        return self._is_wood(strip, parcel), at_edge & hedged

    def _axes(self, x_m: AnyArray, y_m: AnyArray) -> tuple[AnyArray, AnyArray]:
        cos, sin = math.cos(self.bearing_rad), math.sin(self.bearing_rad)
        return x_m * sin + y_m * cos, y_m * sin - x_m * cos

    def _parcels(self, xy_m: Floats) -> tuple[AnyArray, AnyArray]:
        u_m, v_m = self._axes(*xy_m.T)
        strip, parcel = (v_m // _STRIP_M).astype(int), (u_m // _PARCEL_M).astype(int)
        strip -= v_m < self._strip_edge_m(strip)
        return strip, parcel - (u_m < self._parcel_edge_m(strip, parcel))

    def _strip_edge_m(self, strip: AnyArray) -> AnyArray:
        return np.asarray((strip + 0.6 * self._dice.roll("strip", strip)) * _STRIP_M)

    def _parcel_edge_m(self, strip: AnyArray | int, parcel: AnyArray) -> AnyArray:
        return np.asarray((parcel + 0.7 * self._dice.roll("parcel", strip, parcel)) * _PARCEL_M)

    def _is_wood(self, strip: AnyArray | int, parcel: AnyArray | int) -> Bools:
        return np.asarray(self._dice.roll("wood", strip, parcel) < _WOOD_SHARE * self._trees)

    def _lay_out(
        self, strip: int, parcel: int, pixel_m: float
    ) -> tuple[float, float, float, float, Floats]:
        """A parcel's edges, and its colour and roughness across its rows and tramlines."""
        near_m, far_m = self._parcel_edge_m(strip, np.array([parcel, parcel + 1])).tolist()
        low_m, high_m = self._strip_edge_m(np.array([strip, strip + 1])).tolist()
        rng = self._dice.generator("crop", strip, parcel)
        crop = _WOOD_FLOOR if self._is_wood(strip, parcel) else _CROPS[rng.integers(len(_CROPS))]
        colour, contrast, roughness_m = crop
        across_m, drills_m = (np.arange(0, far_m - near_m, m) for m in (_PROFILE_STEP_M, 0.7))
        tone, boom_m = rng.uniform(0.9, 1.08), rng.uniform(15, 24)
        rows = np.interp(across_m, drills_m, rng.normal(size=len(drills_m)))
        from_wheel_m = np.abs(np.abs(across_m % boom_m - boom_m / 2) - 0.9)
        tramlines = np.clip(0.5 + (0.22 - from_wheel_m) / pixel_m, 0, 1)
        colours = np.outer(colour, tone + contrast * (0.8 * rows - 3 * tramlines))
        profile = np.vstack([colours, roughness_m * (1 - tramlines)]).astype(np.float32)
        return near_m, far_m, low_m, high_m, profile
