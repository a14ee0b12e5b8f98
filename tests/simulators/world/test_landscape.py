from dataclasses import replace

import numpy as np
import pytest

from shared.messages import VEHICLE_CLASSES
from simulators.site import Junction, Street
from simulators.specs import Landscape
from simulators.vehicles import Fleet
from simulators.world.bodies import Garage
from simulators.world.dice import Dice
from simulators.world.relief import MEAN_HEIGHT_M
from simulators.world.tiles import LASER_LAYERS
from simulators.world.world import TALLEST_M, World
from tests.simulators.flying import BARE, ROUTE_M, Driver, SteadyTraffic, motorway

PAVED = 60  # near infrared; asphalt is darker, and whatever grows is brighter


def survey(site=None, drivers=(), reach_m=45, **land):
    traffic, landscape = SteadyTraffic(drivers), Landscape(**BARE | land)
    world = World(site or motorway(), traffic, ROUTE_M, landscape, 500, Dice(1))
    corners_m = reach_m * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    return world.viewer(0.2, LASER_LAYERS).over(corners_m)


def is_paved(mosaic, *places_m):
    cells = mosaic.index(*(np.array(places_m) - mosaic.low_m).T, "nature")
    return (mosaic.layers["nature"].reshape(-1, 3)[cells, 0] < PAVED).tolist()


def street(*points_m, kind="road", lanes=1):
    return Street(
        "C", "forward", np.array(points_m, float), np.zeros(len(points_m)), lanes, 3.5, kind
    )


def test_the_hard_shoulder_is_on_the_side_that_traffic_keeps_to():
    site = replace(motorway(), streets=(street((-99, 0), (99, 0), kind="motorway", lanes=2),))
    assert is_paved(survey(site), (0, -5.2), (0, 5.6)) == [True, False]
    assert is_paved(survey(replace(site, drive_on_right=False)), (0, -5.6), (0, 5.2)) == [
        False,
        True,
    ]


def test_junctions_and_parking_places_are_paved_and_the_inside_of_a_hairpin_is_not():
    hairpin = street((-40, 0), (0, 0), (0, 0), (5, 6), (0, 12), (-40, 12))
    junction = Junction(np.array([[20.0, 20], [30, 20], [30, 30], [20, 30]]), 0.0)
    site = replace(motorway(), streets=(hairpin, street((9, 9), (9, 9))), junctions=(junction,))
    mosaic = survey(site, [Driver(20, -20, parked=True), Driver(-20, -20)])
    assert is_paved(mosaic, (-20, 0), (-20, 12), (25, 25), (22.5, -20)) == [True] * 4
    assert is_paved(mosaic, (-20, 6), (25, 34), (20, -25)) == [False] * 3


def test_an_overpass_has_an_embankment_that_leaves_the_lower_road_clear():
    mosaic = survey(motorway(bridge_x_m=0))
    lanes_m = np.c_[np.zeros(60), np.linspace(-15, 15, 60)]
    assert mosaic.at(lanes_m, "floor_m").max() < MEAN_HEIGHT_M + 0.5
    assert mosaic.at(lanes_m, "underside_m").min() > MEAN_HEIGHT_M + 4.5
    road_m = np.c_[np.zeros(400), np.linspace(-39, 39, 400)]
    surface_m = np.maximum(mosaic.at(road_m, "floor_m"), mosaic.at(road_m, "top_m"))
    assert surface_m == pytest.approx(MEAN_HEIGHT_M + 6.85, abs=0.1)
    slope_m = mosaic.at(np.array([[7.0, 35], [10.2, 35]]), "floor_m")
    assert -np.diff(slope_m) == pytest.approx([2], abs=0.25)


def test_a_crowded_landscape_leaves_headroom_over_the_lanes():
    mosaic = survey(reach_m=95, trees=5, houses=10, decoys=10, overhung_share=0.5)
    lanes_m = np.stack(np.meshgrid(np.arange(-95, 95, 0.2), np.arange(2.3, 12.7, 0.2)), axis=-1)
    lanes_m = np.vstack([lanes_m, -lanes_m])
    over = mosaic.at(lanes_m, "top_m") > 0
    assert over.any()
    assert mosaic.at(lanes_m, "underside_m")[over].min() > MEAN_HEIGHT_M + 4.3
    assert MEAN_HEIGHT_M + 15 < mosaic.layers["top_m"].max() < MEAN_HEIGHT_M + TALLEST_M


@pytest.mark.parametrize("kind", VEHICLE_CLASSES)
@pytest.mark.parametrize("size_m", [(2.2, 0.8, 1.3), (4.5, 1.8, 1.5), (23, 2.6, 4)])
def test_a_body_has_its_stated_size(kind, size_m):
    sizes_m = (np.full(12, float(side_m)) for side_m in size_m)
    fleet = Fleet(np.full(12, VEHICLE_CLASSES.index(kind)), *sizes_m, np.zeros(12, bool))
    garage = Garage(fleet, Dice(1))
    for vehicle in range(12):
        corners_m = garage.body(vehicle).corners_m
        assert corners_m.max(axis=0) == pytest.approx(np.multiply(size_m, (0.5, 0.5, 1)), abs=0.02)
        assert corners_m[:, 0].min() == pytest.approx(-size_m[0] / 2, abs=0.02)
