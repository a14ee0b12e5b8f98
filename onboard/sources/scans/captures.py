"""Velodyne captures and their trajectory, on one clock."""

import datetime
import heapq
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from onboard.sources.scans import velodyne
from onboard.sources.scans.pcap import Datagram, datagrams
from onboard.sources.scans.source import ScanMessage, ScanSource
from onboard.sources.scans.velodyne import HOUR_NS, Stamped, VelodyneDecoder
from onboard.sources.trajectory import Trajectory, read_trajectory
from shared.arrays import Floats
from shared.coordinates import WGS84, transform, utm_crs
from shared.errors import InputError
from shared.messages import LidarPacket
from shared.settings import LidarSettings
from shared.timescale import SECOND_NS, from_datetime, to_iso

# Poses are sent from this long before a capture to this long after it.
POSE_MARGIN_NS = 2 * SECOND_NS
# A logger with no battery starts its clock years before the first of these scanners was made.
_FIRST_SCANNER_NS = from_datetime(datetime.datetime(2007, 1, 1))
_OUSTER_PORT = 7502
_OUSTER_BYTES = {3392, 4352, 6464, 8448, 12544, 12608, 16640, 24832, 24896, 33024}
# The scanner passes its receiver's sentence on: time of day, a valid fix, and the date.
_RMC = re.compile(rb"\$G.RMC,(\d{6})[.\d]*,A,(?:[^,]*,){6}(\d{6}),")


class _Capture:
    """One file, looked through once."""

    def __init__(self, path: Path, warnings: list[str]) -> None:
        self.path = path
        self.shift_ns = 0  # whole hours, from its own reckoning to the trajectory's
        self.clock_ns = 0  # its start by the receiver or, failing that, by the logger
        self.has_receiver = False
        self._ouster = False
        self._warnings = warnings
        self.sample: list[Stamped] = []
        starts_ns = []
        for bundle in velodyne.bundles(self.payloads()):
            self.sample = max(self.sample, bundle, key=len)
            starts_ns.append(bundle[0][0])
        if not starts_ns:
            found = "is a capture of an Ouster scanner" if self._ouster else "has no Velodyne data"
            raise InputError(
                f"{path} {found}, and only Velodyne packets are read; "
                "export georeferenced LAS with the scanner's own software and give that"
            )
        self.bundles = len(starts_ns)
        self._span_ns = starts_ns[0], starts_ns[-1] + velodyne.BUNDLE_NS

    @property
    def span_ns(self) -> tuple[int, int]:
        return self._span_ns[0] + self.shift_ns, self._span_ns[1] + self.shift_ns

    def payloads(self) -> Iterator[Stamped]:
        first: Datagram | None = None
        first_ns = 0
        for datagram in datagrams(self.path, self._warnings):
            past_ns = velodyne.past_hour_ns(datagram.payload)
            if past_ns is None:
                self._note(datagram, datagram.captured_ns - (first or datagram).captured_ns)
                continue
            if first is None:
                first, first_ns, last_ns = datagram, past_ns, past_ns
                self.clock_ns = self.clock_ns or datagram.captured_ns
            if (datagram.sender, datagram.port) != (first.sender, first.port):
                _once(self._warnings, f"{self.path} has several scanners; only the first is used")
                continue
            time_ns = velodyne.in_nearest_hour(past_ns, last_ns)
            # The logger's clock may be stepped, and a stamp may be damaged, but hardly both.
            logged_ns = first_ns + datagram.captured_ns - first.captured_ns
            if min(abs(time_ns - last_ns), abs(time_ns - logged_ns)) < HOUR_NS // 6:
                last_ns = time_ns
            yield time_ns + self.shift_ns, datagram.payload

    def _note(self, datagram: Datagram, since_start_ns: int) -> None:
        self._ouster |= datagram.port == _OUSTER_PORT or len(datagram.payload) in _OUSTER_BYTES
        if not self.has_receiver and (sentence := _RMC.search(datagram.payload)):
            with suppress(ValueError):
                text = (sentence[2] + sentence[1]).decode()
                moment = datetime.datetime.strptime(text, "%d%m%y%H%M%S")
                self.clock_ns, self.has_receiver = from_datetime(moment) - since_start_ns, True


