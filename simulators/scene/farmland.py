"""Fields, hedges and woods."""

import math

import numpy as np

from shared.arrays import AnyArray, Bools, Floats
from simulators.scene import layout
from simulators.scene.layout import Alignment
from simulators.scene.texture import Canvas, Colour, Dice

GRASS: Colour = (72, 112, 92)
# Colour, and the contrast of the rows that the drill left.
_CROPS: tuple[tuple[Colour, float], ...] = (
    ((62, 104, 72), 0.05),  # young maize
    ((78, 122, 96), 0.02),  # meadow
    ((112, 158, 172), 0.035),  # ripe grain
    ((98, 118, 138), 0.06),  # bare soil
    ((84, 134, 124), 0.03),  # barley
    ((124, 152, 164), 0.05),  # stubble
    ((58, 94, 66), 0.04),  # beet
)
_WOOD_FLOOR: Colour = (40, 58, 46)
_WOOD_SHARE = 0.12
_HEDGE_SHARE = 0.4
# Parcels lie side by side in long strips, askew to the road.
_STRIP_M, _PARCEL_M = 150.0, 85.0
_COS, _SIN = math.cos(0.95), math.sin(0.95)
_TREE_SPACING_M = 5.5
_TREE_REACH_M = 16.0  # of the largest crown with its shadow


def _field_axes(x_m: AnyArray, y_m: AnyArray) -> tuple[AnyArray, AnyArray]:
    return x_m * _COS + y_m * _SIN, y_m * _COS - x_m * _SIN


def _strip_edge_m(dice: Dice, strip: AnyArray | int) -> AnyArray:
    return np.asarray((strip + 0.6 * dice.roll("strip", strip)) * _STRIP_M)


def _parcel_edge_m(dice: Dice, strip: AnyArray | int, parcel: AnyArray | int) -> AnyArray:
    return np.asarray((parcel + 0.7 * dice.roll("parcel", strip, parcel)) * _PARCEL_M)


