"""The shapes and paint of vehicles. Every number is a plausible size in metres."""

from functools import lru_cache

import numpy as np
from numpy.random import Generator

from shared.messages import VEHICLE_CLASSES
from simulators.vehicles import Fleet
from simulators.world.canvas import Colour
from simulators.world.dice import Dice
from simulators.world.solids import Block, Body, Ring

_WHITE: Colour = (230, 230, 228, 150)
# Paints and their shares, roughly those of Europe's cars. Carbon black swallows a laser's light.
_PAINTS: dict[Colour, float] = {
    _WHITE: 0.21,
    (178, 174, 170, 95): 0.19,
    (88, 83, 80, 32): 0.15,
    (30, 27, 26, 4): 0.1,
    (42, 36, 34, 13): 0.09,
    (100, 58, 36, 36): 0.08,
    (168, 112, 62, 70): 0.04,
    (48, 44, 168, 115): 0.08,
    (58, 74, 48, 30): 0.02,
    (140, 168, 184, 105): 0.03,
    (60, 190, 226, 140): 0.01,
}
_LOADS: tuple[Colour, ...] = (
    _WHITE,
    _WHITE,
    (200, 200, 196, 125),
    (166, 164, 160, 90),
    (150, 96, 52, 70),
    (60, 62, 160, 100),
    (70, 170, 205, 120),
)
_GLASS: Colour = (46, 39, 34, 6)
_CHASSIS: Colour = (36, 35, 35, 20)
_GRAVEL: Colour = (104, 118, 128, 65)
_WHITE_WORK_VEHICLES = 0.55
_SALOON_SHARE, _SUNROOF_SHARE, _TALL_CAR_M = 0.4, 0.2, 1.6
_ARTICULATED_FROM_M, _BONNETED_FROM_M = 13.0, 19.5
_DECAL_M = 0.01


class Garage:
    """Builds a vehicle's body when it is first seen."""

    def __init__(self, fleet: Fleet, dice: Dice) -> None:
        self._fleet, self._dice = fleet, dice
        self.body = lru_cache(maxsize=2048)(self._build)

    def _build(self, vehicle: int) -> Body:
        fleet, rng = self._fleet, self._dice.generator("vehicle", vehicle)
        kind = VEHICLE_CLASSES[fleet.class_index[vehicle]]
        paint = list(_PAINTS)[rng.choice(len(_PAINTS), p=list(_PAINTS.values()))]
        if kind != "car" and rng.random() < _WHITE_WORK_VEHICLES:
            paint = _WHITE
        build = {"car": _car, "truck": _truck, "bus": _bus}.get(kind, _van)
        sizes_m = fleet.length_m[vehicle] / 2, fleet.width_m[vehicle] / 2, fleet.height_m[vehicle]
        end_m, half_m, height_m = map(float, sizes_m)
        return Body(build(end_m, half_m, height_m, _toned(paint, rng.uniform(0.88, 1.08)), rng))


def _toned(colour: Colour, tone: float) -> Colour:
    return colour[0] * tone, colour[1] * tone, colour[2] * tone, colour[3] * tone


def _ring(tail_m: float, nose_m: float, half_m: float, cut_m: float = 0.03) -> Ring:
    """Any vehicle, however small, keeps rings that are not inside out."""
    nose_m, half_m = max(nose_m, tail_m + 0.05), max(half_m, 0.05)
    return tail_m, nose_m, half_m, min(cut_m, half_m, (nose_m - tail_m) / 2)


def _inset(ring: Ring, tail_m: float, nose_m: float, side_m: float) -> Ring:
    return _ring(ring[0] + tail_m, ring[1] - nose_m, ring[2] - side_m, ring[3])


def _box(from_m: float, to_m: float, ring: Ring, colour: Colour) -> Block:
    return Block(from_m, to_m, ring, ring, colour)


def _decal(on_m: float, tail_m: float, nose_m: float, half_m: float, colour: Colour) -> Block:
    return _box(on_m, on_m + _DECAL_M, _ring(tail_m, nose_m, half_m), colour)


def _car(
    end_m: float, half_m: float, height_m: float, paint: Colour, rng: Generator
) -> list[Block]:
    saloon = height_m < _TALL_CAR_M and rng.random() < _SALOON_SHARE
    bonnet_m = end_m * rng.uniform(0.42, 0.54)
    boot_m = rng.uniform(0.5, 0.7) if saloon else 0.12
    glass = _toned(_GLASS, rng.uniform(0.7, 1.5))
    wings_m, waist_m, eaves_m = 0.5 * height_m, 0.66 * height_m, 0.96 * height_m
    sills = _ring(-end_m, end_m, half_m, rng.uniform(0.2, 0.32))
    waist = _inset(sills, 0.08, 0.8 * bonnet_m, 0.08)
    cabin = _ring(boot_m - end_m, end_m - bonnet_m, half_m - 0.1, 0.14)
    eaves = _inset(cabin, 0.7 if saloon else rng.uniform(0.3, 0.55), rng.uniform(0.7, 0.9), 0.17)
    roof = _inset(eaves, 0.25, 0.25, 0.15)
    blocks = [
        _box(0.12 * height_m, wings_m, sills, paint),
        Block(wings_m, waist_m, sills, waist, paint),
        Block(waist_m, eaves_m, cabin, eaves, _toned(paint, 0.7), glass),
        Block(eaves_m, height_m, eaves, roof, paint),
    ]
    if rng.random() < _SUNROOF_SHARE:
        blocks.append(_decal(height_m, roof[1] - rng.uniform(0.45, 1.1), roof[1], 0.4, glass))
    return blocks


