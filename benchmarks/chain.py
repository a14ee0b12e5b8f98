"""CPU time per stage on 16 MP frames, against OpenCV's bare decode of the same files."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import cv2

from benchmarks.accuracy import print_table
from benchmarks.flying import fuse, score, sense, without_roads
from benchmarks.simulated import ORTHOIMAGES
from shared.messages import CameraFrame
from simulators.flight import SimulatedFlight
from simulators.scenario import load_scenario

TARGET_RATIO = 4.0
_SEED = 101
_CAMERA = {"width_px": 4900, "height_px": 3220, "gsd_m": 0.13, "distortion": 0, **ORTHOIMAGES}
# Here this crab points the nose due east, so the north-up orthoimages have next to no black border.
_PLATFORM = {"over_m": 1000, "crab_deg": 12, "turbulence": 0.5}


def report(frames: int = 20) -> bool:
    """True if the chain with a road file meets the target."""
    changes = {"duration_s": frames / 2, "camera": _CAMERA, "platform": _PLATFORM, "lidar": False}
    flight = SimulatedFlight(load_scenario("motorway", **changes), _SEED)
    messages = list(enumerate(flight.messages()))
    images = [message for _, message in messages if isinstance(message, CameraFrame)]
    bare_ms, megapixels = _decode(images)
    megabytes = sum(len(frame.image) for frame in images) / frames / 1e6
    print(f"\n{frames} simulated orthoimages at 0.13 m: {megapixels:.1f} MP, {megabytes:.1f} MB")
    print(f"CPU ms per frame on one thread. cv2.imread: {bare_ms:.0f}")
    ratios, scores = [], {}
    for label, flown in (("with a road file", messages), ("no road file", without_roads(messages))):
        began_s = time.process_time()
        reports = fuse(sense("camera", flown))
        total_ms = 1000 * (time.process_time() - began_s) / frames
        assert reports[-1].end
        stages = reports[-1].end.stage_seconds
        ratios.append(total_ms / bare_ms)
        parts = "  ".join(f"{name} {1000 * s / frames:.0f}" for name, s in stages.items())
        print(f"{label}: {parts}  total {total_ms:.0f} = {ratios[-1]:.2f} x imread")
        scores[label] = [score(reports, flight.truth())]
    print(f"Target with a road file: {TARGET_RATIO:g} x imread")
    print_table(scores)
    return ratios[0] <= TARGET_RATIO


def _decode(frames: Sequence[CameraFrame]) -> tuple[float, float]:
    """Milliseconds and megapixels of a frame."""
    cv2.setNumThreads(1)
    with tempfile.TemporaryDirectory() as folder:
        for frame in frames:
            frame.image.tofile(Path(folder, frame.name))
        began_s = time.process_time()
        pixels = sum(cv2.imread(Path(folder, frame.name))[..., 0].size for frame in frames)
        return 1000 * (time.process_time() - began_s) / len(frames), pixels / 1e6 / len(frames)
