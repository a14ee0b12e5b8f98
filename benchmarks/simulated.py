"""Each sensor alone, and their fusion, against the simulator's truth."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle

from benchmarks.accuracy import print_table
from benchmarks.flying import fuse, score, sense, without_roads
from shared.messages import CameraFrame
from simulators.flight import SimulatedFlight
from simulators.scenario import load_scenario
from simulators.scoring.measures import Scores

# Orthoimages as a direct georeference leaves them: shifted anew in each frame.
ORTHOIMAGES = {"product": "ortho", "georeference_error_m": 0.4}
_SLOW_CAMERA_STEP = 8  # every eighth frame of 2 Hz is a survey camera's 0.25 Hz


def report(seeds: Sequence[int], duration_s: float = 40) -> None:
    flights = list(zip(seeds, cycle(("along", "against"))))
    named = ", ".join(f"seed {seed} {course}" for seed, course in flights)
    print(f"\nSimulated motorway at 0.2 m and 5 points/m², {duration_s:g} s each: {named}")
    rows = defaultdict(list)
    for seed, course in flights:
        for label, scores in _variants(seed, course, duration_s):
            rows[label].append(scores)
    print_table(rows)


def _variants(seed: int, course: str, duration_s: float) -> Iterator[tuple[str, Scores]]:
    changes = {"duration_s": duration_s, "platform": {"course": course}}
    flight = SimulatedFlight(load_scenario("motorway", **changes), seed)
    messages, truth = list(enumerate(flight.messages())), flight.truth()
    views, sweeps = sense("camera", messages), sense("lidar", messages)
    yield "camera alone", score(fuse(views), truth)
    yield "LiDAR alone", score(fuse(sweeps), truth)
    yield "fused, 2 Hz", score(fuse(views, sweeps), truth)

    names = [look.name for look in truth.exposures if look.sensor == "camera"]
    skipped = set(names) - set(names[::_SLOW_CAMERA_STEP])
    few = [(n, m) for n, m in messages if not (isinstance(m, CameraFrame) and m.name in skipped)]
    looks = tuple(look for look in truth.exposures if look.name not in skipped)
    reports = fuse(sense("camera", few), sweeps)
    yield "fused, 0.25 Hz", score(reports, replace(truth, exposures=looks))

    # Sensed again: the views and sweeps above searched only along the roads of the file.
    roadless = without_roads(messages)
    reports = fuse(sense("camera", roadless), sense("lidar", roadless))
    yield "fused, no road file", score(reports, truth)

    scenario = load_scenario("motorway", camera=ORTHOIMAGES, lidar=False, **changes)
    flight = SimulatedFlight(scenario, seed)
    reports = fuse(sense("camera", list(enumerate(flight.messages()))))
    yield "ortho, 0.4 m error", score(reports, flight.truth())
