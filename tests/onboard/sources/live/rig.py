"""The sources node in a thread, with inboxes in place of the other nodes, all on loopback."""

import contextlib
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from onboard.nodes import sources
from shared import sockets
from shared.settings import Settings
from tests.processes import PATIENCE_S, free_addresses


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Inboxes:
    def __init__(self, inboxes, node):
        self._inboxes, self._node = inboxes, node
        self.got = {name: [] for name in inboxes}

    def read(self):
        for name, inbox in self._inboxes.items():
            while message := sockets.receive(inbox, 0):
                self.got[name].append(message)

    def of(self, kind, node="camera"):
        return [message for message in self.got[node] if isinstance(message, kind)]

    def until(self, count, kind, node="camera"):
        deadline_s = time.monotonic() + PATIENCE_S
        while len(self.of(kind, node)) < count:
            assert not self._node.done(), self._node.exception()
            assert time.monotonic() < deadline_s, "it never happened"
            time.sleep(0.02)
            self.read()
        return self.of(kind, node)


@contextlib.contextmanager
def listening_to(**settings):
    addresses = dict(zip(("camera", "lidar"), free_addresses(2), strict=True))
    parsed = Settings.model_validate({"sockets": addresses, **settings})
    stop, ready = threading.Event(), threading.Event()
    with contextlib.ExitStack() as held, ThreadPoolExecutor(1) as pool:
        inboxes = {
            name: held.enter_context(sockets.listening(at)) for name, at in addresses.items()
        }
        node = pool.submit(sources.run, parsed, stop, lambda _: ready.set())
        node.add_done_callback(lambda _: ready.set())
        heard = Inboxes(inboxes, node)
        try:
            assert ready.wait(PATIENCE_S)
            yield heard
        finally:
            stop.set()
            node.result(PATIENCE_S)
        for inbox in inboxes.values():
            inbox.poll(50)
        heard.read()


@contextlib.contextmanager
def sending(sender):
    """Runs `sender(stop)` in a thread."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(sender, stop)
        try:
            yield
        finally:
            stop.set()
            done.result(PATIENCE_S)


def beats(period_s, stop):
    """0, 1, 2 and so on, each at its time."""
    start_s, number = time.monotonic(), 0
    while not stop.wait(start_s + number * period_s - time.monotonic()):
        yield number
        number += 1
