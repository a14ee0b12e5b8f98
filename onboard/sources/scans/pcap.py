"""The UDP datagrams of a network capture, pcap or pcapng."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from onboard.sources.extras import load_extra
from shared.errors import InputError
from shared.timescale import SECOND_NS

# Times in microseconds or nanoseconds, each in either byte order; and pcapng.
_SIGNATURES = {*map(bytes.fromhex, ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a"))}
# A file of this name is reported if it is empty or damaged, and not passed over as a stray.
_SUFFIXES = {".pcap", ".pcapng"}


@dataclass(frozen=True)
class Datagram:
    captured_ns: int  # by the clock of the computer that captured it
    sender: bytes
    port: int
    payload: bytes


def is_capture(path: Path) -> bool:
    if not path.is_file():
        return False
    named = path.suffix.lower() in _SUFFIXES
    try:
        with path.open("rb") as file:
            return named or file.read(4) in _SIGNATURES
    except OSError:
        return named


def datagrams(path: Path, warnings: list[str]) -> Iterator[Datagram]:
    dpkt = load_extra("dpkt", "velodyne", f"reading {path}")
    damage = (dpkt.Error, ValueError, struct.error, MemoryError)
    links = {
        0: dpkt.loopback.Loopback,
        1: dpkt.ethernet.Ethernet,
        101: dpkt.ip.IP,
        113: dpkt.sll.SLL,
        276: dpkt.sll2.SLL2,
    }
    reader = None
    try:
        with path.open("rb") as file:
            reader = dpkt.pcap.UniversalReader(file)
            link = links.get(reader.datalink(), dpkt.ethernet.Ethernet)
            for time_s, frame in reader:
                try:
                    packet = link(frame)
                except (*damage, IndexError):
                    continue
                ip = packet if isinstance(packet, dpkt.ip.IP) else packet.data
                if isinstance(udp := getattr(ip, "data", None), dpkt.udp.UDP):
                    yield Datagram(int(time_s * SECOND_NS), ip.src, udp.dport, udp.data)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the disk") from error
    except damage as error:
        if reader is None:
            raise InputError(f"{path} is empty or no pcap file; copy it again") from error
        if (warning := f"{path} is cut or damaged; the packets before are used") not in warnings:
            warnings.append(warning)