def paint_fields(canvas: Canvas) -> None:
    dice = canvas.dice
    x_m, y_m = canvas.x_m.astype(np.float32), canvas.y_m.astype(np.float32)
    u_m, v_m = _field_axes(x_m[None], y_m[:, None])
    mottle = 1 + canvas.noise(
        "soil", (37, 0.07), (11, 0.05), (3.1, 0.05), (1.1, 0.06), (0.45, 0.07)
    )
    ragged_m = canvas.noise("margin", (2.3, 0.4))
    canvas.planes[:] = np.array(GRASS, np.float32)[:, None, None] * (mottle + 0.2 * ragged_m)
    for strip in range(int(v_m.min() // _STRIP_M) - 1, int(v_m.max() // _STRIP_M) + 1):
        low_m, high_m = (float(_strip_edge_m(dice, strip + side)) for side in (0, 1))
        if high_m < v_m.min() or low_m > v_m.max() + 3:
            continue
        for parcel in range(int(u_m.min() // _PARCEL_M) - 1, int(u_m.max() // _PARCEL_M) + 1):
            near_m, far_m = (float(_parcel_edge_m(dice, strip, parcel + side)) for side in (0, 1))
            if far_m < u_m.min() or near_m > u_m.max():
                continue
            depth_m = np.minimum(
                np.minimum(u_m - near_m, far_m - u_m) - 0.9,
                np.minimum(v_m - low_m - 5.5, high_m - v_m - 1),
            )
            colour, rows = _crop(canvas, strip, parcel, u_m - near_m)
            canvas.paint(canvas.inside(depth_m + ragged_m), colour, mottle * rows)
        ruts = canvas.band(np.abs(v_m - low_m - 2.8) - 0.8, 0.8)  # a farm track
        canvas.paint(ruts * (0.7 + 0.7 * ragged_m), (140, 158, 168), mottle)
    bare = np.clip(5 * (canvas.noise("bare", (6.7, 0.5), (1.7, 0.4), (0.7, 0.2)) - 0.55), 0, 0.55)
    canvas.paint(bare, (100, 126, 138), mottle)


def _crop(canvas: Canvas, strip: int, parcel: int, across_m: AnyArray) -> tuple[Colour, AnyArray]:
    """A parcel's colour, and the brightness of its rows and tramlines."""
    dice = canvas.dice
    if dice.roll("wood", strip, parcel) < _WOOD_SHARE:
        return _WOOD_FLOOR, np.ones(1, np.float32)
    colour, contrast = _CROPS[int(dice.roll("crop", strip, parcel) * len(_CROPS))]
    rows = dice.wander("rows", across_m / 0.7, 1000 * strip + parcel)
    period_m = 15 + 9 * float(dice.roll("boom", strip, parcel))
    from_tramline_m = across_m - period_m * (np.floor(across_m / period_m) + 0.5)
    tramlines = canvas.band(np.abs(from_tramline_m) - 0.9, 0.45)
    tone = 0.92 + 0.16 * float(dice.roll("tone", strip, parcel))
    return colour, tone + contrast * (1.6 * rows - 3 * tramlines)


def paint_trees(canvas: Canvas, alignment: Alignment) -> None:
    """Crowns are domes roughened by noise and lit from the side of the sun."""
    crown, shadow = (np.full(canvas.planes.shape[1:], -1, np.float32) for _ in range(2))
    tone = np.ones_like(crown)
    xy, radii_m, tones = _trees(canvas, alignment)
    if not len(xy):
        return
    for centre, radius_m, own_tone in zip(xy, radii_m.tolist(), tones.tolist(), strict=True):
        window, dome = _dome(canvas, centre, radius_m)
        tone[window][dome > crown[window]] = own_tone
        np.maximum(crown[window], dome, out=crown[window])
        window, dome = _dome(canvas, centre + 1.7 * radius_m * layout.SHADOW_PER_HEIGHT, radius_m)
        np.maximum(shadow[window], dome, out=shadow[window])
    leaves = canvas.noise("leaves", (1.7, 0.26), (0.75, 0.16), (0.35, 0.07))
    canvas.shade(np.clip(5 * (shadow + leaves), 0, 1))
    height = crown + leaves
    southwards, eastwards = np.gradient(height, canvas.pixel_m)
    east, north = layout.SHADOW_PER_HEIGHT.tolist()
    light = np.clip(0.7 + 0.3 * height + 0.75 * (east * eastwards - north * southwards), 0.35, 1.5)
    canvas.paint(np.clip(8 * height, 0, 1), (52, 92, 68), light * tone)


def _dome(canvas: Canvas, centre: Floats, radius_m: float) -> tuple[tuple[slice, slice], AnyArray]:
    """1 at the centre, 0 at the radius, and -1 at the edge of the window returned with it."""
    east = ((canvas.x_m - centre[0]) / radius_m).astype(np.float32)
    south = ((centre[1] - canvas.y_m) / radius_m).astype(np.float32)
    rows, cols = (slice(*np.searchsorted(axis, (-1.42, 1.42))) for axis in (south, east))
    return (rows, cols), 1 - east[cols] ** 2 - south[rows, None] ** 2


def _trees(canvas: Canvas, alignment: Alignment) -> tuple[Floats, AnyArray, AnyArray]:
    """Centre, radius and tone of each tree that can touch the canvas."""
    dice = canvas.dice
    cells = (
        np.arange(
            (axis.min() - _TREE_REACH_M) // _TREE_SPACING_M,
            (axis.max() + _TREE_REACH_M) // _TREE_SPACING_M + 1,
        )
        for axis in (canvas.x_m, canvas.y_m)
    )
    i, j = (index.ravel() for index in np.meshgrid(*cells))
    xy = np.column_stack([i + dice.roll("tree x", i, j), j + dice.roll("tree y", i, j)])
    xy *= _TREE_SPACING_M
    along_m, left_m = alignment.locate(xy)
    in_wood, in_hedge = _woods_and_hedges(dice, xy)
    thicket = 0.3 + 0.7 * dice.wander("thicket", along_m / 45, left_m > 0)
    chance = np.where(np.abs(left_m) < layout.VERGE_TO_M, thicket, 0.004 + in_wood + 0.8 * in_hedge)
    radii_m = 1.5 + 1.3 * in_wood + 2.2 * dice.roll("crown", i, j) ** 1.5
    # No crown or its shadow reaches the carriageways or the lay-by.
    clear = np.abs(left_m) > layout.PAVED_TO_M + 2.5 + 2.3 * radii_m
    first_m, last_m = layout.LAY_BY_ALONG_M
    by_lay_by = (along_m > first_m - 35) & (along_m < last_m + 35) & (left_m < 0)
    clear &= ~by_lay_by | (-left_m > layout.PAVED_TO_M + layout.LAY_BY_WIDTH_M + 1 + 2.3 * radii_m)
    grows = clear & (dice.roll("tree", i, j) < chance)
    return xy[grows], radii_m[grows], 0.75 + 0.5 * dice.roll("foliage", i, j)[grows]


def _woods_and_hedges(dice: Dice, xy: Floats) -> tuple[Bools, Bools]:
    u_m, v_m = _field_axes(xy[:, 0], xy[:, 1])
    strip = v_m // _STRIP_M
    strip -= v_m < _strip_edge_m(dice, strip)
    parcel = u_m // _PARCEL_M
    parcel -= u_m < _parcel_edge_m(dice, strip, parcel)
    at_edge = u_m - _parcel_edge_m(dice, strip, parcel) < 4.5
    hedged = dice.roll("hedge", strip, parcel) < _HEDGE_SHARE
    return dice.roll("wood", strip, parcel) < _WOOD_SHARE, at_edge & hedged
