"""What the other frames of a sequence say about a box: whether it stands, and where it goes."""

import math
from dataclasses import replace

import cv2
import numpy as np

from shared.arrays import Floats, Image
from training.scene import Scene, Vehicle

_MATCH_GSD_M = 0.15
_SAME_LOOK = 0.78  # normalised correlation
_PARALLAX_M = 1.2  # how far a roof may slide against the ground between frames
_STEP_M = 14.0  # the farthest that a vehicle drives between two frames
_TURNS_RAD = np.radians([0, -1.5, 1.5, -3, 3, -5, 5, -8, 8, -12, 12])


def level_patch(scene: Scene, box: Vehicle, margin_m: tuple[float, float], gsd_m: float) -> Image:
    """The box and a margin (along, across) round it, centred and with its axis level."""
    size_px = np.array(
        [
            2 * round(side_m / 2 / gsd_m) + 2 * round(extra_m / gsd_m)
            for side_m, extra_m in zip((box.length_m, box.width_m), margin_m, strict=True)
        ]
    )
    turn = _turn(box.axis_rad) * gsd_m / scene.gsd_m
    matrix = np.c_[turn, (box.col, box.row) - turn @ (size_px - 1) / 2]
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    patch = cv2.warpAffine(scene.image, matrix, size_px.tolist(), None, flags, cv2.BORDER_REPLICATE)
    return np.asarray(patch)


def _turn(axis_rad: float) -> Floats:
    cos, sin = math.cos(axis_rad), math.sin(axis_rad)
    return np.array([[cos, -sin], [sin, cos]])


class Sequence:
    """Frames of one place in time order, which drift but hardly turn."""

    def __init__(self, frames: list[Scene]) -> None:
        self._frames = frames
        finder, matcher = (
            cv2.ORB_create(1500, fastThreshold=8),
            cv2.BFMatcher(cv2.NORM_HAMMING, True),
        )
        features = [finder.detectAndCompute(frame.image, None) for frame in frames]
        middle_points, middle_looks = features[len(frames) // 2]
        self._middle_from_frame = []
        for points, looks in features:
            pairs = matcher.match(looks, middle_looks)
            here = np.array([points[pair.queryIdx].pt for pair in pairs])
            there = np.array([middle_points[pair.trainIdx].pt for pair in pairs])
            affine = cv2.estimateAffine2D(here, there, ransacReprojThreshold=4)[0]
            self._middle_from_frame.append(np.vstack([affine, (0, 0, 1)]))

    def stands(self, index: int, box: Vehicle) -> bool:
        """Whether the spot looks the same through most of the sequence."""
        others = np.linspace(0, len(self._frames) - 1, 5).round().astype(int)
        looks = [self._in_place(index, box, other)[0] for other in others if other != index]
        return bool(np.median(looks) >= _SAME_LOOK)

    def while_standing(self, index: int, box: Vehicle) -> dict[int, Vehicle]:
        """The box in every frame in which its spot looks as it does in frame `index`."""
        found = {other: self._in_place(index, box, other) for other in range(len(self._frames))}
        return {other: there for other, (look, there) in found.items() if look >= _SAME_LOOK}

    def follow(self, index: int, box: Vehicle) -> dict[int, Vehicle]:
        """The box of a vehicle in the frames before and after, until it is lost."""
        template = level_patch(self._frames[index], box, (0.5, 0.3), _MATCH_GSD_M)
        track = {index: box}
        for step in (-1, 1):
            for other in range(index + step, len(self._frames) if step > 0 else -1, step):
                last = self.carried(track[other - step], other - step, other)
                guesses = (replace(last, axis_rad=last.axis_rad + turn) for turn in _TURNS_RAD)
                look, there = max(
                    (self._search(template, other, guess, (_STEP_M, 2.2)) for guess in guesses),
                    key=lambda found: found[0],
                )
                if look < _SAME_LOOK:
                    break
                track[other] = there
        return track

    def _in_place(self, index: int, box: Vehicle, other: int) -> tuple[float, Vehicle]:
        template = level_patch(self._frames[index], box, (0.8, 0.8), _MATCH_GSD_M)
        reach_m = (0.8 + _PARALLAX_M,) * 2
        return self._search(template, other, self.carried(box, index, other), reach_m)

    def carried(self, box: Vehicle, index: int, other: int) -> Vehicle:
        """The same spot on the ground in another frame."""
        in_middle = self._middle_from_frame[index] @ (box.col, box.row, 1)
        col, row, _ = np.linalg.solve(self._middle_from_frame[other], in_middle)
        return replace(box, col=col, row=row)

    def _search(
        self, template: Image, index: int, near: Vehicle, margin_m: tuple[float, float]
    ) -> tuple[float, Vehicle]:
        frame = self._frames[index]
        area = level_patch(frame, near, margin_m, _MATCH_GSD_M)
        greys = (cv2.cvtColor(patch, cv2.COLOR_BGR2GRAY) for patch in (area, template))
        looks = cv2.matchTemplate(*greys, cv2.TM_CCOEFF_NORMED)
        _, look, _, at_px = cv2.minMaxLoc(looks)
        shift_m = (at_px - (np.array(looks.shape[::-1]) - 1) / 2) * _MATCH_GSD_M
        right_px, down_px = _turn(near.axis_rad) @ shift_m / frame.gsd_m
        return look, replace(near, col=near.col + right_px, row=near.row + down_px)
