"""An endless orthophoto, painted tile by tile as the camera comes to it."""

import cv2
import numpy as np
import shapely

from shared.arrays import Floats, Image
from shared.coordinates import project
from simulators.scene.farmland import paint_fields, paint_trees
from simulators.scene.layout import Alignment
from simulators.scene.pavement import paint_motorway
from simulators.scene.texture import Canvas, Dice

# A tile is painted with a rim, which lighting needs. With it, 265 pixels are eight cells of an odd
# size, as the pavement's coarse grid requires.
_TILE_PX, _RIM_PX = 263, 1


class Ground:
    def __init__(self, alignment: Alignment, pixel_m: float, seed: int) -> None:
        self._alignment, self._pixel_m, self._dice = alignment, pixel_m, Dice(seed)
        self._tiles: dict[tuple[int, int], Image] = {}

    def view(self, world_from_pixel: Floats, size_px: tuple[int, int]) -> Image:
        """The ground as a camera of this width and height sees it, by a 3 x 3 affine matrix."""
        texel_from_pixel = np.diag([1 / self._pixel_m, -1 / self._pixel_m, 1]) @ world_from_pixel
        right, bottom = size_px[0] + 2, size_px[1] + 2
        corners = np.array([[-3.0, -3.0], [right, -3], [right, bottom], [-3, bottom]])
        outline = project(texel_from_pixel, corners) / _TILE_PX
        first, last = np.floor([outline.min(axis=0), outline.max(axis=0)]).astype(int)
        cols, rows = np.mgrid[first[0] : last[0] + 1, first[1] : last[1] + 1].reshape(2, -1)
        seen = shapely.intersects(
            shapely.Polygon(outline), shapely.box(cols, rows, cols + 1, rows + 1)
        )
        # Only the tiles of the last view are kept, so a long flight needs no more memory.
        self._tiles = {
            key: self._tiles[key] if key in self._tiles else self._paint(*key)
            for key in zip(cols[seen].tolist(), rows[seen].tolist(), strict=True)
        }
        mosaic = np.zeros((*((last - first + 1)[::-1] * _TILE_PX), 3), np.uint8)
        for key, tile in self._tiles.items():
            left, top = (key - first) * _TILE_PX
            mosaic[top : top + _TILE_PX, left : left + _TILE_PX] = tile
        texel_from_pixel[:2, 2] -= first * _TILE_PX
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return np.asarray(cv2.warpAffine(mosaic, texel_from_pixel[:2], size_px, flags=flags))

    def _paint(self, col: int, row: int) -> Image:
        texels = np.arange(-_RIM_PX, _TILE_PX + _RIM_PX, dtype=np.float64)
        x_m, south_m = ((index * _TILE_PX + texels) * self._pixel_m for index in (col, row))
        canvas = Canvas(x_m, -south_m, self._dice)
        paint_fields(canvas)
        paint_motorway(canvas, self._alignment)
        paint_trees(canvas, self._alignment)
        # Pure black would read as "no data".
        planes = np.clip(canvas.planes[:, _RIM_PX:-_RIM_PX, _RIM_PX:-_RIM_PX], 8, 255)
        return np.asarray(cv2.merge(list(planes.astype(np.uint8))))
