"""Discards the points that are far from every road, before any other work is spent on them."""

from functools import lru_cache

import numpy as np
import shapely

from onboard.lidar.cloud import CELL_M, MAX_COORDINATE_M
from shared.arrays import Bools, Floats, Ints
from shared.messages import LidarPoints
from shared.roads.network import RoadNetwork, reach_m

_TILE_CELLS = 64
_TILE_M = _TILE_CELLS * CELL_M
_CACHED_TILES = 256
# A cell is kept by its centre, which may be half a diagonal from a point within the road's reach.
_SLACK_M = 3.0


class Corridor:
    def __init__(self, roads: RoadNetwork | None) -> None:
        self._roads = roads
        self._tile = lru_cache(_CACHED_TILES)(self._draw_tile)
        self._mosaic = lru_cache(1)(self._join_tiles)

    def select(self, points: LidarPoints) -> Ints:
        """The rows worth searching."""
        x_m, y_m = points.x_m, points.y_m
        return np.flatnonzero(self._holds(x_m, y_m) & np.isfinite(points.z_m + points.after_s))

    def _holds(self, x_m: Floats, y_m: Floats) -> Bools:
        if not len(x_m):
            return np.zeros(0, bool)
        bounds_m = x_m.min(), x_m.max(), y_m.min(), y_m.max()
        if not all(abs(bound_m) < MAX_COORDINATE_M for bound_m in bounds_m):
            held = (np.abs(x_m) < MAX_COORDINATE_M) & (np.abs(y_m) < MAX_COORDINATE_M)
            held[held] = self._holds(x_m[held], y_m[held])
            return np.asarray(held)
        if self._roads is None:
            return np.ones(len(x_m), bool)
        west, east, south, north = (int(bound_m // _TILE_M) for bound_m in bounds_m)
        if (east - west + 1) * (north - south + 1) > _CACHED_TILES:  # stray points, far away
            along = x_m if east - west > north - south else y_m
            low = along < (along.min() + along.max()) / 2
            held = np.empty(len(x_m), bool)
            for half in (low, ~low):
                held[half] = self._holds(x_m[half], y_m[half])
            return held
        mosaic = self._mosaic(range(west, east + 1), range(south, north + 1))
        cols = (x_m - west * _TILE_M).astype(np.int32) // CELL_M
        rows = (y_m - south * _TILE_M).astype(np.int32) // CELL_M
        return np.asarray(mosaic.take(rows * mosaic.shape[1] + cols, mode="clip"))

    def _join_tiles(self, cols: range, rows: range) -> Bools:
        return np.block([[self._tile(col, row) for col in cols] for row in rows])

    def _draw_tile(self, col: int, row: int) -> Bools:
        assert self._roads
        tile = shapely.box(col * _TILE_M, row * _TILE_M, (col + 1) * _TILE_M, (row + 1) * _TILE_M)
        centres_m = (np.arange(_TILE_CELLS) + 0.5) * CELL_M
        x_m, y_m = col * _TILE_M + centres_m, row * _TILE_M + centres_m[:, None]
        held = np.zeros((_TILE_CELLS, _TILE_CELLS), bool)
        for line in self._roads.near(tile.buffer(_SLACK_M, join_style="mitre")):
            width_m = reach_m(line.road) + _SLACK_M
            nearby = shapely.clip_by_rect(line.geometry, *tile.buffer(width_m).bounds)
            held |= shapely.contains_xy(nearby.buffer(width_m, 4), x_m, y_m)
        return held
