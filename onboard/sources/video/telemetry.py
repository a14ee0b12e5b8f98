"""What a subtitle file, a flight log or KLV says of a camera's way, in one form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from shared.arrays import Bools, Floats
from shared.columns import Columns, FloatColumn
from shared.coordinates import EARTH_RADIUS_M
from shared.errors import InputError
from shared.rig import HeightDatum

FOOT_M = 0.3048
DEGREE_M = float(np.radians(EARTH_RADIUS_M))
# Equivalent focal lengths go by the diagonal, and video takes the whole width of a 4:3 sensor.
FILM_WIDTH_MM = 34.6
# A fix has jumped if it is further from the last than noise and this speed explain. A faster
# aircraft is allowed a multiple of its usual speed.
JUMP_NOISE_M = 20.0
MAX_DRONE_SPEED_MPS = 40.0
USUAL_SPEED_FACTOR = 3.0
MIN_STEPS_FOR_USUAL_SPEED = 10
# No receiver updates more slowly, so a position that is repeated for longer has been confirmed.
MAX_FIX_AGE_S = 1.0


@dataclass(frozen=True, eq=False)
class Fixes(Columns):
    """NaN is unknown. The angles are the camera's, and all zero is straight down, top north."""

    time_s: FloatColumn
    lon: FloatColumn
    lat: FloatColumn
    above_takeoff_m: FloatColumn
    altitude_m: FloatColumn
    roll_deg: FloatColumn
    pitch_deg: FloatColumn
    yaw_deg: FloatColumn
    focal_widths: FloatColumn  # the focal length over the picture's longer side
    ground_m: FloatColumn  # the altitude of the ground in the middle of the picture
    ground_lon: FloatColumn
    ground_lat: FloatColumn


@dataclass(frozen=True, eq=False)
class Telemetry:
    name: str  # of the file
    kind: str  # for people: "DJI subtitles", "flight log" or "MISB ST 0601"
    fixes: Fixes  # at least one, in the order of time
    start_ns: int | None = None  # the clock at `time_s` 0
    utc: bool = False  # False: the clock has no zone
    datum: HeightDatum | None = None  # of `altitude_m`; None if it is only a barometer's
    timed: bool = True  # False: `time_s` only counts the rows
    # Of a log: when the camera was recording. None: `time_s` is the video's own time.
    recordings_s: tuple[tuple[float, float], ...] | None = None
    warnings: tuple[str, ...] = ()

    @property
    def lacking(self) -> list[str]:
        """What placing the frames needs and this does not give."""
        fixes = self.fixes
        has = {
            "times": self.timed,
            "height above the ground": known(fixes.above_takeoff_m) or known(fixes.ground_m),
            "tilt": known(fixes.pitch_deg),
            "heading": known(fixes.yaw_deg),
            "focal length": known(fixes.focal_widths),
        }
        return [what for what, present in has.items() if not present]


def known(column: Floats) -> bool:
    return bool(np.isfinite(column).any())


def column_of(rows: Sequence[Mapping[str, float]], key: str) -> Floats:
    return np.array([row.get(key, np.nan) for row in rows], float)


def offsets_m(lon: Floats, lat: Floats) -> Floats:
    """East and north of the first, near enough for judging a track."""
    east = ((lon - lon[0] + 180) % 360 - 180) * np.cos(np.radians(np.median(lat)))
    return np.column_stack([east, lat - lat[0]]) * DEGREE_M


def camera_angles(pointing: Rotation) -> dict[str, Floats]:
    """From a turn of axes whose forward is the line of sight, as gimbals state it."""
    looking_down = pointing * Rotation.from_euler("Y", 90, degrees=True)
    matrix = looking_down.as_matrix().reshape(-1, 3, 3)
    return {
        "roll_deg": np.degrees(np.arctan2(matrix[:, 2, 1], matrix[:, 2, 2])),
        "pitch_deg": np.degrees(np.arcsin(np.clip(-matrix[:, 2, 0], -1, 1))),
        "yaw_deg": np.degrees(np.arctan2(matrix[:, 1, 0], matrix[:, 0, 0])),
    }


