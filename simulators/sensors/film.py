"""From the light in a scene to a JPEG file: cloud, haze, lens, exposure and noise."""

import math

import cv2
import numpy as np
from scipy.special import ndtri

from shared.arrays import Floats, Image
from simulators.specs import Camera
from simulators.world.dice import Dice
from simulators.world.sky import SHADE

_HAZE = np.array([14, 9, 7], np.float32)
_CLOUD = np.array([240, 236, 234], np.float32)
_CLOUD_SHADOW_DEPTH = 0.8  # of a solid thing's
_VIGNETTING = 0.12  # light lost in the corners
_DRIFT, _DRIFT_PERIOD_S, _FLICKER = 0.1, 23.0, 0.02  # of the exposure
_BLUR_SPREAD = 0.2
_UNIT_GAIN = 128  # in a byte


class Film:
    def __init__(self, spec: Camera, dice: Dice) -> None:
        self._spec = spec
        self._phase = 2 * math.pi * float(dice.roll("exposure"))
        # Random bytes through these tables are normal noise, at a tenth of the cost of drawing it.
        levels = np.rint(spec.noise * ndtri((np.arange(256) + 0.5) / 256))
        self._noise = [np.maximum(sign * levels, 0).astype(np.uint8) for sign in (1, -1)]

    def expose(
        self, scene: Image, cloud: Floats, shadow: Floats, time_s: float, rng: np.random.Generator
    ) -> Image:
        """`cloud` and `shadow` are small pictures of the whole frame."""
        size = scene.shape[1::-1]
        image = cv2.cvtColor(scene, cv2.COLOR_BGRA2BGR)
        if self._spec.blur_px:
            blur_px = self._spec.blur_px * rng.uniform(1 - _BLUR_SPREAD, 1 + _BLUR_SPREAD)
            side = 2 * math.ceil(1.35 * blur_px) + 1
            image = cv2.GaussianBlur(image, (side, side), blur_px, dst=image)
        drift = _DRIFT * math.sin(2 * math.pi * time_s / _DRIFT_PERIOD_S + self._phase)
        down, across = (np.linspace(-1, 1, side) ** 2 for side in cloud.shape)
        gain = (1 + drift + rng.normal(0, _FLICKER)) * (
            1 - _VIGNETTING / 2 * (down[:, None] + across)
        )
        gain, cloud = gain[..., None], cloud[..., None]
        light = gain * (1 - cloud) * (1 - _CLOUD_SHADOW_DEPTH * (1 - SHADE) * shadow[..., None])
        veil = gain * (_HAZE + cloud * (_CLOUD - _HAZE))
        layer = cv2.resize(cv2.convertScaleAbs(_UNIT_GAIN * light), size)
        cv2.multiply(image, layer, dst=image, scale=1 / _UNIT_GAIN)
        cv2.add(image, cv2.resize(cv2.convertScaleAbs(veil), size, dst=layer), dst=image)
        count = size[0] * size[1]
        dice = rng.bit_generator.random_raw(count // 8 + 1).view(np.uint8)[:count]
        for table, apply in zip(self._noise, (cv2.add, cv2.subtract), strict=True):
            noise = cv2.LUT(dice.reshape(image.shape[:2]), table)
            apply(image, cv2.cvtColor(noise, cv2.COLOR_GRAY2BGR, dst=layer), dst=image)
        return np.asarray(image)

    def encode(self, image: Image) -> Image:
        _, data = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, self._spec.jpeg_quality])
        return np.asarray(data).ravel()
