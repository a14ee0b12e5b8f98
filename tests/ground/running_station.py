"""A real ground station on loopback, and an aircraft's end of the link."""

import socket
import threading
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass

import zmq

from ground.station import run_ground
from shared import sockets
from shared.settings import Settings
from tests.ground.builders import parcel

PATIENCE_S = 60  # only bounds a test that has already failed


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def station_settings(data, port=0, **sections):
    ground = f"tcp://127.0.0.1:{free_port()}"
    return Settings(sockets={"ground": ground}, ground={"port": port, "data": data}, **sections)


@dataclass
class Station:
    url: str
    radio: sockets.Socket
    stop: threading.Event
    outcome: Future

    def send(self, message):
        assert sockets.is_ready(self.radio, PATIENCE_S * 1000)
        assert sockets.try_send(self.radio, message)

    def receipt(self):
        return sockets.receive(self.radio, PATIENCE_S * 1000)

    def deliver(self, *reports, aircraft="D-ABCD"):
        for report in reports:
            self.send(parcel(report, aircraft))
        acknowledged = 0
        while acknowledged < len(reports):
            acknowledged += len(self.receipt().parcels)


@contextmanager
def running_station(settings):
    stop, ready = threading.Event(), Future()
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(run_ground, settings, stop, ready.set_result)
        try:
            wait([ready, outcome], PATIENCE_S, FIRST_COMPLETED)
            if outcome.done():
                outcome.result()
            with sockets.connected(settings.sockets.ground, zmq.DEALER) as radio:
                radio.linger = 0
                yield Station(ready.result(0), radio, stop, outcome)
        finally:
            stop.set()
