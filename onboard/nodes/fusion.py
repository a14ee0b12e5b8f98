"""The fusion node."""

import threading
from collections.abc import Callable

from onboard.fusion.chain import FusionChain
from shared import sockets
from shared.messages import FlightEnd, FusionInput
from shared.settings import Settings


def run(settings: Settings, stop: threading.Event, on_ready: Callable[[str], None]) -> None:
    chain = FusionChain(settings.fusion)
    with (
        sockets.listening(settings.sockets.fusion) as inbox,
        sockets.connected(settings.sockets.downlink) as downlink,
    ):
        on_ready(settings.sockets.fusion)
        # Told to stop, it still works off what has arrived.
        while (message := sockets.receive(inbox)) or not stop.is_set():
            if isinstance(message, FusionInput):
                sockets.send_all(downlink, chain.step(message), stop)
            elif message:
                sockets.drop_misdirected(message)
        sockets.send_all(downlink, chain.step(FlightEnd()), stop)
