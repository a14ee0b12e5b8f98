"""OpenCV's morphology, which is the fastest at hand, for masks and float rasters alike."""

from functools import cache

import cv2
import numpy as np

from shared.arrays import AnyArray, Bools, Floats, Image


@cache
def square(size: int) -> Image:
    return np.ones((size, size), np.uint8)


@cache
def disc(size: int) -> Image:
    offsets = np.arange(size) - size // 2
    return (np.hypot(offsets, offsets[:, None]) <= size / 2 - 0.1).astype(np.uint8)


@cache
def diamond(size: int) -> Image:
    offsets = np.abs(np.arange(size) - size // 2)
    return (offsets + offsets[:, None] <= size // 2).astype(np.uint8)


def _apply(operation: int, raster: AnyArray, kernel: Image) -> AnyArray:
    if raster.dtype == bool:
        return np.asarray(cv2.morphologyEx(raster.view(np.uint8), operation, kernel)).view(bool)
    return np.asarray(cv2.morphologyEx(raster, operation, kernel))


def erode(raster: AnyArray, kernel: Image) -> AnyArray:
    return _apply(cv2.MORPH_ERODE, raster, kernel)


def dilate(raster: AnyArray, kernel: Image) -> AnyArray:
    return _apply(cv2.MORPH_DILATE, raster, kernel)


def opening(raster: AnyArray, kernel: Image) -> AnyArray:
    return _apply(cv2.MORPH_OPEN, raster, kernel)


def closing(raster: AnyArray, kernel: Image) -> AnyArray:
    return _apply(cv2.MORPH_CLOSE, raster, kernel)


def box_sum(raster: AnyArray, size: int) -> Floats:
    values = raster.astype(np.float32, copy=False)
    return np.asarray(cv2.boxFilter(values, -1, (size, size), normalize=False))


def label(mask: Bools) -> tuple[int, AnyArray]:
    """The number of labels, with 0 for the background, and the label of each pixel."""
    count, labels = cv2.connectedComponents(mask.view(np.uint8), connectivity=4)
    return count, labels
