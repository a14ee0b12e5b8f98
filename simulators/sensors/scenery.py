"""The standing world as one frame shows it: the ground, and what rises above it."""

import cv2
import numpy as np

from shared.arrays import AnyArray, Floats, Image
from simulators.sensors.optics import CELL_PX, RawView
from simulators.world.tiles import COARSE, Mosaic, tier

_SETTLING_STEPS = 3
_BLOCK_CELLS = 32  # the top layer is drawn in such squares, most of which are empty
_STRIP_CELLS = 16  # the ground is drawn in strips that fit the processor's cache
_TIER_TOLERANCE_M = 3
_LOWEST_M = 15.0  # below the frame's border; a ray that finds less has left the mosaic


class Scenery:
    def __init__(self, view: RawView, mosaic: Mosaic, border_m: Floats) -> None:
        """`border_m` is where the frame's border meets the bare land."""
        self._view, self._mosaic = view, mosaic
        beams = view.cell_beams()
        east, north, up = cv2.split(cv2.transform(beams, view.axes.T))
        self._px_per_fall = np.array([east, north]) / (up * np.float32(-mosaic.pixel_m))
        eye_px = (view.eye_m[:2] - mosaic.low_m) / mosaic.pixel_m - 0.5
        self._eye_px = eye_px.astype(np.float32)[:, None, None]
        middle_m, lowest_m = float(border_m[:, 2].mean()), float(border_m[:, 2].min()) - _LOWEST_M
        self._floor_m = np.full(up.shape, middle_m, np.float32)
        for _ in range(_SETTLING_STEPS):
            cols, rows = (self._places_px(self._floor_m) + 0.5) / COARSE - 0.5
            found_m = cv2.remap(
                mosaic.layers["coarse_floor_m"],
                cols,
                rows,
                cv2.INTER_LINEAR,
                None,
                cv2.BORDER_REPLICATE,
            )
            np.copyto(self._floor_m, found_m, where=found_m > lowest_m)
        self._ground_px = self._places_px(self._floor_m)

    def ground(self) -> Image:
        """Blue, green, red and sunlight."""
        cols, rows = self._view.size_px
        image = np.empty((rows, cols, 4), np.uint8)
        for row in range(0, len(self._floor_m) - 2, _STRIP_CELLS):
            strip = image[row * CELL_PX : (row + _STRIP_CELLS) * CELL_PX]
            cells = self._ground_px[:, row : row + _STRIP_CELLS + 2]
            places = (_enlarged(axis, strip) for axis in cells)
            cv2.remap(self._mosaic.layers["ground"], *places, cv2.INTER_LINEAR, strip)
        return image

    def ground_m(self, size: tuple[int, int]) -> Floats:
        """The places in the site that the frame shows, shrunk to this size."""
        places = np.dstack([cv2.resize(axis[1:-1, 1:-1], size) for axis in self._ground_px])
        return np.asarray((places + 0.5) * self._mosaic.pixel_m + self._mosaic.low_m)

    def add_top_layer(self, image: Image) -> Image:
        """Draws roofs, crowns and decks where parallax puts them. Returns their cover."""
        cover = np.zeros(image.shape[:2], np.uint8)
        lift_m = self._lift_m()
        raised = (lift_m > 0).astype(np.uint8)
        # One more cell round each thing keeps the ground's parallax out of the interpolation.
        places = self._places_px(np.where(raised, lift_m, cv2.dilate(lift_m, None)))
        for row in range(0, len(raised) - 2, _BLOCK_CELLS):
            for col in range(0, raised.shape[1] - 2, _BLOCK_CELLS):
                cells = np.s_[row : row + _BLOCK_CELLS + 2, col : col + _BLOCK_CELLS + 2]
                left, top, cols, rows = cv2.boundingRect(raised[cells][1:-1, 1:-1])
                if cols:
                    left, top = col + left, row + top
                    cells = np.s_[top : top + rows + 2, left : left + cols + 2]
                    area = np.s_[
                        top * CELL_PX : (top + rows) * CELL_PX,
                        left * CELL_PX : (left + cols) * CELL_PX,
                    ]
                    cover[area] = self._overlay(image[area], places[:, *cells], lift_m[cells])
        return cover

    def _overlay(self, image: Image, places: Floats, lift_m: Floats) -> Image:
        cols, rows = (_enlarged(axis, image) for axis in places)
        # Beside a tall thing a ray at its height may find a low one, which belongs elsewhere.
        found = cv2.remap(self._mosaic.layers["tier"], cols, rows, cv2.INTER_NEAREST)
        least = _enlarged(tier(lift_m - _TIER_TOLERANCE_M), image, cv2.INTER_NEAREST)
        span = _enlarged(
            (lift_m > 0) * np.uint8(2 * _TIER_TOLERANCE_M + 1), image, cv2.INTER_NEAREST
        )
        layer = cv2.remap(self._mosaic.layers["top"], cols, rows, cv2.INTER_LINEAR)
        layer = cv2.copyTo(layer, (found - least < span).view(np.uint8))
        cover = cv2.extractChannel(layer, 3)
        cv2.add(cv2.multiply(image, cv2.merge([~cover] * 4), scale=1 / 255), layer, dst=image)
        return np.asarray(cover)

    def _places_px(self, height_m: Floats) -> Floats:
        """Where in the mosaic each cell's ray is at this height: (2, rows, cols)."""
        fall_m = np.float32(self._view.eye_m[2]) - height_m
        return np.asarray(self._eye_px + self._px_per_fall * fall_m)

    def _lift_m(self) -> Floats:
        """For each cell, the height of the highest thing that appears in or beside it, or 0."""
        mosaic, (rows, cols) = self._mosaic, self._floor_m.shape
        layer = mosaic.layers["coarse_lift_m"]
        raised = np.flatnonzero(layer > 0)
        heights_m, (row, col) = layer.take(raised), np.divmod(raised, layer.shape[1])
        x_m, y_m = (
            low_m + (index + 0.5) * COARSE * mosaic.pixel_m
            for low_m, index in zip(mosaic.low_m, (col, row), strict=True)
        )
        pixels = self._view.pixels(np.column_stack([x_m, y_m, heights_m]))
        col, row = np.floor((pixels.T + 0.5) / CELL_PX).astype(int) + 1
        seen = (col >= 0) & (col < cols) & (row >= 0) & (row < rows)
        lift_m = np.zeros(rows * cols, np.float32)
        np.maximum.at(lift_m, (row * cols + col)[seen], heights_m[seen])
        return np.asarray(cv2.dilate(lift_m.reshape(rows, cols), None))


def _enlarged(cells: AnyArray, image: Image, interpolation: int = cv2.INTER_LINEAR) -> AnyArray:
    """From cells to an image's pixels, without the outermost cells."""
    pixels = cv2.resize(cells, None, fx=CELL_PX, fy=CELL_PX, interpolation=interpolation)
    return np.asarray(pixels[CELL_PX:, CELL_PX:][: image.shape[0], : image.shape[1]])
