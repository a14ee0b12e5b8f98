import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from onboard.lidar.georeference import PointPlacer
from onboard.navigation.poses import PoseBuffer
from shared import sockets
from shared.messages import CameraFrame, FlightEnd, Navigation
from tests.processes import PATIENCE_S, free_addresses


def flight_at(inbox):
    while message := sockets.receive(inbox, PATIENCE_S * 1000):
        yield message
        if isinstance(message, FlightEnd):
            return


def test_manuals_publisher_of_poses_raw_frames_and_scans_is_understood():
    manual = (Path(__file__).parents[3] / "docs" / "wire-format.md").read_text(encoding="utf-8")
    code = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    addresses = free_addresses(2)
    with sockets.listening(addresses[0]) as camera, sockets.listening(addresses[1]) as lidar:
        subprocess.run([sys.executable, "-c", code, *addresses], check=True, timeout=PATIENCE_S)
        frames = [each for each in flight_at(camera) if isinstance(each, CameraFrame)]
        poses = PoseBuffer()
        placer, batches = PointPlacer(poses), []
        for message in flight_at(lidar):
            if isinstance(message, Navigation):
                poses.add(message)
            batches += placer.step(message)
    z_m = np.concatenate([batch.points.z_m for batch in batches + placer.finish()])
    assert len(z_m) == 20 * 500 and np.abs(z_m).max() < 0.01
    assert len(frames) == 20 and frames[0].lens.focal_px == 800
