"""The chain's results against the simulator's truth."""

import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from onboard.fusion.chain import FusionChain
from onboard.nodes.camera import camera_chain
from shared.messages import FlightStart, Report, SensorMessage
from shared.settings import Settings
from simulators.motorway import MotorwayFlight

MATCH_M = 2.0
# Truth nearer the frame's edge than this is cut, and is neither required nor held against.
EDGE_M = 3.0


def fly(messages: Iterable[SensorMessage]) -> tuple[list[Report], float]:
    """The reports of a flight, and the CPU time that camera and fusion took."""
    camera, fusion = camera_chain(Settings()), FusionChain(Settings().fusion)
    began_s = time.process_time()
    views = (view for message in messages for view in camera.step(message))
    return [report for view in views for report in fusion.step(view)], time.process_time() - began_s


def score(flight: MotorwayFlight, reports: list[Report]) -> str:
    """Traffic on the road, frame by frame, in the settled observations."""
    present = claimed = found = 0
    errors_kmh, within, lanes = [], [], []
    for seen in (each for report in reports for each in report.observations if each.settled):
        inner = shapely.Polygon(flight.footprint(seen.time_ns)).buffer(-EDGE_M)
        truth = [vehicle for vehicle in flight.truth(seen.time_ns) if not vehicle.parked]
        true_m = np.array([(vehicle.x_m, vehicle.y_m) for vehicle in truth])
        in_view = shapely.contains_xy(inner, *true_m.T)
        ours = seen.vehicles.take(seen.vehicles.span >= 0)
        distance_m = cdist(true_m, ours.xy_m)
        pairs = np.column_stack(linear_sum_assignment(np.minimum(distance_m, MATCH_M)))
        pairs = pairs[distance_m[*pairs.T] < MATCH_M]
        present += in_view.sum()
        claimed += len(ours) - (~in_view[pairs[:, 0]]).sum()
        for true, row in pairs[in_view[pairs[:, 0]]]:
            found += 1
            lanes.append(ours.lane[row] == truth[true].lane)
            if np.isfinite(error_mps := abs(ours.speed_mps[row] - truth[true].speed_mps)):
                errors_kmh.append(3.6 * error_mps)
                within.append(error_mps < 2 * ours.speed_sd_mps[row])
    return (
        f"recall {found / present:.3f}  precision {found / claimed:.3f}  "
        f"lane {np.mean(lanes):.3f}  speed error km/h: median {np.median(errors_kmh):.2f}, "
        f"95 % {np.percentile(errors_kmh, 95):.2f}  within 2 sd {np.mean(within):.3f}"
    )


def report(seed: int = 102) -> None:
    flight = MotorwayFlight(seed=seed, duration_s=60)
    start, *rest = flight.messages()
    assert isinstance(start, FlightStart)
    print("\nSimulated motorway: 60 s at 2 Hz and 0.2 m, with 0.4 m of georeferencing error.")
    for label, roads in (("with a road file", start.roads), ("with no road file", None)):
        print(f"{label}: {score(flight, fly([replace(start, roads=roads), *rest])[0])}")
