"""Casts rays against the standing world, and against vehicles where they are at each ray's time."""

import math
from dataclasses import dataclass

import numpy as np

from shared.arrays import Bools, Floats, Ints
from shared.columns import Columns
from simulators.vehicles import States
from simulators.world.solids import Body
from simulators.world.stance import Stances
from simulators.world.tiles import Mosaic
from simulators.world.world import TALLEST_M

_SETTLING_STEPS = 3
_DEEPEST_M = 5.0  # below the bare land; a ray that finds less has left the mosaic
_MAX_STEPS = 160


@dataclass(frozen=True, eq=False)
class Hits(Columns):
    """The first hard surface on each ray, and the foliage before it."""

    range_m: Floats
    reflectance: Floats
    foliage_m: Floats  # the range at which it begins; infinite for none
    foliage_depth_m: Floats
    foliage_reflectance: Floats
    gaps: Floats


@dataclass(frozen=True, eq=False)
class Moves(Columns):
    """How far vehicles go in a short time."""

    shift_m: Floats
    turn_rad: Floats

    @staticmethod
    def between(start: States, end: States, duration_s: float) -> "Moves":
        ahead = np.column_stack([np.sin(start.heading_rad), np.cos(start.heading_rad)])
        shift_m, turn_rad = ahead * start.speed_mps[:, None] * duration_s, np.zeros(len(start))
        _, before, after = np.intersect1d(start.vehicle, end.vehicle, True, return_indices=True)
        shift_m[before] = end.xy_m[after] - start.xy_m[before]
        turn_rad[before] = end.heading_rad[after] - start.heading_rad[before]
        return Moves(shift_m, (turn_rad + np.pi) % (2 * np.pi) - np.pi)


@dataclass(frozen=True, eq=False)
class _Feet(Columns):
    """Where in a mosaic rays meet the floor, and how far they go for each metre that they fall."""

    x_m: Floats
    y_m: Floats
    floor_m: Floats
    east: Floats
    north: Floats

    def places_m(self, up_m: Floats) -> tuple[Floats, Floats]:
        return self.x_m - self.east * up_m, self.y_m - self.north * up_m


def cast(mosaic: Mosaic, origins_m: Floats, directions: Floats, land_m: Floats) -> Hits:
    """`land_m` is about the height at which each ray meets the bare land."""
    fall = -directions[:, 2]
    east, north = (directions[:, :2].T / fall).astype(np.float32)
    x_m, y_m = (origins_m[:, :2] - mosaic.low_m).T.astype(np.float32)
    eye_m, floor_m = origins_m[:, 2].astype(np.float32), land_m.astype(np.float32)
    for _ in range(_SETTLING_STEPS):
        drop_m = eye_m - floor_m
        cells = mosaic.index(x_m + east * drop_m, y_m + north * drop_m, "floor_m")
        found_m = mosaic.layers["floor_m"].take(cells)
        floor_m = np.where(found_m > land_m - _DEEPEST_M, found_m, floor_m)
    drop_m = eye_m - floor_m
    reflectance = mosaic.layers["nature"].take(3 * cells) / 255 * fall
    hits = Hits(drop_m / fall, reflectance, np.full(len(fall), np.inf), *np.zeros((3, len(fall))))
    _meet_top_layer(
        hits, mosaic, _Feet(x_m + east * drop_m, y_m + north * drop_m, floor_m, east, north), fall
    )
    return hits


