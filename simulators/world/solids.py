"""A vehicle's body as a stack of convex blocks, which the camera draws and the laser hits.

Its axes are ahead, left and up, from the road under its centre.
"""

from dataclasses import dataclass

import numpy as np

from shared.arrays import Floats
from simulators.world.canvas import Colour

# A level rectangle with cut corners: tail, nose, half its width, and the cut.
Ring = tuple[float, float, float, float]
SIDES = 8
_OUTWARD = np.array([(np.cos(a), np.sin(a)) for a in np.arange(SIDES) * 2 * np.pi / SIDES])
# Each corner of a ring as multiples of its four numbers, anticlockwise from the nose.
_CORNER_AHEAD = np.array(
    [[0, 0, 0, 1, 1, 1, 1, 0], [1, 1, 1, 0, 0, 0, 0, 1], [0] * 8, [0, 0, -1, 1, 0, 0, 1, -1]]
)
_CORNER_LEFT = np.array(
    [[0] * 8, [0] * 8, [-1, 1, 1, 1, 1, -1, -1, -1], [1, -1, 0, 0, -1, 1, 0, 0]]
)
_FACE_CORNERS = [
    *([k, (k + 1) % SIDES, (k + 1) % SIDES + SIDES, k + SIDES] for k in range(SIDES)),
    list(range(SIDES, 2 * SIDES)),
]
_THIN_M = 0.03  # the sides of a lower block are not worth drawing


@dataclass(frozen=True)
class Block:
    from_m: float  # up
    to_m: float
    bottom: Ring
    top: Ring
    colour: Colour
    windows: Colour | None = None  # of nose, tail and flanks; the cut corners are pillars


class Body:
    """Faces are numbered by block and then the eight sides, the top and the bottom."""

    def __init__(self, blocks: list[Block]) -> None:
        rings = np.array([(block.bottom, block.top) for block in blocks])
        levels_m = np.array([(block.from_m, block.to_m) for block in blocks])
        plan_m = np.stack([rings @ _CORNER_AHEAD, rings @ _CORNER_LEFT], axis=-1)
        up_m = np.broadcast_to(levels_m[..., None, None], (*plan_m.shape[:3], 1))
        self.corners_m: Floats = np.concatenate([plan_m, up_m], axis=-1).reshape(-1, 3)

        reach_m = (plan_m * _OUTWARD).sum(axis=-1)
        heights_m = np.diff(levels_m)
        lean = (reach_m[:, 0] - reach_m[:, 1]) / heights_m
        planes = np.zeros((len(blocks), SIDES + 2, 4))
        planes[:, :SIDES, :2], planes[:, :SIDES, 2] = _OUTWARD, lean
        planes[:, :SIDES, 3] = reach_m[:, 0] + lean * levels_m[:, :1]
        planes[:, SIDES:, 2], planes[:, SIDES:, 3] = (1, -1), levels_m[:, ::-1] * (1, -1)
        planes /= np.linalg.norm(planes[..., :3], axis=-1, keepdims=True)
        self.normals, self._offsets_m = planes[..., :3], planes[..., 3]

        self.colours = np.repeat([[block.colour] for block in blocks], SIDES + 2, axis=1)
        for number, block in enumerate(blocks):
            if block.windows:
                self.colours[number, :SIDES:2] = block.windows

        # Seen from above, a higher face is in front of a lower one.
        faces = [
            (number, face)
            for number in range(len(blocks))
            for face in range(0 if heights_m[number] > _THIN_M else SIDES, SIDES + 1)
        ]
        faces.sort(key=lambda f: blocks[f[0]].to_m + (f[1] < SIDES) * -heights_m[f[0], 0] / 2)
        self.drawing_order = tuple(np.transpose(faces))
        self.outlines = [np.add(_FACE_CORNERS[face], 2 * SIDES * number) for number, face in faces]

    def hit(self, origins_m: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """Each ray's range, infinite for a miss, and the share of its light that comes back."""
        normals = self.normals.reshape(-1, 3).T
        shape = len(origins_m), *self._offsets_m.shape
        closing = (directions @ normals).reshape(shape)
        inside_m = self._offsets_m - (origins_m @ normals).reshape(shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing_m = inside_m / closing
        entries_m = np.where(closing < 0, crossing_m, -np.inf)
        entry_m, exit_m = (
            entries_m.max(axis=2),
            np.where(closing < 0, np.inf, crossing_m).min(axis=2),
        )
        entry_m[~(entry_m <= exit_m)] = np.inf
        ray, block = np.arange(len(origins_m)), entry_m.argmin(axis=1)
        face = entries_m[ray, block].argmax(axis=1)
        facing = np.maximum(-closing[ray, block, face], 0)
        return entry_m[ray, block], self.colours[block, face, 3] / 255 * (0.3 + 0.7 * facing)
