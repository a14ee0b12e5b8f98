"""The fusion node."""

import threading
import time
from collections.abc import Callable

from onboard.fusion.chain import FusionChain
from shared import sockets
from shared.messages import FlightEnd, FusionInput
from shared.settings import Settings


def run(settings: Settings, stop: threading.Event, on_ready: Callable[[str], None]) -> None:
    chain = FusionChain(settings.fusion)
    idle_s = 2 * max(settings.camera.idle_end_s, settings.lidar.idle_end_s)
    with (
        sockets.listening(settings.sockets.fusion) as inbox,
        sockets.connected(settings.sockets.downlink) as downlink,
    ):
        on_ready(settings.sockets.fusion)
        heard_s = time.monotonic()
        # Told to stop, it still works off what has arrived.
        while (message := sockets.receive(inbox)) or not stop.is_set():
            if isinstance(message, FusionInput):
                sockets.send_all(downlink, chain.step(message), stop)
                heard_s = time.monotonic()
            elif message:
                sockets.drop_misdirected(message)
            elif time.monotonic() - heard_s > idle_s:  # a sensor's node has died without a word
                sockets.send_all(downlink, chain.step(FlightEnd()), stop)
        sockets.send_all(downlink, chain.step(FlightEnd()), stop)
