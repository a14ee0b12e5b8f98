"""The bare ground: long, gentle waves."""

import numpy as np

from shared.arrays import Floats
from shared.rig import Georeference, Terrain
from simulators.site import Site
from simulators.world.dice import Dice

MEAN_HEIGHT_M = 320.0  # above the ellipsoid
_WAVELENGTHS_M = np.array([430.0, 610, 870, 1240, 1900])
_DEM_SPACING_M = 30.0  # as the free global elevation models have
_DEM_MAX_SIDE = 500
_SETTLING_STEPS = 4


class Relief:
    def __init__(self, relief_m: float, dice: Dice) -> None:
        rng = dice.generator("relief")
        bearings, self._phases = rng.uniform(0, 2 * np.pi, (2, len(_WAVELENGTHS_M)))
        self._waves = np.stack([np.sin(bearings), np.cos(bearings)]) * 2 * np.pi / _WAVELENGTHS_M
        # All waves are equally steep, and `relief_m` spans four standard deviations of their sum.
        self._amplitudes_m = _WAVELENGTHS_M * relief_m / 4 / np.sqrt((_WAVELENGTHS_M**2).sum() / 2)

    def height_m(self, xy_m: Floats) -> Floats:
        waves = np.sin((xy_m @ self._waves + self._phases).astype(np.float32))
        return np.asarray(MEAN_HEIGHT_M + waves @ self._amplitudes_m)

    def meet(self, origins_m: Floats, directions: Floats, above_m: float = 0.0) -> Floats:
        """The points (n, 3) at which rays come down to `above_m` over the ground."""
        per_fall = directions / -directions[:, 2:]
        points_m = origins_m + 0 * per_fall
        for _ in range(_SETTLING_STEPS):
            fall_m = points_m[:, 2] - self.height_m(points_m[:, :2]) - above_m
            points_m = points_m + per_fall * fall_m[:, None]
        return points_m

    def terrain(self, site: Site, low_m: Floats, high_m: Floats) -> Terrain:
        """An elevation model of the box between two corners."""
        spacing_m = max(_DEM_SPACING_M, float((high_m - low_m).max()) / _DEM_MAX_SIDE)
        x_m = np.arange(low_m[0], high_m[0] + spacing_m, spacing_m)
        y_m = np.arange(high_m[1], low_m[1] - spacing_m, -spacing_m)
        heights_m = self.height_m(np.stack(np.meshgrid(x_m, y_m), axis=-1))
        east_m, north_m = (site.origin_m + np.array([x_m[0], y_m[0]])).tolist()
        affine = (spacing_m, 0.0, east_m, 0.0, -spacing_m, north_m)
        return Terrain(heights_m.astype(np.float32), Georeference(site.crs, affine), "ellipsoid")
