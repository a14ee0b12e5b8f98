"""Finds where in a flight log a video begins."""

from dataclasses import replace

import numpy as np

from onboard.sources.video.telemetry import Telemetry, offsets_m
from shared.errors import InputError
from shared.timescale import SECOND_NS

# The log learns of the record button over the radio, and cameras take a moment to start and stop.
SAME_LENGTH_S = 2.5
# Zones are whole hours from UTC, or else half or quarter hours.
ZONE_STEPS_S = (3600, 1800, 900)
MAX_ZONE_S = 14 * 3600
# Within these a drone counts as hovering, and it hardly matters which row goes with which frame.
HOVER_M, HOVER_DEG = 5.0, 5.0


def synchronised(
    log: Telemetry, video: str, duration_s: float, clock_ns: int | None, warnings: list[str]
) -> Telemetry:
    """The log in the video's time. `clock_ns` is the video's start in any zone, if it is known."""
    fixes = log.fixes
    if not log.timed:
        _check_hovering(log, video)
        warnings.append(f"{log.name} has no times; the drone hovers, so its first row is used")
        time_s = np.arange(np.ceil(duration_s) + 1)
        still = replace(fixes.take(np.zeros(len(time_s), int)), time_s=time_s)
        return replace(log, fixes=still, timed=True, recordings_s=None)
    start_s = _start_s(log, video, duration_s, clock_ns, warnings)
    near = abs(fixes.time_s - start_s - duration_s / 2) <= duration_s / 2 + SAME_LENGTH_S
    if not near.any():
        raise InputError(f"{log.name} has no GPS fix during {video}")
    return replace(
        log,
        fixes=replace(fixes, time_s=fixes.time_s - start_s).take(near),
        start_ns=log.start_ns and log.start_ns + round(start_s * SECOND_NS),
        recordings_s=None,
    )


def _start_s(
    log: Telemetry, video: str, duration_s: float, clock_ns: int | None, warnings: list[str]
) -> float:
    spans_s = log.recordings_s or ((0.0, float(log.fixes.time_s[-1])),)
    as_long = [start for start, end in spans_s if abs(end - start - duration_s) <= SAME_LENGTH_S]
    if len(as_long) == 1:
        return as_long[0]
    if clock_ns is not None and log.start_ns is not None:
        apart_s = (clock_ns - log.start_ns) / SECOND_NS
        for step_s in ZONE_STEPS_S:
            fitting = [
                start_s
                for start_s in apart_s + np.arange(-MAX_ZONE_S, MAX_ZONE_S + 1, step_s)
                for begin, end in spans_s
                if begin - SAME_LENGTH_S <= start_s <= end + SAME_LENGTH_S - duration_s
            ]
            if len(fitting) == 1:
                if pressed := [at for at in as_long if abs(at - fitting[0]) <= SAME_LENGTH_S]:
                    return pressed[0]
                warnings.append(
                    f"{video} is placed {fitting[0]:.0f} s into {log.name} by the two clocks, "
                    "which may differ by a second or two"
                )
                return float(fitting[0])
    lengths = ", ".join(f"{end - start:.0f} s" for start, end in spans_s[:10])
    raise InputError(
        f"cannot tell where {video} ({duration_s:.0f} s) begins in {log.name}, "
        f"{'whose recordings last' if log.recordings_s else 'which marks no recording and lasts'} "
        f"{lengths}, and their clocks do not settle it; cut the log down to the video's rows"
    )


def _check_hovering(log: Telemetry, video: str) -> None:
    fixes = log.fixes
    moved_m = np.column_stack(
        [offsets_m(fixes.lon, fixes.lat), fixes.above_takeoff_m - fixes.above_takeoff_m[0]]
    )
    angles_deg = np.column_stack([fixes.roll_deg, fixes.pitch_deg, fixes.yaw_deg])
    turned_deg = (angles_deg - angles_deg[0] + 180) % 360 - 180
    if (abs(moved_m) > HOVER_M).any() or (abs(turned_deg) > HOVER_DEG).any():
        raise InputError(
            f"{log.name} has no time column, so its rows cannot be tied to {video}; export it "
            "with a column such as time(millisecond) or datetime(utc)"
        )
