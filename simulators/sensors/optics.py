"""Which ray each pixel shows: in a raw frame, and in an orthoimage that was made from one."""

import math
from functools import cached_property

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from shared.arrays import Bools, Floats
from shared.rig import Lens, Mount, Terrain
from simulators.sensors.track import Pointing
from simulators.specs import Camera

CELL_PX = 4  # rays are worked out this far apart, and interpolated
_PRINCIPAL_OFFSET = 0.004, -0.003  # from the middle, as shares of the frame
_UNDISTORTING_STEPS, _DEM_STEPS = 10, 3
_BORDER_POINTS = 8  # to a side
_MODELLED_RADIUS = 1.15  # of the corner's; further out the polynomial would fold back


def cells_px(size_px: tuple[int, int]) -> Floats:
    """The middles of an image's cells, with one more cell all round: (rows, cols, 2)."""
    axes = ((np.arange(-1, -(-side // CELL_PX) + 1) + 0.5) * CELL_PX - 0.5 for side in size_px)
    return np.stack(np.meshgrid(*(axis.astype(np.float32) for axis in axes)), axis=-1)


class Optics:
    """Beams are in the camera's axes: to the image's top, to its right, and along the lens."""

    def __init__(self, spec: Camera, height_m: float, mount: Mount) -> None:
        self.size_px = spec.width_px, spec.height_px
        focal_px = height_m / spec.gsd_m
        self.corner = math.hypot(*self.size_px) / 2 / focal_px  # the tangent of its angle
        col, row = np.subtract(self.size_px, 1) / 2 + np.multiply(self.size_px, _PRINCIPAL_OFFSET)
        k1, k2 = 1.25 * spec.distortion / self.corner**2, -0.25 * spec.distortion / self.corner**4
        p1, p2 = 0.01 * spec.distortion / self.corner, -0.015 * spec.distortion / self.corner
        self.lens = Lens(focal_px, (float(col), float(row)), (k1, k2, p1, p2, 0.0), mount)

    def pixels(self, beams: Floats) -> Floats:
        x, y = beams[..., 1] / beams[..., 2], -beams[..., 0] / beams[..., 2]
        (dx, dy), (col, row) = self._distortion(x, y), self.lens.principal_px
        focal_px = self.lens.focal_px
        return np.stack([(x + dx) * focal_px + col, (y + dy) * focal_px + row], axis=-1)

    def beams(self, pixels: Floats) -> Floats:
        col, row = self.lens.principal_px
        seen_x = (pixels[..., 0] - col) / self.lens.focal_px
        seen_y = (pixels[..., 1] - row) / self.lens.focal_px
        x, y = seen_x, seen_y
        for _ in range(_UNDISTORTING_STEPS):
            dx, dy = self._distortion(x, y)
            x, y = seen_x - dx, seen_y - dy
        return np.stack([-y, x, np.ones_like(x)], axis=-1)

    @cached_property
    def cell_beams(self) -> Floats:
        return self.beams(cells_px(self.size_px))

    @cached_property
    def border_beams(self) -> Floats:
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * self.size_px - 0.5
        sides = np.linspace(corners[:-1], corners[1:], _BORDER_POINTS, endpoint=False, axis=1)
        return self.beams(sides.reshape(-1, 2))

    def _distortion(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        k1, k2, p1, p2, _ = self.lens.distortion
        squared = np.minimum(x * x + y * y, (_MODELLED_RADIUS * self.corner) ** 2)
        shared = squared * (k1 + k2 * squared) + 2 * (p1 * y + p2 * x)
        return x * shared + p2 * squared, y * shared + p1 * squared


class RawView:
    """The camera at one moment."""

    def __init__(self, optics: Optics, true: Pointing, time_s: float) -> None:
        self.optics, self.time_s, self.size_px = optics, time_s, optics.size_px
        self.eye_m, self.axes = true.frame(time_s)

    def cell_beams(self) -> Floats:
        return self.optics.cell_beams

    def pixels(self, points_m: Floats) -> Floats:
        """Where points (..., 3) appear in the frame as it is sent."""
        return self.optics.pixels(self._beams_to(points_m))

    def shows(self, points_m: Floats) -> Bools:
        pixels = self.optics.pixels(self._beams_to(points_m)) + 0.5
        return np.asarray(((pixels > 0) & (pixels < self.optics.size_px)).all(axis=-1))

    def _beams_to(self, points_m: Floats) -> Floats:
        return np.asarray((points_m - self.eye_m) @ np.linalg.inv(self.axes))


class OrthoView(RawView):
    """The frame laid north-up on the elevation model, by the pose that the aircraft believes."""

    def __init__(
        self, raw: tuple[Optics, Pointing, float], believed: Pointing, dem: "Dem", gsd_m: float
    ) -> None:
        super().__init__(*raw)
        self._believed_eye_m, self._believed_axes = believed.frame(self.time_s)
        self._dem, self._step_m = dem, np.array([gsd_m, -gsd_m])
        border_m = self._laid_m(self.optics.border_beams)
        self.first_m = np.array([border_m[:, 0].min(), border_m[:, 1].max()])
        self.border_px = (border_m - self.first_m) / self._step_m
        cols, rows = np.ceil(self.border_px.max(axis=0)).astype(int).tolist()
        self.size_px = cols + 1, rows + 1

    def cell_beams(self) -> Floats:
        xy_m = self.first_m + cells_px(self.size_px) * self._step_m
        away_m = np.dstack([xy_m, self._dem.grid_m(xy_m)]) - self._believed_eye_m
        return np.asarray(away_m @ np.linalg.inv(self._believed_axes), np.float32)

    def pixels(self, points_m: Floats) -> Floats:
        return np.asarray((self._laid_m(self._beams_to(points_m)) - self.first_m) / self._step_m)

    def _laid_m(self, beams: Floats) -> Floats:
        directions, (*eye_m, eye_height_m) = beams @ self._believed_axes, self._believed_eye_m
        per_fall = directions[..., :2] / -directions[..., 2:]
        xy_m = np.array(eye_m)
        for _ in range(_DEM_STEPS + 1):
            xy_m = eye_m + per_fall * (eye_height_m - self._dem.height_m(xy_m))[..., None]
        return xy_m


class Dem:
    """The aircraft's elevation model, read at places in the site."""

    def __init__(self, terrain: Terrain, origin_m: Floats) -> None:
        east_step_m, _, east_m, _, north_step_m, north_m = terrain.georeference.affine
        self._heights_m, self._step_m = terrain.height_m, np.array([east_step_m, north_step_m])
        self._first_m = np.array([east_m, north_m]) - origin_m

    def height_m(self, xy_m: Floats) -> Floats:
        places = ((xy_m - self._first_m) / self._step_m).reshape(-1, 2).T[::-1]
        heights_m = map_coordinates(self._heights_m, places, order=1, mode="nearest")
        return np.asarray(heights_m.reshape(xy_m.shape[:-1]))

    def grid_m(self, xy_m: Floats) -> Floats:
        """The same for a whole grid (rows, cols, 2), and faster."""
        places = ((xy_m - self._first_m) / self._step_m).astype(np.float32)
        return np.asarray(
            cv2.remap(self._heights_m, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        )
