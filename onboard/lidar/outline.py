"""Measures a piece: its axis, ends, sides, heights and time."""

from dataclasses import dataclass

import cv2
import numpy as np

from onboard.lidar.edges import find_edge, shear, usual_gap_m
from onboard.lidar.ground import Ground
from onboard.lidar.look import Look, Timing
from onboard.lidar.pieces import Piece
from shared.arrays import Floats, Ints

_SURROUNDINGS_M = 3.0
_RING_M = 1.5
_MIN_HITS = 3
_MAX_TILT = 0.45  # of the beam, as run over drop: 24 degrees
_FULL_WIDTH_M = 1.2  # returns this far apart reach both sides, so a void beside them is shadow
_TURNS_RAD = np.radians(np.arange(-90, 90, 3))
_FINE_TURNS_RAD = np.radians(np.arange(-3, 3.1, 0.25))
_USUAL_WIDTH_M = 1.8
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
    time_s: float
    timing: Timing
    inner_hits: Ints  # away from its sides, in order along it
    inner_misses: int  # returns from the ground well within it
    ring: Ints  # returns from the ground round it
    ring_m2: float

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
    solid = len(hits_m) >= _MIN_HITS
    top_m = float(np.sort(heights_m)[int(0.9 * (len(hits_m) - 1) + 0.5)]) if solid else np.nan
    mostly_void = not solid or 3 * len(voids_m) > len(piece.xy_m)
    axis = _axis(piece.xy_m - middle_m if mostly_void else hits_m, road, spacing_m)
    frame = _frame(axis)
    hits_m, voids_m = hits_m @ frame.T, voids_m @ frame.T
    misses_m = (look.xy_m(around) - middle_m) @ frame.T
    body_m = np.concatenate([hits_m, voids_m]) if mostly_void else hits_m
    if not len(body_m):
        return None
    shadow_m = _MAX_TILT * top_m if solid else 0.0

    def extent(
        along: int, band: Floats, shadow_m: float, use_voids: bool
    ) -> tuple[float, float, float, bool]:
        """Middle, size, its deviation, and whether an edge is open."""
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
        sd_m = (far.sd_m**2 + near.sd_m**2) ** 0.5
        return (far.at_m - near.at_m) / 2, far.at_m + near.at_m, sd_m, far.open or near.open

    narrow = not solid or np.ptp(hits_m[:, 1]) < _FULL_WIDTH_M
    ends_m = np.array([body_m[:, 0].min(), body_m[:, 0].max()])
    side_m, width_m, _, open_side = extent(
        1, _inset(ends_m, 0.1, spacing_m), 0.0 if mostly_void and narrow else shadow_m, narrow
    )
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
    end_m, length_m, length_sd_m, open_end = extent(0, band_m, shadow_m, True)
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
        cut=open_end or (open_side and width_m < _FULL_WIDTH_M + 0.3),
        time_s=float(met_s + (timing.gradient_s_m @ (centre_m - met_m) if look.timed else 0)),
        timing=timing,
        inner_hits=piece.hits[inner],
        inner_misses=int(np.count_nonzero(outside_m < -0.35)),
        ring=around[(outside_m > 0) & (outside_m < _RING_M)],
        ring_m2=2 * _RING_M * (length_m + width_m + 2 * _RING_M),
    )


def _frame(axis: Floats) -> Floats:
    return np.array([axis, (-axis[1], axis[0])])


def _inset(range_m: Floats, share: float, spacing_m: float) -> Floats:
    """Leaves out the rounded corners, but stays wide enough to hold returns."""
    middle_m, size_m = (range_m[0] + range_m[1]) / 2, range_m[1] - range_m[0]
    half_m = max(size_m * (0.5 - share), spacing_m / 2)
    return np.array([middle_m - half_m, middle_m + half_m])


def _axis(body_m: Floats, road: Floats | None, spacing_m: float) -> Floats:
    """Across it the body is narrowest. A body that is hardly longer than wide follows the road."""
    hull_m = cv2.convexHull(body_m.astype(np.float32)).reshape(-1, 2)

    def widths_m(angles: Floats) -> Floats:
        across_m = hull_m @ np.array([-np.sin(angles), np.cos(angles)])
        return np.asarray(across_m.max(axis=0) - across_m.min(axis=0))

    start = 0.0 if road is None else float(np.arctan2(road[1], road[0]))
    coarse_m = widths_m(start + _TURNS_RAD)
    if road is not None:
        on_road_m, length_m = coarse_m[len(coarse_m) // 2], coarse_m[0]
        squat = on_road_m < _USUAL_WIDTH_M + 0.9 and length_m < on_road_m
        if on_road_m < coarse_m.min() + spacing_m / 2 or (squat and coarse_m.max() < 3.0):
            return road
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
