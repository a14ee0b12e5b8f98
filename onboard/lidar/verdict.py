"""How much an outline looks like a vehicle: a product of terms, each from 0 to 1."""

import numpy as np

from onboard.lidar.ground import Ground
from onboard.lidar.look import Look
from onboard.lidar.outline import Outline
from onboard.lidar.pavement import Pavement
from onboard.lidar.shadows import shadow_share
from shared.arrays import Floats

MIN_SCORE = 0.25  # worth reporting, in case another look or sensor supports it
_TOP_SPEED_MPS = 40.0
_MAX_STRETCH = 8.0
# By height: the narrowest and widest, and the shortest and longest, vehicle.
_HEIGHTS_M = (1.5, 2.0, 2.5, 3.0)
_MIN_WIDTHS_M = (1.45, 1.6, 1.8, 2.0)
_MAX_WIDTHS_M = (2.2, 2.4, 2.7, 2.9)
_MIN_LENGTHS_M = (2.7, 3.6, 4.2, 5.0)
_MAX_LENGTHS_M = (5.6, 7.5, 19.0, 26.0)


def _ramp(value: float, none: float, full: float) -> float:
    return min(max((value - none) / (full - none), 0.0), 1.0)


def evidence(
    outline: Outline, look: Look, ground: Ground, pavement: Pavement, road: Floats | None
) -> dict[str, float]:
    """The terms by name. The costly ones are left out once the others have said no."""
    terms = _size(outline, look.density_m2**-0.5)
    if not len(outline.ring):
        return {"clear": 0.0}
    if min(terms.values()) < MIN_SCORE:
        return terms
    squares = look.square[outline.ring]
    expected = look.density_m2 * outline.length_m * outline.width_m
    paved = _ramp(np.count_nonzero(pavement.paved.take(squares)) / len(squares), 0.1, 0.4)
    terms |= {
        "clear": _ramp(len(squares) / (look.density_m2 * outline.ring_m2), 0.08, 0.25),
        "flat": _ramp(np.count_nonzero(pavement.flat.take(squares)) / len(squares), 0.3, 0.6),
        "opaque": _ramp(outline.inner_misses / expected, 0.35, 0.12),
        "paved": 0.55 + 0.45 * paved,
    }
    if len(outline.inner_hits) >= 4:
        # Leaves split pulses and return them from any depth. Glass does so too, but in places.
        steps_m = np.sort(np.abs(np.diff(ground.height_m[outline.inner_hits])))
        split = 1 - np.count_nonzero(look.cloud.last[outline.inner_hits]) / (len(steps_m) + 1)
        smooth_m = float(steps_m[len(steps_m) // 3]) - 0.5 * outline.length_m / len(steps_m)
        terms["smooth"] = _ramp(smooth_m, 0.22, 0.06)
        terms["hard"] = _ramp(split, 0.6, 0.25)
    if road is not None and abs(outline.axis @ road) < np.cos(np.radians(30)):
        terms["aligned"] = 0.9 if outline.length_m < _MAX_LENGTHS_M[1] else 0.55
    if len(outline.piece.hits) < expected / 3:
        terms["dark"] = (0.0 if outline.cut and np.isnan(outline.height_m) else 0.85) * (
            0.5 + 0.5 * paved
        )
        # Among few pulses, a void of this size can be chance.
        terms["missing"] = _ramp(expected - len(outline.piece.hits), 6, 14)
        if np.prod(list(terms.values())) >= MIN_SCORE:
            terms["unshaded"] = _ramp(shadow_share(outline, look, ground), 0.6, 0.25)
    return terms


def _size(outline: Outline, spacing_m: float) -> dict[str, float]:
    hole = np.isnan(outline.height_m)
    height_m = _HEIGHTS_M[0] if hole else outline.height_m
    narrowest_m, widest_m, shortest_m, longest_m = (
        float(np.interp(height_m, _HEIGHTS_M, sizes))
        for sizes in (_MIN_WIDTHS_M, _MAX_WIDTHS_M, _MIN_LENGTHS_M, _MAX_LENGTHS_M)
    )
    # With no times, the scan is taken to have been an aeroplane's along the road.
    rate = abs(float(outline.timing.gradient_s_m @ outline.axis)) * _TOP_SPEED_MPS
    rate = 0.7 if np.isnan(rate) else rate
    shortest_m /= 1 + rate
    longest_m = longest_m / max(1 - rate, 1 / _MAX_STRETCH) + 2 * outline.length_sd_m
    slack_m = 0.15 + spacing_m * 0.6
    dark = 3 * np.count_nonzero(outline.piece.void) > len(outline.piece.void)
    if hole:
        widest_m = _MAX_WIDTHS_M[-1]  # with its shadow
    return {
        "wide": _ramp(outline.width_m, narrowest_m - slack_m, narrowest_m),
        "narrow": _ramp(outline.width_m, widest_m + 2 * slack_m, widest_m),
        "long": max(
            _ramp(outline.length_m, 0.7 * shortest_m, 1.15 * shortest_m), 0.3 * outline.cut
        ),
        "short": _ramp(outline.length_m, 1.5 * longest_m, longest_m),
        "high": 1.0 if dark else _ramp(height_m, 0.9, 1.2),  # a dark roof may return nothing
    }
