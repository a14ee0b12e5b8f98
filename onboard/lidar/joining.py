"""Joins the pieces of one vehicle: cab and trailer, or the parts on both sides of a gantry."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from onboard.lidar.ground import Ground
from onboard.lidar.look import Look, sample
from onboard.lidar.outline import Outline
from onboard.lidar.pieces import TALL_M, Piece

_MAX_OFFSET_M = 0.7  # between the middles of two parts, across the vehicle
_MAX_GAP_M = 5.0  # under a gantry or a crown
_MAX_LORRY_GAP_M = 14.0  # under a bridge
_MAX_CAR_WIDTH_M, _MAX_WIDTH_M = 2.6, 3.4  # as measured, with some shadow
_MAX_CAR_M = 5.4
_CAB_HEIGHT_M = 2.5
_CAB_SHARE = 0.35  # of the trailer's length, at most
_COUPLING_M = 1.2  # queuing drivers leave more room than this
_COUPLING_SHARE = 0.13  # of the trailer's length: the scan stretches both alike
_FRAGMENT_M, _FRAGMENT_SHARE = 3.4, 0.25
_MAX_STEP_M = 1.0  # in height, between the parts on both sides of something overhead


def joined(
    outlines: list[Outline],
    measure: Callable[[Piece], Outline | None],
    look: Look,
    ground: Ground,
) -> list[Outline]:
    """The closest pairs go first, so a cab joins its own trailer and not the one ahead."""
    wholes = dict(enumerate(outlines))
    whole_of = list(wholes)
    towed: set[int] = set()
    pairs = _pairs_in_line(outlines)
    # A cab is known for one only once its trailer is whole, so every pair is tried twice.
    for gap_m, *pair in pairs + pairs:
        first, second = sorted((whole_of[i] for i in pair), key=lambda i: -wholes[i].length_m)
        body, part = wholes[first], wholes[second]
        if first == second or part.width_m < body.width_m / 2:
            continue
        coupled = _coupled(body, part, gap_m)
        if coupled and {first, second} <= towed:
            continue
        if coupled or _broken(body, part, gap_m) or _hidden(body, part, gap_m, look, ground):
            both = measure(body.piece.union(part.piece))
            if both and both.width_m < (
                _MAX_WIDTH_M if both.height_m > TALL_M else _MAX_CAR_WIDTH_M
            ):
                wholes[first] = both
                del wholes[second]
                whole_of = [first if index == second else index for index in whole_of]
                towed |= {first} if coupled else set()
    return list(wholes.values())


def _pairs_in_line(outlines: list[Outline]) -> list[tuple[float, int, int]]:
    if len(outlines) < 2:
        return []
    centres_m, axes = np.array([(o.centre_m, o.axis) for o in outlines]).transpose(1, 0, 2)
    lengths_m = np.array([outline.length_m for outline in outlines])
    near = KDTree(centres_m).query_ball_point(centres_m, lengths_m + _MAX_LORRY_GAP_M)
    longer, other = np.repeat(np.arange(len(near)), list(map(len, near))), np.concatenate(near)
    (east_m, north_m), (east, north) = (centres_m[other] - centres_m[longer]).T, axes[longer].T
    gaps_m = np.abs(east_m * east + north_m * north) - (lengths_m[longer] + lengths_m[other]) / 2
    fit = (np.abs(north_m * east - east_m * north) < _MAX_OFFSET_M) & (gaps_m < _MAX_LORRY_GAP_M)
    # The axis of a fragment says little.
    fit |= (np.hypot(east_m, north_m) < _MAX_CAR_M / 2) & (lengths_m[longer] < _FRAGMENT_M)
    fit &= (longer != other) & (lengths_m[longer] >= lengths_m[other])
    return sorted(zip(*(v[fit].tolist() for v in (gaps_m, longer, other)), strict=True))


def _coupled(body: Outline, part: Outline, gap_m: float) -> bool:
    cab = part.length_m < _CAB_SHARE * body.length_m
    tall = body.height_m > _CAB_HEIGHT_M and part.height_m > _CAB_HEIGHT_M
    return tall and gap_m < max(_COUPLING_M, cab * _COUPLING_SHARE * body.length_m)


def _broken(body: Outline, part: Outline, gap_m: float) -> bool:
    """Pulses that pass through glass, or too few pulses, break a car in two."""
    if body.length_m + gap_m + part.length_m < _MAX_CAR_M:
        return gap_m < _COUPLING_M
    return part.length_m < _FRAGMENT_SHARE * body.length_m and gap_m < _COUPLING_M / 2


def _hidden(body: Outline, part: Outline, gap_m: float, look: Look, ground: Ground) -> bool:
    """Nothing shows between them, and the gap is too long for a shadow."""
    if body.height_m > _CAB_HEIGHT_M and part.height_m > _CAB_HEIGHT_M:
        likely = body.cut and part.cut
    else:
        likely = _COUPLING_M / 2 < gap_m < _MAX_GAP_M
    if np.isnan(body.height_m + part.height_m):
        likely = gap_m < _MAX_GAP_M and body.cut and part.cut
    if not likely or abs(body.height_m - part.height_m) > _MAX_STEP_M:
        return False
    ahead = body.axis * np.sign((part.centre_m - body.centre_m) @ body.axis)
    middle_m = body.centre_m + ahead * (body.length_m + gap_m) / 2
    reach_m = max(gap_m, 0) / 2 + _COUPLING_M
    near = look.near(middle_m - reach_m, middle_m + reach_m)
    level = ~(look.z_m[near] > sample(ground.level_m, body.centre_m) + _CAB_HEIGHT_M)
    near = near[level & look.cloud.last[near]]
    away_m = look.xy_m(near) - middle_m
    margin_m = np.where(ground.bare[near], _COUPLING_M, -_COUPLING_M) / 2
    between = np.abs(away_m @ ahead) < gap_m / 2 + margin_m
    return not (between & (np.abs(away_m @ (-ahead[1], ahead[0])) < body.width_m / 3)).any()
