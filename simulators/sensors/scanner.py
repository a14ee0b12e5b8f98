"""The laser scanner. Stretch and shear are nowhere computed: they follow from each pulse's time."""

from functools import lru_cache

import cv2
import numpy as np
from scipy.spatial import KDTree

from shared.arrays import Floats
from shared.errors import InputError
from shared.messages import Echoes, LidarPacket, LidarPoints, PointBatch
from shared.timescale import SECOND_NS
from simulators.sensors.aircraft import Aircraft
from simulators.sensors.camera import MAX_OFF_NADIR_DEG
from simulators.sensors.casting import Hits, Moves, cast, cast_at_vehicles
from simulators.sensors.looks import looks_for
from simulators.sensors.patterns import PATTERNS, beams
from simulators.sensors.receiver import receive
from simulators.site import Site
from simulators.specs import Lidar
from simulators.vehicles import States
from simulators.world.dice import Dice
from simulators.world.stance import axles_m, stand
from simulators.world.tiles import LASER_LAYERS
from simulators.world.world import TALLEST_M, World

_PIXEL_M = 0.2  # of the standing world; vehicles are exact
_LEVER_ARM_M, _BORESIGHT_DEG = (-0.7, -0.2, 0.8), (-0.25, 0.15, 0.3)
_MAX_PULSES_S = 1_000_000
_VEHICLE_REACH_M = 28.0  # half the longest lorry, its way in one packet, and one cell's diagonal
_OUTLINE_CELL_M = 8.0
_RESPONSES = 0.45, 1.0  # some scanners report the light itself, and others compress it
# Of a footprint's diameter: this far each way, two rays have the spread of a Gaussian beam.
_HALF_OFFSET = 0.35


