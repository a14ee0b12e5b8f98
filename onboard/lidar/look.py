"""The points of one look at a piece of ground, in metres from the corner of its rasters.

A raster's rows run from south to north, and its pixel (0, 0) has its corner at the origin.
"""

from dataclasses import dataclass

import numpy as np

from onboard.lidar.cloud import CELL_M, Cloud
from shared.arrays import AnyArray, Floats, Ints

_TIMING_POINTS = 1000
_TOP_SPEED_MPS = 40.0
_USUAL_SLOWNESS_S_M = 1 / 55  # where times are unknown: an aeroplane that follows the road


@dataclass(frozen=True)
class Timing:
    """The scan's time over the ground near a place, as a plane."""

    xy_m: Floats
    time_s: float
    gradient_s_m: Floats  # NaN if times are unknown
    scatter_s: float  # about the plane: how long the scanner dwelt on one spot

    def stretch_rate(self, axis: Floats) -> float:
        """The greatest likely speed of a vehicle on this axis, over that of the scan along it."""
        slowness_s_m = abs(float(self.gradient_s_m @ axis))
        return _TOP_SPEED_MPS * (_USUAL_SLOWNESS_S_M if np.isnan(slowness_s_m) else slowness_s_m)


class Look:
    def __init__(self, cloud: Cloud, timed: bool) -> None:
        """The cloud is in the order of its cells."""
        self.cloud, self.timed = cloud, timed
        low, high = (np.array([f(cloud.x_m), f(cloud.y_m)]) // CELL_M for f in (np.min, np.max))
        self.origin_m = (low - 1) * CELL_M  # an empty cell all round stands for the unseen
        cols, rows = (high - low + 3).astype(int).tolist()
        self.shape = (rows * CELL_M, cols * CELL_M)  # in metres
        self.x_m = (cloud.x_m - self.origin_m[0]).astype(np.float32)
        self.y_m = (cloud.y_m - self.origin_m[1]).astype(np.float32)
        self.z_m = cloud.z_m
        self.square = self.pixels(1)
        first = np.flatnonzero(np.r_[True, np.diff(cloud.cell) != 0])
        col, row = (
            ((v[first] - o) // CELL_M).astype(int)
            for v, o in zip((cloud.x_m, cloud.y_m), self.origin_m, strict=True)
        )
        counts = np.zeros((rows, cols), int)
        counts[row, col] = np.diff(np.r_[first, len(cloud)])
        self.cells = counts > 0  # raster of those that have points
        self._starts = np.r_[0, np.cumsum(counts)].tolist()
        lasts = np.add.reduceat(cloud.last, first, dtype=int)
        self.density_m2 = (
            max(float(np.sort(lasts)[int(0.6 * len(lasts))]), 1.0) / CELL_M**2
        )  # of pulses

    def pixels(self, per_m: int) -> Ints:
        """Each point's index in a flattened raster of this many pixels to the metre."""
        cols, rows = (self.x_m * per_m).astype(np.int64), (self.y_m * per_m).astype(np.int64)
        return np.asarray(rows * (self.shape[1] * per_m) + cols)

    def near(self, low_m: Floats, high_m: Floats) -> Ints:
        """The points in the cells that a box touches."""
        rows, cols = self.shape[0] // CELL_M, self.shape[1] // CELL_M
        west, south = (max(int(v // CELL_M), 0) for v in low_m.tolist())
        east, north = (int(v // CELL_M) + 1 for v in high_m.tolist())
        runs = [
            np.arange(self._starts[row * cols + west], self._starts[row * cols + min(east, cols)])
            for row in range(south, min(north, rows))
        ]
        return np.concatenate(runs)

    def xy_m(self, points: Ints) -> Floats:
        xy_m = np.empty((len(points), 2))
        xy_m[:, 0], xy_m[:, 1] = self.x_m[points], self.y_m[points]
        return xy_m

    def timing(self, points: Ints) -> Timing:
        points = points[:: len(points) // _TIMING_POINTS + 1 | 1]
        xy_m, times_s = self.xy_m(points), self.cloud.time_s[points]
        count = len(points)
        centre_m, mean_s = np.ones(count) @ xy_m / count, float(times_s.sum()) / count
        if not self.timed:
            return Timing(centre_m, mean_s, np.full(2, np.nan), 0.0)
        xy_m, times_s = xy_m - centre_m, times_s - mean_s
        (xx, xy), (_, yy) = (xy_m.T @ xy_m).tolist()
        xt, yt = (times_s @ xy_m).tolist()
        gradient = np.array([yy * xt - xy * yt, xx * yt - xy * xt]) / (xx * yy - xy**2 + 1e-3)
        rest_s = times_s - xy_m @ gradient
        return Timing(centre_m, mean_s, gradient, float(rest_s @ rest_s / count) ** 0.5)


def sample(raster: AnyArray, xy_m: Floats) -> AnyArray:
    """The values of a raster at these places, in its pixels; beyond it, those of its edge."""
    if xy_m.ndim == 1:
        col, row = (max(int(v), 0) for v in xy_m.tolist())
        return np.asarray(raster[min(row, raster.shape[0] - 1), min(col, raster.shape[1] - 1)])
    pixel = xy_m.astype(np.int32)
    rows = np.minimum(np.maximum(pixel[..., 1], 0), raster.shape[0] - 1)
    cols = np.minimum(np.maximum(pixel[..., 0], 0), raster.shape[1] - 1)
    return np.asarray(raster.take(rows * raster.shape[1] + cols))
