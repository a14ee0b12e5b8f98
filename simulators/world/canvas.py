"""A square of the world being painted: the ground, and one layer of what stands above it.

Rows run north. A colour is blue, green, red and near infrared, the last as 255 times reflectance.
"""

from functools import cached_property

import cv2
import numpy as np

from shared.arrays import AnyArray, Floats
from simulators.world.dice import Dice
from simulators.world.sky import Sky

Colour = tuple[float, float, float, float]
Area = tuple[slice, slice]
TILE_PX = 256
NOTHING_M = -1e4  # the height of what is not there
_KNOT_STEP_PX = 8
_SUBPIXEL_BITS = 4
_GRIT_GRAIN_M = 0.09


class Canvas:
    def __init__(self, col: int, row: int, pixel_m: float, dice: Dice, sky: Sky) -> None:
        self.pixel_m, self.dice, self.sky = pixel_m, dice, sky
        self.low_m = np.array([col, row]) * TILE_PX * pixel_m
        self.high_m = self.low_m + TILE_PX * pixel_m
        self.x_m, self.y_m = self.low_m[:, None] + (np.arange(TILE_PX) + 0.5) * pixel_m
        shape = TILE_PX, TILE_PX
        # Colour comes first, because NumPy is slow along a short last axis.
        self.ground = np.zeros((4, *shape), np.float32)
        self.floor_m = np.zeros(shape, np.float32)
        self.roughness_m = np.zeros(shape, np.float32)  # of the floor, which only a laser sees
        self.shadow = np.zeros(shape, np.uint8)
        self.top = np.zeros((4, *shape), np.float32)
        self.cover = np.zeros(shape, np.float32)  # by the top layer, for a camera
        self.top_m = np.full(shape, NOTHING_M, np.float32)
        self.underside_m = np.full(shape, NOTHING_M, np.float32)
        self.lift_m = np.full(shape, NOTHING_M, np.float32)  # the height that sets its parallax
        self.gaps = np.zeros(shape, np.float32)  # the chance that a pulse gets through

    def noise(self, purpose: str, grain_m: float, shift_m: Floats | float = 0.0) -> Floats:
        first_m = self.low_m + self.pixel_m / 2 + shift_m
        return self.dice.noise_grid(purpose, grain_m, first_m, self.pixel_m, TILE_PX)

    @cached_property
    def patches(self) -> Floats:
        return self.noise("patches", 4.0)

    @cached_property
    def grain(self) -> Floats:
        grain = self.noise("grain", 0.42)
        if self.pixel_m < _GRIT_GRAIN_M:
            grain += 0.8 * self.noise("grit", _GRIT_GRAIN_M)
        return grain

    @property
    def knot_spacing_m(self) -> float:
        return _KNOT_STEP_PX * self.pixel_m

    @cached_property
    def knots_m(self) -> Floats:
        """A sparse grid of points (n, 2), on which what varies smoothly is worked out."""
        steps = np.arange(TILE_PX // _KNOT_STEP_PX + 2) - 0.5
        x_m, y_m = self.low_m[:, None] + steps * self.knot_spacing_m
        return np.stack(np.meshgrid(x_m, y_m), axis=-1).reshape(-1, 2)

    def spread(self, at_knots: AnyArray) -> Floats:
        """Values at the knots, interpolated to every pixel."""
        step = _KNOT_STEP_PX
        grid = at_knots.astype(np.float32).reshape(TILE_PX // step + 2, -1)
        return np.asarray(cv2.resize(grid, None, fx=step, fy=step)[step:-step, step:-step])

    def around(self, centre_m: Floats, reach_m: float) -> tuple[Area, Floats, Floats]:
        """The pixels near a point, which may be none, and how far east and north of it they lie."""
        cols, rows = (
            slice(*axis.searchsorted((middle - reach_m, middle + reach_m)))
            for axis, middle in ((self.x_m, centre_m[0]), (self.y_m, centre_m[1]))
        )
        east_m, north_m = self.x_m[cols] - centre_m[0], self.y_m[rows, None] - centre_m[1]
        return (rows, cols), east_m.astype(np.float32), north_m.astype(np.float32)

    def band(self, distance_m: AnyArray, width_m: float) -> Floats:
        """The share of each pixel that a stripe covers, from the distance to its middle."""
        cover = (width_m / 2 - np.abs(distance_m)) / self.pixel_m + 0.5
        return np.asarray(np.clip(cover, 0, min(1.0, width_m / self.pixel_m)))

    def inside(self, depth_m: AnyArray) -> Floats:
        """The share of each pixel within a shape, from how deep inside its edge the pixel lies."""
        return np.asarray(np.clip(depth_m / self.pixel_m + 0.5, 0, 1))

    def outline(self, mask: AnyArray, polygon_m: Floats) -> None:
        """Fills a polygon in a mask of bytes."""
        corners = ((polygon_m - self.low_m) / self.pixel_m - 0.5) * (1 << _SUBPIXEL_BITS)
        cv2.fillPoly(mask, [np.rint(corners).astype(np.int32)], 255, cv2.LINE_AA, _SUBPIXEL_BITS)


def paint(planes: Floats, cover: AnyArray, colour: Colour, tone: AnyArray | float = 1.0) -> None:
    for plane, level in zip(planes, colour, strict=True):
        plane += cover * (level * tone - plane)


def flat(colour: Colour, tone: AnyArray) -> Floats:
    """Planes of one colour."""
    return np.asarray(np.multiply.outer(np.array(colour, np.float32), tone))
