"""Plays a flight into the camera node's inbox, as its sensors would."""

import threading
import time
from collections.abc import Iterable
from dataclasses import replace

import structlog

from shared import sockets
from shared.errors import SkytallyError
from shared.messages import CameraFrame, FlightEnd, FlightStart, SensorMessage
from shared.timescale import SECOND_NS

CONNECT_S = 30.0
# Few messages wait on this side, so the progress shown is close to the node's.
_SOCKET_QUEUE = 4
_DELIVER_LAST_MS = 60_000

log = structlog.get_logger()


def replay(
    messages: Iterable[SensorMessage], address: str, speed: float, stop: threading.Event
) -> None:
    """`speed` 1 is real time. At 0 it goes as fast as the nodes take it, and nothing is shed."""
    with sockets.connected(address, queue=_SOCKET_QUEUE) as camera:
        _await_node(camera, address, stop)
        origin: tuple[float, int] | None = None
        for message in messages:
            if isinstance(message, FlightStart):
                message, origin = replace(message, may_shed=speed > 0), None
            elif isinstance(message, CameraFrame) and speed > 0:
                origin = origin or (time.monotonic(), message.time_ns)
                due_s = origin[0] + (message.time_ns - origin[1]) / SECOND_NS / speed
                stop.wait(due_s - time.monotonic())
            if stop.is_set():
                sockets.try_send(camera, FlightEnd(warnings=("the replay was interrupted",)))
                return
            _await_node(camera, address, stop)
            sockets.send_all(camera, [message], stop)
        if not stop.is_set():
            camera.linger = _DELIVER_LAST_MS


def _await_node(camera: sockets.Socket, address: str, stop: threading.Event) -> None:
    polls = int(CONNECT_S * 1000 / sockets.POLL_MS)
    for poll in range(polls):
        if sockets.is_ready(camera, sockets.POLL_MS) or stop.is_set():
            return
        if poll == polls // 10:
            log.info("waiting for the camera node", address=address)
    raise SkytallyError(
        f"no camera node took a message at {address} for {CONNECT_S:g} s; start "
        "`skytally onboard`, or give the same --config to both"
    )
