"""Where in a frame registration may look: not at vehicles, and best at the road."""

import cv2
import numpy as np
import shapely

from onboard.camera.picture import Picture
from shared.arrays import Floats, Image
from shared.coordinates import left_of, project, unit_vectors
from shared.messages import Detections

# Around a vehicle: its shadow, and half the window in which a corner is followed.
VEHICLE_MARGIN_M = 2.5
# Without a map, the ground ahead of and beside a vehicle is taken for road.
ROAD_AHEAD_M = 25.0
ROAD_BESIDE_M = 6.0
EDGE_MARGIN_PX = 4
# Asphalt and concrete are grey; tiles and leaves differ more than this between their channels.
MAX_ROAD_CHROMA = 0.16


def still_and_road(
    picture: Picture, world_from_pixel: Floats, vehicles: Detections, roads: shapely.Geometry | None
) -> tuple[Image, Image]:
    """Two masks of the thumbnail's size: what stands still, and what is probably road."""
    thumbnail = picture.thumbnail
    into_thumbnail = np.linalg.inv(world_from_pixel @ thumbnail.frame_from_layer)
    still, road = np.zeros_like(thumbnail.pixels), np.zeros_like(thumbnail.pixels)

    cv2.fillPoly(still, [thumbnail.from_frame(picture.outline).round().astype(np.int32)], 1)
    edge = np.ones((2 * EDGE_MARGIN_PX + 1,) * 2, np.uint8)
    still = cv2.erode(still, edge, borderValue=0)
    _fill_boxes(still, 0, into_thumbnail, vehicles, VEHICLE_MARGIN_M, VEHICLE_MARGIN_M)

    _fill_boxes(road, 1, into_thumbnail, vehicles, ROAD_AHEAD_M, ROAD_BESIDE_M)
    if roads is not None:
        fill_area(road, roads, into_thumbnail)
    return still, road & _greyish(picture)


def fill_area(mask: Image, area: shapely.Geometry, mask_from_world: Floats) -> None:
    """Sets the pixels of a polygon, or of several, to 1."""
    for polygon in shapely.get_parts(area):
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
        if rings:
            pixels = [project(mask_from_world, ring).round().astype(np.int32) for ring in rings]
            cv2.fillPoly(mask, pixels, 1)


def _fill_boxes(
    mask: Image, value: int, from_world: Floats, vehicles: Detections, ahead_m: float, side_m: float
) -> None:
    axis = unit_vectors(vehicles.axis_rad)
    along = axis * (vehicles.length_m / 2 + ahead_m)[:, None]
    across = left_of(axis) * (vehicles.width_m / 2 + side_m)[:, None]
    offsets = np.stack([along + across, along - across, -along - across, across - along], axis=1)
    corners = project(from_world, (vehicles.xy_m[:, None] + offsets).reshape(-1, 2))
    for box in corners.round().astype(np.int32).reshape(-1, 4, 2):
        cv2.fillConvexPoly(mask, box, value)


def _greyish(picture: Picture) -> Image:
    size = picture.thumbnail.pixels.shape[::-1]
    colour = cv2.blur(
        cv2.resize(picture.colour.pixels, size, interpolation=cv2.INTER_NEAREST), (3, 3)
    )
    saturation = cv2.extractChannel(cv2.cvtColor(colour, cv2.COLOR_BGR2HSV), 1)
    grey: Image = (saturation < 255 * MAX_ROAD_CHROMA).view(np.uint8)
    return grey
