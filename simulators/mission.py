"""One simulated flight over a site and its traffic: what the sensors send, and what they saw."""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from shared.arrays import Floats
from shared.messages import CameraFrame, LidarPacket, Navigation, PointBatch
from shared.rig import Terrain
from simulators.exposure import Exposure
from simulators.sensors.aircraft import POSE_RATE_HZ, Aircraft
from simulators.sensors.camera import SimulatedCamera
from simulators.sensors.scanner import SimulatedScanner
from simulators.site import Site
from simulators.specs import Camera, Landscape, Lidar, Platform
from simulators.vehicles import Traffic
from simulators.world.dice import Dice
from simulators.world.world import World

Record = Navigation | CameraFrame | LidarPacket | PointBatch | Exposure
_TICKS_S = 10  # each has one message of poses and one packet
_POSES_PER_TICK = POSE_RATE_HZ // _TICKS_S
_DEM_MARGIN_M = 150.0


class Mission:
    """The same arguments give the same records."""

    def __init__(
        self,
        site: Site,
        traffic: Traffic,
        route_m: Floats,
        platform: Platform,
        camera: Camera | None,
        lidar: Lidar | None,
        landscape: Landscape,
        seed: int,
        start_ns: int,
        duration_s: float,
    ) -> None:
        dice = Dice(seed)
        self._camera, self._lidar, self._duration_s = camera, lidar, duration_s
        world = World(site, traffic, route_m, landscape, platform.height_m, dice)
        self._aircraft = Aircraft(platform, site, route_m, world.relief, start_ns, duration_s, dice)
        # In the order of `landscape.blocked`.
        self.blocked = tuple(shapely.Polygon(blocked.outline_m) for blocked in world.blocked)

        reach_m = _DEM_MARGIN_M + max(
            math.hypot(camera.width_px, camera.height_px) * camera.gsd_m / 2 if camera else 0,
            math.hypot(lidar.swath_m / 2, platform.height_m / 3) if lidar else 0,
        )
        flown_m = self._aircraft.true.position_m[:2]
        low_m, high_m = np.min(flown_m, axis=1) - reach_m, np.max(flown_m, axis=1) + reach_m
        self.terrain: Terrain = world.relief.terrain(site, low_m, high_m)

        self._carried = self._aircraft, world, site
        self._dice = dice
        self._sensors()  # refuses those that cannot be built before anything is sent

    def records(self) -> Iterator[Record]:
        """A tenth of a second at a time: the poses up to its end, then its packet and its frames.

        An `Exposure` follows the frame or the packets that it describes.
        """
        camera, scanner = self._sensors()
        ticks, frame = math.ceil(round(self._duration_s * _TICKS_S, 6)), 0
        for tick in range(ticks):
            start_s, end_s = tick / _TICKS_S, min((tick + 1) / _TICKS_S, self._duration_s)
            first_pose = tick * _POSES_PER_TICK + 1 if tick else -1
            yield self._aircraft.navigation(first_pose, (tick + 1) * _POSES_PER_TICK)
            if scanner:
                yield scanner.scan(start_s, end_s)
                if (tick + 1) % _TICKS_S == 0 or tick + 1 == ticks:
                    yield from scanner.looks.close(end_s)
            while camera and camera.time_s(frame) < end_s:
                yield from camera.shoot(frame)
                frame += 1

    def _sensors(self) -> tuple[SimulatedCamera | None, SimulatedScanner | None]:
        camera, lidar, dice = self._camera, self._lidar, self._dice
        return (
            SimulatedCamera(camera, *self._carried, self.terrain, dice) if camera else None,
            SimulatedScanner(lidar, *self._carried, dice) if lidar else None,
        )
