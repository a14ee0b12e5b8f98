"""A camera that looks straight down on flat ground."""

import math
from collections.abc import Iterable
from statistics import NormalDist

import cv2
import numpy as np

from shared.arrays import AnyArray, Floats, Image
from shared.coordinates import left_of, project, unit_vectors
from simulators.scene.ground import Ground
from simulators.scene.layout import SHADOW_PER_HEIGHT
from simulators.scene.sprites import draw_sprite
from simulators.scene.texture import SHADE
from simulators.truth import TrueVehicle

_BLUR_SD_PX = (0.4, 0.65)
_NOISE_SD = 2.2  # grey levels
_JPEG_QUALITY = 88
# Random bytes through this table are normal noise, at a tenth of the cost of drawing it.
_NOISE_LEVELS = np.array(
    [round(NormalDist(0, _NOISE_SD).inv_cdf((byte + 0.5) / 256)) for byte in range(256)], np.int8
)
_VEHICLE_REACH_M = 13.0  # half the longest lorry, and its shadow
_SHADOW_OVERSAMPLING = 4


class Camera:
    def __init__(self, ground: Ground, size_px: tuple[int, int], gsd_m: float, seed: int) -> None:
        self._ground, self._size_px, self._gsd_m, self._seed = ground, size_px, gsd_m, seed
        self._sprites: dict[int, AnyArray] = {}

    def expose(
        self,
        world_from_pixel: Floats,
        vehicles: Iterable[TrueVehicle],
        gain: float,
        rng: np.random.Generator,
    ) -> Image:
        """The bytes of a JPEG file."""
        image = self._ground.view(world_from_pixel, self._size_px)
        self._add_vehicles(image, np.linalg.inv(world_from_pixel), list(vehicles))
        image = cv2.GaussianBlur(image, (3, 3), rng.uniform(*_BLUR_SD_PX))
        image = cv2.convertScaleAbs(image, alpha=gain)
        dice = np.frombuffer(rng.bytes(image[..., 0].size), np.uint8).reshape(image.shape[:2])
        image = cv2.add(image, cv2.merge([cv2.LUT(dice, _NOISE_LEVELS)] * 3), dtype=cv2.CV_8U)
        _, data = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])
        return np.asarray(data).ravel()

    def _add_vehicles(
        self, image: Image, pixel_from_world: Floats, vehicles: list[TrueVehicle]
    ) -> None:
        centres = project(pixel_from_world, np.array([(v.x_m, v.y_m) for v in vehicles]))
        reach_px = _VEHICLE_REACH_M / self._gsd_m
        near = ((centres > -reach_px) & (centres < np.add(self._size_px, reach_px))).all(axis=1)
        seen = [vehicles[index] for index in np.flatnonzero(near)]
        self._sprites = {vehicle.id: self._sprite(vehicle) for vehicle in seen}
        for vehicle in seen:
            _cast_shadow(image, project(pixel_from_world, _shadow_points(vehicle)))
        for vehicle in seen:
            sprite = self._sprites[vehicle.id]
            _paste(image, sprite, pixel_from_world @ self._world_from_sprite(vehicle, sprite))

    def _sprite(self, vehicle: TrueVehicle) -> AnyArray:
        if vehicle.id in self._sprites:
            return self._sprites[vehicle.id]
        return draw_sprite(vehicle, self._gsd_m, np.random.default_rng([self._seed, vehicle.id]))

    def _world_from_sprite(self, vehicle: TrueVehicle, sprite: AnyArray) -> Floats:
        size_px = sprite.shape[1], sprite.shape[0]
        centre_m = np.array([vehicle.x_m, vehicle.y_m])
        return placed(centre_m, math.radians(vehicle.heading_deg), size_px, self._gsd_m)


def placed(centre_m: Floats, bearing_rad: float, size_px: tuple[int, int], gsd_m: float) -> Floats:
    """World from pixel (3 x 3) for an image whose columns count along `bearing_rad`."""
    ahead = unit_vectors(np.asarray(bearing_rad))
    axes = np.column_stack([ahead, -left_of(ahead)]) * gsd_m
    corner_m = centre_m - axes @ (np.subtract(size_px, 1) / 2)
    return np.vstack([np.column_stack([axes, corner_m]), [0, 0, 1]])


def _shadow_points(vehicle: TrueVehicle) -> Floats:
    """Points whose convex hull is the shadow: those of the floor, and of the roof as cast."""
    ahead = unit_vectors(np.radians(np.asarray(vehicle.heading_deg)))
    axes = np.stack([ahead * vehicle.length_m, left_of(ahead) * vehicle.width_m]) / 2
    signs = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])
    floor = np.vstack([signs * (1.0, 0.75), signs * (0.88, 1.03)])
    fall_m = vehicle.height_m * SHADOW_PER_HEIGHT
    roof = signs * (0.45, 0.75) - (0.2, 0) if vehicle.vehicle_class == "car" else floor
    points = np.vstack([floor @ axes, floor @ axes + 0.55 * fall_m, roof @ axes + fall_m])
    return np.asarray(points + np.array([vehicle.x_m, vehicle.y_m]))


def _window(image: Image, points: Floats) -> tuple[Image, Floats]:
    """The part of the image round some points, and the position of its first pixel."""
    first = np.maximum(np.floor(points.min(axis=0)) - 1, 0)
    (left, top), (right, bottom) = (
        first.astype(int),
        np.maximum(points.max(axis=0) + 3, 0).astype(int),
    )
    return image[top:bottom, left:right], first


def _cast_shadow(image: Image, points: Floats) -> None:
    window, first = _window(image, points)
    if not window.size:
        return
    rows, cols = window.shape[:2]
    fine = np.zeros((rows * _SHADOW_OVERSAMPLING, cols * _SHADOW_OVERSAMPLING), np.uint8)
    corners = np.round((points - first + 0.5) * _SHADOW_OVERSAMPLING - 0.5).astype(np.int32)
    cv2.fillConvexPoly(fine, cv2.convexHull(corners), 255)
    cover = cv2.resize(fine, (cols, rows), interpolation=cv2.INTER_AREA)[..., None]
    window[:] = window * (1 - cover * ((1 - SHADE) / 255))


def _paste(image: Image, sprite: AnyArray, pixel_from_sprite: Floats) -> None:
    rows, cols = sprite.shape[:2]
    corners = np.array([[0.0, 0.0], [cols, 0], [cols, rows], [0, rows]])
    window, first = _window(image, project(pixel_from_sprite, corners))
    if not window.size:
        return
    matrix = pixel_from_sprite[:2].copy()
    matrix[:, 2] -= first
    layer = cv2.warpAffine(sprite, matrix, window.shape[1::-1], flags=cv2.INTER_CUBIC)
    window[:] = np.clip(window * (1 - layer[..., 3:]) + layer[..., :3] + 0.5, 8, 255)
