"""Flood water and debris over stretches of the route."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely
from shapely.ops import substring

from shared.arrays import Floats
from shared.errors import InputError
from simulators.specs import SHORTEST_BLOCKAGE_M, Blockage
from simulators.world.canvas import Canvas, Colour, flat, paint
from simulators.world.dice import Dice

_HALF_WIDTH_M = {"flood": 45.0, "debris": 20.0}  # enough for both carriageways of a motorway
_SHORE_STEP_M, _SHORE_SD_M, _SHORE_STRAY = 1.5, 0.7, 0.14
_MUDDY_WATER: Colour = (92, 116, 128, 0)
_MUD: Colour = (84, 104, 124, 60)
_RUBBLE: Colour = (150, 158, 164, 85)
_RUBBLE_HEIGHT_M = 0.45


@dataclass(frozen=True, eq=False)
class Blocked:
    """Ground that is truly under water or debris."""

    kind: Literal["flood", "debris"]
    outline_m: Floats


def block(blockage: Blockage, route_m: Floats, dice: Dice) -> Blocked:
    route = shapely.LineString(route_m)
    last_m = route.length - SHORTEST_BLOCKAGE_M
    if blockage.from_m > last_m:
        raise InputError(
            f"landscape.blocked: from_m = {blockage.from_m:g} is at or past the route's end; "
            f"give less than {last_m:.0f}"
        )
    stretch = substring(route, blockage.from_m, blockage.to_m)
    shape = stretch.buffer(_HALF_WIDTH_M[blockage.kind], cap_style="flat")
    rounding_m = min(stretch.length, _HALF_WIDTH_M[blockage.kind]) / 2.5
    shape = shape.buffer(-rounding_m).buffer(rounding_m).segmentize(_SHORE_STEP_M)
    shore_m = shapely.get_coordinates(_largest(shape).exterior)
    # The shore keeps to the stated place on the road, and strays further with distance from it.
    stray_m = _SHORE_SD_M + _SHORE_STRAY * shapely.distance(stretch, shapely.points(shore_m))
    strays = np.column_stack([dice.noise(f"shore {axis}", 14, shore_m) for axis in "xy"])
    shore_m += stray_m[:, None] * strays
    outline_m = shapely.get_coordinates(_largest(shapely.Polygon(shore_m).buffer(0)).exterior)
    return Blocked(blockage.kind, outline_m)


def cover_up(canvas: Canvas, blocked: Blocked) -> None:
    low_m, high_m = blocked.outline_m.min(axis=0), blocked.outline_m.max(axis=0)
    if (low_m > canvas.high_m).any() or (high_m < canvas.low_m).any():
        return
    mask = np.zeros_like(canvas.shadow)
    canvas.outline(mask, blocked.outline_m)
    cover = mask / np.float32(255)
    if blocked.kind == "flood":
        paint(canvas.ground, cover, _MUDDY_WATER, 1 + 0.02 * canvas.patches + 0.006 * canvas.grain)
        return
    lumps = canvas.noise("rubble", 0.8)
    embossed = lumps - canvas.noise("rubble", 0.8, 0.4 * canvas.sky.to_sun[:2])
    colours = flat(_MUD, 1 + 0.08 * canvas.patches + 0.05 * canvas.grain)
    paint(colours, np.clip(lumps + 0.5 * canvas.patches - 0.3, 0, 1), _RUBBLE)
    colours[:3] *= np.clip(1 + 0.22 * embossed, 0.45, 1.3)
    canvas.ground += cover * (colours - canvas.ground)
    canvas.floor_m += cover * _RUBBLE_HEIGHT_M * np.maximum(1 + 0.5 * (lumps + canvas.patches), 0)


def _largest(shape: shapely.Geometry) -> shapely.Polygon:
    return max(shapely.get_parts(shape), key=lambda part: part.area)
