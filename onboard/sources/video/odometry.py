"""How a camera that looks down turns and moves, from its pictures alone.

A way over the ground is a complex number, forward plus i times right, so its angle is a bearing.
"""

from cmath import rect

import cv2
import numpy as np

from shared.arrays import Floats, Image

THUMBNAIL_PX = 480
CORNERS, MIN_CORNERS = 250, 20
INLIER_PX = 1.5
# Pictures are compared with a key frame until they have moved this far, so errors add up slowly.
KEY_SHIFT_PX, KEY_TURN_RAD, KEY_AGE = 12.0, 0.03, 10
# Roofs and trees are nearer than the ground and pass faster, so the ground is among the slower.
GROUND_PERCENTILE = 30
# A corner that strays from the common flow by more than this share is on a vehicle, or is lost.
MAX_STRAY = 0.3
_FLOW = {"winSize": (15, 15), "maxLevel": 3}


class Odometer:
    def __init__(self) -> None:
        self.turn_rad = 0.0  # clockwise since the first picture
        self.way_widths = 0j  # in the first picture's axes, in longer sides of the picture
        self.slopes: list[float] = []  # how much faster the ground passes below than above
        self._key: tuple[Image, Floats, float, complex] | None = None
        self._age = 0

    def step(self, image: Image) -> bool:
        """False if the picture cannot be tied to the earlier ones. Turn and way then stay."""
        shrink = THUMBNAIL_PX / max(image.shape[:2])
        grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        grey = cv2.resize(grey, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
        moved = self._follow(grey)
        self._age += 1
        if moved is None or moved or self._age >= KEY_AGE:
            corners = cv2.goodFeaturesToTrack(grey, CORNERS, 0.005, 12)
            self._key = None if corners is None else (grey, corners, self.turn_rad, self.way_widths)
            self._age = 0
        return moved is not None

    def _follow(self, grey: Image) -> bool | None:
        """Whether the picture has moved far from the key frame. None if that is unknown."""
        if self._key is None or self._key[0].shape != grey.shape:
            return None
        key, corners, key_turn_rad, key_way = self._key
        found, tracked, _ = cv2.calcOpticalFlowPyrLK(key, grey, corners, None, **_FLOW)
        centre = (np.array(grey.shape[::-1], np.float32) - 1) / 2
        then, now = (
            points[tracked.ravel() == 1].reshape(-1, 2) - centre for points in (corners, found)
        )
        if len(now) < MIN_CORNERS:
            return None
        similarity, inliers = cv2.estimateAffinePartial2D(
            now, then, ransacReprojThreshold=INLIER_PX
        )
        if similarity is None or inliers.sum() < MIN_CORNERS:
            return None
        turn_rad = float(np.arctan2(similarity[1, 0], similarity[0, 0]))
        shift_px = complex(-similarity[1, 2], similarity[0, 2])
        far = abs(shift_px) >= KEY_SHIFT_PX
        if far:
            flow_px = (then - now @ similarity[:, :2].T) @ (1j, -1)
            shift_px *= self._ground_share(flow_px / shift_px, now[:, 1], (then - now) @ (1j, -1))
        self.turn_rad = key_turn_rad + turn_rad
        self.way_widths = key_way + shift_px / THUMBNAIL_PX * rect(1, key_turn_rad)
        return far or abs(turn_rad) >= KEY_TURN_RAD

    def _ground_share(self, share: Floats, row_px: Floats, raw_flow_px: Floats) -> float:
        above, below = abs(raw_flow_px[row_px < 0]), abs(raw_flow_px[row_px > 0])
        if min(len(above), len(below)) >= MIN_CORNERS and np.median(above) > 0:
            self.slopes.append(float(np.median(below) / np.median(above)))
        return float(np.percentile(share.real[abs(share - 1) < MAX_STRAY], GROUND_PERCENTILE))
