"""Profiles across a mapped road: where its carriageway is, and what lies over it."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from onboard.lidar.ground import Ground
from onboard.lidar.look import Look, sample
from onboard.lidar.morphology import dilate, square
from shared.arrays import Bools, Floats, Ints
from shared.coordinates import left_of
from shared.roads.line import RoadLine
from shared.roads.network import MAP_ERROR_M, reach_m, stated_width_m

HEADROOM_M = 2.5
_STATION_M = 2.0
_SECTION_STATIONS = 64  # that share one profile: surfacing and scan angle change along a road
_STEP_M = 0.7  # between stations: more than the steepest street climbs
_UNSEEN_GRADE = 0.06  # at which a hidden road may climb towards what lies over it
_BAND_M = 7  # sought where the file gives no width, or a greater one
_SMOOTH_M = 0.02  # differences in roughness below this mean nothing
# What speaks against a band, beside its roughness and uneven intensity. Asphalt is dark, but
# concrete and gravel are not.
_BRIGHT_COST, _UNUSABLE_COST, _MAP_ERROR_COST = 0.5, 2.0, 0.4


@dataclass(frozen=True, eq=False)
class Section:
    """A stretch of a road within a look."""

    stations_m: Floats
    tangents: Floats
    reach_m: float
    band_m: int

    def profiles_m(self, half_m: float) -> Floats:
        """Places a metre apart across the road: a row for each station."""
        offsets_m = np.arange(-int(half_m), int(half_m) + 1)
        return self.stations_m[:, None] + offsets_m[:, None] * left_of(self.tangents)[:, None]


def sections(line: RoadLine, look: Look) -> list[Section]:
    stations_m, tangents = _stations(line)
    reach = reach_m(line.road)
    (x_m, y_m), (rows, cols) = (stations_m - look.origin_m).T, look.shape
    near = (x_m > -reach) & (x_m < cols + reach) & (y_m > -reach) & (y_m < rows + reach)
    band_m = max(int(min(stated_width_m(line.road) or _BAND_M, _BAND_M)), 2)
    return [
        Section(stations_m[part] - look.origin_m, tangents[part], reach, band_m)
        for start, end in _runs(near).tolist()
        for part in np.array_split(np.arange(start, end), -(-(end - start) // _SECTION_STATIONS))
    ]


@lru_cache(256)
def _stations(line: RoadLine) -> tuple[Floats, Floats]:
    count = int((line.end_m - line.start_m) / _STATION_M) + 2
    return line.at(np.linspace(line.start_m, line.end_m, count))


def _runs(mask: Bools) -> Ints:
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def mark_roofed(roofed: Bools, section: Section, ground: Ground) -> Bools:
    """Marks the surface that stands higher than the road can have climbed; gives those stations."""
    # Where no ground was hit, as at the edge of the scan, its level is a guess.
    profiles_m = section.profiles_m(section.band_m // 2)
    hit = sample(ground.hits, profiles_m) > 0
    across_m = np.sort(np.where(hit, sample(ground.level_m, profiles_m), np.inf))
    counts = hit.sum(axis=1)
    level_m = across_m[np.arange(len(hit)), counts // 2]
    level_m[2 * counts < hit.shape[1]] = np.inf
    known = level_m < np.inf
    rises_m = np.abs(np.diff(np.where(known, level_m, np.nan)))
    if not np.abs(np.diff(level_m[known])).max(initial=0) > _STEP_M:
        return np.zeros(len(level_m), bool)
    # A road climbs as steeply as the ground shows, but it takes no step.
    unseen_m = _UNSEEN_GRADE * _STATION_M
    rises_m = np.where(rises_m < _STEP_M, np.fmax(rises_m, unseen_m), unseen_m)
    climb_m = np.concatenate([[0], np.cumsum(np.where(known[1:] & known[:-1], rises_m, _STEP_M))])
    road_m = np.minimum(
        np.minimum.accumulate(level_m - climb_m) + climb_m,
        np.minimum.accumulate((level_m + climb_m)[::-1])[::-1] - climb_m,
    )
    under = known & (level_m > road_m + HEADROOM_M)
    slack = int(section.reach_m / _STATION_M)  # a skew bridge reaches further at the sides
    for start, end in _runs(under):
        profiles_m = section.profiles_m(section.reach_m)[max(start - slack, 0) : end + slack]
        outline = np.floor(np.vstack([profiles_m[:, 0], profiles_m[::-1, -1]])).astype(np.int32)
        nearby = cv2.fillPoly(np.zeros(roofed.shape, np.uint8), [outline], 1).view(bool)
        high = ground.level_m > road_m[start:end].min() + HEADROOM_M
        roofed |= dilate(nearby, square(5)) & high
    return np.asarray(under)


def carriageway(section: Section, usable: Bools, ground: Ground) -> tuple[Floats, Floats]:
    """Roughness and intensity over the band that is most like a road: flat, smooth and even."""
    profiles_m = section.profiles_m(section.reach_m)
    usable, roughness_m, intensity = (
        sample(raster, profiles_m) for raster in (usable, ground.roughness_m, ground.intensity)
    )
    if not usable.any():
        return roughness_m[usable], intensity[usable]

    def in_band(values: Floats | float) -> Floats:
        return np.convolve((values * usable).sum(axis=0), np.ones(section.band_m), "valid")

    count = in_band(1.0) + 1e-6
    rough_m, bright = in_band(roughness_m) / count, in_band(intensity) / count
    uneven = np.sqrt(np.maximum(in_band(intensity**2) / count - bright**2, 0))
    off_m = np.arange(len(count)) - (len(count) - 1) / 2
    cost = (
        rough_m / (roughness_m[usable].mean() + _SMOOTH_M)
        + (_BRIGHT_COST * bright + uneven) / (abs(intensity[usable].mean()) + 1e-6)
        + _UNUSABLE_COST * (1 - count / count.max())
        + _MAP_ERROR_COST * (off_m / MAP_ERROR_M) ** 2
    )
    start = int(np.where(count >= 1, cost, np.inf).argmin())
    best = np.s_[:, start : start + section.band_m]
    return roughness_m[best][usable[best]], intensity[best][usable[best]]
