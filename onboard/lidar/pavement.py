"""Where vehicles can stand.

The map may be metres off, so the carriageway is sought in profiles across it. Whatever ground
resembles the carriageway is paved. Its edges and a planted median fall out of that, and so do
lay-bys and a second carriageway.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
import shapely

from onboard.lidar.ground import Ground
from onboard.lidar.look import Look, sample
from onboard.lidar.morphology import box_sum, erode, square
from onboard.lidar.profiles import HEADROOM_M, carriageway, mark_roofed, sections
from shared.arrays import Bools, Floats, Ints
from shared.roads.network import MAP_ERROR_M, RoadNetwork

_MAX_SLOPE = 0.25  # steeper than any street, less steep than a bank
_WALL_SLOPE = 0.9
_ROOF_WINDOW_M, _ROOF_SHARE = 31, 0.8  # so much of a roof is high over the ground this near
_VIADUCT_M = 70  # what is longer may carry a road
_ROUGHNESS_FACTOR, _ROUGHNESS_SLACK_M = 2.0, 0.02  # over the carriageway's: grass, not paving
# Plants are brighter than paving in the near infrared, by more than paving varies.
_BRIGHTER_SPREADS, _BRIGHTER_SHARE = 4.0, 0.15


@dataclass(frozen=True)
class Site:
    """A place, as the nearest road sees it."""

    section: int | None = None
    axis: Floats | None = None
    off_road: float = 0.0  # 0 within the stated width; 1 as far beyond it as a map may be wrong


class Pavement:
    def __init__(self, look: Look, ground: Ground, roads: RoadNetwork | None) -> None:
        self._ground, self._mapped = ground, roads is not None
        self.flat = (box_sum(ground.hits, 3) > 0) & (ground.slope < _MAX_SLOPE)  # raster
        self.roofed = np.zeros(look.shape, bool)  # raster: a deck or a crown over a mapped road
        area = shapely.box(*look.origin_m, *(look.origin_m + look.shape[::-1]))
        lines = roads.near(area) if roads else []
        self._sections = found = [section for line in lines for section in sections(line, look)]
        self._limits: dict[int | None, tuple[float, float]] = {}
        self._section_of = np.repeat(np.arange(len(found)), [len(s.stations_m) for s in found])
        self._reaches_m = np.array([s.reach_m for s in found])[self._section_of]
        self._stations_m = np.vstack([np.empty((0, 2)), *(s.stations_m for s in found)])
        self._tangents = np.vstack([np.empty((0, 2)), *(s.tangents for s in found)])
        covered = [mark_roofed(self.roofed, section, ground) for section in found]
        self._covered = np.concatenate([np.empty(0, bool), *covered])

    def site(self, xy_m: Floats) -> Site | None:
        """None if no vehicle here could be on a mapped road."""
        if not self._mapped:
            return Site()
        away_m = np.hypot(*(self._stations_m - xy_m).T)
        if sample(self.roofed, xy_m):
            away_m[self._covered] = np.inf
        spare_m = self._reaches_m - away_m
        if spare_m.max(initial=-1) < 0:
            return None
        station = int(np.where(spare_m < 0, np.inf, away_m).argmin())
        off_road = max(1 - float(spare_m.max()) / MAP_ERROR_M, 0)
        return Site(int(self._section_of[station]), self._tangents[station], off_road)

    def paved(self, squares: Ints, site: Site) -> Bools:
        """Which of these squares of the raster are."""
        if site.section not in self._limits:
            self._limits[site.section] = self._find_limits(site.section)
        roughest_m, brightest = self._limits[site.section]
        smooth = self._ground.roughness_m.take(squares) <= roughest_m
        dark = self._ground.intensity.take(squares) <= brightest
        return np.asarray(self.flat.take(squares) & smooth & dark)

    def is_rooftop(self, xy_m: Floats) -> bool:
        """High ground with walls all round, which no road leads to."""
        return bool(sample(self._high, xy_m) and sample(self._rooftops, xy_m))

    def _find_limits(self, section: int | None) -> tuple[float, float]:
        if section is None:
            roughness_m, brightest = self._ground.roughness_m[self.flat], math.inf
        else:
            usable = self.flat & ~self.roofed
            roughness_m, intensity = carriageway(self._sections[section], usable, self._ground)
            level = _median(intensity)
            spread = 1.48 * _median(np.abs(intensity - level))
            brightest = level + max(_BRIGHTER_SPREADS * spread, _BRIGHTER_SHARE * abs(level))
        return _ROUGHNESS_FACTOR * _median(roughness_m) + _ROUGHNESS_SLACK_M, brightest

    @cached_property
    def _high(self) -> Bools:
        lowest_m = erode(np.fmin(self._ground.level_m, np.inf), square(_ROOF_WINDOW_M))
        return self._ground.level_m > lowest_m + HEADROOM_M

    @cached_property
    def _rooftops(self) -> Bools:
        gentle = (self._ground.slope < _WALL_SLOPE) & np.isfinite(self._ground.level_m)
        count, parts, boxes, _ = cv2.connectedComponentsWithStats(
            gentle.view(np.uint8), connectivity=4
        )
        roof = np.bincount(parts[self._high], minlength=count) > _ROOF_SHARE * boxes[:, 4]
        roof &= np.hypot(boxes[:, 2], boxes[:, 3]) < _VIADUCT_M
        roof[sample(parts, self._stations_m[~self._covered])] = False
        return np.asarray(roof[parts] & gentle)


def _median(values: Floats) -> float:
    middle = len(values) // 2
    return float(np.partition(values, middle)[middle]) if len(values) else math.nan
