"""The LiDAR chain: packets or points in, sweeps out."""

from dataclasses import replace
from typing import TYPE_CHECKING

from onboard.lidar.georeference import PointPlacer
from onboard.navigation.flights import SensorChain, SensorFlight
from onboard.navigation.poses import PoseBuffer
from shared.errors import InputError
from shared.messages import FlightEnd, FlightStart, FusionInput, PointBatch, RoadMap, SensorMessage
from shared.notices import Notices
from shared.roads.network import RoadNetwork
from shared.settings import LidarSettings
from shared.stopwatch import Stopwatch

if TYPE_CHECKING:
    from onboard.lidar.sweeper import Sweeper


class LidarChain(SensorChain):
    def __init__(self, settings: LidarSettings, roads: RoadMap | None = None) -> None:
        super().__init__("lidar", roads)
        self._settings = settings

    def _begin(self, start: FlightStart, poses: PoseBuffer) -> SensorFlight:
        return _LidarFlight(self._settings, start.roads, poses)


class _LidarFlight:
    def __init__(
        self, settings: LidarSettings, road_map: RoadMap | None, poses: PoseBuffer
    ) -> None:
        self._settings = settings
        self._road_map = road_map
        self._placer = PointPlacer(poses)
        self._sweeper: Sweeper | None = None
        self._notices = Notices()
        self._stopwatch = Stopwatch()

    def step(self, message: SensorMessage) -> list[FusionInput]:
        try:
            with self._stopwatch.stage("georeference"):
                batches = self._placer.step(message)
            return self._sweep(batches)
        except InputError as error:
            self._notices.warn(f"skipped LiDAR points: {error}")
            return []

    def finish(self, end: FlightEnd) -> list[FusionInput]:
        sweeps = []
        try:
            with self._stopwatch.stage("georeference"):
                batches = self._placer.finish()
            sweeps = self._sweep(batches)
        except InputError as error:
            self._notices.warn(f"skipped LiDAR points: {error}")
        with self._stopwatch.stage("sweep"):
            sweeps += self._sweeper.finish() if self._sweeper else []
        for warning in [
            *self._placer.warnings(),
            *(self._sweeper.warnings() if self._sweeper else ()),
        ]:
            self._notices.warn(warning)
        end = replace(
            end,
            warnings=end.warnings + self._notices.all(),
            stage_seconds=end.stage_seconds | self._stopwatch.seconds,
        )
        return [*sweeps, end]

    def _sweep(self, batches: list[PointBatch]) -> list[FusionInput]:
        sweeps: list[FusionInput] = []
        for batch in batches:
            self._sweeper = self._sweeper or self._new_sweeper(batch.crs)
            with self._stopwatch.stage("sweep"):
                sweeps += self._sweeper.step(batch)
        return sweeps

    def _new_sweeper(self, crs: str) -> "Sweeper":
        from onboard.lidar.sweeper import Sweeper  # slow to load, and an idle node does without

        roads = RoadNetwork.from_map(self._road_map, crs) if self._road_map else None
        return Sweeper(roads, self._settings)
