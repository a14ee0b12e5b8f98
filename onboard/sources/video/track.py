"""The aircraft's way at any moment, from fixes that are sparse, repeated and rounded."""

import numpy as np

from onboard.camera.rectifier import MAX_POSE_GAP_S
from onboard.sources.video.telemetry import DEGREE_M, MAX_FIX_AGE_S, Fixes, offsets_m
from shared.arrays import Floats

# Rounding is smoothed over the time that a slow drone takes to cross a few of its steps.
SLOW_MPS = 3.0
MIN_SMOOTHING_S = 0.3
_SAMPLES = 25
_ANGLES = ("roll_deg", "pitch_deg", "yaw_deg")


class Track:
    def __init__(self, fixes: Fixes) -> None:
        self.fixes = fixes
        # Some models round to four decimals, which is 11 m.
        degrees = np.r_[fixes.lon, fixes.lat]
        exact = (n for n in range(3, 8) if abs(degrees - degrees.round(n)).max() < 1e-10)
        self.rounding_m = DEGREE_M / 10.0 ** next(exact, 8)
        self.extent_m = float(np.linalg.norm(np.ptp(offsets_m(fixes.lon, fixes.lat), axis=0)))
        self._reach_s = max(MIN_SMOOTHING_S, self.rounding_m / SLOW_MPS)
        hold_s = max(1.5 * MAX_FIX_AGE_S, self._reach_s)
        lon = np.unwrap(fixes.lon, period=360)
        self._knots = [_fresh(fixes.time_s, values, hold_s) for values in (lon, fixes.lat)]
        self._series: dict[str, tuple[Floats, Floats]] = {}

    def covers(self, time_s: float) -> bool:
        """The last subtitle begins up to a second before the video ends."""
        times_s = self.fixes.time_s
        after = int(np.searchsorted(times_s, time_s))
        near_s = abs(times_s[max(after - 1, 0) : after + 1] - time_s).min()
        return bool(near_s <= MAX_POSE_GAP_S / 2)

    def place(self, time_s: float) -> tuple[float, float]:
        """Longitude and latitude, on a straight line through the fixes round this time."""
        lon, lat = (_on_line(*knots, time_s, self._reach_s) for knots in self._knots)
        return (lon + 180) % 360 - 180, lat

    def value(self, column: str, time_s: float) -> float:
        """NaN if no fix has it."""
        if column not in self._series:
            values = getattr(self.fixes, column)
            has = np.isfinite(values)
            unwrapped = np.unwrap(values[has], period=360) if column in _ANGLES else values[has]
            self._series[column] = self.fixes.time_s[has], unwrapped
        times_s, values = self._series[column]
        return float(np.interp(time_s, times_s, values)) if len(values) else np.nan


def _fresh(time_s: Floats, values: Floats, hold_s: float) -> tuple[Floats, Floats]:
    """A repeated value is old news, unless it lasts so long that the aircraft must be still."""
    changed = np.r_[True, np.diff(values) != 0]
    starts = np.flatnonzero(changed)
    next_s = np.r_[time_s[starts[1:]], time_s[-1]]
    long = next_s - time_s[starts] > hold_s
    left_s = np.r_[next_s[:-1] - min(hold_s, MAX_FIX_AGE_S), next_s[-1]]
    knots_s = np.r_[time_s[starts], left_s[long]]
    order = np.argsort(knots_s)
    return knots_s[order], np.r_[values[starts], values[starts][long]][order]


def _on_line(times_s: Floats, values: Floats, time_s: float, reach_s: float) -> float:
    if len(times_s) == 1:
        return float(values[0])
    middle_s = np.clip(time_s, times_s[0], times_s[-1])
    around_s = np.linspace(
        max(middle_s - reach_s, times_s[0]), min(middle_s + reach_s, times_s[-1]), _SAMPLES
    )
    return float(np.polyfit(around_s - time_s, np.interp(around_s, times_s, values), 1)[1])
