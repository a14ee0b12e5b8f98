"""The ground on which a look would have found every vehicle."""

from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from onboard.lidar.ground import Ground
from onboard.lidar.look import Look
from onboard.lidar.morphology import box_sum, closing, dilate, opening, square
from onboard.lidar.pavement import Pavement
from onboard.lidar.relief import Relief
from shared.arrays import Bools, Floats
from shared.messages import Patch

_MIN_DENSITY_M2 = 0.6  # five returns on a car
_MIN_SHARE = 0.25  # of the pulses must reach the ground, as through a thin crown
_PATCH_M = 128  # the gradient of a conical scan changes over greater distances
_TIMING_MARGIN_M = 4.0
_TIMING_POINTS = 500


def seen_ground(
    look: Look, ground: Ground, relief: Relief, pavement: Pavement, vehicles: Iterable[Floats]
) -> Bools:
    """A raster of square metres. Each vehicle is given as points that span it."""
    enough = 9 * max(_MIN_DENSITY_M2, min(_MIN_SHARE * look.density_m2, 2.0))
    seen = (box_sum(ground.hits, 3) >= enough) & (ground.hits > 0)
    occupied = np.zeros(look.shape, np.uint8)
    for vehicle_m in vehicles:
        cv2.fillConvexPoly(occupied, cv2.convexHull(vehicle_m.astype(np.int32)), 1)
    # No vehicle hides wholly behind a barrier, under a gantry or in the shadow of another.
    seen = closing(seen | occupied.view(bool), square(5))
    unseen = (relief.blind | relief.void).view(np.uint8) * np.uint8(255)
    unseen = cv2.resize(unseen, look.shape[::-1], interpolation=cv2.INTER_AREA) > 127
    lost = opening(unseen & ~dilate(occupied.view(bool), square(5)), square(3))
    return np.asarray(opening(seen & ~lost & ~pavement.roofed, square(3)))


def patches(seen: Bools, look: Look, ground: Ground) -> Iterator[Patch]:
    for row in range(0, seen.shape[0], _PATCH_M):
        for col in range(0, seen.shape[1], _PATCH_M):
            for outline_m in _outlines(seen[row : row + _PATCH_M, col : col + _PATCH_M]):
                outline_m += (col, row)
                near = look.near(
                    outline_m.min(axis=0) - _TIMING_MARGIN_M,
                    outline_m.max(axis=0) + _TIMING_MARGIN_M,
                )
                near = near[:: len(near) // _TIMING_POINTS + 1]
                bare = near[ground.bare[near]]
                east, north = look.timing(bare if len(bare) > 2 else near).gradient_s_m.tolist()
                yield Patch(outline_m + look.origin_m, (east, north))


def _outlines(mask: Bools) -> Iterator[Floats]:
    """Polygons without holes that make up the mask exactly: stacks of runs, one run to a row."""
    rows, cols = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    stacks: list[list[tuple[int, int, int]]] = []
    ending: dict[int, list[list[tuple[int, int, int]]]] = {}
    for run in zip(rows[::2].tolist(), cols[::2].tolist(), cols[1::2].tolist(), strict=True):
        row, start, end = run
        below = ending.get(row - 1, [])
        stack = next((s for s in below if s[-1][1] < end and start < s[-1][2]), None)
        if stack is None:
            stacks.append(stack := [])
        else:
            below.remove(stack)
        stack.append(run)
        ending.setdefault(row, []).append(stack)
    for stack in stacks:
        row_of, starts, ends = np.repeat(np.array(stack, float), 2, axis=0).T
        row_of[1::2] += 1
        ring = np.column_stack([np.hstack([ends, starts[::-1]]), np.hstack([row_of, row_of[::-1]])])
        corner = np.ones(len(ring), bool)
        corner[1:-1] = (ring[1:-1, 0] != ring[:-2, 0]) | (ring[1:-1, 0] != ring[2:, 0])
        yield ring[corner]
