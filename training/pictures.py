"""Draws boxes and labels over a scene, to be checked by eye."""

import cv2
import numpy as np

from shared.arrays import Image
from training.scene import Scene, Vehicle

# BGR for car, van, truck, bus and other.
_CLASS_COLOURS = ((0, 255, 0), (255, 255, 0), (0, 128, 255), (255, 0, 255), (0, 255, 255))
_LABEL_COLOUR = (0, 0, 255)


def drawn(scene: Scene, boxes: list[Vehicle]) -> Image:
    """`boxes` as outlines coloured by class, and the scene's own labels as red dots."""
    picture = scene.image.copy()
    for box in boxes:
        corners = np.rint(box.corners_px(scene.gsd_m) * 8).astype(np.int32)
        cv2.polylines(picture, [corners], True, _CLASS_COLOURS[box.class_index], 1, cv2.LINE_AA, 3)
    for label in scene.vehicles:
        cv2.circle(picture, (round(label.col), round(label.row)), 2, _LABEL_COLOUR, cv2.FILLED)
    return picture
