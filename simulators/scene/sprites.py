"""Vehicles as they look from above."""

import math

import cv2
import numpy as np

from shared.arrays import AnyArray
from simulators.scene.texture import Colour
from simulators.truth import TrueVehicle

_WHITE: Colour = (232, 232, 230)
# Paints and their shares, roughly those of Europe's cars.
_PAINTS: dict[Colour, float] = {
    _WHITE: 0.21,
    (186, 182, 178): 0.2,
    (92, 87, 84): 0.14,
    (44, 39, 37): 0.19,
    (112, 66, 42): 0.08,
    (168, 112, 62): 0.04,
    (48, 46, 172): 0.08,
    (62, 80, 52): 0.02,
    (140, 168, 184): 0.03,
    (60, 190, 226): 0.01,
}
_GLASS: Colour = (52, 44, 38)
_CHASSIS: Colour = (38, 36, 36)
_DRAWING_PIXEL_M = 0.05
_MARGIN_M = 0.4


class _Drawing:
    """A vehicle facing right. Places along it are metres behind its front."""

    def __init__(self, vehicle: TrueVehicle, size_px: tuple[int, int], pixel_m: float) -> None:
        self.length_m, self.width_m = vehicle.length_m, vehicle.width_m
        forward_m, aside_m = (
            (np.arange(side, dtype=np.float32) - (side - 1) / 2) * pixel_m for side in size_px
        )
        self._behind_m, self._aside_m = self.length_m / 2 - forward_m[None], aside_m[:, None]
        self._pixel_m = pixel_m
        self.planes = np.zeros((4, size_px[1], size_px[0]), np.float32)

    def panel(
        self,
        span_m: tuple[float, float],
        width_m: float,
        colour: Colour,
        tone: float = 1.0,
        radius_m: float = 0.1,
        camber: float = 0.0,
    ) -> None:
        """A rounded rectangle. With `camber` it darkens towards the sides, as curved metal does."""
        middle_m, half_m = sum(span_m) / 2, (span_m[1] - span_m[0]) / 2
        radius_m = min(radius_m, half_m, width_m / 2)
        lengthwise = np.maximum(np.abs(self._behind_m - middle_m) - half_m + radius_m, 0)
        sideways = np.maximum(np.abs(self._aside_m) - width_m / 2 + radius_m, 0)
        outside_m = np.sqrt(lengthwise**2 + sideways**2) - radius_m
        cover = np.clip(0.5 - outside_m / self._pixel_m, 0, 1)
        light = tone * (1 - camber * np.minimum((2 * self._aside_m / width_m) ** 4, 1))
        for plane, level in zip(self.planes, (*(c * light for c in colour), 1.0), strict=True):
            plane += cover * (level - plane)


def draw_sprite(vehicle: TrueVehicle, pixel_m: float, rng: np.random.Generator) -> AnyArray:
    """Blue, green and red times opacity, then opacity. It faces right from the array's centre."""
    factor = max(1, round(pixel_m / _DRAWING_PIXEL_M))
    cols, rows = (
        math.ceil((side_m + 2 * _MARGIN_M) / pixel_m) + 2
        for side_m in (vehicle.length_m, vehicle.width_m)
    )
    drawing = _Drawing(vehicle, (cols * factor, rows * factor), pixel_m / factor)
    paint = list(_PAINTS)[rng.choice(len(_PAINTS), p=list(_PAINTS.values()))]
    if vehicle.vehicle_class != "car" and rng.uniform() < 0.6:
        paint = _WHITE
    draw = {"van": _van, "truck": _truck, "bus": _bus}.get(vehicle.vehicle_class, _car)
    draw(drawing, paint, rng)
    fine = cv2.merge(list(drawing.planes))
    return np.asarray(cv2.resize(fine, (cols, rows), interpolation=cv2.INTER_AREA))


def _with_sky(paint: Colour, sheen: float) -> Colour:
    """Level panels mirror the sky, which shows most on dark paint."""
    blue, green, red = (
        level + sheen * (sky - level) for level, sky in zip(paint, (255, 240, 228), strict=True)
    )
    return blue, green, red


