"""The LiDAR sweeper alone on the simulated motorway: single looks, before fusion pools them."""

from collections.abc import Iterator

import numpy as np
import shapely

from benchmarks.lidar_labels import all_sweeps, silhouettes_of
from shared.arrays import Floats
from shared.messages import VEHICLE_CLASSES, PointBatch, Silhouettes, Sweep
from shared.roads.network import RoadNetwork
from shared.timescale import SECOND_NS
from simulators.flight import SimulatedFlight
from simulators.scenario import load_scenario
from simulators.scoring.truth import Truth

_SEEDS, _FLIGHT_S = (100, 101, 102), 40
_SAME_LOOK_S, _ALONG_M, _ACROSS_M = 0.5, 2.0, 1.5
_TRUCK, _OTHER = VEHICLE_CLASSES.index("truck"), VEHICLE_CLASSES.index("other")


def fly(
    seed: int, duration_s: float, **lidar: float
) -> tuple[Truth, list[PointBatch], RoadNetwork]:
    changes = {"camera": False, "duration_s": duration_s, "lidar": {"product": "points", **lidar}}
    flight = SimulatedFlight(load_scenario("motorway", **changes), seed)
    batches = [message for message in flight.messages() if isinstance(message, PointBatch)]
    assert flight.roads
    return flight.truth(), batches, RoadNetwork.from_map(flight.roads, batches[0].crs)


def report() -> None:
    rows, reported = [], 0
    for seed in _SEEDS:
        truth, batches, roads = fly(seed, _FLIGHT_S)
        sweeps = all_sweeps(batches, roads)
        found, seen = silhouettes_of(sweeps), _seen(sweeps)
        found = found.take((found.score >= 0.5) & shapely.contains_xy(seen, *found.xy_m.T))
        rows += list(_compare(truth, found, seen))
        reported += len(found)
    counts, met, right, length_sds, speed_kmh = np.array(rows).T
    matched = (counts > 0) & (met > 0)
    print(
        f"{counts.sum():.0f} simulated vehicles on seen ground: "
        f"recall {matched.sum() / counts.sum():.3f}, precision {met.sum() / reported:.3f}, "
        f"three classes {right[matched].mean():.3f} right, "
        f"lengths within two deviations {np.mean(np.abs(length_sds[matched]) < 2):.2f}, "
        f"median speed error from one stretch {np.median(np.abs(speed_kmh[matched])):.1f} km/h"
    )


def _seen(sweeps: list[Sweep]) -> shapely.Geometry:
    return shapely.union_all([shapely.Polygon(p.outline_m) for s in sweeps for p in s.patches])


def _compare(truth: Truth, found: Silhouettes, seen: shapely.Geometry) -> Iterator[Floats]:
    """For each vehicle: whether it counts, was found, and got its class; then its errors."""
    fleet, times_s = truth.traffic.fleet, (found.time_ns - truth.start_ns) / SECOND_NS
    for glimpses in (exposure.glimpses for exposure in truth.exposures):
        for vehicle, time_s in zip(glimpses.vehicle, glimpses.time_s, strict=True):
            states = truth.traffic.at(time_s)
            for row in np.flatnonzero(states.vehicle == vehicle):
                heading, speed_mps = states.heading_rad[row], states.speed_mps[row]
                ahead = np.array([np.sin(heading), np.cos(heading)])
                xy_m, length_m = states.xy_m[row] + truth.site.origin_m, fleet.length_m[vehicle]
                away_m = found.xy_m - xy_m - np.outer(times_s - time_s, speed_mps * ahead)
                near = np.abs(away_m @ ahead) < max(_ALONG_M, length_m / 3)
                near &= np.abs(away_m @ (ahead[1], -ahead[0])) < _ACROSS_M
                near &= np.abs(times_s - time_s) < _SAME_LOOK_S
                kind = fleet.class_index[vehicle]
                counts = kind != _OTHER and not fleet.parked[vehicle]
                counts = counts and shapely.contains_xy(seen, *xy_m)
                one = near.argmax()
                slowness_s_m, sensed_m = found.gradient_s_m[one] @ ahead, found.length_m[one]
                stretched_m = length_m / abs(1 - slowness_s_m * speed_mps)
                measured_mps = (1 - found.usual_length_m[one] / sensed_m) / slowness_s_m
                yield np.array(
                    [
                        counts,
                        near.any(),
                        min(found.class_index[one], _TRUCK) == min(kind, _TRUCK),
                        (sensed_m - stretched_m) / found.length_sd_m[one],
                        3.6 * (measured_mps - speed_mps),
                    ]
                )
