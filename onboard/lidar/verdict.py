"""How much an outline looks like a vehicle: a product of terms, each from 0 to 1."""

import numpy as np

from onboard.lidar.ground import Ground
from onboard.lidar.look import Look
from onboard.lidar.outline import Outline
from onboard.lidar.pavement import Pavement, Site
from onboard.lidar.pieces import TALL_M

MIN_SCORE = 0.25  # worth reporting, in case another look or sensor supports it
_MAX_STRETCH = 8.0
# By height: the narrowest and widest, and the shortest and longest, vehicle.
_HEIGHTS_M = (1.5, 2.0, 2.5, 3.0)
_MIN_WIDTHS_M = (1.35, 1.55, 1.8, 2.0)
_MAX_WIDTHS_M = (2.2, 2.25, 2.4, 2.9)
_MIN_LENGTHS_M = (3.0, 3.6, 4.2, 5.0)
_MAX_LENGTHS_M = (5.6, 7.5, 9.0, 26.0)


def _ramp(value: float, none: float, full: float) -> float:
    return min(max((value - none) / (full - none), 0.0), 1.0)


def evidence(
    outline: Outline, look: Look, ground: Ground, pavement: Pavement, site: Site
) -> dict[str, float]:
    """The terms by name. The costly ones are left out once the others have said no."""
    terms = _size(outline)
    if not len(outline.ring):
        return {"clear": 0.0}
    if min(terms.values()) < MIN_SCORE:
        return terms
    glass = 1.0 if outline.height_m > TALL_M else 2.2  # pulses pass through the cabin of a car
    squares = look.square[outline.ring]
    expected = look.density_m2 * outline.length_m * outline.width_m
    paved = _ramp(np.count_nonzero(pavement.paved(squares, site)) / len(squares), 0.1, 0.4)
    terms |= {
        "clear": _ramp(len(squares) / (look.density_m2 * outline.ring_m2), 0.08, 0.25),
        "flat": _ramp(np.count_nonzero(pavement.flat.take(squares)) / len(squares), 0.3, 0.6),
        "opaque": _ramp(outline.inner_misses / expected / glass, 0.17, 0.05),
        "reachable": 0.2 if pavement.is_rooftop(outline.centre_m) else 1.0,
        "paved": paved + (1 - paved) * (0.7 - 0.4 * site.off_road),
    }
    if len(outline.inner_hits) >= 4:
        # Leaves split pulses and return them from any depth. Glass does so too, but in places.
        steps_m = np.sort(np.abs(np.diff(ground.height_m[outline.inner_hits])))
        split = 1 - np.count_nonzero(look.cloud.last[outline.inner_hits]) / (len(steps_m) + 1)
        smooth_m = float(steps_m[len(steps_m) // 3]) - 0.5 * outline.length_m / len(steps_m)
        terms["smooth"] = _ramp(smooth_m, 0.22, 0.06)
        hedge = outline.length_m > _MAX_LENGTHS_M[1] and outline.height_m < _HEIGHTS_M[-1]
        terms["hard"] = _ramp(split, 0.24, 0.1) if hedge else _ramp(split, 0.6, 0.25)
    if _like_a_shelter(outline):
        terms["roadside"] = _ramp(site.off_road, 0.4, 0.1)
    if site.axis is not None and abs(outline.axis @ site.axis) < np.cos(np.radians(30)):
        terms["aligned"] = 0.9 if outline.length_m < _MAX_LENGTHS_M[1] else 0.55
    if len(outline.piece.hits) < expected / 3:
        terms["dark"] = (0.0 if outline.cut and np.isnan(outline.height_m) else 0.85) * (
            0.5 + 0.5 * paved
        )
        if np.isnan(outline.height_m) and _beside_something_tall(outline, look):
            terms["unshaded"] = 0.5
        # Among few pulses, a void of this size can be chance.
        telling = (expected + 2 * len(outline.piece.hits)) / min(max(ground.dispersion, 0.5), 1)
        terms["missing"] = _ramp(telling, 7, 16)
    return terms


def _beside_something_tall(outline: Outline, look: Look) -> bool:
    corners_m = outline.corners_m()
    near = look.near(corners_m.min(axis=0) - 1, corners_m.max(axis=0) + 1)
    tall = near[(look.z_m[near] > look.z_m[outline.ring].mean() + TALL_M) & look.cloud.last[near]]
    return np.count_nonzero(outline.distance_m(look.xy_m(tall)) < 1) > look.density_m2


def _like_a_shelter(outline: Outline) -> bool:
    """As high as a tall van, but with no bonnet, and either short or open underneath."""
    level = outline.height_m - outline.profile_m.min() < 0.25
    flimsy = outline.length_m < 5.2 or outline.inner_misses > len(outline.piece.hits) / 20
    return bool(2.2 < outline.height_m < 3.1 and level and flimsy)


def _size(outline: Outline) -> dict[str, float]:
    hole = np.isnan(outline.height_m)
    height_m = _HEIGHTS_M[0] if hole else outline.height_m
    narrowest_m, widest_m, shortest_m, longest_m = (
        float(np.interp(height_m, _HEIGHTS_M, sizes))
        for sizes in (_MIN_WIDTHS_M, _MAX_WIDTHS_M, _MIN_LENGTHS_M, _MAX_LENGTHS_M)
    )
    rate = outline.timing.stretch_rate(outline.axis)
    shortest_m /= 1 + rate
    longest_m = longest_m / max(1 - rate, 1 / _MAX_STRETCH) + 2 * outline.length_sd_m
    slack_m = 0.25 + outline.width_sd_m
    stump = (
        outline.open_end != 0 and outline.length_m < _MIN_LENGTHS_M[0]
    )  # perhaps only the bonnet
    if hole:
        widest_m = _MAX_WIDTHS_M[-1]  # with its shadow
        shortest_m *= 1.15  # a smaller void is likelier a puddle than the smallest of cars
    return {
        "wide": _ramp(outline.width_m + outline.width_sd_m / 2, narrowest_m - slack_m, narrowest_m),
        "narrow": _ramp(outline.width_m, widest_m + 2 * slack_m, widest_m),
        "long": max(
            _ramp(outline.length_m + outline.length_sd_m / 2, 0.7 * shortest_m, 1.1 * shortest_m),
            0.7 * stump,
        ),
        "short": _ramp(outline.length_m, 1.5 * longest_m, longest_m),
        "high": 1.0 if outline.piece.dark else max(_ramp(height_m, 0.9, 1.2), 0.45 * stump),
    }
