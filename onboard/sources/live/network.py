"""Bytes from an address that the user has named. Nothing is ever sent."""

import ipaddress
import socket
import time
from collections.abc import Iterator
from urllib.parse import urlsplit

from onboard.sources.live import RETRY_S, Surroundings
from shared.errors import InputError

# Two seconds of a scanner, if the system allows so much.
BUFFER_BYTES = 4 << 20
# A sensor that says nothing for this long is reported, and a connection is made anew.
SILENCE_S = 5.0
_LOOK_S = 0.1
_MAX_BYTES = 65_535


def bound(address: str, setting: str) -> socket.socket:
    parts, listener = urlsplit(address), None
    try:
        family, *_, place = socket.getaddrinfo(parts.hostname, parts.port, 0, socket.SOCK_DGRAM)[0]
        listener = socket.socket(family, socket.SOCK_DGRAM)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
        listener.bind(place)
    except (OSError, UnicodeError) as error:
        if listener:
            listener.close()
        raise InputError(
            f"cannot listen on {address}: {getattr(error, 'strerror', error)}; set {setting} to an "
            "address of this computer, with a port that no other program uses"
        ) from error
    listener.settimeout(_LOOK_S)
    return listener


def is_multicast(address: str) -> bool:
    try:
        return ipaddress.ip_address(urlsplit(address).hostname or "").is_multicast
    except ValueError:
        return False


def datagrams(
    listener: socket.socket, address: str, around: Surroundings
) -> Iterator[tuple[bytes, str]]:
    """Each with the host that sent it."""
    heard_s = time.monotonic()
    with listener:
        while not around.stop.is_set():
            try:
                data, sender = listener.recvfrom(_MAX_BYTES)
            except TimeoutError:
                if time.monotonic() - heard_s > SILENCE_S:
                    around.warn(f"nothing came to {address} for {SILENCE_S:g} s")
                continue
            heard_s = time.monotonic()
            yield data, sender[0]


def streamed(address: str, around: Surroundings) -> Iterator[tuple[bytes, str]]:
    """From a TCP server, which is dialled again and again."""
    parts = urlsplit(address)
    host = parts.hostname or ""
    while not around.stop.is_set():
        try:
            with socket.create_connection((host, parts.port or 0), SILENCE_S) as connection:
                while not around.stop.is_set() and (data := connection.recv(_MAX_BYTES)):
                    yield data, host
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            around.warn(f"cannot read {address} ({cause}); it is tried again")
        around.stop.wait(RETRY_S)