def turn(yaw_deg: Floats, pitch_deg: Floats, roll_deg: Floats) -> Rotation:
    """An unknown angle counts as zero."""
    angles = np.nan_to_num(np.column_stack([yaw_deg, pitch_deg, roll_deg]))
    return Rotation.from_euler("ZYX", angles, degrees=True)


def gimbal_angles(yaw_deg: Floats, pitch_deg: Floats, roll_deg: Floats) -> dict[str, Floats]:
    """A gimbal's pitch is -90 straight down. Some aircraft fill the angles with zeros."""
    if not np.nan_to_num(np.r_[yaw_deg, pitch_deg, roll_deg]).any():
        return {}
    angles = camera_angles(turn(yaw_deg, np.nan_to_num(pitch_deg, nan=-90), roll_deg))
    angles["yaw_deg"][np.isnan(yaw_deg)] = np.nan
    angles["roll_deg"][np.isnan(pitch_deg)] = angles["pitch_deg"][np.isnan(pitch_deg)] = np.nan
    return angles


def sound_fixes(name: str, columns: Mapping[str, Floats], warnings: list[str]) -> Fixes:
    """Without those that are null or jump, which a warning counts. Raises if none is left."""
    unknown = np.full(len(columns["time_s"]), np.nan)
    fixes = Fixes(*(columns.get(field.name, unknown) for field in fields(Fixes)))
    if not (known(fixes.lon) and known(fixes.lat)):
        raise InputError(f"{name} has no GPS position in any of its {len(fixes)} records")
    # A receiver without a fix reports latitude and longitude 0.
    valid = (abs(fixes.lon) <= 180) & (abs(fixes.lat) <= 90) & np.isfinite(fixes.time_s)
    valid &= (fixes.lon != 0) | (fixes.lat != 0)
    if not valid.any():
        raise InputError(
            f"{name} has no GPS fix: all of its {len(fixes)} positions are null or out of range"
        )
    rows = np.flatnonzero(valid)
    fixes = fixes.take(rows[np.unique(fixes.time_s[rows], return_index=True)[1]])
    steady = _steady(fixes.time_s, offsets_m(fixes.lon, fixes.lat))
    causes = {"were null or incomplete": (~valid).sum(), "jumped off the track": (~steady).sum()}
    if counted := [f"{count} that {cause}" for cause, count in causes.items() if count]:
        warnings.append(f"fixes of {name} were rejected: {', '.join(counted)}")
    return fixes.take(steady)


def _steady(time_s: Floats, xy_m: Floats) -> Bools:
    """The longest stretch without a jump, and those that can be reached from it."""
    step_m = np.linalg.norm(np.diff(xy_m, axis=0), axis=1)
    fresh = np.r_[True, step_m > 0]
    since_s = np.maximum.accumulate(np.where(fresh, time_s, -np.inf))
    fixed_s = np.maximum(since_s, time_s - MAX_FIX_AGE_S)
    elapsed_s = time_s[1:] - fixed_s[:-1]
    speeds_mps = (step_m / elapsed_s)[fresh[1:]]
    usual_mps = np.median(speeds_mps) if len(speeds_mps) >= MIN_STEPS_FOR_USUAL_SPEED else 0.0
    limit_mps = max(MAX_DRONE_SPEED_MPS, USUAL_SPEED_FACTOR * float(usual_mps))

    def joins(before: int, after: int) -> bool:
        reach_m = JUMP_NOISE_M + limit_mps * (time_s[after] - fixed_s[before])
        return bool(np.linalg.norm(xy_m[after] - xy_m[before]) <= reach_m)

    jumps = np.flatnonzero(step_m > JUMP_NOISE_M + limit_mps * elapsed_s) + 1
    stretches = list(pairwise([0, *jumps, len(time_s)]))
    longest = int(np.argmax(np.diff(stretches)))
    steady = np.zeros(len(time_s), bool)
    first, end = stretches[longest]
    steady[first:end] = True
    for start, stop in stretches[longest + 1 :]:
        if joins(end - 1, start):
            steady[start:stop], end = True, stop
    for start, stop in reversed(stretches[:longest]):
        if joins(stop - 1, first):
            steady[start:stop], first = True, start
    return steady
