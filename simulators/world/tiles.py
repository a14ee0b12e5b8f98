"""Finished tiles of the world, kept while they are in view and pieced together for a sensor."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
import shapely

from shared.arrays import AnyArray, Floats, Image, Ints
from simulators.world.canvas import NOTHING_M, TILE_PX, Canvas
from simulators.world.sky import SHADE

COARSE = 4  # pixels to a cell of the layers that only place things
Tile = dict[str, AnyArray]
# "ground": blue, green, red and sunlight. "top": the colours times their cover, then the cover.
# "nature": near infrared of the ground and of the top layer, and 255 times its gaps.
# "tier": see `tier`.
CAMERA_LAYERS = ("ground", "top", "tier", "coarse_floor_m", "coarse_lift_m")
LASER_LAYERS = ("floor_m", "top_m", "underside_m", "nature", "coarse_floor_m", "coarse_lift_m")
_CEILING_PX = 8
_MARGIN_M = 3.0
_KEPT_VIEWS = 1.2  # tiles are kept for this many times the largest view
_SPARE_TILES = 40  # for a second sensor, whose view may lie elsewhere


def tier(height_m: Floats) -> Image:
    """Whole metres, wrapped into a byte: enough to tell a thing from a much higher neighbour."""
    return height_m.astype(np.int16).astype(np.uint8)


def finish(canvas: Canvas) -> Tile:
    def to_bytes(*planes: AnyArray) -> AnyArray:
        return np.asarray(cv2.merge([cv2.convertScaleAbs(plane) for plane in planes]))

    shade = canvas.shadow / np.float32(255)
    lit = (
        plane * (1 - shade * (1 - left)) for plane, left in zip(canvas.ground, SHADE, strict=False)
    )
    highest_m = cv2.dilate(canvas.lift_m, np.ones((COARSE, COARSE), np.uint8), anchor=(0, 0))
    side = TILE_PX // COARSE
    return {
        "ground": to_bytes(*lit, 255 - canvas.shadow),
        "top": to_bytes(*(canvas.top[:3] * canvas.cover), 255 * canvas.cover),
        "tier": tier(canvas.lift_m),
        "coarse_floor_m": cv2.resize(canvas.floor_m, (side, side), interpolation=cv2.INTER_AREA),
        "coarse_lift_m": highest_m[::COARSE, ::COARSE].copy(),
        "floor_m": canvas.floor_m + canvas.roughness_m * canvas.grain,
        "top_m": canvas.top_m,
        "underside_m": canvas.underside_m,
        "nature": to_bytes(canvas.ground[3], canvas.top[3], 255 * canvas.gaps),
    }


class Tiles:
    """The world at one pixel size."""

    def __init__(self, pixel_m: float, build: Callable[[int, int, float], Tile]) -> None:
        self.pixel_m, self._build = pixel_m, build
        self.layers: set[str] = set()  # those that some sensor needs
        self._kept: OrderedDict[tuple[int, int], Tile] = OrderedDict()
        self._room = 0

    def get(self, places: list[tuple[int, int]]) -> list[Tile]:
        self._room = max(self._room, int(_KEPT_VIEWS * len(places)) + _SPARE_TILES)
        for place in places:
            if place not in self._kept or self.layers - self._kept[place].keys():
                tile = self._build(*place, self.pixel_m)
                self._kept[place] = {name: tile[name] for name in self.layers}
            self._kept.move_to_end(place)
        while len(self._kept) > self._room:
            self._kept.popitem(last=False)
        return [self._kept[place] for place in places]


@dataclass(frozen=True, eq=False)
class Mosaic:
    low_m: Floats  # the south-west corner
    width_m: float
    pixel_m: float
    layers: Tile

    @cached_property
    def _ceilings_m(self) -> Floats:
        top_m, side = self.layers["top_m"], _CEILING_PX
        rows_m = top_m.reshape(-1, side, top_m.shape[1]).max(axis=1)
        return np.asarray(cv2.dilate(rows_m.reshape(len(rows_m), -1, side).max(axis=2), None))

    @property
    def ceiling_reach_m(self) -> float:
        return _CEILING_PX * self.pixel_m

    def ceiling_m(self, x_m: AnyArray, y_m: AnyArray) -> Floats:
        """No lower than anything within `ceiling_reach_m` of places counted from `low_m`."""
        return self._ceilings_m.take(self._cells(x_m, y_m, self._ceilings_m))

    def index(self, x_m: AnyArray, y_m: AnyArray, layer: str) -> Ints:
        """Into a flattened layer, for places counted from `low_m`."""
        return self._cells(x_m, y_m, self.layers[layer])

    def at(self, xy_m: Floats, layer: str) -> AnyArray:
        """A height layer's values at places in the site."""
        x_m, y_m = np.moveaxis(xy_m - self.low_m, -1, 0)
        return np.asarray(self.layers[layer].take(self.index(x_m, y_m, layer)))

    def _cells(self, x_m: AnyArray, y_m: AnyArray, grid: AnyArray) -> Ints:
        rows, cols = grid.shape[:2]
        per_m = cols / self.width_m
        col = (x_m * per_m).clip(0, cols - 1).astype(np.int32)
        return np.asarray((y_m * per_m).clip(0, rows - 1).astype(np.int32) * cols + col)


class Viewer:
    """Pieces together the tiles under a moving sensor."""

    def __init__(self, tiles: Tiles, layers: tuple[str, ...]) -> None:
        self._tiles, self._layers = tiles, layers
        tiles.layers.update(layers)
        self._places: set[tuple[int, int]] = set()
        self._mosaic: Mosaic | None = None
        self._memory: dict[str, AnyArray] = {}  # fresh memory costs more than the copying does

    def over(self, xy_m: Floats) -> Mosaic:
        """A mosaic that covers the convex hull of these points. It holds until the next call."""
        side_m = TILE_PX * self._tiles.pixel_m
        area = shapely.linestrings(xy_m).convex_hull.buffer(_MARGIN_M, quad_segs=1)
        first, last = (np.reshape(area.bounds, (2, 2)) // side_m).astype(int)
        cols, rows = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1].reshape(2, -1)
        boxes = shapely.box(*(side_m * k for k in (cols, rows, cols + 1, rows + 1)))
        seen = shapely.intersects(area, boxes)
        places = list(zip(cols[seen].tolist(), rows[seen].tolist(), strict=True))
        if self._mosaic is None or not self._places.issuperset(places):
            tiles = dict(zip(places, self._tiles.get(places), strict=True))
            grid = [
                [tiles.get((col, row)) for col in range(first[0], last[0] + 1)]
                for row in range(first[1], last[1] + 1)
            ]
            layers = {name: self._join(grid, name, tiles[places[0]][name]) for name in self._layers}
            self._mosaic = Mosaic(
                first * side_m, len(grid[0]) * side_m, self._tiles.pixel_m, layers
            )
            self._places = set(places)
        return self._mosaic

    def _join(self, grid: list[list[Tile | None]], name: str, example: AnyArray) -> AnyArray:
        side, _, *channels = example.shape
        size = len(grid) * len(grid[0]) * example.size
        if len(self._memory.get(name, ())) < size:
            self._memory[name] = np.empty(size, example.dtype)
        whole = self._memory[name][:size].reshape(len(grid), side, len(grid[0]), side, *channels)
        nothing = NOTHING_M if example.dtype == np.float32 else 0
        for row, tiles in enumerate(grid):
            for col, tile in enumerate(tiles):
                whole[row, :, col] = tile[name] if tile else nothing
        return whole.reshape(len(grid) * side, -1, *channels)
