"""Measures a piece: its sides, ends, heights and time."""

import math
from dataclasses import dataclass, replace

import numpy as np

from onboard.lidar.axis import find_axis, frame_of
from onboard.lidar.edges import Edge, find_edge, shear, usual_gap_m
from onboard.lidar.ground import GROUND_BAND_M, Ground
from onboard.lidar.look import Look, sample
from onboard.lidar.outline import RING_M, Outline
from onboard.lidar.pieces import TALL_M, Piece
from shared.arrays import Bools, Floats

_SURROUNDINGS_M = 3.0
_OTHER_LEVEL_M = 3.5  # ground this much higher or lower is a bridge, or the road below
_MIN_HITS = 3
_ROOF_SHARE = 0.75  # of the height
_BODY_WIDTH_M = 2.0  # round the middle of the roof, however narrow that is
_MAX_TILT = 0.45  # of the beam, as run over drop: 24 degrees
_FULL_WIDTH_M = 1.35  # returns this far apart reach both sides, so a void beside them is shadow
_WALL_OFFSET_M = 0.6
_CORNER_SHARE = 0.1  # of a side, which is rounded off
_FLANK_M = 0.25  # returns this near to a side may be from the side, not from the top
_UNDERSIDE_M = 0.35  # a slanting beam meets the ground this far under a body
_SMEAR_MPS = 50.0  # a usual speed, times the ratio of an exposure to its times' deviation
_NO_SHEAR = 0.0, math.nan, math.inf


@dataclass(frozen=True)
class _Sight:
    """What was seen of a piece, along and across it. Each array has two rows."""

    hits_m: Floats
    voids_m: Floats
    misses_m: Floats  # returns from the ground
    strays_m: Floats  # raised returns that are of no piece, as those from a low bonnet may be
    spacing_m: float

    def mapped(self, matrix: Floats, origin_m: Floats) -> "_Sight":
        places = (self.hits_m, self.voids_m, self.misses_m, self.strays_m)
        hits_m, voids_m, misses_m, strays_m = (matrix @ (p - origin_m[:, None]) for p in places)
        return _Sight(hits_m, voids_m, misses_m, strays_m, self.spacing_m)

    def edges(
        self, way: int, middle_m: float, size_m: float, shadow_m: float, dark: bool
    ) -> tuple[Edge, Edge]:
        """Both edges one way, from a band that has this middle and size the other way."""
        half_m = max(size_m * (0.5 - _CORNER_SHARE), self.spacing_m / 2)

        def in_band(places_m: Floats, half_m: float) -> Floats:
            return np.asarray(places_m[way][np.abs(places_m[1 - way] - middle_m) < half_m])

        hits_m, misses_m = self.hits_m[way], np.sort(in_band(self.misses_m, half_m))
        returns_m = np.concatenate([misses_m, in_band(self.hits_m, half_m)])
        gap_m = usual_gap_m(returns_m, self.spacing_m)
        voids_m = in_band(self.voids_m, size_m / 4 if len(hits_m) else np.inf) if dark else ()
        strays_m = np.sort(in_band(self.strays_m, half_m)) if way == 0 else hits_m[:0]
        (low_hit, high_hit), (low_void, high_void) = _span(hits_m), _span(np.asarray(voids_m))
        return (
            find_edge(high_hit, high_void, strays_m, misses_m, gap_m, shadow_m),
            find_edge(-low_hit, -low_void, -strays_m[::-1], -misses_m[::-1], gap_m, shadow_m),
        )


