"""The loop that the camera node and the LiDAR node share."""

import math
import threading
import time
from collections.abc import Callable
from typing import cast

from onboard.navigation.flights import SensorChain
from onboard.nodes.intake import Intake
from onboard.nodes.tap import tapped
from shared import sockets
from shared.messages import RoadMap, SensorMessage
from shared.settings import Settings
from shared.topics import topic_of

# Frames and points are large; beyond this they wait at their sender.
_SOCKET_QUEUE = 16
# Told to stop, the node still works this long on the data that has arrived.
FINISH_S = 5.0


def default_roads(settings: Settings) -> RoadMap | None:
    if not settings.aircraft.roads:
        return None
    from shared.roads.files import read_roads  # loads GDAL, which takes a second

    return read_roads(settings.aircraft.roads)


def run_sensor(
    chain: SensorChain,
    intake: Intake,
    settings: Settings,
    stop: threading.Event,
    on_ready: Callable[[str], None],
) -> None:
    address = getattr(settings.sockets, intake.sensor)
    with (
        sockets.listening(address, queue=_SOCKET_QUEUE) as inbox,
        sockets.connected(settings.sockets.fusion) as fusion,
        tapped(intake, settings, stop),
    ):
        on_ready(address)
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
        if intake.sensor in topic_of(message).inboxes:
            intake.put(cast(SensorMessage, message), time.monotonic())
        else:
            sockets.drop_misdirected(message)
