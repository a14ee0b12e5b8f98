"""Randomness that is a function of seed and place, so the world is the same however it is flown."""

import math
import zlib
from functools import cached_property

import cv2
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import ndtri

from shared.arrays import AnyArray, Floats

_TABLE_PX = 1024
_MARGIN_PX = _TABLE_PX // 2  # so that the table repeats with its margins too
_GRAIN_PX = 3.0  # the finest detail in the table, coarse enough to interpolate linearly
_OCTAVES = 3


class Dice:
    def __init__(self, seed: int) -> None:
        self._seed = seed

    def generator(self, purpose: str, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self._salt(purpose), *(int(key) % 2**32 for key in keys)])

    def roll(self, purpose: str, i: AnyArray | int = 0, j: AnyArray | int = 0) -> AnyArray:
        """A number in [0, 1) for each pair of whole numbers, by an integer hash."""
        first, second = (np.asarray(k).astype(np.int64).astype(np.uint32) for k in (i, j))
        with np.errstate(over="ignore"):
            bits: AnyArray = first * np.uint32(0x9E3779B1) + np.uint32(self._salt(purpose))
            bits = bits ^ (second * np.uint32(0x85EBCA77))
            for factor in (0x7FEB352D, 0x846CA68B):
                bits = (bits ^ (bits >> 16)) * np.uint32(factor)
        return np.asarray((bits >> 8).astype(np.float32) / (1 << 24))

    def noise(self, purpose: str, grain_m: float, xy_m: Floats) -> Floats:
        """Smooth standard normal noise at points (..., 2), with no detail under `grain_m`."""
        matrix = self._table_from_world(purpose, grain_m)
        cols, rows = matrix[:, :2] @ xy_m.reshape(-1, 2).T + matrix[:, 2:] + _MARGIN_PX
        values = map_coordinates(self._table, (rows, cols), order=1, mode="grid-wrap")
        return np.asarray(values.reshape(xy_m.shape[:-1]))

    def noise_grid(
        self, purpose: str, grain_m: float, first_m: Floats, pixel_m: float, side_px: int
    ) -> Floats:
        """The same noise on a square grid whose first pixel lies at `first_m`."""
        matrix = self._table_from_world(purpose, grain_m)
        # With its middle in the table proper, a grid seldom leaves the margin for the slow path.
        half = matrix[:, :2].sum(axis=1) * pixel_m * side_px / 2
        start = (matrix @ (*first_m, 1) + half) % _TABLE_PX - half + _MARGIN_PX
        return np.asarray(
            cv2.warpAffine(
                self._table,
                np.column_stack([matrix[:, :2] * pixel_m, start]),
                (side_px, side_px),
                flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
                borderMode=cv2.BORDER_WRAP,
            )
        )

    def _salt(self, purpose: str) -> int:
        return zlib.crc32(f"{self._seed} {purpose}".encode())

    def _table_from_world(self, purpose: str, grain_m: float) -> Floats:
        # Each purpose turns the table its own way, so that their repeats never line up.
        salt, scale = self._salt(purpose), _GRAIN_PX / grain_m
        cos, sin = scale * math.cos(salt), scale * math.sin(salt)
        return np.array([[cos, -sin, salt % _TABLE_PX], [sin, cos, (salt >> 16) % _TABLE_PX]])

    @cached_property
    def _table(self) -> Floats:
        """Periodic noise with equal power in each of a few octaves, and a margin."""
        white = self.generator("table").standard_normal((_TABLE_PX, _TABLE_PX), np.float32)
        total = np.zeros_like(white)
        for octave in range(_OCTAVES):
            sd_px = _GRAIN_PX / 3 * 2.5**octave
            pad = math.ceil(4 * sd_px)
            smooth = cv2.GaussianBlur(np.pad(white, pad, "wrap"), (0, 0), sd_px)
            total += sd_px * smooth[pad:-pad, pad:-pad]
        return np.pad(total / total.std(), _MARGIN_PX, "wrap")


def exceeded_by(share: float) -> float:
    """The level above which this share of the noise lies."""
    return -float(np.clip(ndtri(share), -9, 9))