def _meet_top_layer(hits: Hits, mosaic: Mosaic, feet: _Feet, fall: Floats) -> None:
    """Goes down each ray that passes near something, in steps that move it about a pixel aside."""
    lean = float(np.hypot(feet.east, feet.north).max(initial=0))
    probes = math.ceil(TALLEST_M * lean / (2 * mosaic.ceiling_reach_m)) or 1
    ups_m = (np.arange(probes, dtype=np.float32) + 0.5) * (TALLEST_M / probes)
    tall_m = mosaic.ceiling_m(*feet.places_m(ups_m[:, None])).max(axis=0) - feet.floor_m
    rays = np.flatnonzero(tall_m > 0)
    if not len(rays):
        return
    tallest_m, layers = min(float(tall_m.max()), TALLEST_M), mosaic.layers
    steps = min(math.ceil(tallest_m * lean / mosaic.pixel_m) + 1, _MAX_STEPS)
    step_m, feet = tallest_m / steps, feet.take(rays)
    ups_m = np.arange(steps, dtype=np.float32)[::-1, None] * step_m
    cells, lows_m = mosaic.index(*feet.places_m(ups_m + step_m / 2), "top_m"), feet.floor_m + ups_m
    under = np.flatnonzero(layers["top_m"].take(cells) > lows_m)
    under = under[layers["underside_m"].take(cells.take(under)) < lows_m.take(under) + step_m]
    ray, cells, floor_m = (
        rays[under % len(rays)],
        cells.take(under),
        feet.floor_m[under % len(rays)],
    )
    height_m = np.minimum(layers["top_m"].take(cells), lows_m.take(under) + step_m)
    range_m = hits.range_m[ray] - (height_m - floor_m) / fall[ray]
    reflectance, gaps = (layers["nature"].take(3 * cells + channel) / 255 for channel in (1, 2))

    first = _firsts(ray, gaps == 0)
    hits.range_m[ray[first]] = range_m[first]
    hits.reflectance[ray[first]] = reflectance[first] * fall[ray[first]]
    first = _firsts(ray, gaps > 0)
    ray, bottom_m = ray[first], np.maximum(layers["underside_m"].take(cells[first]), floor_m[first])
    hits.foliage_m[ray], hits.foliage_depth_m[ray] = range_m[first], height_m[first] - bottom_m
    hits.foliage_reflectance[ray], hits.gaps[ray] = reflectance[first], gaps[first]


def _firsts(ray: Ints, wanted: Bools) -> Ints:
    rows = np.flatnonzero(wanted)
    return rows[np.unique(ray[rows], return_index=True)[1]]


def cast_at_vehicles(
    hits: Hits,
    rays: tuple[Floats, Floats],
    progress: Floats,
    bodies: list[Body],
    stances: Stances,
    moves: Moves,
) -> None:
    """Shortens the rays that meet a vehicle. `progress` is the share of `moves` at each's time."""
    origins_m, directions = rays
    east, north = directions[:, :2].T / -directions[:, 2]
    x_m, y_m = origins_m[:, 0] + east * origins_m[:, 2], origins_m[:, 1] + north * origins_m[:, 2]
    lean = float(np.hypot(east, north).max(initial=0))
    for n, body in enumerate(bodies):
        (length_m, width_m, height_m), origin_m = stances.size_m[n], stances.origin_m[n]
        (ahead_x, ahead_y, slope), (shift_x, shift_y) = stances.axes[n, 0], moves.shift_m[n]
        middle_m = origin_m[2] + height_m / 2
        dx = x_m - east * middle_m - origin_m[0] - shift_x * progress
        dy = y_m - north * middle_m - origin_m[1] - shift_y * progress
        slack_m = (lean * height_m + abs(moves.turn_rad[n]) * length_m) / 2 + 0.5
        near = np.flatnonzero(np.abs(dy * ahead_x - dx * ahead_y) < width_m / 2 + slack_m)
        near = near[np.abs(dx[near] * ahead_x + dy[near] * ahead_y) < length_m / 2 + slack_m]
        if not len(near):
            continue
        shift_m = np.array([shift_x, shift_y, slope * (shift_x * ahead_x + shift_y * ahead_y)])
        heading_rad = math.atan2(ahead_x, ahead_y) + moves.turn_rad[n] * progress[near]
        away_m = origins_m[near] - origin_m - progress[near, None] * shift_m
        local = (_into_body(v, heading_rad, slope) for v in (away_m, directions[near]))
        range_m, reflectance = body.hit(*local)
        nearer = range_m < hits.range_m[near]
        hits.range_m[near[nearer]], hits.reflectance[near[nearer]] = (
            range_m[nearer],
            reflectance[nearer],
        )


def _into_body(vectors: Floats, heading_rad: Floats, slope: float) -> Floats:
    (east, north, up), sin, cos = vectors.T, np.sin(heading_rad), np.cos(heading_rad)
    ahead = east * sin + north * cos
    return np.column_stack([ahead, north * sin - east * cos, up - slope * ahead])
