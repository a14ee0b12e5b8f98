"""Houses, sign gantries, and things of a vehicle's size that are none: all stand on a rectangle."""

import math
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from shared.arrays import Floats
from shared.coordinates import left_of, unit_vectors
from simulators.world.canvas import NOTHING_M, Canvas, Colour, flat, paint
from simulators.world.farmland import GRASS
from simulators.world.relief import Relief

Fitting = Literal["panels", "skylights"] | None
_ROOFS: tuple[Colour, ...] = (
    (76, 94, 146, 95),
    (64, 76, 118, 80),
    (84, 82, 82, 35),
    (122, 118, 114, 70),
    (92, 110, 140, 85),
)
_CONTAINERS: tuple[Colour, ...] = (
    (214, 216, 216, 150),
    (140, 92, 50, 60),
    (58, 66, 146, 90),
    (74, 104, 62, 55),
    (150, 150, 148, 80),
)
_HEDGE: Colour = (48, 84, 60, 105)
_STEEL: Colour = (188, 186, 182, 100)
_WALL: Colour = (176, 186, 192, 110)
_YARD: Colour = (150, 153, 156, 66)
_SOLAR_PANEL: Colour = (84, 54, 42, 10)
_SKYLIGHT: Colour = (196, 176, 160, 8)
_GARDEN_M, _YARD_M = 7.0, 2.2
_GANTRY_DEPTH_M = 1.3
_HEDGE_GAPS = 0.15


@dataclass(frozen=True, eq=False)
class Structure:
    kind: Literal["house", "shed", "container", "hedge", "gantry", "mast"]
    xy_m: Floats
    bearing_rad: float
    length_m: float
    width_m: float
    eaves_m: float
    colour: Colour
    pitch: float = 0.0  # of the roof, rise over run
    fitting: Fitting = None

    @property
    def reach_m(self) -> float:
        return math.hypot(self.length_m, self.width_m) / 2

    def corners_m(self) -> Floats:
        ahead = unit_vectors(np.asarray(self.bearing_rad))
        axes_m = np.stack([ahead * self.length_m, left_of(ahead) * self.width_m]) / 2
        return np.asarray(self.xy_m + np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]]) @ axes_m)


def draw_house(xy_m: Floats, bearing_rad: float, rng: np.random.Generator) -> Structure:
    length_m, width_m, eaves_m, pitch = rng.uniform((10, 7.5, 3, 0.3), (21, 11.5, 7, 0.9)).tolist()
    bearing_rad += math.pi / 2 * int(rng.integers(4)) + rng.normal(0, 0.06)
    fittings: tuple[Fitting, ...] = (None, "panels", "skylights")
    fitting = fittings[rng.integers(3)]
    colour = _ROOFS[rng.integers(len(_ROOFS))]
    pitch *= rng.random() > 0.15
    return Structure("house", xy_m, bearing_rad, length_m, width_m, eaves_m, colour, pitch, fitting)


def draw_decoy(xy_m: Floats, bearing_rad: float, rng: np.random.Generator) -> Structure:
    choice, long, wide, high = rng.random(4).tolist()
    bearing_rad += rng.normal(0, 0.08)
    if choice < 0.25:
        return Structure("mast", xy_m, bearing_rad, 0.5, 0.3, 3 + 7 * high, _STEEL)
    if choice < 0.58:
        return Structure("hedge", xy_m, bearing_rad, 3.5 + 5 * long, 1.5 + wide, 1.2 + high, _HEDGE)
    if choice < 0.79:
        roof = _ROOFS[rng.integers(len(_ROOFS))]
        return Structure("shed", xy_m, bearing_rad, 3 + 3 * long, 2 + wide, 2.1, roof, 0.5 * high)
    colour = _CONTAINERS[rng.integers(len(_CONTAINERS))]
    return Structure("container", xy_m, bearing_rad, 6.1 if long < 0.7 else 12.2, 2.44, 2.6, colour)


def draw_gantry(xy_m: Floats, road_bearing_rad: float, span_m: float) -> Structure:
    return Structure("gantry", xy_m, road_bearing_rad + math.pi / 2, span_m, 0.9, 7.5, _STEEL)


def lay_out_garden(canvas: Canvas, house: Structure) -> None:
    area, ahead_m, left_m = _axes(canvas, house, 1.5 * _GARDEN_M)
    if ahead_m.size:
        depth_m, grain = _depth_m(house, ahead_m, left_m), canvas.grain[area]
        garden = canvas.inside(depth_m + _GARDEN_M)
        paint(canvas.ground[:, *area], garden, GRASS, 1.05 + 0.05 * grain)
        yard = canvas.inside(depth_m + _YARD_M * (1 + 1.5 * (ahead_m > 0)))
        paint(canvas.ground[:, *area], yard, _YARD, 1 + 0.03 * grain)
        canvas.roughness_m[area] *= 1 - 0.9 * garden


