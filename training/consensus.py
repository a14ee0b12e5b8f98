"""What a detector says about a picture when it sees it turned, mirrored and rescaled."""

import math
from dataclasses import replace

import cv2
import numpy as np

from onboard.camera.detector import CLASSES, PAD_LEVEL, Boxes, Detector, without_duplicates
from training.scene import Scene, at_gsd

# (turn in degrees, mirrored, magnification). Oblique turns average out a liking for level axes.
_VIEWS = (
    (0, False, 1.0),
    (90, True, 1.08),
    (180, False, 0.93),
    (270, True, 1.0),
    (150, True, 1.0),
    (300, False, 1.0),
)
_LEAST_SCORE = 0.08
_SAME_ACROSS_M = 0.9
_SAME_ALONG_SHARE = 0.28  # of the length


def consensus(scene: Scene, detector: Detector) -> Boxes:
    """Mean boxes in the scene's own pixels. A view that misses a box gives it a score of 0."""
    views = [_view(scene, detector, *view) for view in _VIEWS]
    seen = Boxes(
        **{name: np.concatenate([vars(v)[name] for v in views]) for name in vars(views[0])}
    )
    view_index = np.repeat(np.arange(len(views)), [len(view) for view in views])
    order = np.argsort(-seen.score)
    seen, view_index = seen.take(order), view_index[order]
    twice_rad = 2 * seen.axis_rad
    columns = np.c_[
        seen.centre_px, seen.length_m, seen.width_m, np.cos(twice_rad), np.sin(twice_rad)
    ]
    free, means, classes, scores = np.ones(len(seen), bool), [], [], []
    for best in range(len(seen)):
        if not free[best]:
            continue
        right_m, down_m = ((seen.centre_px - seen.centre_px[best]) * scene.gsd_m).T
        cos, sin = math.cos(seen.axis_rad[best]), math.sin(seen.axis_rad[best])
        same = np.flatnonzero(
            free
            & (np.abs(right_m * cos + down_m * sin) < _SAME_ALONG_SHARE * seen.length_m[best])
            & (np.abs(down_m * cos - right_m * sin) < _SAME_ACROSS_M)
        )
        free[same] = False
        same = same[np.unique(view_index[same], return_index=True)[1]]
        means.append(np.average(columns[same], axis=0, weights=seen.score[same]))
        classes.append(np.bincount(seen.class_index[same], seen.score[same], len(CLASSES)).argmax())
        scores.append(seen.score[same].sum() / len(views))
    mean = np.reshape(means, (-1, 6))
    axis_rad = np.arctan2(mean[:, 5], mean[:, 4]) / 2 % np.pi
    boxes = Boxes(
        mean[:, :2], mean[:, 2], mean[:, 3], axis_rad, np.array(classes, np.int64), np.array(scores)
    )
    return without_duplicates(boxes.take(boxes.score >= _LEAST_SCORE), scene.gsd_m, 0.3)


def _view(
    scene: Scene, detector: Detector, turn_deg: float, mirrored: bool, magnification: float
) -> Boxes:
    gsd_m = detector.gsd_m / magnification
    image = at_gsd(scene.image, scene.gsd_m, gsd_m)
    cos, sin = math.cos(math.radians(turn_deg)), math.sin(math.radians(turn_deg))
    turn = np.array([[cos, -sin], [sin, cos]]) * (1, -1 if mirrored else 1)
    corners = np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) * np.subtract(image.shape[1::-1], 1)
    corners = np.rint(corners @ turn.T)
    shift_px = -corners.min(axis=0)
    size_px = (corners.max(axis=0) + shift_px + 1).astype(int).tolist()
    turned = cv2.warpAffine(
        image, np.c_[turn, shift_px], size_px, flags=cv2.INTER_CUBIC, borderValue=(PAD_LEVEL,) * 3
    )
    boxes = detector.detect(turned, _LEAST_SCORE)
    direction = np.c_[np.cos(boxes.axis_rad), np.sin(boxes.axis_rad)] @ turn
    return replace(
        boxes,
        centre_px=((boxes.centre_px - shift_px) @ turn + 0.5) * gsd_m / scene.gsd_m - 0.5,
        length_m=boxes.length_m / magnification,
        width_m=boxes.width_m / magnification,
        axis_rad=np.arctan2(direction[:, 1], direction[:, 0]),
    )
