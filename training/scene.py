"""A labelled picture: what every source of training data is turned into."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from onboard.camera.detector import Boxes
from shared.arrays import Floats, Image

NET_GSD_M = 0.2
CAR, VAN, TRUCK, BUS, OTHER = range(5)
UNKNOWN_CLASS = -1

# Trust 0 is kept for "beyond the picture", so that one warp carries both facts.
IGNORED = 1
SURE = 255


@dataclass(frozen=True)
class Vehicle:
    """One label. The weights say how far each part of it may be believed, from 0 to 1."""

    col: float
    row: float
    length_m: float
    width_m: float
    axis_rad: float
    class_index: int
    centre_weight: float = 1.0
    size_weight: float = 1.0
    axis_weight: float = 1.0

    def corners_px(self, gsd_m: float, margin_m: float = 0.0) -> Floats:
        cos, sin = math.cos(self.axis_rad), math.sin(self.axis_rad)
        along = np.array([cos, sin]) * (self.length_m / 2 + margin_m) / gsd_m
        across = np.array([-sin, cos]) * (self.width_m / 2 + margin_m) / gsd_m
        offsets = np.array([along + across, along - across, -along - across, across - along])
        return np.asarray(offsets + np.array([self.col, self.row]), dtype=np.float64)

    def covers(self, col: float, row: float, gsd_m: float, margin_m: float = 0.0) -> bool:
        cos, sin = math.cos(self.axis_rad), math.sin(self.axis_rad)
        right_m, down_m = (col - self.col) * gsd_m, (row - self.row) * gsd_m
        return (
            abs(right_m * cos + down_m * sin) <= self.length_m / 2 + margin_m
            and abs(down_m * cos - right_m * sin) <= self.width_m / 2 + margin_m
        )


@dataclass
class Scene:
    """`trust` says per pixel how sure it is that no unlabelled vehicle is centred there."""

    name: str
    image: Image
    gsd_m: float
    trust: Image
    vehicles: list[Vehicle] = field(default_factory=list)
    # Look-alikes (col, row) that crops should visit often.
    decoys: list[tuple[float, float]] = field(default_factory=list)

    def set_trust(self, vehicle: Vehicle, trust: int, margin_m: float = 0.3) -> None:
        corners = np.rint(vehicle.corners_px(self.gsd_m, margin_m)).astype(np.int32)
        cv2.fillConvexPoly(self.trust, corners, trust)


def at_gsd(image: Image, gsd_m: float, wanted_gsd_m: float = NET_GSD_M) -> Image:
    """Resample by the exact ratio: pixel p moves to (p + 0.5) * ratio - 0.5."""
    ratio = gsd_m / wanted_gsd_m
    method = cv2.INTER_AREA if ratio <= 1 else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(image, None, fx=ratio, fy=ratio, interpolation=method))


def vehicles_of(boxes: Boxes) -> list[Vehicle]:
    shapes = np.c_[boxes.centre_px, boxes.length_m, boxes.width_m, boxes.axis_rad].tolist()
    return [
        Vehicle(col, row, length_m, width_m, axis_rad, int(index))
        for (col, row, length_m, width_m, axis_rad), index in zip(
            shapes, boxes.class_index, strict=True
        )
    ]
