"""Where a cloud lies and how dense it is, from a sample of its points."""

import numpy as np

from shared.arrays import AnyArray, Floats, Ints

SAMPLE = 4000
CELL_M = 25.0
# The first 30 square kilometres speak for the rest.
MAX_CELLS = 50_000
# Below this a car has under eight points.
MIN_POINTS_M2 = 1.0


def cell_keys(points: AnyArray, side_m: float) -> Ints:
    """Keys that rise from west to east within rows from south to north."""
    column, row = (np.floor(points[name] / side_m).astype(np.int64) for name in ("x_m", "y_m"))
    return np.asarray((row << 32) + column)


class Census:
    def __init__(self) -> None:
        self.corners_m = np.array([[np.inf, np.inf], [-np.inf, -np.inf]])
        self._count = 0
        self._cells: Ints = np.empty(0, np.int64)
        self._points: Floats = np.empty(0)
        self._chance = np.random.default_rng(0)

    def add(self, points: AnyArray) -> None:
        # A regular step could beat with the scan lines.
        few = len(points) <= SAMPLE
        sample = points if few else points[self._chance.integers(len(points), size=SAMPLE)]
        xy_m = np.column_stack([sample["x_m"], sample["y_m"]])
        self.corners_m[0] = np.minimum(self.corners_m[0], xy_m.min(axis=0))
        self.corners_m[1] = np.maximum(self.corners_m[1], xy_m.max(axis=0))
        self._count += len(points)
        if len(self._cells) > MAX_CELLS:
            return
        weights = np.r_[self._points, np.full(len(sample), len(points) / len(sample))]
        keys = np.r_[self._cells, cell_keys(sample, CELL_M)]
        self._cells, inverse = np.unique(keys, return_inverse=True)
        self._points = np.bincount(inverse, weights).astype(float)

    def points_m2(self) -> float:
        """In the cell of the typical point, so that cells on the edge do not lower it."""
        counts = np.sort(self._points)
        typical = counts[np.searchsorted(counts.cumsum(), counts.sum() / 2)]
        box_m2 = np.maximum(np.diff(self.corners_m, axis=0), 2.0).prod()
        return float(max(typical / CELL_M**2, self._count / box_m2))
