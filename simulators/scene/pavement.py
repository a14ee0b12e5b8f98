"""The motorway itself: verges, worn asphalt, markings and barriers."""

import cv2
import numpy as np

from shared.arrays import AnyArray
from simulators.scene import layout
from simulators.scene.farmland import GRASS
from simulators.scene.layout import Alignment
from simulators.scene.texture import Canvas, Colour

_ASPHALT: Colour = (124, 121, 119)
_WHITE: Colour = (226, 228, 228)
_DASH_M, _DASH_PERIOD_M = 6.0, 18.0
_TAPER_M = 25.0  # of the lay-by
# The road bends so gently that its coordinates are linear over a ninth of a tile.
_GRID = 9


def paint_motorway(canvas: Canvas, alignment: Alignment) -> None:
    along_m, left_m = _road_coordinates(canvas, alignment)
    out_m = np.abs(left_m)
    if out_m.min() > layout.VERGE_TO_M + 2:
        return
    first_m, last_m = layout.LAY_BY_ALONG_M
    lay_by = np.clip(np.minimum(along_m - first_m, last_m - along_m) / _TAPER_M + 1, 0, 1)
    edge_m = layout.PAVED_TO_M + layout.LAY_BY_WIDTH_M * lay_by * (left_m < 0)
    _paint_verge(canvas, out_m, edge_m)
    if (out_m - edge_m).min() < 2:
        _paint_asphalt(canvas, along_m, left_m, edge_m)
        _paint_markings(canvas, along_m, left_m)
        for barrier_m in (out_m - 0.9, out_m - edge_m - 0.8):
            canvas.shade(0.8 * canvas.band(barrier_m - 0.3 * np.sign(left_m), 0.35))
            canvas.paint(canvas.band(barrier_m, 0.22), (186, 184, 180))


def _road_coordinates(canvas: Canvas, alignment: Alignment) -> tuple[AnyArray, AnyArray]:
    """Chainage and offset of every pixel."""
    rows, cols = canvas.planes.shape[1:]
    axes = (np.linspace(axis[0], axis[-1], _GRID) for axis in (canvas.x_m, canvas.y_m))
    along_m, left_m = alignment.locate(np.stack(np.meshgrid(*axes), axis=-1))

    def enlarged(grid: AnyArray) -> AnyArray:
        # OpenCV's resize aligns pixel edges, so the outer half cells are cropped away.
        step = (cols - 1) // (_GRID - 1)
        whole = cv2.resize(grid.astype(np.float32), None, fx=step, fy=step)
        return np.asarray(whole[step // 2 : step // 2 + rows, step // 2 : step // 2 + cols])

    return enlarged(along_m), enlarged(left_m)


def _paint_verge(canvas: Canvas, out_m: AnyArray, edge_m: AnyArray) -> None:
    tufts = canvas.noise("verge", (9, 0.1), (2.3, 0.11), (0.9, 0.12), (0.4, 0.1))
    ditch = np.clip(1 - np.abs(out_m - edge_m - 5) / 1.3, 0, 1)
    verge = canvas.inside(layout.VERGE_TO_M - out_m + 4 * tufts)
    canvas.paint(verge, GRASS, 1 + tufts - 0.22 * ditch)
    dry = np.clip(3 * canvas.noise("dry", (13, 0.5), (3.7, 0.4), (1.3, 0.3)) - 0.5, 0, 0.6)
    canvas.paint(verge * dry, (98, 138, 142), 1 + tufts)
    gravel = np.clip(edge_m + 1 + 2.5 * tufts - out_m, 0, 0.8) * (out_m > layout.LANES_FROM_M)
    canvas.paint(gravel, (132, 144, 150), 1 + tufts)


def _paint_asphalt(canvas: Canvas, along_m: AnyArray, left_m: AnyArray, edge_m: AnyArray) -> None:
    dice, out_m = canvas.dice, np.abs(left_m)
    across = (out_m - layout.LANES_FROM_M) / layout.LANE_WIDTH_M
    lane = np.floor(across)
    strip = np.where(left_m > 0, lane + 10, lane)
    running = (lane >= 0) & (lane < layout.LANES)
    brightness = 1 + canvas.noise("asphalt", (23, 0.04), (4.3, 0.025), (1.2, 0.025), (0.4, 0.035))
    # Tyres polish two tracks in each lane, and oil darkens the strip between them.
    wear = 0.03 + 0.02 * dice.wander("wear", along_m / 31, strip)
    brightness -= running * wear * np.cos(np.float32(4 * np.pi) * across)
    # Lanes are resurfaced a length at a time.
    length = np.floor(along_m / 53 + dice.roll("joint", strip))
    age = dice.roll("resurfaced", length, strip)
    brightness *= 1 + 0.05 * age - np.float32(0.15) * (age < 0.14) + np.float32(0.08) * ~running
    stains = np.clip(canvas.noise("stain", (1.9, 0.55), (0.7, 0.45)) - 0.62, 0, 0.14)
    cracked = canvas.noise("cracked", (17, 1)) > 0.45
    sealed = cracked * canvas.band(6 * canvas.noise("crack", (7.3, 1), (1.5, 0.12)), 0.1)
    paved = canvas.inside(np.minimum(out_m - layout.PAVED_FROM_M, edge_m - out_m))
    canvas.paint(paved, _ASPHALT, brightness - stains - 0.25 * sealed)


def _paint_markings(canvas: Canvas, along_m: AnyArray, left_m: AnyArray) -> None:
    out_m = np.abs(left_m)
    cover = canvas.band(out_m - layout.LANES_FROM_M, 0.3) + canvas.band(
        out_m - layout.LANES_TO_M, 0.3
    )
    for line in range(1, layout.LANES):
        shifted_m = along_m + np.float32(7) * (left_m > 0) + 2 * line
        dashes = canvas.band(shifted_m % _DASH_PERIOD_M - _DASH_PERIOD_M / 2, _DASH_M)
        cover += dashes * canvas.band(
            out_m - layout.LANES_FROM_M - line * layout.LANE_WIDTH_M, 0.17
        )
    canvas.paint(cover * (0.8 + canvas.noise("paint", (5.9, 0.12), (0.8, 0.08))), _WHITE)
