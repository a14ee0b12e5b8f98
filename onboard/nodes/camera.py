"""The camera node."""

import threading
import time
from collections.abc import Callable

import cv2

from onboard.camera.chain import CameraChain
from onboard.camera.detector import Detector
from onboard.nodes.intake import Intake
from shared import sockets
from shared.messages import FlightEnd, SensorMessage
from shared.settings import Settings

# Frames are large; beyond this they wait at their sender.
_SOCKET_QUEUE = 16


def camera_chain(settings: Settings) -> CameraChain:
    cv2.setNumThreads(settings.camera.threads)
    roads = None
    if settings.aircraft.roads:
        from shared.roads.files import read_roads  # loads GDAL, which takes a second

        roads = read_roads(settings.aircraft.roads)
    detector = Detector(settings.camera.model, settings.camera.threads)
    return CameraChain(detector, settings.camera.threshold, roads)


def run(settings: Settings, stop: threading.Event, on_ready: Callable[[str], None]) -> None:
    chain = camera_chain(settings)
    intake = Intake(settings.camera.max_wait_s, settings.camera.idle_end_s)
    with (
        sockets.listening(settings.sockets.camera, queue=_SOCKET_QUEUE) as inbox,
        sockets.connected(settings.sockets.fusion) as fusion,
    ):
        on_ready(settings.sockets.camera)
        while not stop.is_set():
            while intake.wants_more:
                timeout_ms = 0 if len(intake) else sockets.POLL_MS
                if (arrived := sockets.receive(inbox, timeout_ms)) is None:
                    break
                if isinstance(arrived, SensorMessage):
                    intake.put(arrived, time.monotonic())
                else:
                    sockets.drop_misdirected(arrived)
            if message := intake.take(time.monotonic()):
                sockets.send_all(fusion, chain.step(message), stop)
        sockets.send_all(fusion, chain.step(intake.ended(FlightEnd())), stop)
