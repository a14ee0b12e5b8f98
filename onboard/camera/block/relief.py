"""The ground as the adjustment sees it: a given terrain that may be lifted, or a smooth sheet."""

from typing import Protocol

import numpy as np
from scipy import sparse

from onboard.camera.rays import Ground
from shared.arrays import Floats
from shared.coordinates import WGS84
from shared.rig import Georeference, HeightDatum, Terrain

# As a share of the flying height. Ties are too few for finer cells.
CELL_SHARE = 0.1
MAX_NODES = 40_000
# How much the slope of a road's surroundings changes from one cell to the next.
BEND_SD = 0.1
# Levels the sheet out where there are no ties. It acts in every cell, so a tighter figure would
# tilt a whole block to flatten a hillside.
SLOPE_SD = 0.7
# How far the ground may lie from where it is thought to be, as a share of the flying height.
LEVEL_SD_SHARE = 0.3


def level_terrain(height_m: float, datum: HeightDatum) -> Terrain:
    anywhere = Georeference(WGS84, (1, 0, 0, 0, 1, 0))
    return Terrain(np.full((1, 1), height_m, np.float32), anywhere, datum)


class Relief(Protocol):
    """Heights are `given_m(xy) + basis(xy) @ unknowns`."""

    stiffness: sparse.sparray  # the inverse covariance of the unknowns

    def given_m(self, xy_m: Floats) -> Floats: ...

    def basis(self, xy_m: Floats) -> sparse.sparray: ...


class LiftedTerrain:
    """Its one unknown is the difference between the datums of the terrain and of the poses."""

    def __init__(self, ground: Ground, lift_sd_m: float) -> None:
        self._ground = ground
        self.stiffness = sparse.csr_array([[lift_sd_m**-2]])

    def given_m(self, xy_m: Floats) -> Floats:
        return self._ground.height_m(xy_m)

    def basis(self, xy_m: Floats) -> sparse.sparray:
        return sparse.csr_array(np.ones((len(xy_m), 1)))


class Sheet:
    """Bilinear between the nodes of a grid that reaches well beyond the cameras."""

    def __init__(self, xy_m: Floats, level_m: float, depth_m: float) -> None:
        self._level_m = level_m
        self._origin_m = xy_m.min(axis=0) - 2 * depth_m
        size_m = np.ptp(xy_m, axis=0) + 4 * depth_m
        self._cell_m = max(CELL_SHARE * depth_m, float(np.sqrt(size_m.prod() / MAX_NODES)))
        self._cols, self._rows = (np.ceil(size_m / self._cell_m).astype(int) + 2).tolist()
        nodes = self._cols * self._rows
        bends = [self._differences(2, 0), self._differences(0, 2), self._differences(1, 1)]
        slopes = [self._differences(1, 0), self._differences(0, 1)]
        terms = sparse.vstack([sparse.vstack(bends) / BEND_SD, sparse.vstack(slopes) / SLOPE_SD])
        level = sparse.eye_array(nodes) / (nodes * (LEVEL_SD_SHARE * depth_m) ** 2)
        self.stiffness = terms.T @ terms / self._cell_m**2 + level

    def given_m(self, xy_m: Floats) -> Floats:
        return np.full(len(xy_m), self._level_m)

    def basis(self, xy_m: Floats) -> sparse.sparray:
        last = np.array([self._cols, self._rows]) - 1.000001
        cell, share = np.divmod(np.clip((xy_m - self._origin_m) / self._cell_m, 0, last), 1)
        u, v = share.T
        weights = np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        first = cell.astype(int) @ (1, self._cols)
        nodes = first[:, None] + (0, 1, self._cols, self._cols + 1)
        starts = np.arange(0, nodes.size + 1, 4)
        shape = (len(xy_m), self._cols * self._rows)
        return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), shape)

    def terrain(self, unknowns: Floats, crs: str, datum: HeightDatum) -> Terrain:
        heights_m = (self._level_m + unknowns).reshape(self._rows, self._cols).astype(np.float32)
        x, y = self._origin_m.tolist()
        return Terrain(
            heights_m, Georeference(crs, (self._cell_m, 0, x, 0, self._cell_m, y)), datum
        )

    def _differences(self, east: int, north: int) -> sparse.sparray:
        def along(count: int, order: int) -> sparse.sparray:
            matrix = sparse.eye_array(count, format="csr")
            for _ in range(order):
                matrix = matrix[1:] - matrix[:-1]
            return matrix

        return sparse.kron(along(self._rows, north), along(self._cols, east))
