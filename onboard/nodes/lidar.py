"""The LiDAR node."""

import threading
from collections.abc import Callable

from onboard.lidar.chain import LidarChain
from onboard.nodes.intake import Intake
from onboard.nodes.sensor import default_roads, run_sensor
from shared.settings import Settings


def lidar_chain(settings: Settings) -> LidarChain:
    return LidarChain(settings.lidar, default_roads(settings))


def run(settings: Settings, stop: threading.Event, on_ready: Callable[[str], None]) -> None:
    intake = Intake(settings.lidar.max_wait_s, settings.lidar.idle_end_s, "lidar")
    run_sensor(lidar_chain(settings), intake, settings, stop, on_ready)
