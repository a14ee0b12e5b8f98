"""Drops the points that an earlier tile has too, as tiles with a buffer and copies do."""

import numpy as np
from scipy.spatial import KDTree

from onboard.sources.points.store import chosen, joined
from shared.arrays import AnyArray, Bools, Floats

# Two copies of a point differ by rounding: files have steps of up to a centimetre.
SAME_PLACE_M = 0.012
SAME_TIME_S = 1e-6


def without_repeats(tiles: list[AnyArray], timed: bool) -> AnyArray:
    """Each array holds one tile's points of the same bucket."""
    if len(tiles) == 1:
        return tiles[0]
    kept: list[tuple[AnyArray, Floats]] = []
    for points in tiles:
        box = _box(points)
        for earlier, earlier_box in kept:
            shared = np.array([np.maximum(box, earlier_box)[0], np.minimum(box, earlier_box)[1]])
            # Tiles that only abut share a strip, but no point.
            if (shared[1] - shared[0] > 3 * SAME_PLACE_M).all() or np.allclose(box, shared, rtol=0):
                points = _not_in(points, chosen(earlier, _inside(earlier, shared)), shared, timed)
        if len(points):
            kept.append((points, box))
    return joined([points for points, _ in kept])


def _box(points: AnyArray) -> Floats:
    x_m, y_m = points["x_m"], points["y_m"]
    box = np.array([[x_m.min(), y_m.min()], [x_m.max(), y_m.max()]])
    return np.asarray(box + SAME_PLACE_M * np.array([[-1], [1]]))


def _inside(points: AnyArray, box: Floats) -> Bools:
    x_m, y_m = points["x_m"], points["y_m"]
    return np.asarray(
        (x_m >= box[0, 0]) & (x_m <= box[1, 0]) & (y_m >= box[0, 1]) & (y_m <= box[1, 1])
    )


def _not_in(points: AnyArray, earlier: AnyArray, shared: Floats, timed: bool) -> AnyArray:
    def places(of: AnyArray) -> Floats:
        columns = [of["x_m"], of["y_m"], of["z_m"]]
        if timed:
            columns.append((of["time_s"] - earlier["time_s"][0]) * (SAME_PLACE_M / SAME_TIME_S))
        return np.column_stack(columns)

    repeated = _inside(points, shared)
    if not len(earlier) or not repeated.any():
        return points
    tree = KDTree(places(earlier), balanced_tree=False, compact_nodes=False)
    asked = places(chosen(points, repeated))
    repeated[repeated] = np.isfinite(
        tree.query(asked, p=np.inf, distance_upper_bound=SAME_PLACE_M)[0]
    )
    return chosen(points, ~repeated)
