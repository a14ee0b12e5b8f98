"""ZeroMQ sockets that carry messages.

A node listens on an inbox (PULL) and senders connect to it (PUSH). A sender is writable only once
its handshake with the inbox is done, so no first message is missed and nothing waits on a sleep.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import structlog
import zmq

from shared import wire
from shared.errors import MessageError, SkytallyError
from shared.messages import Message
from shared.topics import topic_of

Socket = zmq.Socket[bytes]
Kind = TypeVar("Kind")
# How long a loop blocks before it looks at its stop flag again.
POLL_MS = 100
_LOOPBACK = ("ipc://", "tcp://127.", "tcp://localhost:", "tcp://[::1]:")

log = structlog.get_logger()


@contextmanager
def _open(kind: int, address: str, queue: int) -> Iterator[Socket]:
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 1000
        socket.hwm = queue
        socket.ipv6 = "[" in address
        # A link that dies without a word is noticed and dialled again.
        if kind in (zmq.DEALER, zmq.ROUTER):
            socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 20000
        else:
            # A heartbeat to a sender that has closed resets the line, with its unread messages.
            socket.tcp_keepalive, socket.tcp_keepalive_cnt = 1, 4
            socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 5
        yield socket


@contextmanager
def listening(address: str, kind: int = zmq.PULL, queue: int = 1000) -> Iterator[Socket]:
    with _open(kind, address, queue) as socket:
        try:
            socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            raise SkytallyError(
                f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}; stop the program "
                "that uses it, or set another address under [sockets] in the settings"
            ) from error
        if not address.startswith(_LOOPBACK):
            log.warning("anyone who can reach this address can send data to it", address=address)
        yield socket


@contextmanager
def connected(address: str, kind: int = zmq.PUSH, queue: int = 1000) -> Iterator[Socket]:
    with _open(kind, address, queue) as socket:
        socket.immediate = True
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            raise SkytallyError(
                f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}; "
                "correct it under [sockets] in the settings"
            ) from error
        yield socket


def is_ready(socket: Socket, timeout_ms: int = 0) -> bool:
    """Whether the other end has shaken hands and has room for a message."""
    return bool(socket.poll(timeout_ms, zmq.POLLOUT))


def try_send(socket: Socket, message: Message) -> bool:
    try:
        socket.send_multipart(wire.encode(message), zmq.NOBLOCK, copy=False)
    except zmq.Again:
        return False
    return True


def send_all(socket: Socket, messages: Iterable[Message], stop: threading.Event) -> None:
    """Waits for as long as the other end is away or full, unless told to stop."""
    for message in messages:
        while not (is_ready(socket, POLL_MS) and try_send(socket, message)):
            if stop.is_set():
                return


def receive(socket: Socket, timeout_ms: int = POLL_MS) -> Message | None:
    """The next message, or None if none came. A malformed one is logged and dropped."""
    while socket.poll(timeout_ms):
        try:
            return wire.decode([frame.buffer for frame in socket.recv_multipart(copy=False)])
        except MessageError as error:
            log.warning("dropped a malformed message", cause=str(error))
            timeout_ms = 0
    return None


def receive_all(socket: Socket, kind: type[Kind], limit: int = 100) -> list[Kind]:
    """The messages of this kind that have arrived, without waiting."""
    found: list[Kind] = []
    while len(found) < limit and (message := receive(socket, 0)):
        if isinstance(message, kind):
            found.append(message)
        else:
            drop_misdirected(message)
    return found


def drop_misdirected(message: Message) -> None:
    topic = topic_of(message)
    log.warning("dropped a message meant for another node", topic=topic.name, to=topic.inboxes)