class SimulatedScanner:
    def __init__(
        self, spec: Lidar, aircraft: Aircraft, world: World, site: Site, dice: Dice
    ) -> None:
        self._spec, self._aircraft, self._world, self._site = spec, aircraft, world, site
        self._pattern, self._dice = PATTERNS[spec.pattern](spec, aircraft.spec), dice
        if np.degrees(self._pattern.half_rad) > MAX_OFF_NADIR_DEG:
            raise InputError(
                f"lidar.swath_m = {spec.swath_m:g} is too wide for platform.height_m = "
                f"{aircraft.spec.height_m:g}; fly higher or narrow the swath"
            )
        if self._pattern.rate_hz > _MAX_PULSES_S:
            raise InputError(
                f"lidar.points_m2 = {spec.points_m2:g} needs {self._pattern.rate_hz:,.0f} pulses a "
                f"second, and the limit is {_MAX_PULSES_S:,}; lower it, the swath or the speed"
            )
        self._true, self._believed = aircraft.mounted("lidar", _LEVER_ARM_M, _BORESIGHT_DEG)
        self._response = dice.generator("scanner").uniform(*_RESPONSES)
        self._viewer = world.viewer(_PIXEL_M, LASER_LAYERS)
        self.looks = looks_for(self._pattern, self._true, world)
        self._traffic_at = lru_cache(maxsize=2)(world.traffic.at)

    def scan(self, start_s: float, end_s: float) -> LidarPacket | PointBatch:
        world, fleet = self._world, self._world.traffic.fleet
        start_ns = self._aircraft.time_ns(start_s)
        rng = self._dice.generator("packet", round(1000 * start_s))
        time_s, across_rad, ahead_rad = self._pattern.fire(start_s, end_s)
        origins_m, directions = self._true.rays(time_s, beams(across_rad, ahead_rad))
        land_m = world.relief.meet(origins_m, directions)

        outline_m = self._outline_m(land_m, directions, start_s)
        states = _near(self._traffic_at(start_s), outline_m)
        moves = Moves.between(states, self._traffic_at(end_s), end_s - start_s)
        mosaic = self._viewer.over(np.vstack([outline_m, *axles_m(states, fleet)]))
        stances = stand(states, fleet, world.relief, mosaic)
        self.looks.note((start_s, end_s), states, stances, moves, mosaic)

        rays = self._halves(origins_m, directions, rng)
        hits = cast(mosaic, *rays, np.tile(land_m[:, 2], 2))
        bodies = [world.garage.body(vehicle) for vehicle in states.vehicle.tolist()]
        progress = np.tile((time_s - start_s) / (end_s - start_s), 2)
        cast_at_vehicles(hits, rays, progress, bodies, stances, moves)
        one, other = (
            Hits(*columns)
            for columns in zip(*(np.split(c, 2) for c in vars(hits).values()), strict=True)
        )
        cloud = world.sky.cloud(land_m[:, :2], origins_m[:, :2], start_s)
        pulse, range_m, intensity, last = receive(
            (one, other), (1 - cloud) ** 2, self._spec.range_noise_m, self._response, rng
        )
        columns = time_s[pulse] - start_s, range_m, across_rad[pulse], ahead_rad[pulse], intensity
        after_s, range_m, across_rad, ahead_rad, intensity = (c.astype(np.float32) for c in columns)
        echoes = Echoes(after_s, range_m, across_rad, ahead_rad, intensity, last)
        packet = LidarPacket(start_ns, echoes, self._believed.mount)
        return packet if self._spec.product == "packets" else self._georeference(packet)

    def _georeference(self, packet: LidarPacket) -> PointBatch:
        """By the measured poses, as the aircraft's own software would."""
        echoes = packet.echoes
        start_s = (packet.time_ns - self._aircraft.time_ns(0)) / SECOND_NS
        towards = beams(echoes.across_rad.astype(float), echoes.ahead_rad.astype(float))
        origins_m, directions = self._believed.rays(start_s + echoes.after_s.astype(float), towards)
        x_m, y_m, z_m = (origins_m + directions * echoes.range_m[:, None]).T
        east_m, north_m = self._site.origin_m
        points = LidarPoints(
            x_m + east_m,
            y_m + north_m,
            z_m.astype(np.float32),
            echoes.after_s,
            echoes.intensity,
            echoes.last,
        )
        return PointBatch(packet.time_ns, self._site.crs, points, "ellipsoid")

    def _outline_m(self, land_m: Floats, directions: Floats, time_s: float) -> Floats:
        """Points spread over what a packet's rays and the looks' lines pass, high up and low."""
        eye_m, along_locus = self.looks.lines(time_s)
        xy_m = (land_m[:, :2] - eye_m[:2]).astype(np.float32)
        cols, rows = np.floor(xy_m.T / _OUTLINE_CELL_M).astype(np.int32)
        some = np.unique((cols << 16) + rows, return_index=True)[1]
        if len(some):
            some = np.r_[some, cv2.convexHull(xy_m, returnPoints=False).ravel()]
        low_m = np.vstack([land_m[some], self._world.relief.meet(eye_m, along_locus)])
        directions = np.vstack([directions[some], along_locus])
        return np.vstack([low_m, low_m + directions * TALLEST_M / directions[:, 2:]])[:, :2]

    def _halves(
        self, origins_m: Floats, directions: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Two parallel rays for each pulse, on opposite sides of its footprint."""
        turn_rad = rng.uniform(0, np.pi, len(origins_m))
        aside = np.column_stack([np.cos(turn_rad), np.sin(turn_rad), np.zeros(len(turn_rad))])
        aside -= directions * (aside * directions).sum(axis=1, keepdims=True)
        aside_m = _HALF_OFFSET * self._spec.footprint_m * aside
        return np.vstack([origins_m + aside_m, origins_m - aside_m]), np.tile(directions, (2, 1))


def _near(states: States, outline_m: Floats) -> States:
    gaps_m, _ = KDTree(outline_m).query(states.xy_m, distance_upper_bound=_VEHICLE_REACH_M)
    return states.take(np.isfinite(gaps_m))
