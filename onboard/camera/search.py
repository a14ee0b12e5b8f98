"""Runs the detector over an area of one frame and puts what it finds on the ground."""

import cv2
import numpy as np
import shapely

from onboard.camera.corridor import Window, plan_windows
from onboard.camera.detector import Detector
from onboard.camera.picture import Layer, Picture
from onboard.camera.placement import Placement
from shared.arrays import Floats, Image
from shared.coordinates import bearings_rad, left_of, project, unit_vectors
from shared.messages import CHIP_SHAPE, Detections


def find_vehicles(
    detector: Detector,
    picture: Picture,
    placement: Placement,
    area: shapely.Geometry,
    min_score: float,
) -> Detections:
    world_from_pixel = placement.world_from_pixel
    top_edge = np.diff(project(world_from_pixel, picture.corners[:2]), axis=0)[0]
    image_from_world = np.linalg.inv(world_from_pixel @ picture.colour.frame_from_layer)
    found = [
        _search_window(detector, picture.colour, image_from_world, window, min_score)
        for window in plan_windows(area, top_edge, detector.gsd_m)
    ]
    rows = np.vstack([np.empty((0, 7)), *found])
    rows = rows[shapely.contains_xy(area, rows[:, 0], rows[:, 1])]
    xy_m = np.ascontiguousarray(rows[:, :2])
    length_m, width_m, axis_rad, class_index, score = rows[:, 2:].T.copy()
    pixel = project(np.linalg.inv(world_from_pixel), xy_m)
    return Detections(
        xy_m=xy_m,
        pixel=pixel,
        drift_m=placement.drift_m(pixel),
        length_m=length_m,
        width_m=width_m,
        axis_rad=axis_rad,
        class_index=class_index.astype(np.int64),
        score=score,
        appearance=_chips(picture.colour, image_from_world, xy_m, axis_rad, length_m, width_m),
    )


def _search_window(
    detector: Detector, image: Layer, image_from_world: Floats, window: Window, min_score: float
) -> Floats:
    """One row per vehicle: x, y, length, width, axis, class, score."""
    pixels = cv2.warpPerspective(
        image.pixels,
        image_from_world @ window.world_from_window,
        window.size,
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderValue=(128, 128, 128),
    )
    boxes = detector.detect(pixels, min_score)
    axis = np.column_stack([np.cos(boxes.axis_rad), np.sin(boxes.axis_rad)])
    rows = np.column_stack(
        [
            project(window.world_from_window, boxes.centre_px),
            boxes.length_m,
            boxes.width_m,
            bearings_rad(axis @ window.world_from_window[:2, :2].T) % np.pi,
            boxes.class_index,
            boxes.score,
        ]
    )
    corner = boxes.centre_px + 0.5
    owned: Floats = rows[((corner >= window.core[:2]) & (corner < window.core[2:])).all(axis=1)]
    return owned


def _chips(
    image: Layer,
    image_from_world: Floats,
    xy_m: Floats,
    axis_rad: Floats,
    length_m: Floats,
    width_m: Floats,
) -> Image:
    """Each vehicle's body as a few colours, every one the mean of four samples."""
    rows, columns, _ = CHIP_SHAPE
    if not len(xy_m):
        return np.empty((0, np.prod(CHIP_SHAPE)), np.uint8)
    along, across = (np.linspace(-0.42, 0.42, 2 * count) for count in (rows, columns))
    axis = unit_vectors(axis_rad)
    samples_m = (
        xy_m[:, None, None]
        + along[:, None, None] * (axis * length_m[:, None])[:, None, None]
        + across[:, None] * (left_of(axis) * width_m[:, None])[:, None, None]
    )
    where = project(image_from_world, samples_m.reshape(-1, 2)).astype(np.float32)
    colours = cv2.remap(image.pixels, where.reshape(len(xy_m), -1, 2), None, cv2.INTER_LINEAR)
    means = colours.reshape(len(xy_m), rows, 2, columns, 2, 3).mean(axis=(2, 4))
    chips: Image = means.round().astype(np.uint8).reshape(len(xy_m), -1)
    return chips
