"""The camera chain: frames in, vehicles on the ground out."""

from dataclasses import replace

import shapely

from onboard.camera.corridor import road_corridor
from onboard.camera.detector import Detector
from onboard.camera.locator import Locator
from onboard.camera.masks import still_and_road
from onboard.camera.ortho import Ortho
from onboard.camera.picture import develop
from onboard.camera.placement import pixel_size_m, working_crs
from onboard.camera.rectifier import Rectifier, is_raw
from onboard.camera.registration import Features, make_reference
from onboard.camera.search import find_vehicles
from onboard.navigation.flights import SensorChain, SensorFlight
from onboard.navigation.poses import PoseBuffer
from shared.arrays import Floats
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


class CameraChain(SensorChain):
    """Splits the stream of frames into flights, and gives a view of each frame."""

    def __init__(
        self, detector: Detector, threshold: float | None = None, roads: RoadMap | None = None
    ) -> None:
        super().__init__("camera", roads)
        self._detector = detector
        self._threshold = threshold or detector.threshold

    def _begin(self, start: FlightStart, poses: PoseBuffer) -> SensorFlight:
        return _CameraFlight(self._detector, self._threshold, start, poses)


class _CameraFlight:
    def __init__(
        self, detector: Detector, threshold: float, start: FlightStart, poses: PoseBuffer
    ) -> None:
        self._detector = detector
        self._threshold = threshold
        self._road_map = start.roads
        self._poses = poses
        self._roads: RoadNetwork | None = None
        self._locator: Locator | None = None
        self._last: CameraView | None = None
        self._stray: CameraView | None = None  # held back until the next frame has been located
        self._viewpoint_m: Floats | None = None  # of the frame that the next is compared with
        self._skipped = 0
        self._notices = Notices()
        self._stopwatch = Stopwatch()
        self._rectifier = Rectifier(poses, start.terrain, self._notices.warn)

    def step(self, message: SensorMessage) -> list[FusionInput]:
        return [view for frame in self._rectifier.due(message) for view in self._look(frame)]

    def _look(self, frame: CameraFrame) -> list[CameraView]:
        try:
            ortho = self._rectified(frame) if is_raw(frame) else None
            frame = replace(ortho.frame, tie_sd_m=frame.tie_sd_m) if ortho else frame
            with self._stopwatch.stage("decode"):
                crs = self._crs_for(frame)
                picture = develop(frame, pixel_size_m(frame, crs), self._detector.gsd_m)
                picture = replace(picture, outline=ortho.outline) if ortho else picture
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
            parallax = self._parallax(ortho) if ortho and frame.tie_sd_m is not None else None
            min_score = WEAK_SHARE * self._threshold
            vehicles = find_vehicles(
                self._detector, picture, fix.placement, area, min_score, fix.previous, parallax
            )
        if fix.key:
            with self._stopwatch.stage("register"):
                masks = still_and_road(picture, fix.placement.world_from_pixel, vehicles, corridor)
                locator.remember(fix, make_reference(features, *masks))
            self._viewpoint_m = ortho.camera.place_m if ortho else None

        vehicles = ortho.as_seen(vehicles) if ortho else vehicles
        views = self._release_stray(spoilt=fix.after_spoilt)
        self._last = CameraView(
            frame.time_ns, frame.name, crs, fix.footprint_m, vehicles, self._threshold, fix.sd_m
        )
        if fix.stray:
            self._stray = self._last
            return views
        return [*views, self._last]

    def finish(self, end: FlightEnd) -> list[FusionInput]:
        views = [view for frame in self._rectifier.rest() for view in self._look(frame)]
        views += self._release_stray(spoilt=False)
        for warning in self._poses.warnings():
            self._notices.warn(warning)
        end = replace(
            end,
            warnings=end.warnings + self._notices.all(),
            frames_skipped=end.frames_skipped + self._skipped,
            stage_seconds=end.stage_seconds | self._stopwatch.seconds,
        )
        return [*views, end]

    def _rectified(self, frame: CameraFrame) -> Ortho:
        with self._stopwatch.stage("rectify"):
            crs = self._last.crs if self._last else None
            return self._rectifier.rectify(frame, crs, self._detector.gsd_m)

    def _parallax(self, ortho: Ortho) -> Floats | None:
        if self._viewpoint_m is None:
            return None
        place_m = ortho.camera.place_m
        above_m = place_m[2] - ortho.ground.height_m(place_m[None, :2])
        parallax: Floats = (place_m - self._viewpoint_m)[:2] / above_m
        return parallax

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
