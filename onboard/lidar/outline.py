"""Measures a piece: its axis, ends, sides, heights and time."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from onboard.lidar.edges import Edge, find_edge, shear, usual_gap_m
from onboard.lidar.ground import Ground
from onboard.lidar.look import Look, Timing
from onboard.lidar.pieces import MAX_CAR_WIDTH_M, MAX_LORRY_WIDTH_M, TALL_M, Piece
from shared.arrays import Bools, Floats, Ints

_SURROUNDINGS_M = 3.0
_RING_M = 1.5
_MIN_HITS = 3
_ROOF_SHARE = 0.75  # of the height
_MAX_TILT = 0.45  # of the beam, as run over drop: 24 degrees
_FULL_WIDTH_M = 1.35  # returns this far apart reach both sides, so a void beside them is shadow
_TURNS_RAD = np.radians(np.arange(-90, 90, 3))
_FINE_TURNS_RAD = np.radians(np.arange(-3, 3.1, 0.25))
_SQUAT_M, _SQUAT_RATE = 3.0, 0.3
_SMEAR_MPS = 50.0  # a usual speed, times the ratio of an exposure to its times' deviation


@dataclass(frozen=True)
class Outline:
    piece: Piece
    centre_m: Floats
    axis: Floats  # unit vector
    length_m: float
    length_sd_m: float
    width_m: float
    height_m: float  # NaN for a hole
    profile_m: Floats
    shear_speed_mps: float
    shear_sd_mps: float
    cut: bool
    open_end: int  # 1 or -1 if that end alone, along the axis, is out of sight
    time_s: float
    timing: Timing
    inner_hits: Ints  # away from its sides, in order along it
    inner_misses: int  # returns from the ground well within it
    ring: Ints  # returns from the ground round it
    ring_m2: float

    def distance_m(self, xy_m: Floats) -> Floats:
        """How far outside each place is; negative inside."""
        away_m = np.abs((xy_m - self.centre_m) @ _frame(self.axis).T)
        return np.maximum(away_m[:, 0] - self.length_m / 2, away_m[:, 1] - self.width_m / 2)

    def corners_m(self) -> Floats:
        signs = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])
        return self.centre_m + signs * (self.length_m / 2, self.width_m / 2) @ _frame(self.axis)


def measure(piece: Piece, look: Look, ground: Ground, road: Floats | None) -> Outline | None:
    """None if too little ground was seen near the piece. `road` is the likeliest axis."""
    low_m, high_m = piece.xy_m.min(axis=0), piece.xy_m.max(axis=0)
    around = look.near(low_m - _SURROUNDINGS_M, high_m + _SURROUNDINGS_M)
    around = around[ground.bare[around]]
    if len(around) < 2 * _MIN_HITS:
        return None
    timing = look.timing(around)
    spacing_m = look.density_m2**-0.5
    middle_m = (low_m + high_m) / 2
    hits_m, heights_m = look.xy_m(piece.hits) - middle_m, ground.height_m[piece.hits]
    voids_m = piece.xy_m[piece.void] - middle_m
    # The odd return from within a void may as well be from a lamp post.
    solid = len(hits_m) >= (_MIN_HITS if len(voids_m) < len(piece.xy_m) / 2 else 2 * _MIN_HITS)
    top_m = float(np.sort(heights_m)[int(0.9 * (len(hits_m) - 1) + 0.5)]) if solid else np.nan
    mostly_void = not solid or 3 * len(voids_m) > len(piece.xy_m)
    axis = _axis(piece.xy_m - middle_m if mostly_void else hits_m, road, spacing_m, timing)
    if mostly_void and axis is not road and np.hypot(*(high_m - low_m)) > _SQUAT_M + 1:
        axis = np.linalg.eigh(np.cov(piece.xy_m.T))[1][:, 1]  # a void's rim is ragged
    frame = _frame(axis)
    hits_m, voids_m = hits_m @ frame.T, voids_m @ frame.T
    misses_m = (look.xy_m(around) - middle_m) @ frame.T
    body_m = np.concatenate([hits_m, voids_m]) if mostly_void else hits_m
    if not len(body_m):
        return None
    if not mostly_void and (own := _own_hits(hits_m[:, 1], heights_m, top_m)) is not None:
        return measure(replace(piece, hits=piece.hits[own]), look, ground, road)
    shadow_m = _MAX_TILT * top_m if solid else 0.0

    def extent(along: int, band: Floats, shadow_m: float, use_voids: bool) -> tuple[Edge, Edge]:
        beside_m = misses_m[:, 1 - along]
        beyond_m = misses_m[(beside_m > band[0]) & (beside_m < band[1]), along]
        within = (hits_m[:, 1 - along] > band[0]) & (hits_m[:, 1 - along] < band[1])
        gap_m = usual_gap_m(np.concatenate([beyond_m, hits_m[within, along]]), spacing_m)
        dark_m = voids_m[:, along] if use_voids else voids_m[:0, along]
        far, near = (
            find_edge(
                float((sign * hits_m[:, along]).max(initial=-np.inf)),
                float((sign * dark_m).max(initial=-np.inf)),
                sign * beyond_m,
                gap_m,
                shadow_m,
            )
            for sign in (1, -1)
        )
        return far, near

    # A void beside a line of high returns is the shadow of a wall.
    narrow = not solid or (np.ptp(hits_m[:, 1]) < _FULL_WIDTH_M and top_m < TALL_M)
    ends_m = np.array([body_m[:, 0].min(), body_m[:, 0].max()])
    left, right = extent(
        1, _inset(ends_m, 0.1, spacing_m), 0.0 if mostly_void and narrow else shadow_m, narrow
    )
    side_m, width_m = (left.at_m - right.at_m) / 2, left.at_m + right.at_m
    open_side = left.open or right.open
    if narrow and mostly_void and piece.area_m2 > width_m * (np.ptp(ends_m) + spacing_m):
        # One stray return from the ground has narrowed it.
        side_m, width_m = body_m[:, 1].mean(), piece.area_m2 / (np.ptp(ends_m) + spacing_m)
    for places_m in (hits_m, voids_m, misses_m):
        places_m -= (ends_m.mean(), side_m)
    band_m = _inset(np.array([-width_m, width_m]) / 2, 0.1, spacing_m)
    slant, speed_mps, speed_sd_mps = 0.0, np.nan, np.inf
    if not mostly_void:
        in_line = np.abs(misses_m[:, 1]) < band_m[1]
        slant, speed_mps, speed_sd_mps = shear(
            hits_m, misses_m[in_line], frame @ timing.gradient_s_m
        )
        for places_m in (hits_m, voids_m, misses_m):
            places_m[:, 0] -= slant * places_m[:, 1]
    voids_m = voids_m[np.abs(voids_m[:, 1]) < width_m / 4] if len(hits_m) else voids_m
    far, near = extent(0, band_m, shadow_m, True)
    end_m, length_m = (far.at_m - near.at_m) / 2, far.at_m + near.at_m
    length_sd_m, open_end = np.hypot(far.sd_m, near.sd_m), far.open or near.open
    if not min(length_m, width_m) > 0:
        return None
    centre_m = middle_m + np.array([ends_m.mean() + end_m, side_m]) @ frame

    inner = np.flatnonzero(np.abs(hits_m[:, 1]) < max(width_m / 2 - 0.25, width_m / 4))
    inner = inner[np.argsort(hits_m[inner, 0])]
    outside_m = np.maximum(
        np.abs(misses_m[:, 0] - end_m) - length_m / 2, np.abs(misses_m[:, 1]) - width_m / 2
    )
    # A slanting beam meets the roof sooner or later than the ground below it.
    met_m, met_s = timing.xy_m, timing.time_s
    if solid:
        met_m, met_s = look.xy_m(piece.hits).mean(axis=0), look.cloud.time_s[piece.hits].mean()
    return Outline(
        piece=piece,
        centre_m=centre_m,
        axis=axis,
        length_m=length_m,
        length_sd_m=float(np.hypot(length_sd_m, _SMEAR_MPS * timing.scatter_s)),
        width_m=width_m,
        height_m=top_m,
        profile_m=_profile_m((hits_m[inner, 0] - end_m) / length_m, heights_m[inner]),
        shear_speed_mps=np.nan if open_end else speed_mps,
        shear_sd_mps=np.inf if open_end else speed_sd_mps,
        cut=open_end or (open_side and width_m < _FULL_WIDTH_M),
        open_end=far.open - near.open,
        time_s=float(met_s + (timing.gradient_s_m @ (centre_m - met_m) if look.timed else 0)),
        timing=timing,
        inner_hits=piece.hits[inner],
        inner_misses=int(np.count_nonzero(outside_m < -0.35)),
        ring=around[(outside_m > 0) & (outside_m < _RING_M)],
        ring_m2=2 * _RING_M * (length_m + width_m + 2 * _RING_M),
    )


def _own_hits(across_m: Floats, heights_m: Floats, top_m: float) -> Bools | None:
    """If the body is too wide, its hits without those of a lower thing beside it, like a barrier."""
    if across_m.max() - across_m.min() < (MAX_LORRY_WIDTH_M if top_m > TALL_M else MAX_CAR_WIDTH_M):
        return None
    roof_m = across_m[heights_m > _ROOF_SHARE * top_m]
    middle_m, half_m = (roof_m.max() + roof_m.min()) / 2, np.ptp(roof_m) / 2
    own = np.abs(across_m - middle_m) <= max(half_m + 0.1, MAX_CAR_WIDTH_M / 2)
    return None if own.all() else own


def _frame(axis: Floats) -> Floats:
    return np.array([axis, (-axis[1], axis[0])])


def _inset(range_m: Floats, share: float, spacing_m: float) -> Floats:
    """Leaves out the rounded corners, but stays wide enough to hold returns."""
    middle_m, size_m = (range_m[0] + range_m[1]) / 2, range_m[1] - range_m[0]
    half_m = max(size_m * (0.5 - share), spacing_m / 2)
    return np.array([middle_m - half_m, middle_m + half_m])


def _axis(body_m: Floats, road: Floats | None, spacing_m: float, timing: Timing) -> Floats:
    """Across it the body is narrowest. A body that is hardly longer than wide follows the road."""
    hull_m = cv2.convexHull(body_m.astype(np.float32)).reshape(-1, 2)

    def widths_m(angles: Floats) -> Floats:
        across_m = hull_m @ np.array([-np.sin(angles), np.cos(angles)])
        return np.asarray(across_m.max(axis=0) - across_m.min(axis=0))

    start = 0.0 if road is None else float(np.arctan2(road[1], road[0]))
    coarse_m = widths_m(start + _TURNS_RAD)
    if road is not None and coarse_m[len(coarse_m) // 2] < coarse_m.min() + spacing_m / 2:
        return road
    if coarse_m.max() < _SQUAT_M:
        # Only a scan that runs against a car makes it so short.
        slowness_s_m = np.hypot(*timing.gradient_s_m)
        way = timing.gradient_s_m / slowness_s_m if road is None and slowness_s_m > 0 else road
        if way is not None and timing.stretch_rate(way) > _SQUAT_RATE:
            return way
    angles = start + _TURNS_RAD[coarse_m.argmin()] + _FINE_TURNS_RAD
    angle = angles[widths_m(angles).argmin()]
    return np.array([np.cos(angle), np.sin(angle)])


def _profile_m(along: Floats, heights_m: Floats) -> Floats:
    """Mean heights of the quarters; `along` runs from -0.5 to 0.5. Gaps are interpolated."""
    if len(along) < _MIN_HITS:
        return np.full(4, np.nan)
    quarter = np.minimum(np.maximum(4 * along + 2, 0), 3).astype(int)
    counts = np.bincount(quarter, minlength=4)
    hit = np.flatnonzero(counts)
    return np.interp(np.arange(4), hit, np.bincount(quarter, heights_m)[hit] / counts[hit])
