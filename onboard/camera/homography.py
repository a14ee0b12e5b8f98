"""Robust, weighted fitting of a homography to matched points."""

import numpy as np

from shared.arrays import Floats
from shared.coordinates import project

# Matches along one thin road fix shift, turn and scale but neither shear nor perspective across
# it. These priors hold the rest near the start, as if so many matches had said so.
_PRIOR_MATCHES = 0.002
_ROUNDS = 8


def refine(
    start: Floats, source: Floats, target: Floats, weight: Floats, sd: float, size: tuple[int, int]
) -> Floats:
    """Improves `start` by reweighted least squares. Matches several `sd` off count for little.

    The priors hold over the whole image of this size, however little of it has matches.
    """
    centre = target.mean(axis=0)
    radius = np.maximum(centre, size - centre).max()
    normal = np.array([[1, 0, -centre[0]], [0, 1, -centre[1]], [0, 0, radius]]) / radius
    (x, y), (u, v) = project(normal @ start, source).T, project(normal, target).T
    one, zero = np.ones_like(x), np.zeros_like(x)
    design = np.stack(
        [
            np.column_stack([x, y, one, zero, zero, zero, -u * x, -u * y]),
            np.column_stack([zero, zero, zero, x, y, one, -v * x, -v * y]),
        ],
        axis=1,
    )
    gap = np.column_stack([u - x, v - y])
    change = np.zeros(8)
    for _ in range(_ROUNDS):
        miss = ((gap - design @ change) ** 2).sum(axis=1) * (radius / sd) ** 2
        weighted = (design * (weight / (1 + miss / 4) ** 2)[:, None, None]).reshape(-1, 8)
        normal_matrix = weighted.T @ design.reshape(-1, 8) + _PRIOR_MATCHES * np.eye(8)
        change = np.linalg.solve(normal_matrix, weighted.T @ gap.ravel())
    correction = np.eye(3) + np.append(change, 0).reshape(3, 3)
    refined: Floats = np.linalg.inv(normal) @ correction @ normal @ start
    return refined / float(refined[2, 2])


def through_corners(source: Floats, target: Floats) -> Floats:
    """The homography through four pairs of points, in double precision unlike OpenCV's."""
    origin = target.mean(axis=0)
    rows = []
    for (x, y), (u, v) in zip(source, target - origin, strict=True):
        rows += [[x, y, 1, 0, 0, 0, -u * x, -u * y], [0, 0, 0, x, y, 1, -v * x, -v * y]]
    local = np.append(np.linalg.solve(np.array(rows), (target - origin).ravel()), 1).reshape(3, 3)
    return np.asarray(shift(origin) @ local)


def shift(by: Floats) -> Floats:
    return np.array([[1.0, 0.0, by[0]], [0.0, 1.0, by[1]], [0.0, 0.0, 1.0]])
