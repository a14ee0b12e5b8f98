"""The queue in front of a sensor's chain. It sheds by age, and ends a flight that falls silent."""

from collections import deque
from dataclasses import replace

import structlog

from shared.messages import FlightEnd, FlightStart, SensorMessage
from shared.topics import topic_of

# Bounds memory when a sender is far faster than the chain.
MAX_WAITING = 64

log = structlog.get_logger()


class Intake:
    def __init__(self, max_wait_s: float, idle_end_s: float) -> None:
        self._max_wait_s = max_wait_s
        self._idle_end_s = idle_end_s
        self._waiting: deque[tuple[float, SensorMessage]] = deque()
        self._start = FlightStart()
        self._interrupted = False
        self._last_data_s: float | None = None
        self._shed = 0

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def wants_more(self) -> bool:
        """If not, messages stay in the socket, which in turn makes their sender wait."""
        return len(self._waiting) < (MAX_WAITING if self._start.may_shed else 1)

    def put(self, message: SensorMessage, now_s: float) -> None:
        self._waiting.append((now_s, message))

    def take(self, now_s: float) -> SensorMessage | None:
        while self._is_stale(now_s):
            self._waiting.popleft()
            self._shed += 1
            if self._shed.bit_count() == 1:  # the 1st, 2nd, 4th, ...
                log.warning("falling behind, so old frames are dropped", dropped=self._shed)
        if not self._waiting:
            if self._last_data_s is None or now_s - self._last_data_s < self._idle_end_s:
                return None
            log.warning("the sensor has fallen silent, so the flight ends here")
            self._interrupted = True
            return self._ended(FlightEnd())
        if self._interrupted and topic_of(self._waiting[0][1]).may_shed:
            # The sensor is back, and what it said at the start of its flight still holds.
            self._interrupted = False
            return self._start
        _, message = self._waiting.popleft()
        if isinstance(message, FlightStart):
            self._start, self._interrupted, self._last_data_s = message, False, None
        elif isinstance(message, FlightEnd):
            self._start, self._interrupted = FlightStart(), False
            return self._ended(message)
        else:
            self._last_data_s = now_s
        return message

    def abandon(self) -> FlightEnd:
        """Ends the flight here and now; what still waits counts as shed."""
        self._shed += sum(topic_of(message).may_shed for _, message in self._waiting)
        self._waiting.clear()
        return self._ended(FlightEnd())

    def _ended(self, end: FlightEnd) -> FlightEnd:
        """`end` with the count of what was shed."""
        shed, self._shed, self._last_data_s = self._shed, 0, None
        if not shed:
            return end
        warning = f"{shed} frames were dropped because the camera node fell behind"
        return replace(end, frames_shed=end.frames_shed + shed, warnings=(*end.warnings, warning))

    def _is_stale(self, now_s: float) -> bool:
        """Whether the oldest message is sensor data that newer data has overtaken."""
        if not self._start.may_shed or len(self._waiting) < 2:
            return False
        (arrived_s, oldest), (_, following) = self._waiting[0], self._waiting[1]
        overdue = now_s - arrived_s > self._max_wait_s or len(self._waiting) >= MAX_WAITING
        return overdue and topic_of(oldest).may_shed and topic_of(following).may_shed
