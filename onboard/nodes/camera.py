"""The camera node."""

import math
import threading
import time
from collections.abc import Callable

import cv2

from onboard.camera.chain import CameraChain
from onboard.camera.detector import Detector
from onboard.nodes.intake import Intake
from shared import sockets
from shared.messages import SensorMessage
from shared.settings import Settings

# Frames are large; beyond this they wait at their sender.
_SOCKET_QUEUE = 16
# Told to stop, the node still works this long on the frames that have arrived.
FINISH_S = 5.0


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
        deadline_s = math.inf
        while time.monotonic() < deadline_s:
            _fill(intake, inbox)
            if message := intake.take(time.monotonic()):
                sockets.send_all(fusion, chain.step(message), stop)
            if stop.is_set():
                deadline_s = min(deadline_s, time.monotonic() + (FINISH_S if message else 0))
        sockets.send_all(fusion, chain.step(intake.abandon()), stop)


def _fill(intake: Intake, inbox: sockets.Socket) -> None:
    while intake.wants_more:
        message = sockets.receive(inbox, 0 if len(intake) else sockets.POLL_MS)
        if message is None:
            return
        if isinstance(message, SensorMessage):
            intake.put(message, time.monotonic())
        else:
            sockets.drop_misdirected(message)