def _car(drawing: _Drawing, paint: Colour, rng: np.random.Generator) -> None:
    length_m, width_m = drawing.length_m, drawing.width_m
    saloon = rng.uniform() < 0.35
    screen_m = length_m * rng.uniform(0.22, 0.27)
    roof_m = screen_m + rng.uniform(0.7, 0.9)
    tail_m = length_m - (rng.uniform(0.55, 0.7) if saloon else rng.uniform(0.15, 0.25))
    rear_m = tail_m - (0.65 if saloon else 0.42)
    top = _with_sky(paint, rng.uniform(0.05, 0.16))
    drawing.panel((screen_m + 0.35, screen_m + 0.5), width_m + 0.26, paint, 0.8)  # mirrors
    drawing.panel((0, length_m), width_m, paint, 0.85, radius_m=0.5, camber=0.2)
    drawing.panel((0.12, length_m - 0.1), width_m - 0.25, top, 0.96, radius_m=0.5, camber=0.1)
    drawing.panel((screen_m, tail_m), width_m - 0.28, _GLASS, rng.uniform(0.7, 1.4), radius_m=0.4)
    drawing.panel((roof_m, rear_m), width_m - 0.48, top, radius_m=0.2, camber=0.08)
    if rng.uniform() < 0.2:
        drawing.panel((roof_m + 0.2, roof_m + 0.7), 0.8, _GLASS)  # a sunroof


def _van(drawing: _Drawing, paint: Colour, rng: np.random.Generator) -> None:
    length_m, width_m = drawing.length_m, drawing.width_m
    top = _with_sky(paint, 0.1)
    drawing.panel((1.2, 1.38), width_m + 0.4, _CHASSIS)
    drawing.panel((0, length_m), width_m, paint, 0.9, radius_m=0.35, camber=0.2)
    drawing.panel((0.75, 1.8), width_m - 0.25, _GLASS, rng.uniform(0.8, 1.3), radius_m=0.3)
    drawing.panel((1.5, length_m - 0.08), width_m - 0.25, top, radius_m=0.2, camber=0.08)
    for rib_m in np.arange(2.4, length_m - 0.4, 0.7).tolist():
        drawing.panel((rib_m, rib_m + 0.1), width_m - 0.6, top, 0.88)


def _truck(drawing: _Drawing, paint: Colour, rng: np.random.Generator) -> None:
    length_m, width_m = drawing.length_m, drawing.width_m
    loads = (_WHITE, _WHITE, (200, 200, 196), (170, 168, 164), (150, 96, 52), (60, 62, 160))
    load = loads[rng.integers(len(loads))]
    drawing.panel((0.5, length_m - 0.2), width_m - 0.5, _CHASSIS)
    drawing.panel((0.35, 0.55), width_m + 0.45, _CHASSIS)
    drawing.panel((0, 2.2), width_m - 0.1, paint, 0.85, radius_m=0.3, camber=0.2)
    drawing.panel((0.08, 0.5), width_m - 0.35, _GLASS)
    drawing.panel((0.45, 2.1), width_m - 0.45, _with_sky(paint, 0.1), radius_m=0.25)
    drawing.panel((2.65, length_m), width_m, load, rng.uniform(0.92, 1.02), camber=0.08)
    for bow_m in np.arange(3.6, length_m - 0.5, rng.uniform(1.1, 1.8)).tolist():
        drawing.panel((bow_m, bow_m + 0.12), width_m - 0.15, load, rng.uniform(0.84, 0.95))


def _bus(drawing: _Drawing, paint: Colour, rng: np.random.Generator) -> None:
    length_m, width_m = drawing.length_m, drawing.width_m
    top = _with_sky(paint, 0.15)
    drawing.panel((0, length_m), width_m, paint, 0.85, radius_m=0.35, camber=0.2)
    drawing.panel((0.08, 0.7), width_m - 0.3, _GLASS, radius_m=0.25)
    drawing.panel((0.55, length_m - 0.2), width_m - 0.25, top, radius_m=0.25, camber=0.08)
    cooler_m = rng.uniform(2.6, 4.5)
    drawing.panel((cooler_m - 0.08, cooler_m + 2.5), 1.85, top, 0.6, radius_m=0.3)
    drawing.panel((cooler_m, cooler_m + 2.4), 1.7, (205, 205, 203), radius_m=0.3)
    for hatch_m in (1.3, length_m - 4, length_m - 2):
        drawing.panel((hatch_m, hatch_m + 0.7), 0.6, top, 0.6)