def open_captures(
    paths: Sequence[Path],
    trajectory_paths: Sequence[Path],
    settings: LidarSettings,
    crs: str | None,
    date: datetime.date | None,
) -> ScanSource:
    warnings: list[str] = []
    captures = _usable(paths, warnings)
    first = captures[0]
    if not trajectory_paths:
        raise InputError(
            f"{first.path} has ranges and angles but no trajectory to place them by; "
            "give the flight's SBET file, binary or as text, with it"
        )
    model = velodyne.model_of(first.sample, settings.scanner, first.path, warnings)
    decoder = VelodyneDecoder(model, settings)
    near_ns = first.clock_ns if first.clock_ns > _FIRST_SCANNER_NS else None
    if not (near_ns or date):
        raise InputError(f"the clock of {first.path} was not set; give the day with --date")
    ways = [
        read_trajectory(path, warnings, crs=crs, date=date, near_ns=near_ns)
        for path in trajectory_paths
    ]
    flown = _matched(captures, ways, trajectory_paths[0], warnings)
    warnings += velodyne.mount_doubts(settings)
    span_ns = flown[0].span_ns[0], max(capture.span_ns[1] for capture in flown)
    posed_ns = span_ns[0] - POSE_MARGIN_NS, span_ns[1] + POSE_MARGIN_NS

    def packets() -> Iterator[LidarPacket]:
        for capture in flown:
            for bundle in velodyne.bundles(capture.payloads()):
                if packet := decoder.decode(bundle):
                    yield packet
                else:
                    _once(warnings, f"{capture.path} has damaged packets, which are skipped")

    def read() -> Iterator[ScanMessage]:
        poses = (way.between(*posed_ns) for way in ways)
        return heapq.merge(*poses, packets(), key=lambda message: message.time_ns)

    zone, corners_m = _extent(ways, posed_ns, trajectory_paths[0])
    steps = sum(capture.bundles for capture in flown)
    return ScanSource(zone, ways[0].datum, corners_m, span_ns, True, None, warnings, steps, read)


def _usable(paths: Sequence[Path], warnings: list[str]) -> list[_Capture]:
    captures, faults = [], []
    for path in paths:
        try:
            captures.append(_Capture(path, warnings))
        except InputError as error:
            faults.append(str(error))
    if not captures:
        raise InputError(faults[0])
    warnings += [f"skipped a capture: {fault}" for fault in faults]
    return captures


def _matched(
    captures: list[_Capture], ways: list[Trajectory], name: Path, warnings: list[str]
) -> list[_Capture]:
    """Packets tell no hour. Each capture gets that which has poses and is nearest to its clock."""
    flown, faults = [], []
    for capture in captures:
        start_ns, end_ns = capture.span_ns
        shifts_ns = {
            hour * HOUR_NS
            for first_ns, last_ns in (way.span_ns for way in ways)
            for hour in range(
                (first_ns - end_ns) // HOUR_NS + 1, -((start_ns - last_ns) // HOUR_NS)
            )
        }
        own_ns = velodyne.in_nearest_hour(start_ns, capture.clock_ns) - start_ns
        sure = own_ns in shifts_ns
        if sure or len(shifts_ns) == 1:
            capture.shift_ns = own_ns if sure else shifts_ns.pop()
            flown.append(capture)
            if not sure:
                _once(warnings, f"the hour of {capture.path} is taken from the trajectory")
            if not capture.has_receiver:
                _once(warnings, "no GNSS fix in the packets shows that the scanner's clock was set")
            continue
        remedy = "give the trajectory of the same flight; the scanner must have had GNSS time"
        faults.append(
            f"{capture.path} runs from {to_iso(start_ns + own_ns)} to {to_iso(end_ns + own_ns)} "
            f"and {name} from {' to '.join(map(to_iso, ways[0].span_ns))}; "
            + ("cut the trajectory to the hour of the capture" if shifts_ns else remedy)
        )
    if not flown:
        raise InputError(faults[0])
    warnings += [f"skipped a capture: {fault}" for fault in faults]
    return sorted(flown, key=lambda capture: capture.span_ns)


def _extent(ways: list[Trajectory], span_ns: tuple[int, int], name: Path) -> tuple[str, Floats]:
    firsts = (message.poses for way in ways for message in way.between(*span_ns))
    places = np.array([(poses.lon[0], poses.lat[0]) for poses in firsts]).reshape(-1, 2)
    places = places[(np.abs(places) <= (360, 90)).all(axis=1) & places.any(axis=1)]
    if not len(places):
        raise InputError(f"{name} has no fix in the time of the packets; export it again")
    zone = utm_crs(*places[0])
    way_m, reach_m = transform(places, WGS84, zone), velodyne.MAX_RANGE_M
    return zone, np.array([way_m.min(axis=0) - reach_m, way_m.max(axis=0) + reach_m])


def _once(warnings: list[str], text: str) -> None:
    if text not in warnings:
        warnings.append(text)
