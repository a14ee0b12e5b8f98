"""A simulated camera flight along a motorway: free flow eastbound, a slow queue westbound."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from shared.arrays import Floats
from shared.coordinates import project
from shared.errors import InputError
from shared.messages import (
    CameraFrame,
    FlightEnd,
    FlightStart,
    RoadMap,
    SensorMessage,
)
from shared.rig import Georeference
from shared.timescale import SECOND_NS, from_datetime
from simulators.scene.camera import Camera, placed
from simulators.scene.ground import Ground
from simulators.scene.layout import Alignment
from simulators.scene.texture import Dice
from simulators.scene.traffic import Traffic, roads
from simulators.truth import TrueVehicle

NAME = "Simulated motorway"
CRS = "EPSG:32632"
DEFAULT_START_NS = from_datetime(datetime(2025, 6, 17, 8, 30))
_ORIGIN_M = np.array([612_000.0, 5_338_000.0])  # farmland in Swabia, where no motorway runs
_ROAD_BEYOND_VIEW_M = 100.0
# How far the aircraft strays from its line, and its camera from level exposure.
_SWAY_M, _YAW_RAD, _GAIN_SWING = 5.0, math.radians(2.5), 0.12
# Of the georeferencing error, the part that a wrong heading adds at a frame's corner.
_TURN_SHARE = 0.3


class MotorwayFlight:
    """The same arguments give the same bytes. Only `messages` is for onboard code to see.

    `size_px` is width and height, with the width along the flight. `georeference_error_m` is the
    root mean square distance by which a frame's stated centre is off, anew in every frame.
    """

    def __init__(
        self,
        seed: int = 0,
        duration_s: float = 40.0,
        start_ns: int = DEFAULT_START_NS,
        *,
        size_px: tuple[int, int] = (1600, 1000),
        gsd_m: float = 0.2,
        fps: float = 2.0,
        platform_mps: float = 45.0,
        georeference_error_m: float = 0.4,
    ) -> None:
        positive = {"duration_s": duration_s, "size_px": min(size_px), "gsd_m": gsd_m, "fps": fps}
        others = {
            "seed": seed,
            "platform_mps": platform_mps,
            "georeference_error_m": georeference_error_m,
        }
        for name, value in (positive | others).items():
            if not 0 <= value < math.inf or (value == 0 and name in positive):
                least = "above 0" if name in positive else "of 0 or more"
                raise InputError(f"a simulated flight needs a {name} {least}, not {value}")
        self._seed, self._size_px, self._gsd_m = seed, size_px, gsd_m
        self._platform_mps, self._error_m = platform_mps, georeference_error_m
        self._dice = Dice(seed)
        self._half_diagonal_m = math.hypot(*size_px) * gsd_m / 2
        margin_m = 1.2 * self._half_diagonal_m + _ROAD_BEYOND_VIEW_M
        self._alignment = Alignment(-margin_m, platform_mps * duration_s + margin_m)
        self._traffic = Traffic(self._alignment, duration_s, np.random.default_rng(seed))
        self.start_ns = start_ns
        count = max(1, math.ceil(round(duration_s * fps, 6)))
        self.frame_times_ns = [start_ns + round(index * SECOND_NS / fps) for index in range(count)]
        self.road_map = RoadMap(roads(self._alignment, _ORIGIN_M), CRS, NAME)

    def messages(self) -> Iterator[SensorMessage]:
        """A frame is rendered when it is asked for."""
        yield FlightStart(NAME, simulated=True, roads=self.road_map)
        ground = Ground(self._alignment, self._gsd_m, self._seed)
        camera = Camera(ground, self._size_px, self._gsd_m, self._seed)
        for index, time_ns in enumerate(self.frame_times_ns):
            time_s = self._elapsed_s(time_ns)
            rng = np.random.default_rng([self._seed, index, 1])
            centre_m, bearing_rad = self._pose(time_s)
            gain = 1 + _GAIN_SWING * self._wander("exposure", time_s / 3) + rng.normal(0, 0.015)
            world_from_pixel = placed(centre_m, bearing_rad, self._size_px, self._gsd_m)
            georeference = self._stated(centre_m, bearing_rad, rng)
            image = camera.expose(world_from_pixel, self._traffic.at(time_s), gain, rng)
            yield CameraFrame(time_ns, f"{index + 1:05d}.jpg", image, georeference)
        yield FlightEnd()

    def truth(self, time_ns: int) -> list[TrueVehicle]:
        """Every vehicle on the mapped road or parked beside it, in view or not, in `CRS`."""
        east_m, north_m = _ORIGIN_M.tolist()
        return [
            replace(vehicle, x_m=vehicle.x_m + east_m, y_m=vehicle.y_m + north_m)
            for vehicle in self._traffic.at(self._elapsed_s(time_ns))
        ]

    def world_from_pixel(self, time_ns: int) -> Floats:
        """The true georeference, as a 3 x 3 matrix."""
        centre_m, bearing_rad = self._pose(self._elapsed_s(time_ns))
        return placed(centre_m + _ORIGIN_M, bearing_rad, self._size_px, self._gsd_m)

    def footprint(self, time_ns: int) -> Floats:
        """The four corners of the ground that is truly in view."""
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * self._size_px - 0.5
        return project(self.world_from_pixel(time_ns), corners)

    def _elapsed_s(self, time_ns: int) -> float:
        return (time_ns - self.start_ns) / SECOND_NS

    def _wander(self, purpose: str, position: float) -> float:
        return float(self._dice.wander(purpose, np.asarray(position)))

    def _pose(self, time_s: float) -> tuple[Floats, float]:
        along_m = np.asarray(self._platform_mps * time_s)
        centre_m = self._alignment.at(along_m, _SWAY_M * self._wander("sway", time_s / 9))
        yaw_rad = _YAW_RAD * self._wander("yaw", time_s / 6)
        return centre_m, float(self._alignment.bearing_rad(along_m)) + yaw_rad

    def _stated(
        self, centre_m: Floats, bearing_rad: float, rng: np.random.Generator
    ) -> Georeference:
        """The georeference that the aircraft's navigation reports."""
        shift_m = rng.normal(0, self._error_m / math.sqrt(2), 2)
        turn_rad = rng.normal(0, _TURN_SHARE * self._error_m / self._half_diagonal_m)
        matrix = placed(
            _ORIGIN_M + centre_m + shift_m, bearing_rad + turn_rad, self._size_px, self._gsd_m
        )
        a, b, c, d, e, f = matrix[:2].ravel().tolist()
        return Georeference(CRS, (a, b, c, d, e, f))
