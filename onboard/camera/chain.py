"""The camera chain: frames in, vehicles on the ground out."""

from dataclasses import replace

import shapely

from onboard.camera.corridor import road_corridor
from onboard.camera.detector import Detector
from onboard.camera.locator import Locator
from onboard.camera.masks import still_and_road
from onboard.camera.picture import develop
from onboard.camera.placement import pixel_size_m, working_crs
from onboard.camera.registration import Features, make_reference
from onboard.camera.search import find_vehicles
from shared.errors import InputError
from shared.messages import (
    CameraFrame,
    CameraView,
    FlightEnd,
    FlightStart,
    FusionInput,
    RoadMap,
    SensorMessage,
)
from shared.notices import Notices
from shared.roads.network import RoadNetwork
from shared.stopwatch import Stopwatch

# Detections down to this share of the threshold go to the tracker, which may confirm them.
WEAK_SHARE = 0.4


class CameraChain:
    """Splits the stream of frames into flights, and gives a view of each frame."""

    def __init__(
        self, detector: Detector, threshold: float | None = None, roads: RoadMap | None = None
    ) -> None:
        """`roads` serve every flight that brings none of its own."""
        self._detector = detector
        self._threshold = threshold or detector.threshold
        self._default_roads = roads
        self._flight: _CameraFlight | None = None

    def step(self, message: SensorMessage) -> list[FusionInput]:
        if isinstance(message, FlightEnd):
            flight, self._flight = self._flight, None
            return flight.finish(message) if flight else []
        if isinstance(message, FlightStart):
            ended = self.step(FlightEnd())
            start = replace(message, roads=message.roads or self._default_roads)
            self._flight = _CameraFlight(self._detector, self._threshold, start.roads)
            return [*ended, start]
        if self._flight is None:
            return self.step(FlightStart()) + self.step(message)
        return [*self._flight.step(message)]


class _CameraFlight:
    def __init__(self, detector: Detector, threshold: float, road_map: RoadMap | None) -> None:
        self._detector = detector
        self._threshold = threshold
        self._road_map = road_map
        self._roads: RoadNetwork | None = None
        self._locator: Locator | None = None
        self._last: CameraView | None = None
        self._stray: CameraView | None = None  # held back until the next frame has been located
        self._skipped = 0
        self._notices = Notices()
        self._stopwatch = Stopwatch()

    def step(self, frame: CameraFrame) -> list[CameraView]:
        try:
            with self._stopwatch.stage("decode"):
                crs = self._crs_for(frame)
                picture = develop(frame, pixel_size_m(frame, crs), self._detector.gsd_m)
            locator = self._locator or self._begin(crs)
        except InputError as error:
            self._skip(str(error))
            return []
        with self._stopwatch.stage("register"):
            features = Features(picture)
            fix = locator.locate(frame, picture, features)
        with self._stopwatch.stage("detect"):
            footprint = shapely.Polygon(fix.footprint_m).buffer(0)
            corridor = road_corridor(self._roads, footprint) if self._roads else None
            area = footprint if corridor is None else corridor
            min_score = WEAK_SHARE * self._threshold
            vehicles = find_vehicles(
                self._detector, picture, fix.placement, area, min_score, fix.previous
            )
        if fix.key:
            with self._stopwatch.stage("register"):
                masks = still_and_road(picture, fix.placement.world_from_pixel, vehicles, corridor)
                locator.remember(fix, make_reference(features, *masks))

        views = self._release_stray(spoilt=fix.after_spoilt)
        self._last = CameraView(
            frame.time_ns, frame.name, crs, fix.footprint_m, vehicles, self._threshold, fix.sd_m
        )
        if fix.stray:
            self._stray = self._last
            return views
        return [*views, self._last]

    def finish(self, end: FlightEnd) -> list[FusionInput]:
        views = self._release_stray(spoilt=False)
        end = replace(
            end,
            warnings=end.warnings + self._notices.all(),
            frames_skipped=end.frames_skipped + self._skipped,
            stage_seconds=end.stage_seconds | self._stopwatch.seconds,
        )
        return [*views, end]

    def _crs_for(self, frame: CameraFrame) -> str | None:
        """The first usable frame fixes the flight's CRS; later ones must fit it."""
        if self._last is None:
            return working_crs(frame)
        if frame.time_ns <= self._last.time_ns:
            raise InputError(f"{frame.name} is not later than {self._last.frame}")
        if (frame.georeference is None) != (self._last.crs is None):
            raise InputError(f"only one of {frame.name} and {self._last.frame} has a georeference")
        return self._last.crs

    def _begin(self, crs: str | None) -> Locator:
        self._roads = RoadNetwork.from_map(self._road_map, crs) if self._road_map else None
        self._locator = Locator(crs, self._notices)
        return self._locator

    def _release_stray(self, spoilt: bool) -> list[CameraView]:
        stray, self._stray = self._stray, None
        if stray is None:
            return []
        if spoilt:
            self._skip(f"{stray.frame} matches neither frame beside it")
            return []
        self._notices.warn(
            f"{stray.frame} shares no ground with the frame before; it begins a new scene, "
            "laid out east of the earlier ones"
        )
        return [stray]

    def _skip(self, cause: str) -> None:
        self._skipped += 1
        self._notices.warn(f"skipped a frame: {cause}")
