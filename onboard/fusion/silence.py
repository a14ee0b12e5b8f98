"""Notices, by capture time, when one sensor falls silent while the other goes on."""

from shared.messages import Sensor
from shared.notices import Notices
from shared.timescale import SECOND_NS, to_iso

# Longer than two frames of a survey camera.
SILENT_NS = 10 * SECOND_NS
_NAMES = {"camera": "camera", "lidar": "LiDAR"}


class Silence:
    def __init__(self, sensors: tuple[Sensor, ...], notices: Notices) -> None:
        self._notices = notices
        self._last_ns: dict[Sensor, int | None] = dict.fromkeys(sensors)
        self._alone_ns: dict[Sensor, int] = {}  # since when each has been the only one to send
        self._silent: set[Sensor] = set()

    def heard(self, sensor: Sensor, time_ns: int) -> None:
        last_ns, self._last_ns[sensor] = self._last_ns.get(sensor), time_ns
        if sensor not in self._alone_ns or time_ns - (last_ns or 0) > SILENT_NS:
            self._alone_ns = {sensor: time_ns}
        self._silent.discard(sensor)
        if time_ns - self._alone_ns[sensor] <= SILENT_NS:
            return
        for other in sorted(self._last_ns.keys() - self._silent - {sensor}):
            self._silent.add(other)
            since_ns = self._last_ns[other] or self._alone_ns[sensor]
            self._notices.warn(
                f"the {_NAMES[other]} sent nothing after {to_iso(since_ns)}; until it does, the "
                f"results are from the {_NAMES[sensor]} alone"
            )

    def is_working(self, sensor: Sensor, now_ns: int) -> bool:
        last_ns = self._last_ns.get(sensor)
        return last_ns is not None and now_ns - last_ns <= SILENT_NS
