"""CPU time per stage on 16 MP frames, against OpenCV's bare decode of the same files."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import cv2

from benchmarks.simulated import fly, score
from shared.messages import CameraFrame, FlightStart
from simulators.motorway import MotorwayFlight

TARGET_RATIO = 4.0


def report(frames: int = 40) -> bool:
    """True if the chain with a road file meets the target."""
    flight = MotorwayFlight(seed=101, duration_s=frames / 2, size_px=(4992, 3328), gsd_m=0.13)
    start, *rest = messages = list(flight.messages())
    assert isinstance(start, FlightStart)
    images = [message.image for message in messages if isinstance(message, CameraFrame)]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.jpg") for index in range(frames)]
        for path, image in zip(paths, images, strict=True):
            image.tofile(path)
        cv2.setNumThreads(1)
        began_s = time.process_time()
        for path in paths:
            cv2.imread(path)
        bare_ms = 1000 * (time.process_time() - began_s) / frames

    megabytes = sum(map(len, images)) / frames / 1e6
    print(f"\n{frames} simulated frames of 4992 x 3328 at 0.13 m, {megabytes:.1f} MB each.")
    print(f"CPU ms per frame on one thread. cv2.imread: {bare_ms:.0f}")
    ratios = []
    for label, roads in (("with a road file", start.roads), ("with no road file", None)):
        reports, cpu_s = fly([replace(start, roads=roads), *rest])
        assert reports[-1].end
        stages = reports[-1].end.stage_seconds
        ratios.append(1000 * cpu_s / frames / bare_ms)
        parts = "  ".join(f"{name} {1000 * s / frames:.0f}" for name, s in stages.items())
        print(f"{label}: {parts}  total {1000 * cpu_s / frames:.0f} = {ratios[-1]:.2f} x imread")
        print(f"    {score(flight, reports)}")
    print(f"Target with a road file: {TARGET_RATIO:g} x imread")
    return ratios[0] <= TARGET_RATIO
