"""How much an outline looks like a vehicle: a product of terms, each from 0 to 1.

Most terms are ramps from a value that no vehicle has to one that any may have.
"""

import math

import numpy as np

from onboard.lidar.ground import MAX_VEHICLE_HEIGHT_M, Ground
from onboard.lidar.look import Look
from onboard.lidar.outline import Outline
from onboard.lidar.pavement import Pavement, Site
from onboard.lidar.pieces import TALL_M

MIN_SCORE = 0.25  # worth reporting, in case another look or sensor supports it
_UNSURE = 0.45  # just too little to count on its own

# By height, the limits of a vehicle's size. Glossy flanks return little, so cars read narrow.
_HEIGHTS_M = (1.5, 2.0, 2.5, 3.0)
_MIN_WIDTHS_M = (1.35, 1.65, 1.8, 2.0)
_MAX_WIDTHS_M = (2.2, 2.25, 2.4, 2.9)
_MIN_LENGTHS_M = (3.0, 3.6, 4.2, 5.0)
_MAX_LENGTHS_M = (5.6, 7.5, 9.0, 26.0)
_LOW_M, _HIGH_M = (0.9, 1.2), (MAX_VEHICLE_HEIGHT_M + 0.1, 4.25)
_WIDTH_SLACK_M = 0.3
_LENGTH_SLACK = 0.7, 1.1  # of the least length
_MAX_STRETCH = 8.0
_VAN_M = _MAX_LENGTHS_M[1]

# Shares of the ring of ground round it.
_CLEAR, _FLAT, _PAVED = (0.08, 0.25), (0.3, 0.6), (0.1, 0.4)
_MORE_PAVED = 0.3  # is asked of a place far from the mapped road, which may be a garden
_FAR_OFF_ROAD = 0.75
_UNPAVED = 0.7, 0.3  # within the road's stated width, and as far beyond it as is searched
_ASKEW_COS = math.cos(math.radians(30))
_ASKEW = 0.9, 0.55  # a car, which may be parked so, and something longer

# Shares of the pulses that met it.
_THROUGH = 0.17, 0.05  # to the ground
_GLASS = 2.2  # so many times more pass through a car
_SPLIT, _SPLIT_BY_HEDGE = (0.6, 0.25), (0.24, 0.1)  # a clipped hedge is as smooth as a van
_ROUGH_M = 0.22, 0.06  # from one return to the next
_SQUARE_END = 0.5, 0.72  # of the height
_SHELTER_HEIGHTS_M, _SHELTER_LENGTH_M, _SHELTER_OFF_ROAD = (TALL_M, 3.1), 5.2, (0.3, 0.1)

_DARK_SHARE = 1 / 3  # of the pulses return from it, at most
_DARK = 0.85, 0.55  # on the road, and off it
_MISSING_PULSES = 7, 16  # so many are missing by chance, and not, where they fall at random
_HIT_WORTH = 2  # missing pulses
_STOPPED_HIGH = 0.9, 0.15  # pulses that ended high up beside a hole, over those that it lacks
_BESIDE_M = 2.0


def _ramp(value: float, none: float, full: float) -> float:
    return min(max((value - none) / (full - none), 0.0), 1.0)


def _blend(share: float, at_0: float, at_1: float) -> float:
    return at_0 + share * (at_1 - at_0)


def evidence(
    outline: Outline, look: Look, ground: Ground, pavement: Pavement, site: Site
) -> dict[str, float]:
    """The terms by name. The costly ones are left out once the size has said no."""
    terms = _size(outline)
    if not len(outline.ring):
        return {"clear": 0.0}
    if min(terms.values()) < MIN_SCORE:
        return terms
    pulses = look.density_m2 * outline.length_m * outline.width_m
    terms |= _setting(outline, look, pavement, site) | _body(outline, look, ground, pulses)
    if len(outline.piece.hits) < _DARK_SHARE * pulses:
        terms |= _darkness(outline, look, ground, pulses)
        terms["dark"] = _blend(max(site.off_road, 1 - terms["paved"]), *_DARK)
    return terms