def erect(canvas: Canvas, structure: Structure, relief: Relief) -> None:
    ridge_m = structure.eaves_m + structure.pitch * structure.width_m / 2
    _cast_shadow(canvas, structure, ridge_m)
    area, ahead_m, left_m = _axes(canvas, structure, 0.5)
    if not ahead_m.size:
        return
    base_m, grain = float(relief.height_m(structure.xy_m)), canvas.grain[area]
    depth_m = _depth_m(structure, ahead_m, left_m)
    top_m = base_m + ridge_m - structure.pitch * np.abs(left_m)
    if structure.kind == "hedge":
        depth_m += 0.12 * grain
        top_m += 0.12 * grain - 0.7 * np.clip(0.6 - depth_m, 0, 1)
    cover = canvas.inside(depth_m)
    if structure.kind != "gantry":
        # Parallax moves the roof off its footprint, which then stands in for the walls.
        wall = _WALL if structure.kind == "house" else structure.colour
        paint(canvas.ground[:, *area], cover, wall, 0.9)
    higher = (cover > 0) & (top_m > canvas.top_m[area])
    np.copyto(canvas.top[:, *area], _roof(canvas, structure, ahead_m, left_m, grain), where=higher)
    np.copyto(canvas.cover[area], cover, where=higher)
    canvas.lift_m[area][higher] = base_m + (structure.eaves_m + ridge_m) / 2
    solid = higher & (cover >= 0.5)
    np.copyto(canvas.top_m[area], top_m, where=solid)
    hanging = structure.kind == "gantry"
    canvas.underside_m[area][solid] = base_m + ridge_m - _GANTRY_DEPTH_M if hanging else NOTHING_M
    canvas.gaps[area][solid] = _HEDGE_GAPS * (structure.kind == "hedge")


def _axes(
    canvas: Canvas, structure: Structure, margin_m: float
) -> tuple[tuple[slice, slice], Floats, Floats]:
    area, east_m, north_m = canvas.around(structure.xy_m, structure.reach_m + margin_m)
    sin, cos = math.sin(structure.bearing_rad), math.cos(structure.bearing_rad)
    return area, east_m * sin + north_m * cos, north_m * sin - east_m * cos


def _depth_m(structure: Structure, ahead_m: Floats, left_m: Floats) -> Floats:
    return np.minimum(
        structure.length_m / 2 - np.abs(ahead_m), structure.width_m / 2 - np.abs(left_m)
    )


def _roof(
    canvas: Canvas, structure: Structure, ahead_m: Floats, left_m: Floats, grain: Floats
) -> Floats:
    sunward = float(
        left_of(unit_vectors(np.asarray(structure.bearing_rad))) @ canvas.sky.to_sun[:2]
    )
    light = 1 + 0.55 * structure.pitch * sunward * np.clip(left_m / canvas.pixel_m, -1, 1)
    texture = (0.2 if structure.kind == "hedge" else 0.03) * grain
    if structure.kind in ("container", "gantry"):
        texture -= 0.12 * canvas.band(ahead_m % 0.9 - 0.45, 0.2)
    colours = flat(structure.colour, 1 + texture)
    along_roof = np.abs(ahead_m) < structure.length_m / 2 - 1.5
    if structure.fitting == "panels":
        rows = canvas.band(left_m - structure.width_m / 4, 0.36 * structure.width_m)
        paint(colours, along_roof * rows * canvas.band(ahead_m % 5 - 2.5, 4.4), _SOLAR_PANEL)
    elif structure.fitting == "skylights":
        rows = canvas.band(np.abs(left_m) - structure.width_m / 4, 1.3)
        paint(colours, along_roof * rows * canvas.band(ahead_m % 3.5 - 1.75, 0.9), _SKYLIGHT)
    colours[:3] *= light
    return colours


def _cast_shadow(canvas: Canvas, structure: Structure, ridge_m: float) -> None:
    corners_m, fall = structure.corners_m(), canvas.sky.shadow_per_height
    foot_m = ridge_m - _GANTRY_DEPTH_M if structure.kind == "gantry" else 0
    gables_m = (corners_m[[0, 2]] + corners_m[[1, 3]]) / 2
    points_m = np.vstack(
        [corners_m + foot_m * fall, corners_m + structure.eaves_m * fall, gables_m + ridge_m * fall]
    )
    hull = cv2.convexHull((points_m - structure.xy_m).astype(np.float32), returnPoints=False)
    canvas.outline(canvas.shadow, points_m[hull.ravel()])
