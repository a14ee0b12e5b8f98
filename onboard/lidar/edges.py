"""Where a vehicle ends: somewhere between its last return and the first from the ground beyond."""

import math
from dataclasses import dataclass

import numpy as np

from shared.arrays import Floats

# The beam's footprint, rounded corners and noise blur an edge by this much.
EDGE_BLUR_M = 0.08
# A wide beam returns from both roof and road, and a slanting one reaches under the body.
MAX_OVERLAP_M = 0.3
_MAX_BONNET_M = 1.5
_OPEN_M = 1.0  # with no ground for this far beyond a shadow, the vehicle may go on

_SPEEDS_MPS = np.linspace(-50, 50, 81)
_MIN_SLANT = 0.15  # at the highest speed; less is lost in the blur
_MAX_SLANT = 4.0
_MAX_SHEAR_SD_MPS = 15.0  # beyond this the range of speeds tried shapes the answer


@dataclass(frozen=True)
class Edge:
    at_m: float
    sd_m: float
    open: bool  # no ground was seen beyond it


def usual_gap_m(places_m: Floats, fallback_m: float) -> float:
    """The expected size of that gap between returns in which an edge happens to fall."""
    ordered_m = np.sort(places_m)
    gaps_m = ordered_m[1:] - ordered_m[:-1]
    gaps_m = gaps_m[gaps_m < 4 * fallback_m]  # longer ones are shadows and voids
    total_m = float(gaps_m.sum())
    return float(gaps_m @ gaps_m) / total_m if total_m > fallback_m else fallback_m


def find_edge(
    hit_m: float, void_m: float, strays_m: Floats, misses_m: Floats, gap_m: float, shadow_m: float
) -> Edge:
    """The edge in the positive direction.

    `hit_m` is the last return and `void_m` the end of any void; either may be -inf. Strays and
    misses are in order. `shadow_m` is the longest shadow that the vehicle could cast.
    """

    def first_miss_m(after_m: float) -> float:
        index = misses_m.searchsorted(after_m - MAX_OVERLAP_M)
        return float(misses_m[index]) if index < len(misses_m) else math.inf

    if len(strays_m):
        limit_m = min(first_miss_m(hit_m + MAX_OVERLAP_M) + EDGE_BLUR_M, hit_m + _MAX_BONNET_M)
        hit_m = float(strays_m[: strays_m.searchsorted(limit_m)].max(initial=hit_m))
    dark = void_m > hit_m + shadow_m
    last_m = void_m if dark else hit_m
    if last_m == -math.inf:
        return Edge(last_m, math.inf, True)
    free_m = first_miss_m(last_m) - last_m
    is_open = free_m > shadow_m + 2 * gap_m + _OPEN_M
    if dark:
        at_m = last_m if is_open else last_m + free_m - gap_m / 2
        return Edge(at_m, math.hypot(gap_m / 2, 3 * EDGE_BLUR_M), is_open)
    # A gap much wider than usual is shadow, in which the vehicle reaches no further than usual.
    span_m = min(free_m, 1.5 * gap_m)
    doubt_m = min(free_m - span_m, 2.0) / 4
    sd_m = (max(span_m, 0) ** 2 / 12 + EDGE_BLUR_M**2 + doubt_m**2) ** 0.5
    return Edge(last_m + (span_m if free_m < 2.5 * gap_m else gap_m) / 2, sd_m, is_open)


def shear(
    hits_m: Floats, misses_m: Floats, gradient_s_m: Floats
) -> tuple[float, float, float] | None:
    """The slant of the ends, the speed that causes it, and that speed's deviation.

    Everything is given along and across the vehicle, about its middle. A speed is as likely as the
    room that its slant leaves for the two ends between hits and misses.
    """
    along, across = gradient_s_m.tolist()
    if not abs(across) * _SPEEDS_MPS[-1] > _MIN_SLANT:
        return None
    slants = _SPEEDS_MPS * across / (1 - along * _SPEEDS_MPS + 1e-9)
    weights = (np.abs(slants) < _MAX_SLANT).astype(float)
    for sign in (1, -1):
        beyond = sign * misses_m[sign * misses_m[:, 0] > 0]
        if not len(beyond):
            return None
        last_m = (sign * (hits_m[:, :1] - hits_m[:, 1:] * slants)).max(axis=0)
        room_m = (beyond[:, :1] - beyond[:, 1:] * slants).min(axis=0) - last_m
        room_m -= min(room_m.max(), 0)  # hits and misses overlap under a wide beam
        weights *= np.logaddexp(0, room_m / EDGE_BLUR_M)
    weights /= weights.sum()
    speed_mps = float(weights @ _SPEEDS_MPS)
    step_mps = _SPEEDS_MPS[1] - _SPEEDS_MPS[0]
    sd_mps = float(weights @ (_SPEEDS_MPS - speed_mps) ** 2 + step_mps**2) ** 0.5
    slant = float(weights @ slants)
    return (slant, speed_mps, sd_mps) if sd_mps < _MAX_SHEAR_SD_MPS else (slant, np.nan, np.inf)
