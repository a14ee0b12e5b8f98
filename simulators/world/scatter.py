"""Decides where trees, houses and decoys stand, a square cell at a time."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
import shapely

from shared.arrays import Floats
from shared.coordinates import bearings_rad, left_of
from simulators.specs import Landscape
from simulators.world.dice import Dice, exceeded_by
from simulators.world.farmland import Farmland
from simulators.world.structures import Structure, draw_decoy, draw_gantry, draw_house
from simulators.world.trees import Trees
from simulators.world.ways import EMBANKMENT_RUN, Apron, Way, Ways

_CELL_M = 110.0
_TREE_SPACING_M = 5.5
_LONE_TREE_CHANCE, _HEDGEROW_CHANCE, _SHRUB_CHANCE = 0.003, 0.75, 0.08
_THICKET_OUT_M = 14.0  # from a road
# For each kilometre of one direction of a street.
_DECOYS_KM, _HOUSES_KM, _GANTRIES_KM = 12.0, {"motorway": 1.5, "road": 9.0, "path": 1.0}, 0.4
_FARMS_PER_CELL = 0.2
_SETBACK_M = 50.0  # the furthest that anything placed by a road stands from it


@dataclass(frozen=True)
class Cell:
    trees: Trees
    structures: list[Structure]


class Scatter:
    def __init__(
        self,
        landscape: Landscape,
        ways: Ways,
        farmland: Farmland,
        taken: shapely.Geometry,
        dice: Dice,
    ) -> None:
        """Nothing is put in the area that is `taken`."""
        self._landscape, self._ways, self._farmland, self._dice = landscape, ways, farmland, dice
        self._taken = taken
        self._cell = lru_cache(maxsize=512)(self._fill)

    def near(self, low_m: Floats, high_m: Floats) -> list[Cell]:
        first, last = (np.floor(corner / _CELL_M).astype(int) for corner in (low_m, high_m))
        cols, rows = (range(a, b + 1) for a, b in zip(first, last, strict=True))
        return [self._cell(col, row) for col, row in product(cols, rows)]

    def _fill(self, col: int, row: int) -> Cell:
        low_m = np.array([col, row]) * _CELL_M
        ways, aprons = self._ways.near(low_m - _SETBACK_M, low_m + _CELL_M + _SETBACK_M)
        surfaces: list[Way | Apron] = [*ways, *aprons]
        rng = self._dice.generator("structures", col, row)
        wanted = [structure for way in ways for structure in self._beside(way, low_m, rng)]
        for _ in range(rng.poisson(_FARMS_PER_CELL * self._landscape.houses)):
            xy_m = low_m + rng.uniform(0, _CELL_M, 2)
            wanted.append(draw_house(xy_m, self._farmland.bearing_rad, rng))
        structures = self._with_room(wanted, low_m, surfaces)
        rng = self._dice.generator("trees", col, row)
        return Cell(self._trees(low_m, surfaces, structures, rng), structures)

    def _beside(self, way: Way, low_m: Floats, rng: np.random.Generator) -> list[Structure]:
        near = (np.abs(way.points_m[:-1] - low_m - _CELL_M / 2) < _CELL_M / 2 + _SETBACK_M).all(
            axis=1
        )
        legs = np.flatnonzero(near & (way.level_m[:-1] < 1))
        steps_m, lengths_m = np.diff(way.points_m, axis=0)[legs], np.diff(way.along_m)[legs]
        decoys, houses, kind = self._landscape.decoys, self._landscape.houses, way.street.kind
        rates_km = [_DECOYS_KM * decoys, _HOUSES_KM[kind] * houses, _GANTRIES_KM * decoys]
        drawn = rng.random((3, len(legs))) < np.outer(rates_km, lengths_m / 1000)
        kerb_m = way.paved_m[1] - way.lanes_m / 2
        found = []
        for what, leg in np.argwhere(drawn).tolist():
            xy_m, ahead = way.points_m[legs[leg]], steps_m[leg] / lengths_m[leg]
            outward, bearing_rad = way.kerb_side * left_of(ahead), float(bearings_rad(ahead))
            if what == 0:
                out_m = kerb_m + 2.5 + rng.exponential(3)
                found.append(draw_decoy(xy_m + out_m * outward, bearing_rad, rng))
            elif what == 1:
                out_m = kerb_m + rng.uniform(10, 22) + 12 * (kind == "motorway")
                found.append(draw_house(xy_m + out_m * outward, bearing_rad, rng))
            elif kind == "motorway":
                found.append(draw_gantry(xy_m + outward, bearing_rad, way.lanes_m + 5))
        return found

    def _with_room(
        self, wanted: list[Structure], low_m: Floats, surfaces: list[Way | Apron]
    ) -> list[Structure]:
        wanted = [
            structure
            for structure in wanted
            if not ((structure.xy_m - low_m) // _CELL_M).any()
            and not shapely.contains_xy(self._taken, *structure.xy_m)
        ]
        if not wanted:
            return []
        probes_m = np.array([[*structure.corners_m(), structure.xy_m] for structure in wanted])
        room_m = _clearance_m(probes_m.reshape(-1, 2), surfaces)[0].reshape(-1, 5).min(axis=1)
        kept: list[Structure] = []
        for structure, clear_m in zip(wanted, room_m, strict=True):
            crowded = any(
                math.dist(structure.xy_m, other.xy_m) < structure.reach_m + other.reach_m
                for other in kept
            )
            if not crowded and (structure.kind == "gantry" or clear_m > structure.width_m / 3):
                kept.append(structure)
        return kept

    def _trees(
        self,
        low_m: Floats,
        surfaces: list[Way | Apron],
        structures: list[Structure],
        rng: np.random.Generator,
    ) -> Trees:
        steps_m = np.arange(0, _CELL_M, _TREE_SPACING_M)
        xy_m = low_m + np.stack(np.meshgrid(steps_m, steps_m), axis=-1).reshape(-1, 2)
        xy_m += rng.uniform(0, _TREE_SPACING_M, xy_m.shape)
        luck, size, slenderness, kind = rng.random((4, len(xy_m)))
        clear_m, level_m = _clearance_m(xy_m, surfaces)
        wood, hedgerow = self._farmland.woods_and_hedgerows(xy_m)
        thicket, avenue = (self._dice.noise(p, 40, xy_m) for p in ("thicket", "avenue"))
        thicket = np.clip(0.1 + 0.35 * thicket, 0, 0.8) * (clear_m < _THICKET_OUT_M)
        chance = (_LONE_TREE_CHANCE + thicket) * self._landscape.trees
        radius_m = 1.4 + 1.5 * wood + 2.4 * size**1.5
        grows = (luck < chance + wood + _HEDGEROW_CHANCE * hedgerow) & (clear_m > radius_m + 1.5)
        height_m = radius_m * (1.8 + 1.2 * slenderness) + 6 * wood
        overhangs = (avenue > exceeded_by(self._landscape.overhung_share)) & (level_m < 0.5)
        overhangs &= (clear_m > 1.2) & (clear_m < 5.5)
        radius_m = np.where(overhangs, 5.5 + 2.5 * size, radius_m)
        height_m = np.where(overhangs, 15 + 5 * slenderness, height_m)
        shrub = ~(grows | overhangs) & (clear_m > 1) & (clear_m < _THICKET_OUT_M)
        shrub &= 1 - luck < _SHRUB_CHANCE * self._landscape.trees
        radius_m = np.where(shrub, 0.6 + 0.8 * size, radius_m)
        height_m = np.where(shrub, 0.9 + 1.3 * slenderness, height_m)
        grows = (grows | overhangs | shrub) & ~shapely.contains_xy(self._taken, xy_m)
        for structure in structures:
            grows &= np.hypot(*(xy_m - structure.xy_m).T) > structure.reach_m + 0.6 * radius_m
        return Trees(xy_m, radius_m, height_m, kind).take(grows)


def _clearance_m(xy_m: Floats, surfaces: list[Way | Apron]) -> tuple[Floats, Floats]:
    """How far points are from paving and embankments, and the level of the nearest."""
    clear_m, level_m = np.full(len(xy_m), np.inf), np.zeros(len(xy_m))
    for surface in surfaces:
        places = surface.locate(xy_m)
        beyond_m = places.outside_m - EMBANKMENT_RUN * places.level_m
        level_m = np.where(beyond_m < clear_m, places.level_m, level_m)
        clear_m = np.minimum(clear_m, beyond_m)
    return clear_m, level_m