def _van(
    end_m: float, half_m: float, height_m: float, paint: Colour, rng: Generator
) -> list[Block]:
    wings_m, waist_m, eaves_m = 0.4 * height_m, 0.54 * height_m, 0.84 * height_m
    sills = _ring(-end_m, end_m, half_m, 0.18)
    waist = _inset(sills, 0.02, rng.uniform(0.6, 1.0), 0.03)
    eaves = _inset(waist, 0.05, rng.uniform(0.55, 0.8), 0.08)
    roof = _inset(eaves, 0.08, 0.45, 0.12)
    glazed = rng.random() < 0.35
    cab_m = waist[0] if glazed else eaves[1] - 0.7
    hold, hold_eaves = (_ring(ring[0], cab_m + 0.3, ring[2] + 0.01) for ring in (waist, eaves))
    cab, cab_eaves = (_ring(max(cab_m, ring[0]), *ring[1:]) for ring in (waist, eaves))
    ribs_m = np.arange(roof[0] + 0.4, roof[1] - 0.5, 0.8).tolist() if rng.random() < 0.5 else []
    return [
        _box(0.1 * height_m, wings_m, sills, paint),
        Block(wings_m, waist_m, sills, waist, paint),
        Block(waist_m, eaves_m, cab, cab_eaves, paint, _GLASS),
        Block(waist_m, eaves_m, hold, hold_eaves, paint),
        Block(eaves_m, height_m, eaves, roof, paint),
        *(
            _decal(height_m, at_m, at_m + 0.08, roof[2] - 0.1, _toned(paint, 0.85))
            for at_m in ribs_m
        ),
    ]


def _truck(
    end_m: float, half_m: float, height_m: float, paint: Colour, rng: Generator
) -> list[Block]:
    bonnet_m = 1.6 if 2 * end_m > _BONNETED_FROM_M else 0.0
    gap_m = rng.uniform(0.5, 1.0) if 2 * end_m > _ARTICULATED_FROM_M else rng.uniform(0.15, 0.4)
    cab_height_m = height_m * rng.uniform(0.76, 0.94)
    bed_m, waist_m, eaves_m = 0.28 * height_m, 0.58 * cab_height_m, 0.85 * cab_height_m
    cab_m = min(rng.uniform(1.8, 2.3), end_m)
    cab = _ring(end_m - bonnet_m - cab_m, end_m - bonnet_m, half_m - 0.05, 0.15)
    eaves = _inset(cab, 0, 0.25, 0.05)
    return [
        _box(0.3 * bed_m, bed_m, _ring(0.3 - end_m, end_m - 0.5, half_m - 0.3), _CHASSIS),
        _box(0.3 * bed_m, waist_m, _ring(cab[0], end_m, cab[2], 0.15), paint),
        Block(waist_m, eaves_m, cab, eaves, paint, _GLASS),
        Block(eaves_m, cab_height_m, eaves, _inset(eaves, 0.05, 0.6, 0.18), paint),
        *_load(_ring(-end_m, cab[0] - gap_m, half_m), bed_m, height_m, rng),
    ]


def _load(bed: Ring, bed_m: float, height_m: float, rng: Generator) -> list[Block]:
    """A tank, a tipper or a box."""
    kind, colour = rng.random(), _LOADS[rng.integers(len(_LOADS))]
    tail_m, nose_m, half_m, _ = bed
    if kind < 0.12:
        belly_m = 0.72 * height_m
        belly = _ring(tail_m, nose_m, half_m, 0.45)
        hatches_m = np.linspace(tail_m, nose_m, 6)[1:-1].tolist()
        return [
            _box(bed_m, belly_m, belly, colour),
            Block(belly_m, height_m, belly, _inset(belly, 0.3, 0.3, 0.6 * half_m), colour),
            *(_decal(height_m, at_m, at_m + 0.5, 0.25, _toned(colour, 0.6)) for at_m in hatches_m),
        ]
    box = _box(bed_m, height_m, bed, colour)
    if kind < 0.25:
        return [box, _decal(height_m, tail_m + 0.2, nose_m - 0.5, half_m - 0.15, _GRAVEL)]
    bows_m = np.arange(tail_m + 1, nose_m - 0.5, rng.uniform(1.3, 2.2)).tolist()
    bow = _toned(colour, rng.uniform(0.84, 0.98))
    return [box, *(_decal(height_m, at_m, at_m + 0.1, half_m - 0.1, bow) for at_m in bows_m)]


def _bus(
    end_m: float, half_m: float, height_m: float, paint: Colour, rng: Generator
) -> list[Block]:
    waist_m, eaves_m, roof_m = 0.42 * height_m, 0.8 * height_m, 0.92 * height_m
    sills = _ring(-end_m, end_m, half_m, 0.18)
    eaves = _inset(sills, 0.08, 0.35, 0.04)
    roof = paint if rng.random() < 0.5 else _WHITE
    cooler_m = end_m * rng.uniform(-0.2, 0.3)
    cooler = _ring(cooler_m, cooler_m + 0.4 * end_m, 0.7 * half_m, 0.2)
    hatches_m = [-0.75 * end_m, -0.4 * end_m, 0.74 * end_m]
    return [
        _box(0.1 * height_m, waist_m, sills, paint),
        Block(waist_m, eaves_m, sills, eaves, paint, _GLASS),
        Block(eaves_m, roof_m, eaves, _inset(eaves, 0.15, 0.3, 0.18), roof),
        Block(roof_m, height_m, cooler, _inset(cooler, 0.15, 0.15, 0.12), (196, 196, 194, 110)),
        *(_decal(roof_m, at_m, at_m + 0.12 * end_m, 0.3, _toned(roof, 0.6)) for at_m in hatches_m),
    ]
