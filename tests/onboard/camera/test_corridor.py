import numpy as np
import pytest
import shapely

from onboard.camera.corridor import plan_windows, road_corridor
from shared.coordinates import project
from shared.messages import Road
from shared.roads.network import RoadNetwork

FRAME = shapely.box(0, 0, 650, 430)
EAST = np.array([1.0, 0.0])


def corridor(*lines):
    roads = [Road(str(i), np.array(line, float), lanes=6) for i, line in enumerate(lines)]
    return road_corridor(RoadNetwork(roads), FRAME)


@pytest.mark.parametrize(
    "area",
    [
        FRAME,
        corridor([(-50, -20), (700, 450)]),
        corridor([(0, 100), (300, 300), (650, 120)], [(200, -9), (260, 500)]),
    ],
)
def test_every_place_in_the_area_belongs_to_exactly_one_window(area):
    points = np.random.default_rng(0).uniform((0, 0), (650, 430), (20_000, 2))
    points = points[shapely.contains_xy(area.buffer(-0.5), *points.T)]
    owners = np.zeros(len(points), int)
    for window in plan_windows(area, EAST, 0.2):
        pixel = project(np.linalg.inv(window.world_from_window), points) + 0.5
        owners += ((pixel >= window.core[:2]) & (pixel < window.core[2:])).all(axis=1)
    assert len(points) > 1000 and set(owners) == {1}


def test_diagonal_motorway_costs_little_more_than_its_own_area():
    area = corridor([(-50, -20), (700, 450)])
    searched_m2 = sum(np.prod(window.size) for window in plan_windows(area, EAST, 0.2)) * 0.2**2
    assert searched_m2 < 1.7 * area.area < 0.2 * FRAME.area


def test_frame_with_no_road_in_it_is_not_searched():
    assert plan_windows(corridor([(0, 900), (650, 900)]), EAST, 0.2) == []