def _size(outline: Outline) -> dict[str, float]:
    hole = math.isnan(outline.height_m)
    height_m = _HEIGHTS_M[0] if hole else outline.height_m
    narrowest_m, widest_m, shortest_m, longest_m = (
        float(np.interp(height_m, _HEIGHTS_M, sizes))
        for sizes in (_MIN_WIDTHS_M, _MAX_WIDTHS_M, _MIN_LENGTHS_M, _MAX_LENGTHS_M)
    )
    if hole:  # it includes the shadow, and a small one is likelier a puddle than a small car
        widest_m, shortest_m = _MAX_WIDTHS_M[-1], _MIN_LENGTHS_M[1]
    rate = outline.timing.stretch_rate(outline.axis)
    shortest_m /= 1 + rate
    longest_m = longest_m / max(1 - rate, 1 / _MAX_STRETCH) + 2 * outline.length_sd_m
    width_m, doubt_m = outline.width_m, outline.width_sd_m
    long = _ramp((outline.length_m + outline.length_sd_m / 2) / shortest_m, *_LENGTH_SLACK)
    high = 1.0 if outline.piece.dark else _ramp(height_m, *_LOW_M)  # a dark roof returns nothing
    if outline.open_end and outline.length_m < _MIN_LENGTHS_M[0]:  # perhaps only a bonnet shows
        long, high = _UNSURE, float(high > 0)
    return {
        "wide": _ramp(width_m + 0.7 * doubt_m - narrowest_m, -_WIDTH_SLACK_M, 0),
        "narrow": _ramp(width_m - widest_m, 2 * (_WIDTH_SLACK_M + doubt_m), 0),
        "long": long,
        "short": _ramp(outline.length_m, 1.5 * longest_m, longest_m),
        "high": high,
        "low": _ramp(height_m, *_HIGH_M),
    }


def _setting(outline: Outline, look: Look, pavement: Pavement, site: Site) -> dict[str, float]:
    squares = look.square[outline.ring]
    paved_share = np.count_nonzero(pavement.paved(squares, site)) / len(squares)
    paved = _ramp(paved_share - _MORE_PAVED * site.off_road, *_PAVED)
    terms = {
        "clear": _ramp(len(squares) / (look.density_m2 * outline.ring_m2), *_CLEAR),
        "flat": _ramp(np.count_nonzero(pavement.flat.take(squares)) / len(squares), *_FLAT),
        "paved": _blend(paved, _blend(site.off_road, *_UNPAVED), 1.0),
        "mapped": _blend(site.off_road, 1.0, _FAR_OFF_ROAD),
        "reachable": float(not pavement.is_rooftop(outline.centre_m)),
    }
    if site.axis is not None and abs(outline.axis @ site.axis) < _ASKEW_COS:
        terms["aligned"] = _ASKEW[outline.length_m > _VAN_M]
    if outline.cut:  # or the end of a hedge that leaves the corridor
        terms["whole"] = _blend(site.off_road, 1.0, _UNPAVED[1])
    if _like_a_shelter(outline):
        terms["roadside"] = _ramp(site.off_road, *_SHELTER_OFF_ROAD)
    return terms


def _like_a_shelter(outline: Outline) -> bool:
    """As high as a tall van, but with no bonnet, and either short or open underneath."""
    if not _SHELTER_HEIGHTS_M[0] < outline.height_m < _SHELTER_HEIGHTS_M[1]:
        return False
    level = outline.profile_m.min() > 0.9 * outline.height_m
    open_below = outline.inner_misses > _THROUGH[1] * len(outline.piece.hits)
    return bool(level and (outline.length_m < _SHELTER_LENGTH_M or open_below))


def _body(outline: Outline, look: Look, ground: Ground, pulses: float) -> dict[str, float]:
    glass = 1.0 if outline.height_m > TALL_M else _GLASS
    terms = {"opaque": _ramp(outline.inner_misses / pulses / glass, *_THROUGH)}
    count = len(outline.inner_hits)
    if count >= 4:
        # Leaves split pulses and return them from any depth. Glass does so too, but in places.
        steps_m = np.sort(np.abs(np.diff(ground.height_m[outline.inner_hits])))
        sloping_m = outline.length_m / count / 2
        terms["smooth"] = _ramp(float(steps_m[len(steps_m) // 3]) - sloping_m, *_ROUGH_M)
        split = 1 - np.count_nonzero(look.cloud.last[outline.inner_hits]) / count
        hedge = outline.length_m > _VAN_M and outline.height_m < _HEIGHTS_M[-1]
        terms["hard"] = _ramp(split, *(_SPLIT_BY_HEDGE if hedge else _SPLIT))
        if outline.height_m > _HEIGHTS_M[2]:  # a bush is round
            ends_m = max(outline.profile_m[0], outline.profile_m[-1])
            terms["square"] = _ramp(ends_m / outline.height_m, *_SQUARE_END)
    return terms


def _darkness(outline: Outline, look: Look, ground: Ground, pulses: float) -> dict[str, float]:
    telling = pulses + _HIT_WORTH * len(outline.piece.hits)
    terms = {"missing": _ramp(telling / min(max(ground.dispersion, 0.5), 1), *_MISSING_PULSES)}
    if math.isnan(outline.height_m):
        corners_m = outline.corners_m()
        near = look.near(corners_m.min(axis=0) - _BESIDE_M, corners_m.max(axis=0) + _BESIDE_M)
        high = look.z_m[near] > look.z_m[outline.ring].mean() + TALL_M
        stopped_m = look.xy_m(near[high & look.cloud.last[near]])
        stopped = np.count_nonzero(outline.distance_m(stopped_m) < _BESIDE_M)
        terms["unshaded"] = _ramp(stopped / pulses, *_STOPPED_HIGH)
        terms["enclosed"] = float(not outline.cut)
    return terms
