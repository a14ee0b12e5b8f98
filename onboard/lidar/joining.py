"""Joins the pieces of one vehicle: cab and trailer, or the parts on both sides of a gantry."""

from collections.abc import Callable

import numpy as np

from onboard.lidar.ground import Ground
from onboard.lidar.look import Look
from onboard.lidar.outline import Outline
from onboard.lidar.pieces import Piece

_MAX_OFFSET_M = 0.7  # between the middles of two parts, across the vehicle
_MAX_GAP_M = 5.0
_MAX_WIDTH_M = 3.2
_CAB_HEIGHT_M = 2.5
_CAB_SHARE = 0.4  # of the trailer's length, at most
_COUPLING_M = 1.2  # queuing drivers leave more room than this
_COUPLING_SHARE = 0.15  # of the trailer's length: the scan stretches both alike
_FRAGMENT_M = 2.2  # shorter than a car that stands close to another


def joined(
    outlines: list[Outline],
    measure: Callable[[Piece], Outline | None],
    look: Look,
    ground: Ground,
) -> list[Outline]:
    left = sorted(outlines, key=lambda outline: outline.length_m)
    centres_m = np.array([outline.centre_m for outline in left]).reshape(-1, 2)
    lengths_m = np.array([outline.length_m for outline in left])
    free = np.array([outline.width_m < _MAX_WIDTH_M for outline in left], bool)
    whole = [outline for outline, fit in zip(left, free, strict=True) if not fit]
    for index in reversed(range(len(left))):
        if not free[index]:
            continue
        free[index], body = False, left[index]
        while True:
            away_m = centres_m - body.centre_m
            gaps_m = np.abs(away_m @ body.axis) - (lengths_m + body.length_m) / 2
            in_line = np.abs(away_m @ (-body.axis[1], body.axis[0])) < _MAX_OFFSET_M
            near = np.flatnonzero(free & in_line & (gaps_m < _MAX_GAP_M))
            part = next((i for i in near if _belong(body, left[i], gaps_m[i], look, ground)), None)
            both = None if part is None else measure(_union(body.piece, left[part].piece))
            if both is None or both.width_m > _MAX_WIDTH_M:
                break
            free[part], body = False, both
        whole.append(body)
    return whole


def _union(a: Piece, b: Piece) -> Piece:
    return Piece(np.r_[a.hits, b.hits], np.r_[a.xy_m, b.xy_m], np.r_[a.void, b.void])


def _belong(body: Outline, part: Outline, gap_m: float, look: Look, ground: Ground) -> bool:
    if part.width_m < body.width_m / 2:
        return False
    if body.height_m > _CAB_HEIGHT_M and part.height_m > _CAB_HEIGHT_M:
        cab = part.length_m < _CAB_SHARE * body.length_m
        if gap_m < max(_COUPLING_M, cab * _COUPLING_SHARE * body.length_m):
            return True
    if gap_m < _COUPLING_M and not (body.cut and part.cut):
        # What lies end to end was parted for a reason, unless it is too short to be on its own.
        return part.length_m < max(_FRAGMENT_M, body.length_m / 4) and gap_m < _COUPLING_M / 2
    ahead = body.axis * np.sign((part.centre_m - body.centre_m) @ body.axis)
    middle_m = body.centre_m + ahead * (body.length_m + gap_m) / 2
    near = look.near(middle_m - _MAX_GAP_M / 2, middle_m + _MAX_GAP_M / 2)
    away_m = look.xy_m(near[ground.bare[near]]) - middle_m
    between = np.abs(away_m @ ahead) < gap_m / 2 + 0.3
    between &= np.abs(away_m @ (-ahead[1], ahead[0])) < body.width_m / 3
    return not between.any() and not abs(body.height_m - part.height_m) > 1.0
