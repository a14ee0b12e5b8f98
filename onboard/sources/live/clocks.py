"""Puts the clocks of all sensors on one UTC scale, by way of this computer's monotonic clock."""

import time

from shared.timescale import SECOND_NS

# A connection begins with a burst of old data. The delay is known once it has not fallen by more
# than this for so long.
SETTLED_NS = SECOND_NS // 50
SETTLING_NS = SECOND_NS // 2
# Ten times the drift of a poor crystal, and a speed is wrong by only this share.
MAX_SLEW = 1e-3
# Data that comes this much too early, or is this much older than the last, is of a new clock.
JUMP_NS = 2 * SECOND_NS


class DeviceClock:
    """When a device's ticks happened. The data that came soonest was delayed least."""

    def __init__(self) -> None:
        self._offset_ns: int | None = None
        self._ticks_ns = 0
        self._arrived_ns = 0
        self._fell_ns = 0
        self._settled = False

    def observe(self, ticks_ns: int, arrived_ns: int) -> None:
        offset_ns, known_ns = arrived_ns - ticks_ns, self._offset_ns
        passed_ns = arrived_ns - self._arrived_ns
        # A device that has been silent may have stood still or started again meanwhile.
        restarted = self._ticks_ns - ticks_ns > JUMP_NS or passed_ns > JUMP_NS
        if known_ns is None or restarted or known_ns - offset_ns > JUMP_NS:
            self._offset_ns, self._fell_ns, self._settled = offset_ns, arrived_ns, False
        elif self._settled:
            most_ns = round(MAX_SLEW * passed_ns)
            # It rises more slowly than it falls, and so stays near the least delay.
            self._offset_ns = known_ns + max(-most_ns, min(offset_ns - known_ns, most_ns // 5))
        else:
            self._offset_ns = min(known_ns, offset_ns)
            if known_ns - offset_ns > SETTLED_NS:
                self._fell_ns = arrived_ns
            self._settled = arrived_ns - self._fell_ns >= SETTLING_NS
        self._ticks_ns, self._arrived_ns = ticks_ns, arrived_ns

    def monotonic_ns(self, ticks_ns: int) -> int | None:
        """None until the delay is known."""
        return ticks_ns + self._offset_ns if self._settled and self._offset_ns is not None else None


class UtcClock:
    """The computer's own until an autopilot gives GNSS time: in the air there is no time server."""

    def __init__(self) -> None:
        self._given_ns: int | None = None

    @property
    def offset_ns(self) -> int:
        """From the monotonic clock to UTC."""
        return time.time_ns() - time.monotonic_ns() if self._given_ns is None else self._given_ns

    @property
    def has_gnss_time(self) -> bool:
        return self._given_ns is not None

    def follow(self, utc_ns: int, monotonic_ns: int) -> None:
        self._given_ns = utc_ns - monotonic_ns

    def of_device(self, device: DeviceClock, ticks_ns: int) -> int | None:
        monotonic_ns = device.monotonic_ns(ticks_ns)
        return None if monotonic_ns is None else monotonic_ns + self.offset_ns

    def of_computer(self, time_ns: int) -> int:
        return time_ns - time.time_ns() + time.monotonic_ns() + self.offset_ns

    def now_ns(self) -> int:
        return time.monotonic_ns() + self.offset_ns
