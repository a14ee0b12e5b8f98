"""Flies the platform along its course, and reports that flight with a navigation unit's errors."""

import math

import numpy as np
from pyproj import Proj
from scipy.ndimage import gaussian_filter1d

from shared.arrays import Floats
from shared.coordinates import WGS84, bearings_rad, left_of, transform
from shared.errors import InputError
from shared.messages import Navigation
from shared.rig import Mount, Poses, Triple
from shared.timescale import SECOND_NS
from simulators.sensors.track import Pointing, Track
from simulators.site import Site
from simulators.specs import Platform
from simulators.world.dice import Dice
from simulators.world.relief import Relief
from simulators.world.ways import chainage_m
from simulators.world.world import TALLEST_M

POSE_RATE_HZ = 50
_ROUNDING_S = 2.0  # a pilot cuts the route's corners by about this much flying
_PATH_STEP_M = 4.0
# Deviations of position (m) and of roll, pitch and yaw (degrees), and the periods of that motion.
_SWAY = {
    "aircraft": ((1.5, 1.5, 1.2), (0.9, 0.4, 0.7), (4.0, 20.0)),
    "drone": ((0.25, 0.25, 0.15), (0.4, 0.4, 0.5), (2.5, 14.0)),
}
_POSITION_SLOWNESS = 2.5  # the position sways this much slower than the attitude
_DRIFT_PERIODS_S, _JITTER_PERIODS_S = (40.0, 400.0), (0.15, 0.9)
_POSITION_JITTER, _ATTITUDE_JITTER = 0.04, 0.1  # as shares of the drift
_YAW_ERROR = 2.5  # times that of roll and pitch, which gravity helps to find
_WAVES = 5
_DRONE_SIZE = 0.2  # of an aircraft's, for lever arms