class Gauge:
    def __init__(self, look: Look, ground: Ground, pieces: list[Piece]) -> None:
        self._look, self._ground = look, ground
        self._spacing_m = look.density_m2**-0.5
        self._stray = (ground.height_m > GROUND_BAND_M) & (ground.height_m < TALL_M)
        for piece in pieces:
            self._stray[piece.hits] = False

    def measure(self, piece: Piece, road: Floats | None) -> Outline | None:
        """None if too little ground was seen near the piece. `road` is the likeliest axis."""
        look, ground = self._look, self._ground
        low_m, high_m = piece.xy_m.min(axis=0), piece.xy_m.max(axis=0)
        near = look.near(low_m - _SURROUNDINGS_M, high_m + _SURROUNDINGS_M)
        bare = near[ground.bare[near]]
        level_m = sample(ground.level_m, piece.xy_m[len(piece.xy_m) // 2])
        bare = bare[~(np.abs(look.z_m[bare] - level_m) > _OTHER_LEVEL_M)]
        if len(bare) < 2 * _MIN_HITS:
            return None
        timing = look.timing(bare)
        hits_m, heights_m = look.xy_m(piece.hits), ground.height_m[piece.hits]
        top_m = _top_m(piece, heights_m)
        dark = piece.dark or math.isnan(top_m)
        body_m = piece.xy_m if dark else hits_m
        axis = find_axis(body_m, dark, top_m > TALL_M, road, self._spacing_m, timing)
        frame, origin_m = frame_of(axis), (low_m + high_m) / 2
        if not dark and not (own := _own_hits(hits_m @ frame[1], heights_m, top_m)).all():
            return self.measure(replace(piece, hits=piece.hits[own]), road)

        voids_m, strays = piece.xy_m[piece.void], near[self._stray[near]]
        if not len(hits_m) + len(voids_m):
            return None
        sight = _Sight(hits_m.T, voids_m.T, look.xy_m(bare).T, look.xy_m(strays).T, self._spacing_m)
        sight = sight.mapped(frame, origin_m)
        side_m, width_m, width_sd_m, open_side = _sides(sight, piece, top_m, dark)
        slant, speed_mps, speed_sd_mps = _NO_SHEAR
        if not dark:
            gradient_s_m = frame @ timing.gradient_s_m
            slant, speed_mps, speed_sd_mps = _shear(sight, side_m, width_m, gradient_s_m)
        sight = sight.mapped(np.array([[1, -slant], [0, 1]]), np.array([0, side_m]))
        far, back = sight.edges(0, 0.0, width_m, _shadow_m(top_m), dark=True)
        end_m, length_m = (far.at_m - back.at_m) / 2, far.at_m + back.at_m
        if not (length_m > 0 and width_m > 0):
            return None
        centre_m = origin_m + (end_m, side_m) @ frame

        along_m, across_m = sight.hits_m
        inner = np.flatnonzero(np.abs(across_m) < max(width_m / 2 - _FLANK_M, width_m / 4))
        inner = inner[np.argsort(along_m[inner])]
        outside_m = np.maximum(
            np.abs(sight.misses_m[0] - end_m) - length_m / 2,
            np.abs(sight.misses_m[1]) - width_m / 2,
        )
        # A slanting beam meets the roof sooner or later than the ground below it.
        met_m, met_s = timing.xy_m, timing.time_s
        if len(hits_m) >= _MIN_HITS:
            met_m, met_s = hits_m.mean(axis=0), float(look.cloud.time_s[piece.hits].mean())
        open_end = far.open or back.open
        return Outline(
            piece=piece,
            centre_m=centre_m,
            axis=axis,
            length_m=length_m,
            length_sd_m=math.hypot(far.sd_m, back.sd_m, _SMEAR_MPS * timing.scatter_s),
            width_m=width_m,
            width_sd_m=width_sd_m,
            height_m=top_m,
            profile_m=_profile_m((along_m[inner] - end_m) / length_m, heights_m[inner]),
            shear_speed_mps=math.nan if open_end else speed_mps,
            shear_sd_mps=math.inf if open_end else speed_sd_mps,
            cut=open_end or (open_side and width_m < _FULL_WIDTH_M),
            open_end=far.open - back.open,
            time_s=met_s + (float(timing.gradient_s_m @ (centre_m - met_m)) if look.timed else 0),
            timing=timing,
            inner_hits=piece.hits[inner],
            inner_misses=int(np.count_nonzero(outside_m < -_UNDERSIDE_M)),
            ring=bare[(outside_m > 0) & (outside_m < RING_M)],
        )


def _span(values: Floats) -> tuple[float, float]:
    return (float(values.min()), float(values.max())) if len(values) else (math.inf, -math.inf)


def _top_m(piece: Piece, heights_m: Floats) -> float:
    # The odd return from within a void may as well be from a lamp post.
    least = _MIN_HITS * (1 + (2 * np.count_nonzero(piece.void) > len(piece.void)))
    if len(heights_m) < least:
        return math.nan
    return float(np.sort(heights_m)[round(0.9 * (len(heights_m) - 1))])


def _shadow_m(top_m: float) -> float:
    return 0.0 if math.isnan(top_m) else _MAX_TILT * top_m


def _own_hits(across_m: Floats, heights_m: Floats, top_m: float) -> Bools:
    """Leaves out a lower thing beside the body, such as a barrier."""
    low_m, high_m = _span(across_m[heights_m > _ROOF_SHARE * top_m])
    half_m = max(high_m - low_m + _FLANK_M, _BODY_WIDTH_M + _FLANK_M) / 2
    return np.asarray(np.abs(across_m - (low_m + high_m) / 2) <= half_m)


def _sides(
    sight: _Sight, piece: Piece, top_m: float, dark: bool
) -> tuple[float, float, float, bool]:
    """The middle between them, the width and its deviation, and whether one is out of sight."""
    body_m = np.hstack([sight.hits_m, sight.voids_m]) if dark else sight.hits_m
    (back_m, far_m), (right_m, left_m) = _span(body_m[0]), _span(sight.hits_m[1])
    by_void = math.isnan(top_m) or (left_m - right_m < _FULL_WIDTH_M and top_m < TALL_M)
    if by_void and piece.dark and len(piece.hits) > 0.7 * (far_m - back_m) / sight.spacing_m + 3:
        # A void on one side of an unbroken line of returns is the shadow of a wall.
        by_void = abs(sight.hits_m[1].mean() - sight.voids_m[1].mean()) < _WALL_OFFSET_M
    shadow_m = 0.0 if dark and by_void else _shadow_m(top_m)
    size_m = far_m - back_m + sight.spacing_m
    left, right = sight.edges(1, (back_m + far_m) / 2, size_m, shadow_m, by_void)
    side_m, width_m = (left.at_m - right.at_m) / 2, left.at_m + right.at_m
    if dark and by_void and not width_m * size_m > piece.area_m2:
        # One stray return from the ground has narrowed it.
        side_m, width_m = float(body_m[1].mean()), piece.area_m2 / size_m
    return (
        side_m,
        width_m,
        min(math.hypot(left.sd_m, right.sd_m), sight.spacing_m),
        left.open or right.open,
    )


def _shear(
    sight: _Sight, side_m: float, width_m: float, gradient_s_m: Floats
) -> tuple[float, float, float]:
    in_line = np.abs(sight.misses_m[1] - side_m) < width_m * (0.5 - _CORNER_SHARE)
    middle_m = np.array([sum(_span(sight.hits_m[0])) / 2, side_m])
    hits_m, misses_m = sight.hits_m.T - middle_m, sight.misses_m.T[in_line] - middle_m
    return shear(hits_m, misses_m, gradient_s_m) or _NO_SHEAR


def _profile_m(along: Floats, heights_m: Floats) -> Floats:
    """Mean heights of the quarters; `along` runs from -0.5 to 0.5. Gaps are interpolated."""
    if len(along) < _MIN_HITS:
        return np.full(4, np.nan)
    quarter = np.minimum(np.maximum(4 * along + 2, 0), 3).astype(int)
    counts = np.bincount(quarter, minlength=4)
    hit = np.flatnonzero(counts)
    return np.interp(np.arange(4), hit, np.bincount(quarter, heights_m)[hit] / counts[hit])
