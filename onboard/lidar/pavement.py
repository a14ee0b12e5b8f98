"""The paved surface, from profiles across the mapped roads.

The map may be metres off, so the carriageway is sought in the profile: a band of the road's width
that is flat, smooth and even in intensity. Whatever ground resembles that band is paved. Its edges
and a planted median fall out of that, and so do lay-bys and a second carriageway.
"""

from dataclasses import dataclass

import cv2
import numpy as np
import shapely

from onboard.lidar.ground import Ground
from onboard.lidar.look import Look, sample
from onboard.lidar.morphology import box_sum, dilate, erode, square
from shared.arrays import Bools, Floats
from shared.coordinates import left_of
from shared.roads.line import RoadLine
from shared.roads.network import MAP_ERROR_M, RoadNetwork, reach_m, stated_width_m

_STATION_M = 2.0
_SECTION_STATIONS = 32  # that share one profile: surfacing and scan angle change along a road
_MAX_SLOPE = 0.25  # steeper than any street, less steep than a bank
_MAX_GRADE = 0.12  # at which a road is taken to be able to climb towards what lies over it
_HEADROOM_M = 2.5
_WALL_SLOPE = 0.9
_ROOF_WINDOW_M, _ROOF_SHARE = 31, 0.8  # so much of a roof is high over the ground this near
_VIADUCT_M = 70  # what is longer may carry a road
_BAND_M = 7  # sought where the file gives no width, or a greater one
_ROUGHNESS_FACTOR, _ROUGHNESS_SLACK_M = 2.0, 0.02  # over the carriageway's: grass, not paving
# Plants are brighter than paving in the near infrared, by more than paving varies.
_BRIGHTER_SPREADS, _BRIGHTER_SHARE = 4.0, 0.15


@dataclass(frozen=True)
class Pavement:
    flat: Bools  # raster: ground was hit, and a vehicle could stand on it
    paved: Bools  # raster
    rooftop: Bools  # raster: high ground with walls all round, which no road leads to
    roofed: Bools  # raster: a deck, roof or crown lies over a mapped road
    stations_m: Floats  # places along the mapped roads, with
    tangents: Floats
    reaches_m: Floats
    open_air: Bools  # nothing lies over the road there

    def road_axis(self, xy_m: Floats) -> Floats | None:
        """The direction of the nearest road that a vehicle here could be on."""
        away_m = np.hypot(*(self.stations_m - xy_m).T)
        away_m[away_m > self.reaches_m] = np.inf
        if sample(self.roofed, xy_m):
            away_m[~self.open_air] = np.inf
        return self.tangents[away_m.argmin()] if np.isfinite(away_m).any() else None

    def off_road(self, xy_m: Floats) -> float:
        """0 within a road's stated width, and 1 as far beyond it as a map may be wrong."""
        spare_m = (self.reaches_m - np.hypot(*(self.stations_m - xy_m).T)).max()
        return float(min(max(1 - spare_m / MAP_ERROR_M, 0), 1))


