"""Poses from an autopilot's MAVLink telemetry. It only listens."""

import time
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from onboard.sources.extras import load_extra
from onboard.sources.live import Surroundings, network
from onboard.sources.live.clocks import DeviceClock
from shared.messages import Navigation
from shared.rig import HeightDatum, Poses
from shared.timescale import SECOND_NS

# Positions further apart are not bridged; the nodes bridge no more either.
MAX_POSITION_GAP_MS = 2500
# At the highest rates, the attitudes of that gap.
MAX_WAITING = 1000
# Attitudes this far apart miss the swaying of a small aircraft.
SLOW_ATTITUDE_MS = 150
# After so many messages, one kind that has not come is switched off.
_LACKING_AFTER = 200
_MS_NS = SECOND_NS // 1000
_YEAR_2020_US = 1_577_836_800 * 10**6  # without a fix, autopilots send 0 or the time since boot
_KINDS = ("GLOBAL_POSITION_INT", "ATTITUDE", "SYSTEM_TIME")


class Autopilot:
    def __init__(self, address: str, around: Surroundings, datum: HeightDatum) -> None:
        """`datum` is `geoid` or `takeoff`."""
        self._dialect = load_extra("pymavlink.dialects.v20.common", "mavlink", "sources.mavlink")
        self._address = address
        self._around = around
        self._datum = datum
        self._device = DeviceClock()
        self._position: Any = None
        self._attitudes: deque[Any] = deque(maxlen=MAX_WAITING)
        self._intervals_ms: deque[float] = deque(maxlen=20)
        self._attitude_ms = 0
        if address.startswith("udp"):
            listener = network.bound(address, "sources.mavlink")
            self._pieces = network.datagrams(listener, address, around)
        else:
            self._pieces = network.streamed(address, around)

    def __iter__(self) -> Iterator[Navigation]:
        clock = self._around.clock
        for message in self._of_one_aircraft():
            kind, boot_ns = message.get_type(), message.time_boot_ms * _MS_NS
            self._device.observe(boot_ns, time.monotonic_ns())
            if kind == "ATTITUDE":
                self._note_rate(message)
                self._attitudes.append(message)
            elif kind == "GLOBAL_POSITION_INT":
                if poses := self._poses_until(message):
                    yield Navigation(int(poses.time_ns[-1]), poses, self._datum)
            elif message.time_unix_usec > _YEAR_2020_US and (
                monotonic_ns := self._device.monotonic_ns(boot_ns)
            ):
                clock.follow(message.time_unix_usec * 1000, monotonic_ns)

    def _of_one_aircraft(self) -> Iterator[Any]:
        """The first sender of a position. Gimbals and other aircraft may share its link."""
        parsers: defaultdict[str, Any] = defaultdict(lambda: self._dialect.MAVLink(None))
        aircraft, lacking, count = None, set(_KINDS[:2]), 0
        for data, host in self._pieces:
            parsers[host].robust_parsing = True
            for message in parsers[host].parse_buffer(data) or ():
                kind, sender = (
                    message.get_type(),
                    (message.get_srcSystem(), message.get_srcComponent()),
                )
                if kind == "GLOBAL_POSITION_INT":
                    aircraft = aircraft or sender
                    if sender[0] != aircraft[0]:
                        self._around.warn(
                            f"several aircraft are on {self._address}; system {aircraft[0]} is used"
                        )
                if sender == aircraft and kind in _KINDS:
                    lacking.discard(kind)
                    yield message
                if (count := count + 1) == _LACKING_AFTER and lacking:
                    self._around.warn(
                        f"{self._address} brings no {min(lacking, key=_KINDS.index)}, so there are "
                        "no poses; raise that message's rate in the autopilot's parameters"
                    )

    def _note_rate(self, attitude: Any) -> None:
        self._intervals_ms.append(attitude.time_boot_ms - self._attitude_ms)
        self._attitude_ms = attitude.time_boot_ms
        known = len(self._intervals_ms) == self._intervals_ms.maxlen
        if known and min(self._intervals_ms) > SLOW_ATTITUDE_MS:
            self._around.warn("ATTITUDE comes too seldom for sharp poses; set it to 10 Hz or more")

    def _poses_until(self, position: Any) -> Poses | None:
        """One for each attitude between the last position and this."""
        before, self._position = self._position, position
        waiting, end_ms = list(self._attitudes), position.time_boot_ms
        self._attitudes.clear()
        self._attitudes.extend(
            each for each in waiting if 0 < each.time_boot_ms - end_ms <= MAX_POSITION_GAP_MS
        )
        if not (position.lat or position.lon):
            self._around.warn("the autopilot had no position fix for a time")
            self._position = None
        if not (before and self._position):
            return None
        start_ms = before.time_boot_ms
        due = [each for each in waiting if start_ms <= each.time_boot_ms <= end_ms]
        boot_ns = self._around.clock.of_device(self._device, 0)
        if not due or boot_ns is None or not 0 < end_ms - start_ms <= MAX_POSITION_GAP_MS:
            return None
        times_ms = np.array([each.time_boot_ms for each in due], np.int64)
        ends = np.array([self._place(before), self._place(position)])
        ends[:, 0] = np.unwrap(ends[:, 0], period=360)
        place = (np.interp(times_ms, (start_ms, end_ms), column) for column in ends.T)
        angles = np.degrees([(each.roll, each.pitch, each.yaw) for each in due]).T
        return Poses(boot_ns + times_ms * _MS_NS, *place, *angles)

    def _place(self, position: Any) -> tuple[float, float, float]:
        height_mm = position.relative_alt if self._datum == "takeoff" else position.alt
        return position.lon / 1e7, position.lat / 1e7, height_mm / 1000
