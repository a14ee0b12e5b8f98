"""What the numbers in `gps_time` count. Headers often lie about it, so the values decide."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from shared.arrays import Floats
from shared.timescale import GPS_EPOCH_S, SECOND_NS, WEEK_S, from_datetime, leap_seconds, to_iso

DAY_S = 86_400
ADJUSTMENT_S = 10**9  # adjusted standard time is GPS time less this
MAX_GPS_TIME_S = 4e9
# No laser scanner flew before 1992, in whatever way its time is counted.
MIN_FULL_GPS_S = 4e8
# Stamps this far apart cannot tell one scan line from the next. Single precision does that.
COARSE_STEP_S = 0.25
# A pulse has at most 15 returns. More points to each stamp means that stamps are shared.
MAX_RETURNS = 15
_SAMPLE = 20_000
_TIME_OFFSET_FLAG = 1 << 6  # LAS 1.5


def usable_times_s(gps_time: Floats) -> Floats:
    """NaN for each time that tells nothing."""
    time_s = np.where(np.abs(gps_time) < MAX_GPS_TIME_S, gps_time, np.nan)
    # Zero is a time only where the clock starts there.
    if not time_s.all() and not ((time_s != 0) & (np.abs(time_s) < 1)).any():
        time_s[time_s == 0] = np.nan
    sample = time_s[:: len(time_s) // _SAMPLE + 1]
    stamps = np.unique(sample := sample[~np.isnan(sample)])
    if len(sample) > MAX_RETURNS * len(stamps) and (np.diff(stamps) >= COARSE_STEP_S).all():
        time_s[:] = np.nan
    return time_s


@dataclass(frozen=True)
class TileTimes:
    header: Any
    typical_s: float
    seconds: Floats  # every time at which it has points, roughly


def offsets_s(
    tiles: list[TileTimes], date: datetime.date | None, near_ns: int | None, warnings: list[str]
) -> list[Floats]:
    """For each of each tile's `seconds`, the whole seconds that make it UTC since 1970."""
    known = [_absolute_offset_s(tile, date) for tile in tiles]
    weekly = [tile.seconds for tile, offset_s in zip(tiles, known, strict=True) if offset_s is None]
    dated_s = [t.typical_s + o for t, o in zip(tiles, known, strict=True) if o is not None]
    if date and dated_s and abs(dated_s[0] - _noon_s(date)) > 1.5 * DAY_S:
        day = to_iso(round(dated_s[0]) * SECOND_NS)[:10]
        warnings.append(f"--date is not used for the points: their own times are of {day}")
    first_s, week_offset_s = 0.0, 0
    if weekly:
        first_s = _first_of_week_s(np.concatenate(weekly))
        near_s = dated_s[0] if dated_s else None
        near_s = near_ns / SECOND_NS if near_ns else near_s
        week_offset_s = _week_offset_s(first_s, date, near_s, warnings)
    return [
        week_offset_s + WEEK_S * (tile.seconds < first_s).astype(float)
        if offset_s is None
        else np.full(len(tile.seconds), float(offset_s))
        for tile, offset_s in zip(tiles, known, strict=True)
    ]


def _absolute_offset_s(tile: TileTimes, date: datetime.date | None) -> int | None:
    """None for seconds of a week."""
    header, time_s = tile.header, tile.typical_s

    def from_gps(base_s: int) -> int:
        return base_s + GPS_EPOCH_S - leap_seconds(time_s + base_s)

    if header.version.minor >= 5 and header.global_encoding.value & _TIME_OFFSET_FLAG:
        return from_gps(header.gps_time_offset * 10**6)
    adjusted_s, says_adjusted = from_gps(ADJUSTMENT_S), bool(header.global_encoding.gps_time_type)
    made = header.creation_date
    day = date or (made if made and made.year > 1990 else datetime.date.today())
    # Some units count on past the end of the week. Adjusted time was this small in September 2011.
    if -DAY_S < time_s < WEEK_S + DAY_S:
        near = abs(time_s + adjusted_s - _noon_s(day)) < (2 if date else 180) * DAY_S
        return adjusted_s if says_adjusted and near else None
    if time_s < MIN_FULL_GPS_S or (says_adjusted and time_s < ADJUSTMENT_S):
        return adjusted_s
    # Adjusted, full GPS and Unix time lie decades apart, so even a rough date tells them apart.
    # Files are often rewritten years after the flight, so today's date is a safer bound for
    # adjusted time than the file's.
    if not date and time_s + adjusted_s < _noon_s(datetime.date.today()) + DAY_S:
        return adjusted_s
    return min((adjusted_s, from_gps(0), 0), key=lambda by_s: abs(time_s + by_s - _noon_s(day)))


def _first_of_week_s(seconds: Floats) -> float:
    """Where the flight begins: after the longest pause, if it runs over the end of the week."""
    ordered = np.unique(seconds)
    pauses_s = np.diff(ordered, prepend=ordered[0])
    rolled_over = pauses_s.max() > WEEK_S - DAY_S
    return float(ordered[pauses_s.argmax() if rolled_over else 0])


def _week_offset_s(
    first_s: float, date: datetime.date | None, near_s: float | None, warnings: list[str]
) -> int:
    if date and (near_s is None or abs(near_s - _noon_s(date)) > 1.5 * DAY_S):
        near_s = _noon_s(date)
    if near_s is None:
        warnings.append(
            "the points' times are seconds of an unknown GPS week, so they count from 1980-01-06; "
            "give --date to set the week"
        )
        return GPS_EPOCH_S
    week = round((near_s - GPS_EPOCH_S - first_s) / WEEK_S)
    # Local dates differ from UTC's by up to 14 hours.
    fits = abs(GPS_EPOCH_S + week * WEEK_S + first_s - near_s) < 1.1 * DAY_S
    week = week if fits else int(near_s - GPS_EPOCH_S) // WEEK_S
    offset_s = GPS_EPOCH_S + week * WEEK_S - leap_seconds(week * WEEK_S + first_s)
    if date and not fits:
        day = to_iso(round(offset_s + first_s) * SECOND_NS)[:10]
        warnings.append(f"by their GPS week time the points are of {day}, not of {date}")
    return offset_s


def _noon_s(day: datetime.date) -> float:
    return from_datetime(datetime.datetime.combine(day, datetime.time(12))) / SECOND_NS