def find_pavement(look: Look, ground: Ground, roads: RoadNetwork | None) -> Pavement:
    flat = (box_sum(ground.hits, 3) > 0) & (ground.slope < _MAX_SLOPE)
    paved, roofed = np.zeros(look.shape, bool), np.zeros(look.shape, bool)
    rows = [(np.empty((0, 2)), np.empty((0, 2)), np.empty(0), np.empty(0, bool))]
    if roads is None and flat.any():
        paved = flat & _as_smooth(ground.roughness_m, ground.roughness_m[flat])
    area = shapely.box(*look.origin_m, *(look.origin_m + look.shape[::-1]))
    for line in roads.near(area) if roads else ():
        reach = reach_m(line.road)
        for from_m, to_m in line.intervals_in(area.buffer(reach, join_style="mitre")):
            count = int((to_m - from_m) / _STATION_M) + 2
            stations_m, tangents = line.at(np.linspace(from_m, to_m, count))
            stations_m = stations_m - look.origin_m
            offsets_m = np.arange(-int(reach), int(reach) + 1)
            profiles_m = stations_m[:, None] + offsets_m[:, None] * left_of(tangents)[:, None]
            open_air = _mark_roofed(roofed, ground, profiles_m, line)
            for section in np.array_split(profiles_m, -(-count // _SECTION_STATIONS)):
                _mark_paved(paved, flat & ~roofed, ground, section, line)
            rows.append((stations_m, tangents, np.full(count, reach), open_air))
    stations_m, tangents, reaches_m, open_air = map(np.concatenate, zip(*rows, strict=True))
    rooftop = _rooftops(ground, stations_m[open_air])
    return Pavement(flat, paved, rooftop, roofed, stations_m, tangents, reaches_m, open_air)


def _rooftops(ground: Ground, stations_m: Floats) -> Bools:
    level_m = np.nan_to_num(ground.level_m, nan=np.inf)
    gentle = (ground.slope < _WALL_SLOPE) & (level_m < np.inf)
    high = gentle & (level_m > erode(level_m, square(_ROOF_WINDOW_M)) + _HEADROOM_M)
    if not high.any():
        return high
    count, parts, boxes, _ = cv2.connectedComponentsWithStats(gentle.view(np.uint8), connectivity=4)
    roof = np.bincount(parts[high], minlength=count) > _ROOF_SHARE * boxes[:, 4]
    roof &= np.hypot(boxes[:, 2], boxes[:, 3]) < _VIADUCT_M
    roof[sample(parts, stations_m)] = False
    return np.asarray(roof[parts])


def _as_smooth(roughness_m: Floats, of_road_m: Floats) -> Bools:
    return roughness_m <= _ROUGHNESS_FACTOR * _median(of_road_m) + _ROUGHNESS_SLACK_M


def _median(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _band_m(line: RoadLine) -> int:
    return max(int(min(stated_width_m(line.road) or _BAND_M, _BAND_M)), 2)


def _painted(shape: tuple[int, ...], profiles_m: Floats) -> Bools:
    mask = np.zeros(shape, np.uint8)
    outline = np.vstack([profiles_m[:, 0], profiles_m[::-1, -1]])
    cv2.fillPoly(mask, [np.floor(outline).astype(np.int32)], 1)
    return dilate(mask.view(bool), square(5))


def _mark_roofed(roofed: Bools, ground: Ground, profiles_m: Floats, line: RoadLine) -> Bools:
    """Marks where the surface stands higher than the road can have climbed."""
    middle, half = profiles_m.shape[1] // 2, _band_m(line) // 2
    across_m = np.sort(sample(ground.level_m, profiles_m[:, middle - half : middle + half + 1]))
    level_m = np.nan_to_num(across_m[:, half], nan=np.inf)
    climb_m = _MAX_GRADE * _STATION_M * np.arange(len(level_m))
    road_m = np.minimum(
        np.minimum.accumulate(level_m - climb_m) + climb_m,
        np.minimum.accumulate((level_m + climb_m)[::-1])[::-1] - climb_m,
    )
    # A street steeper than the grade gets there with no step.
    stepped = np.abs(np.diff(level_m[np.isfinite(level_m)])).max(initial=0) > _HEADROOM_M / 2
    under = np.isfinite(level_m) & (level_m > road_m + _HEADROOM_M) & stepped
    for start, end in np.flatnonzero(np.diff(np.r_[False, under, False])).reshape(-1, 2):
        # A skew bridge reaches further along the road at the sides.
        slack = profiles_m.shape[1] // 4
        nearby = _painted(roofed.shape, profiles_m[max(start - slack, 0) : end + slack])
        roofed |= nearby & (ground.level_m > road_m[start:end].min() + _HEADROOM_M)
    return ~under


def _mark_paved(
    paved: Bools, flat: Bools, ground: Ground, profiles_m: Floats, line: RoadLine
) -> None:
    usable = sample(flat, profiles_m)
    if not usable.any():
        return
    roughness_m, intensity = (sample(v, profiles_m) for v in (ground.roughness_m, ground.intensity))
    band = _band_m(line)

    def in_band(values: Floats) -> Floats:
        return np.convolve((values * usable).sum(axis=0), np.ones(band), "valid")

    count = in_band(np.ones(1)) + 1e-6
    rough, bright = in_band(roughness_m) / count, in_band(intensity) / count
    uneven = np.sqrt(np.maximum(in_band(intensity**2) / count - bright**2, 0))
    usual = abs(float(intensity[usable].mean())) + 1e-6
    off_m = np.abs(np.arange(len(count)) - (len(count) - 1) / 2)
    cost = (
        rough / (roughness_m[usable].mean() + _ROUGHNESS_SLACK_M)
        + (bright / 2 + uneven) / usual
        + 2 * (1 - count / count.max())
        + 0.4 * (off_m / MAP_ERROR_M) ** 2
    )
    start = int(np.where(count >= 1, cost, np.inf).argmin())
    best = np.s_[:, start : start + band]
    of_road = intensity[best][usable[best]]
    level = _median(of_road)
    spread = 1.48 * _median(np.abs(of_road - level))
    brightest = level + max(_BRIGHTER_SPREADS * spread, _BRIGHTER_SHARE * abs(level))
    alike = _as_smooth(ground.roughness_m, roughness_m[best][usable[best]])
    paved |= _painted(paved.shape, profiles_m) & flat & alike & (ground.intensity <= brightest)
