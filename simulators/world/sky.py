"""The sun, low cloud between aircraft and ground, and the shadows of cloud."""

import math

import numpy as np

from shared.arrays import Floats
from simulators.specs import Landscape
from simulators.world.dice import Dice, exceeded_by

# What is left of blue, green and red in a shadow, which only the sky lights.
SHADE = np.array([0.52, 0.43, 0.38], np.float32)
_CLOUD_LEVEL = 0.3  # of the aircraft's height
_WIND_MPS = 6.0
_LOW_GRAIN_M, _HIGH_GRAIN_M, _WISP_GRAIN_M = 45.0, 90.0, 9.0
_WISP_WEIGHT = 0.25
_EDGE_SHARPNESS = 2.2  # cover goes from none to full within half a deviation of the noise


class Sky:
    def __init__(self, landscape: Landscape, flying_height_m: float, dice: Dice) -> None:
        elevation, azimuth = map(
            math.radians, (landscape.sun_elevation_deg, landscape.sun_azimuth_deg)
        )
        level = math.cos(elevation) * np.array([math.sin(azimuth), math.cos(azimuth)])
        self.to_sun = np.append(level, math.sin(elevation))
        self.shadow_per_height: Floats = -level / math.sin(elevation)
        self._landscape, self._dice = landscape, dice
        self._cloud_height_m = _CLOUD_LEVEL * flying_height_m
        bearing = 2 * math.pi * float(dice.roll("wind"))
        self._wind_mps = _WIND_MPS * np.array([math.sin(bearing), math.cos(bearing)])

    def cloud(self, ground_m: Floats, eye_m: Floats, time_s: float) -> Floats:
        """From 0 to 1, how much cloud hides places (..., 2) from an aircraft over `eye_m`."""
        crossing_m = ground_m + _CLOUD_LEVEL * (eye_m - ground_m)
        return self._cover("low", self._landscape.cloud_share, _LOW_GRAIN_M, crossing_m, time_s)

    def shadow(self, ground_m: Floats, time_s: float) -> Floats:
        crossing_m = ground_m - self._cloud_height_m * self.shadow_per_height
        low = self._cover("low", self._landscape.cloud_share, _LOW_GRAIN_M, crossing_m, time_s)
        high_share = self._landscape.cloud_shadow_share
        return np.maximum(low, self._cover("high", high_share, _HIGH_GRAIN_M, ground_m, time_s))

    def _cover(self, layer: str, share: float, grain_m: float, xy: Floats, time_s: float) -> Floats:
        if not share:
            return np.zeros(xy.shape[:-1], np.float32)
        xy = xy - self._wind_mps * time_s
        density = self._dice.noise(f"{layer} cloud", grain_m, xy)
        density += _WISP_WEIGHT * self._dice.noise(f"{layer} wisps", _WISP_GRAIN_M, xy)
        return np.asarray(np.clip(0.5 + _EDGE_SHARPNESS * (density - exceeded_by(share)), 0, 1))