class Aircraft:
    def __init__(
        self,
        spec: Platform,
        site: Site,
        route_m: Floats,
        relief: Relief,
        start_ns: int,
        duration_s: float,
        dice: Dice,
    ) -> None:
        self.spec, self._site, self._start_ns, self._dice = spec, site, start_ns, dice
        self._projection = Proj(site.crs)
        time_s = np.arange(-1, math.ceil((duration_s + 0.5) * POSE_RATE_HZ)) / POSE_RATE_HZ
        xy_m, heading_rad = _course(spec, route_m, time_s - duration_s / 2)
        land_m = relief.height_m(xy_m)
        level_m = land_m.mean() + spec.height_m
        if level_m - land_m.max() < TALLEST_M:
            raise InputError(
                f"platform.height_m = {spec.height_m:g} does not clear the hills and trees; "
                "fly higher or lower landscape.relief_m"
            )
        sway_m, sway_deg, periods_s = _SWAY[spec.kind]
        rng = dice.generator("sway")
        position_m = np.vstack([xy_m.T, np.full(len(time_s), level_m)])
        position_m += spec.turbulence * _waves(time_s / _POSITION_SLOWNESS, sway_m, periods_s, rng)
        attitude_rad = spec.turbulence * np.radians(_waves(time_s, sway_deg, periods_s, rng))
        attitude_rad[2] += heading_rad + math.radians(spec.crab_deg)
        factors = self._projection.get_factors(*self._lon_lat(xy_m[[len(xy_m) // 2]])[:, 0])
        self.true = Track(time_s, position_m, attitude_rad, factors.meridional_scale)
        self.measured = self._as_measured(self.true)

    def mounted(
        self, sensor: str, lever_arm_m: Triple, boresight_deg: Triple
    ) -> tuple[Pointing, Pointing]:
        """A sensor's true pointing, and the one that the aircraft believes."""
        size = _DRONE_SIZE if self.spec.kind == "drone" else 1.0
        ahead_m, right_m, down_m = (size * arm_m for arm_m in lever_arm_m)
        mount = Mount((ahead_m, right_m, down_m), boresight_deg)
        # The two sensors err a quarter to a half turn apart, so their errors never agree by luck.
        first, apart = self._dice.generator("boresight").uniform((0, 0.25), (1, 0.5))
        bearing = 2 * math.pi * (first + apart * (sensor == "lidar"))
        error_rad = math.radians(self.spec.boresight_error_deg)
        yaw = float(self._dice.generator(f"{sensor} yaw").normal())
        misalignment = error_rad * math.cos(bearing), error_rad * math.sin(bearing), error_rad * yaw
        return Pointing(self.true, mount, misalignment), Pointing(self.measured, mount)

    def time_ns(self, time_s: float) -> int:
        return self._start_ns + round(time_s * SECOND_NS)

    def navigation(self, first: int, last: int) -> Navigation:
        """The poses with these numbers and those between. Pose 0 is at the flight's start."""
        rows = slice(first + 1, last + 2)
        position_m = self.measured.position_m[:, rows]
        roll_deg, pitch_deg, yaw_deg = np.degrees(self.measured.attitude_rad[:, rows])
        lon, lat = self._lon_lat(position_m[:2].T)
        yaw_deg = (yaw_deg + self._projection.get_factors(lon, lat).meridian_convergence) % 360
        time_ns = self._start_ns + np.arange(first, last + 1) * (SECOND_NS // POSE_RATE_HZ)
        poses = Poses(time_ns, lon, lat, position_m[2].copy(), roll_deg, pitch_deg, yaw_deg)
        return Navigation(int(time_ns[-1]), poses, "ellipsoid")

    def _lon_lat(self, xy_m: Floats) -> Floats:
        return np.ascontiguousarray(transform(xy_m + self._site.origin_m, self._site.crs, WGS84).T)

    def _as_measured(self, true: Track) -> Track:
        rng = self._dice.generator("navigation")

        def error(sds: Triple, jitter: float) -> Floats:
            drift = _waves(true.time_s, sds, _DRIFT_PERIODS_S, rng)
            return drift + jitter * _waves(true.time_s, sds, _JITTER_PERIODS_S, rng)

        position_m = self.spec.position_error_m * error((1, 1, 1), _POSITION_JITTER)
        attitude_deg = self.spec.attitude_error_deg * error((1, 1, _YAW_ERROR), _ATTITUDE_JITTER)
        attitude_rad = true.attitude_rad + np.radians(attitude_deg)
        return Track(true.time_s, true.position_m + position_m, attitude_rad, true.grid_scale)


def _waves(
    time_s: Floats, sds: Triple, periods_s: tuple[float, float], rng: np.random.Generator
) -> Floats:
    """Three smooth random curves with these deviations."""
    periods = np.geomspace(*periods_s, _WAVES) * rng.uniform(0.85, 1.15, (3, _WAVES))
    phases = rng.random((3, _WAVES, 1))
    curves = np.sin(2 * np.pi * (time_s / periods[..., None] + phases)).sum(axis=1)
    return np.asarray(np.array(sds)[:, None] * math.sqrt(2 / _WAVES) * curves)


def _course(spec: Platform, route_m: Floats, from_half_time_s: Floats) -> tuple[Floats, Floats]:
    """The planned places, and the direction of flight at each."""
    route_m = route_m[np.r_[True, np.diff(route_m, axis=0).any(axis=1)]]
    along_m = chainage_m(route_m)
    over_m = along_m[-1] / 2 if spec.over_m is None else spec.over_m
    if over_m > along_m[-1]:
        raise InputError(
            f"platform.over_m = {over_m:g} is past the route's end; give at most {along_m[-1]:.0f}"
        )
    flown_m = (spec.course != "hover") * spec.speed_mps * from_half_time_s
    follows = spec.course in ("along", "against")
    rounding_m = _ROUNDING_S * spec.speed_mps if follows else _PATH_STEP_M
    reach = math.ceil((2 * np.abs(flown_m).max() + 5 * rounding_m) / _PATH_STEP_M) + 2
    wanted_m = over_m + _PATH_STEP_M * np.arange(-reach, reach + 1)
    path_m = gaussian_filter1d(_continued(route_m, wanted_m), rounding_m / _PATH_STEP_M, axis=0)
    ahead = np.gradient(path_m, axis=0)
    ahead /= np.maximum(np.linalg.norm(ahead, axis=1, keepdims=True), 1e-9)
    path_m += spec.left_m * left_of(ahead)
    if not follows:
        way = left_of(ahead[reach]) if spec.course == "across" else ahead[reach]
        return path_m[reach] + np.outer(flown_m, way), np.full(len(flown_m), bearings_rad(way))
    against = spec.course == "against"
    on_path_m = chainage_m(path_m)
    at_m = on_path_m[reach] + (-flown_m if against else flown_m)
    columns = *path_m.T, np.unwrap(bearings_rad(ahead)) + math.pi * against
    x_m, y_m, heading_rad = (np.interp(at_m, on_path_m, column) for column in columns)
    return np.column_stack([x_m, y_m]), heading_rad


def _continued(line_m: Floats, wanted_m: Floats) -> Floats:
    """Points at these distances along a line, which runs on straight beyond its ends."""
    along_m = chainage_m(line_m)
    leg = np.searchsorted(along_m[1:-1], wanted_m)
    share = (wanted_m - along_m[leg]) / np.diff(along_m)[leg]
    return np.asarray(line_m[leg] + share[:, None] * np.diff(line_m, axis=0)[leg])
