"""The aircraft's recent way: fixes in any order in, poses at any moment out."""

import numpy as np

from shared.arrays import Bools, Floats, Ints
from shared.coordinates import EARTH_RADIUS_M, utm_crs
from shared.messages import Navigation
from shared.rig import HeightDatum, Poses
from shared.timescale import SECOND_NS

# Sensor data may lag the poses by this long.
KEEP_NS = 60 * SECOND_NS
# An hour at 200 Hz, for a trajectory that comes as one message.
MAX_FIXES = 720_000
# A message that is overtaken by this much is taken to be lost.
OVERTAKEN_NS = SECOND_NS
# A fix this near in time serves as it is: an aircraft flies centimetres meanwhile.
SAME_MOMENT_NS = 1_000_000
# A fix is judged against its neighbours within this time, and at least so many on either side.
NEIGHBOURS_NS = SECOND_NS
MIN_NEIGHBOURS = 3
# It has jumped if it is further off their straight line than noise and a hard turn explain.
FIX_NOISE_M = 10.0
MAX_ACCELERATION_MPS2 = 10.0
MAX_HEIGHT_M = 30_000.0

_ANGLES = [0, 3, 4, 5]  # columns that wrap: longitude, roll, pitch, yaw


class PoseBuffer:
    def __init__(self) -> None:
        self.datum: HeightDatum | None = None
        self._null = 0
        self._jumped = 0
        self._other_datum = 0
        self._judged_ns = 0
        self._previous_ns = 0
        self._times_ns: Ints = np.empty(0, np.int64)
        self._values: Floats = np.empty((0, 6))  # the other columns of Poses

    def add(self, navigation: Navigation) -> None:
        poses = navigation.poses
        angles = (poses.roll_deg, poses.pitch_deg, poses.yaw_deg)
        values = np.column_stack([poses.lon, poses.lat, poses.height_m, *angles])
        # A receiver without a fix reports latitude and longitude 0.
        sound = (np.abs(values) <= (360, 90, MAX_HEIGHT_M, 720, 720, 720)).all(axis=1)
        sound &= values[:, :2].any(axis=1) & (poses.time_ns > 0)
        self._null += int((~sound).sum())
        if not sound.any():
            return
        self.datum = self.datum or navigation.datum
        if navigation.datum != self.datum:
            self._other_datum += int(sound.sum())
            return
        # Two messages must agree that time has moved on, so one wrong clock empties nothing.
        first_ns = int(poses.time_ns[sound].min())
        keep = np.searchsorted(self._times_ns, min(first_ns, self._previous_ns) - KEEP_NS)
        self._previous_ns = first_ns
        times_ns = np.concatenate([self._times_ns[keep:], poses.time_ns[sound]])
        values = np.concatenate([self._values[keep:], values[sound]])
        if (np.diff(times_ns) <= 0).any():
            times_ns, order = np.unique(times_ns, return_index=True)
            values = values[order]
        self._times_ns, self._values = times_ns[-MAX_FIXES:], values[-MAX_FIXES:]

    def is_settled(self, start_ns: int, end_ns: int) -> bool:
        """Whether no message that is still to come would improve the poses of this time."""
        if not len(self._times_ns) or self._times_ns[-1] < end_ns - SAME_MOMENT_NS:
            return False
        if self._previous_ns > end_ns + OVERTAKEN_NS:
            return True
        times_ns, _, steady = self._around(start_ns, end_ns)
        usual_ns = float(np.median(np.diff(times_ns))) if len(times_ns) > 1 else 0.0
        inside_ns = times_ns[(times_ns > start_ns) & (times_ns < end_ns)]
        asked_ns = np.r_[start_ns, (inside_ns[1:] + inside_ns[:-1]) // 2, end_ns]
        return bool(_bridged(times_ns[steady], asked_ns, 1.5 * usual_ns).all())

    def at(self, asked_ns: Ints, max_gap_s: float) -> tuple[Poses, Bools]:
        """The poses at rising times close together, and which of them are known."""
        times_ns, values, steady = self._around(int(asked_ns[0]), int(asked_ns[-1]))
        fresh = (times_ns > self._judged_ns) & (times_ns <= asked_ns[-1])
        self._jumped += int((fresh & ~steady).sum())
        self._judged_ns = max(self._judged_ns, int(asked_ns[-1]))
        if not steady.any():
            return Poses(asked_ns, *np.zeros((6, len(asked_ns)))), np.zeros(len(asked_ns), bool)
        times_ns, values = times_ns[steady], values[steady]
        columns = (np.interp(asked_ns - asked_ns[0], times_ns - asked_ns[0], v) for v in values.T)
        return Poses(asked_ns, *columns), _bridged(times_ns, asked_ns, max_gap_s * SECOND_NS)

    def first_zone(self) -> str:
        """The UTM zone in which the way begins, and so the same for every sensor."""
        _, values, _ = self._around(int(self._times_ns[0]), int(self._times_ns[0]))
        lon, lat = np.median(values[:, :2], axis=0)
        return utm_crs(lon, lat)

    def warnings(self) -> list[str]:
        causes = {
            "were null or incomplete": self._null,
            "jumped off the aircraft's way": self._jumped,
            f"were not in the flight's height datum ({self.datum})": self._other_datum,
        }
        counted = [f"{count} that {cause}" for cause, count in causes.items() if count]
        return [f"navigation fixes were rejected: {', '.join(counted)}"] if counted else []

    def _around(self, start_ns: int, end_ns: int) -> tuple[Ints, Floats, Bools]:
        """The fixes in and near this time, with angles unwrapped, and which did not jump."""
        early, first, last, late = np.searchsorted(
            self._times_ns, [start_ns - NEIGHBOURS_NS, start_ns, end_ns, end_ns + NEIGHBOURS_NS]
        )
        rows = slice(max(min(early, first - MIN_NEIGHBOURS), 0), max(late, last + MIN_NEIGHBOURS))
        times_ns, values = self._times_ns[rows], self._values[rows].copy()
        values[:, 0] = np.unwrap(values[:, 0], period=360)
        steady = _steady(times_ns, values)
        # A wild fix must not add a whole turn to those after it.
        cells = np.ix_(np.flatnonzero(steady), np.array(_ANGLES))
        values[cells] = np.unwrap(values[cells], period=360, axis=0)
        return times_ns, values, steady


def _steady(times_ns: Ints, values: Floats) -> Bools:
    """Which fixes lie near a line that is fitted to all by medians."""
    if len(times_ns) <= MIN_NEIGHBOURS:
        return np.ones(len(times_ns), bool)
    time_s = (times_ns - times_ns[0])[:, None] / SECOND_NS
    degree_m = np.radians(EARTH_RADIUS_M)
    place_m = values[:, :3] * (degree_m * np.cos(np.radians(np.median(values[:, 1]))), degree_m, 1)
    lag = max(len(times_ns) // 5, 1)
    velocity = np.median((place_m[lag:] - place_m[:-lag]) / (time_s[lag:] - time_s[:-lag]), axis=0)
    offset_m = place_m - velocity * time_s
    miss_m = np.linalg.norm(offset_m - np.median(offset_m, axis=0), axis=1)
    return np.asarray(miss_m < FIX_NOISE_M + MAX_ACCELERATION_MPS2 / 2 * (time_s[-1] / 2) ** 2)


def _bridged(times_ns: Ints, asked_ns: Ints, max_gap_ns: float) -> Bools:
    """Which moments have a fix of their own, or lie between two that are close enough."""
    padded_ns = np.r_[-np.inf, times_ns - asked_ns[0], np.inf]
    moment_ns = asked_ns - asked_ns[0]
    after = np.searchsorted(padded_ns, moment_ns)
    since_ns, until_ns = moment_ns - padded_ns[after - 1], padded_ns[after] - moment_ns
    exact = np.minimum(since_ns, until_ns) <= SAME_MOMENT_NS
    return np.asarray(exact | (since_ns + until_ns <= max_gap_ns))
