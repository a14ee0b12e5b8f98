"""SUMO's floating car data, which gives the middle of each vehicle's front bumper."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from shared.arrays import Floats
from shared.coordinates import WGS84, left_of, transform, unit_vectors
from shared.errors import InputError
from simulators.traffic.network import Network
from simulators.traffic.trajectories import Trajectories
from simulators.traffic.vehicle_types import Body, fleet_of, usual_body
from simulators.traffic.xml_files import elements, number

# Between closer knots, SUMO's rounding to centimetres would show as a flutter in the speed.
MIN_STEP_S = 0.5
# Samples further apart cut the corners of the roads.
MAX_STEP_S = 2.0
# A vehicle that seems faster than this was taken off the road and set down elsewhere.
_TELEPORT_MPS = 100.0
# By default SUMO changes lane in one step: a hop of this much or more, with hardly a turn.
_HOP_M = 2.0
_HOP_TURN_RAD = 0.1
_LANE_CHANGE_S = 4.0
# How far beyond its roads a vehicle of the right network can be.
_BEYOND_M = 100.0


def read_fcd(path: Path, network: Network, bodies: Mapping[str, Body]) -> Trajectories:
    """A type that `bodies` lacks gets SUMO's usual size for its name. All levels are 0."""
    samples, types, period_s = _samples(path)
    if not samples:
        return Trajectories.through(fleet_of([]), np.empty(0), MIN_STEP_S, [])
    step_s = period_s * np.ceil(MIN_STEP_S / period_s - 1e-6)
    everything = np.vstack(list(samples.values()))
    everything[:, 1:3] = _in_metres(everything[:, 1:3], network, path)
    ends = np.cumsum([len(rows) for rows in samples.values()])[:-1]
    fleet, starts_s, paths = [], [], []
    for name, rows in zip(samples, np.split(everything, ends), strict=True):
        body = bodies.get(types[name]) or usual_body(types[name])
        for run in _unbroken(rows, period_s):
            knots = _centres(run, body.length_m)[:: round(step_s / period_s)]
            if len(knots) > 1:
                fleet.append(body)
                starts_s.append(run[0, 0])
                paths.append(knots)
    return Trajectories.through(fleet_of(fleet), np.array(starts_s), step_s, paths)


def _samples(path: Path) -> tuple[dict[str, Floats], dict[str, str], float]:
    """Time, x, y and angle of each vehicle; its type; and the time between samples."""
    rows: defaultdict[str, list[tuple[float, ...]]] = defaultdict(list)
    types, times_s = {}, []
    for step in elements(path, ("fcd-export",), "the file of `sumo --fcd-output`"):
        if step.tag == "timestep":
            times_s.append(number(step, "time", path))
            for vehicle in step.iter("vehicle"):
                name = vehicle.get("id", "")
                x, y, angle = (number(vehicle, key, path) for key in ("x", "y", "angle"))
                rows[name].append((times_s[-1], x, y, angle))
                types[name] = vehicle.get("type", "").partition("@")[0]
    if not rows or len(times_s) < 2:
        return {}, {}, 0.0
    period_s = float(np.median(np.diff(times_s)))
    if not 0 < period_s <= MAX_STEP_S:
        raise InputError(
            f"{path} has a sample every {period_s:g} s, which cannot show the way driven; "
            f"write it with a --device.fcd.period of {MAX_STEP_S:g} or less"
        )
    return {name: np.array(each) for name, each in rows.items()}, types, round(period_s, 6)


def _in_metres(xy: Floats, network: Network, path: Path) -> Floats:
    """With `--fcd-output.geo` SUMO writes longitude and latitude."""
    site = network.site
    corners_m = np.vstack([street.points_m for street in site.streets])
    low_m, high_m = corners_m.min(axis=0) - _BEYOND_M, corners_m.max(axis=0) + _BEYOND_M
    readings = [xy]
    if (np.abs(xy) <= (180, 90)).all():
        readings.insert(0, transform(xy, WGS84, site.crs) - site.origin_m)
    for xy_m in readings:
        if np.mean(((xy_m >= low_m) & (xy_m <= high_m)).all(axis=1)) > 0.5:
            return xy_m
    raise InputError(
        f"{path}: most vehicles are outside the network, as at {xy[0].tolist()}; "
        "give the network on which this traffic was simulated"
    )


def _unbroken(rows: Floats, period_s: float) -> Iterator[Floats]:
    steps = np.diff(rows, axis=0)
    gap = np.abs(steps[:, 0] - period_s) > period_s / 2
    leap = np.hypot(steps[:, 1], steps[:, 2]) > _TELEPORT_MPS * period_s + 2 * _HOP_M
    return (run for run in np.split(rows, np.flatnonzero(gap | leap) + 1) if len(run) > 1)


def _centres(run: Floats, length_m: float) -> Floats:
    time_s, heading_rad = run[:, 0], np.unwrap(np.radians(run[:, 3]))
    front_m = _without_hops(time_s, run[:, 1:3], heading_rad)
    centre_m = front_m - length_m / 2 * unit_vectors(heading_rad)
    return np.column_stack([centre_m, np.zeros(len(run)), heading_rad])


def _without_hops(time_s: Floats, xy_m: Floats, heading_rad: Floats) -> Floats:
    left = left_of(unit_vectors(heading_rad))
    aside_m = np.einsum("ni,ni->n", np.diff(xy_m, axis=0), (left[1:] + left[:-1]) / 2)
    hops = np.flatnonzero(
        (np.abs(aside_m) > _HOP_M) & (np.abs(np.diff(heading_rad)) < _HOP_TURN_RAD)
    )
    since_s = time_s[:, None] - (time_s[hops] + time_s[hops + 1]) / 2
    eased = (1 + np.sin(np.pi * np.clip(since_s / _LANE_CHANGE_S, -0.5, 0.5))) / 2
    return np.asarray(xy_m + ((eased - (since_s > 0)) @ aside_m[hops])[:, None] * left)
