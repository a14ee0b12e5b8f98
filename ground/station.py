"""Runs the ground station: the receiver and the web server around one store."""

import asyncio
import logging
import os
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import structlog
import uvicorn
import zmq

from ground.api.app import create_app
from ground.links import Links
from ground.metrics import Metrics
from ground.receiver import Receiver
from ground.store import Store
from shared.errors import SkytallyError
from shared.settings import GroundSettings, Settings
from shared.sockets import listening

STORE_NAME = "ground.sqlite"
WATCH_S = 0.02
# How long a client that has stopped reading may hold up the stop.
GRACE_S = 0.4

log = structlog.get_logger()


def run_ground(settings: Settings, stop: threading.Event, on_ready: Callable[[str], None]) -> None:
    """Serves until `stop` is set. `on_ready` gets the map's address once both sides listen."""
    with (
        _web_socket(settings.ground) as web,
        listening(settings.sockets.ground, zmq.ROUTER) as radio,
        Store(settings.ground.data / STORE_NAME, settings.traffic) as store,
        # Off the main thread, uvicorn leaves the signal handlers alone.
        ThreadPoolExecutor(2, "ground") as pool,
    ):
        radio.linger = 0  # a lost receipt only makes the aircraft send again
        links, metrics, stopping = Links(), Metrics(), threading.Event()
        app = create_app(store, links, metrics, stopping, settings.fusion.drive_on)
        server = uvicorn.Server(
            uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", ws="none")
        )
        logging.getLogger("uvicorn.error").addFilter(_is_no_cancellation)
        workers = [
            pool.submit(Receiver(radio, store, links, metrics).run, stopping),
            pool.submit(server.run, [web]),
        ]
        try:
            announced = False
            # Polled rather than waited on: a signal handler that sets `stop` while this thread
            # holds the event's lock would block for good.
            while not stop.is_set() and not wait(workers, WATCH_S).done:
                if server.started and not announced:
                    announced = True
                    on_ready(_url(web))
        finally:
            stopping.set()
            store.interrupt()
            server.should_exit = True
            wait(workers, GRACE_S)
            server.force_exit = True
        for worker in workers:
            worker.result()


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """A request that the stop cuts short is no fault, but uvicorn would print its traceback."""
    return not (record.exc_info and record.exc_info[0] is asyncio.CancelledError)


def _web_socket(settings: GroundSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        web = socket.create_server((settings.host, settings.port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a host name that cannot be encoded
        number = getattr(error, "errno", None) or 0
        raise SkytallyError(
            f"cannot serve the map on {settings.host} port {settings.port}: "
            f"{os.strerror(number) if number > 0 else 'unknown host'}; stop the program that uses "
            "the port, or choose another with --port or under [ground] in the settings"
        ) from error
    if not web.getsockname()[0].startswith(("127.", "::1")):
        log.warning("anyone who can reach this address can read the data", host=settings.host)
    return web


def _url(web: socket.socket) -> str:
    host, port = web.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
