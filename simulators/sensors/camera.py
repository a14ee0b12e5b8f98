"""Takes the frames, and notes what each truly showed."""

import math

import cv2
import numpy as np

from shared.arrays import Bools, Floats, Image
from shared.errors import InputError
from shared.messages import CameraFrame
from shared.rig import Georeference, Terrain
from simulators.exposure import Exposure, Glimpses
from simulators.sensors.aircraft import Aircraft
from simulators.sensors.film import Film
from simulators.sensors.optics import Dem, Optics, OrthoView, RawView
from simulators.sensors.scenery import Scenery
from simulators.sensors.vehicle_images import draw_vehicles
from simulators.site import Site
from simulators.specs import Camera
from simulators.vehicles import States
from simulators.world.dice import Dice
from simulators.world.stance import Stances, stand
from simulators.world.tiles import CAMERA_LAYERS
from simulators.world.world import TALLEST_M, World

MAX_OFF_NADIR_DEG = 55.0  # with crab and roll on top, rays still meet the ground nearby
_LEVER_ARM_M = (0.6, 0.15, 0.7)
_BORESIGHT_DEG = {"along": (0.2, -0.3, -89.6), "across": (0.2, -0.3, 0.4)}
_VEHICLE_REACH_M = 25.0  # half the longest lorry, and its shadow
_WEATHER_CELL_M = 3.0
_OPAQUE_CLOUD = 0.6  # a vehicle under more cannot be made out


class SimulatedCamera:
    def __init__(
        self,
        spec: Camera,
        aircraft: Aircraft,
        world: World,
        site: Site,
        terrain: Terrain,
        dice: Dice,
    ) -> None:
        self._spec, self._aircraft, self._world, self._site = spec, aircraft, world, site
        self._true, self._believed = aircraft.mounted(
            "camera", _LEVER_ARM_M, _BORESIGHT_DEG[spec.width_lies]
        )
        self._optics = Optics(spec, aircraft.spec.height_m, self._believed.mount)
        if math.degrees(math.atan(self._optics.corner)) > MAX_OFF_NADIR_DEG:
            raise InputError(
                f"camera.gsd_m = {spec.gsd_m:g} at platform.height_m = {aircraft.spec.height_m:g} "
                f"needs a lens wider than {2 * MAX_OFF_NADIR_DEG:.0f} degrees; fly higher, or give "
                "smaller or fewer pixels"
            )
        self._viewer = world.viewer(spec.gsd_m, CAMERA_LAYERS)
        self._dem, self._film, self._dice = Dem(terrain, site.origin_m), Film(spec, dice), dice

    def time_s(self, number: int) -> float:
        return number / self._spec.rate_hz

    def shoot(self, number: int) -> tuple[CameraFrame, Exposure]:
        world, time_s = self._world, self.time_s(number)
        view = self._view(time_s)
        border = self._optics.border_beams @ view.axes
        border_m, aloft_m = (world.relief.meet(view.eye_m, border, up_m) for up_m in (0, TALLEST_M))
        mosaic = self._viewer.over(np.vstack([border_m, aloft_m])[:, :2])
        states = _near(world.traffic.at(time_s), border_m[:, :2])
        stances = stand(states, world.traffic.fleet, world.relief, mosaic)

        scenery = Scenery(view, mosaic, border_m)
        scene = scenery.ground()
        self._draw(scene, view, states, stances, ~stances.on_bridge)
        cover = scenery.add_top_layer(scene)
        self._draw(scene, view, states, stances, stances.on_bridge)
        rng = self._dice.generator("frame", number)
        image = self._film.expose(scene, *self._weather(view, scenery), time_s, rng)

        frame = self._deliver(image, view, f"{number + 1:06d}.jpg", rng)
        glimpses = self._glimpses(view, states, stances, cover)
        return frame, Exposure("camera", frame.name, time_s, time_s, border_m[:, :2], glimpses)

    def _view(self, time_s: float) -> RawView:
        raw = self._optics, self._true, time_s
        if self._spec.product == "raw":
            return RawView(*raw)
        return OrthoView(raw, self._believed, self._dem, self._spec.gsd_m)

    def _draw(
        self, scene: Image, view: RawView, states: States, stances: Stances, rows: Bools
    ) -> None:
        bodies = [self._world.garage.body(vehicle) for vehicle in states.vehicle[rows].tolist()]
        draw_vehicles(scene, view, bodies, stances.take(rows), self._world.sky, self._spec.gsd_m)

    def _weather(self, view: RawView, scenery: Scenery) -> tuple[Floats, Floats]:
        cols, rows = (math.ceil(px * self._spec.gsd_m / _WEATHER_CELL_M) + 1 for px in view.size_px)
        ground_m, sky = scenery.ground_m((cols, rows)), self._world.sky
        return sky.cloud(ground_m, view.eye_m[:2], view.time_s), sky.shadow(ground_m, view.time_s)

    def _deliver(
        self, image: Image, view: RawView, name: str, rng: np.random.Generator
    ) -> CameraFrame:
        time_ns = self._aircraft.time_ns(view.time_s)
        if not isinstance(view, OrthoView):
            return CameraFrame(time_ns, name, self._film.encode(image), lens=self._optics.lens)
        inside = np.zeros(image.shape[:2], np.uint8)
        cv2.fillPoly(inside, [np.rint(view.border_px).astype(np.int32)], 255)
        error_m = rng.normal(0, self._spec.georeference_error_m, 2)
        east_m, north_m = (self._site.origin_m + view.first_m + error_m).tolist()
        affine = (self._spec.gsd_m, 0.0, east_m, 0.0, -self._spec.gsd_m, north_m)
        data = self._film.encode(cv2.copyTo(image, inside))
        return CameraFrame(time_ns, name, data, Georeference(self._site.crs, affine))

    def _glimpses(self, view: RawView, states: States, stances: Stances, cover: Image) -> Glimpses:
        centres_m = stances.origin_m + stances.size_m * (0, 0, 0.5)
        tops_m = stances.tops_m()
        cols, rows = np.rint(view.pixels(tops_m)).astype(int).T
        covered = cover[rows.clip(0, len(cover) - 1), cols.clip(0, cover.shape[1] - 1)].T > 127
        clear = view.shows(tops_m) & (stances.on_bridge[:, None] | ~covered)
        clear &= self._world.sky.cloud(tops_m[..., :2], view.eye_m[:2], view.time_s) < _OPAQUE_CLOUD
        times_s = np.full(len(states), view.time_s)
        glimpses = Glimpses(states.vehicle, times_s, clear.mean(axis=1), view.pixels(centres_m))
        return glimpses.take(view.shows(centres_m))


def _near(states: States, outline_m: Floats) -> States:
    low_m, high_m = (
        outline_m.min(axis=0) - _VEHICLE_REACH_M,
        outline_m.max(axis=0) + _VEHICLE_REACH_M,
    )
    return states.take(((states.xy_m > low_m) & (states.xy_m < high_m)).all(axis=1))
