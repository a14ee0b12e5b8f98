"""Which true vehicle each sighting is, and which of the sensors' chances it used."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from shared.arrays import AnyArray, Bools, Floats, Ints
from shared.columns import Columns
from shared.coordinates import left_of, unit_vectors
from simulators.exposure import Exposure
from simulators.scoring.measures import assign
from simulators.scoring.truth import Truth

# A vehicle with less of its top in view need not be found.
MIN_VISIBLE_SHARE = 0.75
# Nor need one that is parked further than this from the middle of any lane.
ROADSIDE_M = 6.0
# A sighting may lie this far to the side of a vehicle's centre, and as far beyond its end...
GATE_M = 2.0
# ...and more by the parallax of what stands high, at 27 degrees from the vertical.
_PARALLAX = 0.5
# The navigation error is common to all sightings of a moment, and is taken off up to this size.
MAX_SHIFT_M = 3.0
_SHIFT_WINDOW_S = 3.0
_MIN_SHIFT_SAMPLES = 5
# How far the time of a sighting may be from that of the look. A scan's may be that of its sweep.
_SAME_LOOK_S = {"camera": 0.008, "lidar": 1.5}
_SAME_TURN_S = 0.05  # half a turn of a spinning scanner
_TICK_S = 0.1
_SEARCH_M = 22.0  # the longest gate, the shift, and the way driven in half a tick


@dataclass(frozen=True, eq=False)
class Chances(Columns):
    """A row for each time a sensor passed over a vehicle."""

    vehicle: Ints
    sensor: AnyArray
    time_s: Floats
    due: Bools  # to miss it is a fault


@dataclass(frozen=True, eq=False)
class Matches(Columns):
    """A row for each sighting."""

    vehicle: Ints  # -1 if it is false, or a second sighting of one vehicle in one look
    chance: Ints  # -1 also if the vehicle's centre was beyond the sensor's edge
    error_m: Floats  # distance from the true centre, navigation error included


def chances(truth: Truth) -> Chances:
    looks = truth.exposures
    seen = [look.glimpses for look in looks]
    return Chances(
        vehicle=np.concatenate([np.empty(0, np.int64), *(each.vehicle for each in seen)]),
        sensor=np.repeat(np.array([look.sensor for look in looks], str), [len(g) for g in seen]),
        time_s=np.concatenate([np.empty(0), *(each.time_s for each in seen)]),
        due=np.concatenate([np.empty(0, bool), *(_due(truth, look) for look in looks)]),
    )


def _due(truth: Truth, look: Exposure) -> Bools:
    seen = look.glimpses
    fleet = truth.traffic.fleet.take(seen.vehicle)
    xy_m = truth.traffic.of(seen.vehicle, seen.time_s).xy_m
    due = seen.visible_share >= MIN_VISIBLE_SHARE
    due &= ~fleet.parked | (truth.lanes.distance_m(xy_m) <= ROADSIDE_M)
    if not look.swept:  # a scan line's exposures abut, so their borders cut nothing
        border = shapely.LinearRing(look.outline_m)
        due &= shapely.distance(border, shapely.points(xy_m)) >= fleet.length_m / 2
    return due


def match(truth: Truth, had: Chances, sensor: AnyArray, time_s: Floats, xy_m: Floats) -> Matches:
    sighting, vehicle = _neighbours(truth, time_s, xy_m)
    states = truth.traffic.of(vehicle, time_s[sighting])
    fleet = truth.traffic.fleet.take(vehicle)
    away_m = xy_m[sighting] - states.xy_m
    off_m = away_m - _shifts_m(sensor, time_s, sighting, away_m)[sighting]
    ahead = unit_vectors(states.heading_rad)
    gate_m = GATE_M + _PARALLAX * (states.level_m + fleet.height_m / 2)
    misfit = np.hypot(
        np.sum(off_m * ahead, axis=1) / (gate_m + fleet.length_m / 2),
        np.sum(off_m * left_of(ahead), axis=1) / gate_m,
    )
    near = misfit < 1
    sighting, vehicle, off_m, away_m = sighting[near], vehicle[near], off_m[near], away_m[near]
    spins = any(look.sensor == "lidar" and not look.swept for look in truth.exposures)
    same_look_s = _SAME_LOOK_S | ({"lidar": _SAME_TURN_S} if spins else {})
    chance = _chance_of(had, vehicle, sensor[sighting], time_s[sighting], same_look_s)
    # Without a chance, a vehicle can still be seen once at each time.
    moment = np.unique(np.column_stack([vehicle, time_s[sighting]]), axis=0, return_inverse=True)[1]
    slot = np.where(chance >= 0, chance, len(had) + moment.ravel())
    chosen = assign(sighting, slot, _SEARCH_M - np.linalg.norm(off_m, axis=1))
    count = len(time_s)
    matches = Matches(np.full(count, -1), np.full(count, -1), np.full(count, np.nan))
    matches.vehicle[sighting[chosen]] = vehicle[chosen]
    matches.chance[sighting[chosen]] = chance[chosen]
    matches.error_m[sighting[chosen]] = np.linalg.norm(away_m[chosen], axis=1)
    return matches


def _neighbours(truth: Truth, time_s: Floats, xy_m: Floats) -> tuple[Ints, Ints]:
    pairs = [np.empty((2, 0), np.int64)]
    ticks = np.rint(time_s / _TICK_S)
    for tick in np.unique(ticks):
        rows, states = np.flatnonzero(ticks == tick), truth.traffic.at(tick * _TICK_S)
        near = KDTree(xy_m[rows]).sparse_distance_matrix(
            KDTree(states.xy_m), _SEARCH_M, output_type="ndarray"
        )
        pairs.append(np.stack([rows[near["i"]], states.vehicle[near["j"]]]))
    sighting, vehicle = np.hstack(pairs)
    return sighting, vehicle


def _shifts_m(sensor: AnyArray, time_s: Floats, sighting: Ints, away_m: Floats) -> Floats:
    """For each sighting, the median way from the nearest vehicle among those about its time."""
    distance_m = np.linalg.norm(away_m, axis=1)
    order = np.lexsort((distance_m, sighting))
    nearest = order[np.unique(sighting[order], return_index=True)[1]]
    nearest = nearest[distance_m[nearest] <= MAX_SHIFT_M]
    shifts_m, seconds = np.zeros((len(time_s), 2)), np.rint(time_s)
    for name, second in set(zip(sensor.tolist(), seconds.tolist(), strict=True)):
        about = (sensor == name) & (np.abs(time_s - second) <= _SHIFT_WINDOW_S)
        samples_m = away_m[nearest[about[sighting[nearest]]]]
        if len(samples_m) >= _MIN_SHIFT_SAMPLES:
            shifts_m[(sensor == name) & (seconds == second)] = np.median(samples_m, axis=0)
    return shifts_m


def _chance_of(
    had: Chances, vehicle: Ints, sensor: AnyArray, time_s: Floats, same_look_s: dict[str, float]
) -> Ints:
    """The nearest in time of that sensor's chances at that vehicle, or -1."""
    found = np.full(len(vehicle), -1)
    for name, within_s in same_look_s.items():
        rows, asked = np.flatnonzero(had.sensor == name), sensor == name
        # Another vehicle is further away than any time that is accepted.
        tree = KDTree(np.column_stack([had.vehicle[rows] * 2 * within_s, had.time_s[rows]]))
        wanted = np.column_stack([vehicle[asked] * 2 * within_s, time_s[asked]])
        found[asked] = np.r_[rows, -1][tree.query(wanted, distance_upper_bound=within_s)[1]]
    return found
