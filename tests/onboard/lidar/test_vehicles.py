import numpy as np
import pytest
import shapely

from shared.messages import VEHICLE_CLASSES, Road
from shared.roads.network import RoadNetwork
from shared.settings import LidarSettings
from tests.onboard.lidar.scanner import Box, Flight, lorry


def short_flight(boxes, **more):
    return Flight(boxes, **{"length": 90} | more)


def classes(result):
    return [VEHICLE_CLASSES[i] for i in result.class_index[np.argsort(result.xy[:, 0])]]


@pytest.mark.parametrize(("density", "line_hz"), [(2, 75), (5, 120), (120, 600)])
@pytest.mark.parametrize("speed", [-32, 0, 20, 32])
def test_a_car_reads_as_long_as_the_scan_stretches_it(density, line_hz, speed):
    car = Box(1, -4, length=4.36, speed=speed)
    result = short_flight([car], density=density, line_hz=line_hz, length=40, swath=36).sweep()
    assert result.count == 1
    assert result.length_m[0] == pytest.approx(4.36 / (1 - speed / 55), abs=55 / line_hz + 0.1)
    assert result.width_m[0] == pytest.approx(1.8, abs=density**-0.5)
    assert result.height_m[0] == pytest.approx(1.45, abs=0.08)


def test_lengths_and_centres_are_unbiased_and_their_deviations_honest():
    rng = np.random.default_rng(100)
    cars = [
        Box(x + rng.uniform(0, 3), y + rng.normal(0, 0.2), rng.uniform(3.8, 5), speed=-20)
        for x in range(-190, 190, 19)
        for y in (-7, -3, 3, 7)
    ]
    result = Flight(cars, length=310).sweep()
    rows = np.concatenate([result.of(car) for car in cars])
    assert len(rows) == result.count == len(cars)
    errors_m = result.length_m[rows] - [car.length / (1 + 20 / 55) for car in cars]
    centres_m = np.array([result.error_m(car)[row] for car, row in zip(cars, rows, strict=True)])
    assert abs(errors_m.mean()) < 0.06
    assert (np.abs(centres_m.mean(axis=0)) < 0.05).all()
    assert 0.7 < np.std(errors_m / result.length_sd_m[rows]) < 1.2


@pytest.mark.parametrize("turn_deg", [25, 205])
def test_across_the_road_the_shear_gives_a_signed_speed(turn_deg):
    cars = [Box(-15, -5, speed=28), Box(0, 0), Box(15, 5, speed=-28)]
    flight = Flight(cars, course_deg=90, length=40, density=20, line_hz=240, turn_deg=turn_deg)
    result = flight.sweep()
    axes = np.column_stack([np.sin(result.axis_rad), np.cos(result.axis_rad)])
    for car in cars:
        (row,) = result.of(car)
        speed = result.shear_speed_mps[row] * (axes[row] @ result.east)
        assert abs(speed - car.speed) < 2 * result.shear_sd_mps[row] < 16
        assert result.length_m[row] == pytest.approx(car.length, abs=0.3)


def test_along_the_road_there_is_no_shear():
    assert short_flight([Box(0, 3, speed=20)]).sweep().shear_sd_mps.tolist() == [np.inf]


@pytest.mark.parametrize("speed", [-25, 25])
def test_plain_boxes_are_classed_whatever_the_stretch(speed):
    scale = 1 - speed / 55
    boxes = [
        Box(-50 * scale, -5, speed=speed),
        Box(-25 * scale, 0, 5.5, 2.0, 2.3, speed),
        *lorry(0, 5, speed),
        Box(40 * scale, -5, 12, 2.55, 3.1, speed),
    ]
    assert classes(Flight(boxes, length=150).sweep()) == ["car", "van", "truck", "bus"]


def test_the_usual_length_comes_from_the_settings():
    result = short_flight([Box(0, 3)]).sweep(settings=LidarSettings(car_length_m=(4.68, 0.3)))
    assert (result.usual_length_m[0], result.usual_length_sd_m[0]) == pytest.approx(
        (4.68, 0.3), abs=0.02
    )


@pytest.mark.parametrize("turn_deg", [25, 205])
def test_the_profile_runs_along_the_axis(turn_deg):
    body, cabin = Box(0, 3, height=0.8), Box(-0.55, 3, 3.3, 1.6)
    result = short_flight([body, cabin], density=12, line_hz=190, turn_deg=turn_deg).sweep()
    eastward = np.array([np.sin(result.axis_rad[0]), np.cos(result.axis_rad[0])]) @ result.east > 0
    profile_m = result.profile_m[0] if eastward else result.profile_m[0, ::-1]
    assert profile_m == pytest.approx([1.45, 1.45, 1.45, 0.8], abs=0.2)


@pytest.mark.parametrize("returns", [0.0, 0.25])
def test_a_dark_car_is_found_by_its_hole_and_its_ground_counts_as_seen(returns):
    car = Box(0, 3, speed=15, returns=returns)
    result = short_flight([car]).sweep()
    assert len(result.of(car, 0.5)) == result.count == 1
    assert result.length_m[0] == pytest.approx(4.4 / (1 - 15 / 55), abs=0.8)
    assert np.isnan(result.height_m[0]) or returns
    assert result.seen.contains(shapely.box(-20, -10, 20, 10))


def test_glass_that_returns_nothing_leaves_a_car_in_one_piece():
    parts = [(1.6, 1.2, 0.85, 1), (0.5, 1.0, 1.3, 0), (-0.7, 1.4, 1.45, 1), (-1.8, 0.8, 1.1, 0)]
    boxes = [Box(x, 3, length, 1.8, height, 30, returns=r) for x, length, height, r in parts]
    assert short_flight(boxes).sweep().length_m == pytest.approx([4.4 / (1 - 30 / 55)], abs=1)


def test_cars_parked_bumper_to_bumper_are_told_apart():
    places = (-4.55, 0, 4.55)
    boxes = [b for x in places for b in (Box(x, 9, height=0.85), Box(x - 0.2, 9, 2.4, 1.6))]
    result = short_flight(boxes).sweep()
    assert np.sort(result.xy[:, 0]) == pytest.approx(places, abs=0.5)


def test_queuing_lorries_abreast_and_in_file_are_told_apart_under_a_slanting_beam():
    boxes = [*lorry(-9.3, -3.5), *lorry(9.3, -3.5), *lorry(-5, 0), Box(-5, 3.5)]
    result = short_flight(boxes, over=(0, 40), swath=130, altitude=170).sweep()
    assert np.sort(result.length_m) == pytest.approx([4.4, 16.5, 16.5, 16.5], abs=0.8)


def test_a_car_close_to_a_barrier_keeps_its_own_size():
    result = short_flight([Box(0, 1.45), Box(0, 0, 500, 0.5, 0.85)]).sweep()
    assert (result.count, result.length_m[0]) == pytest.approx((1, 4.4), abs=0.5)


DECOYS = {
    "barrier": Box(0, 0, 500, 0.7, 0.9),
    "wall": Box(0, -12, 12, 0.4, 3.5),
    "gantry": Box(0, 0, 1.6, 26, 7.5, base=5.8),
    "shelter": Box(0, -14, 4.5, 1.8, 2.5, base=2.35),
    "bush": Box(0, 13, 4, 2, 1.8, depth=1.4),
    "hedge": Box(0, -13, 70, 1.8, 1.6, depth=0.5),
    "crown and its shadow": Box(0, 2, 4.4, 2, 9, base=7),
    "pond": Box(0, -12, 12, 7, 0.01, returns=0),
    "puddle": Box(0, 3, 1.5, 1.2, 0.01, returns=0),
    "shed": Box(0, 14, 6, 4, 2.6),
}


@pytest.mark.parametrize("name", DECOYS)
def test_what_is_no_vehicle_is_not_reported(name):
    assert short_flight([DECOYS[name]], over=(0, 40), swath=130).sweep().count == 0


def test_a_lorry_under_a_gantry_is_one_vehicle():
    result = short_flight([*lorry(0, 3, speed=22), Box(0, 0, 2.2, 26, 7.5, base=5.8)]).sweep()
    assert result.length_m == pytest.approx([16.5 / (1 - 22 / 55)], abs=1)


def test_a_car_at_the_end_of_the_scan_is_cut_and_its_end_in_sight_is_true():
    result = short_flight([Box(43.6, 3)]).sweep()
    assert result.cut.tolist() == [True]
    assert result.xy[0, 0] - result.length_m[0] / 2 == pytest.approx(41.4, abs=0.35)


@pytest.mark.parametrize("off_m", [-5, 5, None])
def test_vehicles_on_both_edges_are_found_with_a_displaced_map_or_none(off_m):
    cars = [Box(0, -9.8), Box(10, 9.8)]
    flight = short_flight(cars)
    result = flight.sweep(roads=off_m and flight.roads(off_m))
    assert [len(result.of(car)) for car in cars] == [1, 1]


def test_a_car_shaped_thing_on_the_grass_is_doubted():
    assert short_flight([Box(0, 16), Box(20, 9)]).sweep().xy[:, 1] == pytest.approx([9], abs=0.3)


def test_a_steep_narrow_road_on_an_embankment_is_ground():
    def terrain(x, y):
        return 0.14 * x - np.clip((np.abs(y) - 3.5) / 1.5, 0, 4)

    flight = short_flight([Box(0, 1.6), *lorry(25, -1.6)], terrain=terrain)
    result = flight.sweep(roads=flight.roads(width_m=7))
    assert np.sort(result.height_m) == pytest.approx([1.45, 4.0], abs=0.15)
    assert result.seen.contains(shapely.box(-35, -3, 35, 3))


def test_road_under_a_bridge_is_unseen_and_a_car_on_the_bridge_is_of_the_upper_road():
    deck, on_top = Box(0, 0, 12, 200, 6.5, base=5.5), Box(2, 0, 1.8, 4.4, 7.95, base=6.5)
    flight = short_flight([deck, on_top, Box(-20, 3)], length=120)
    result = flight.sweep()
    assert result.xy[:, 0] == pytest.approx([-20], abs=0.3)
    assert not result.seen.intersects(shapely.box(-4, -10, 4, 10))
    assert result.seen.contains(shapely.box(9, -10, 50, 10))

    upper = Road("b", flight.to_map([(0, -90), (0, 90)]), width_m=8)
    both = flight.sweep(roads=RoadNetwork([*flight.roads().roads, upper]))
    assert both.height_m == pytest.approx([1.45, 1.45], abs=0.1)


def test_road_under_a_dense_crown_is_unseen():
    result = short_flight([Box(0, 4, 14, 12, 15, base=6, depth=5)]).sweep()
    assert result.count == 0
    assert not result.seen.intersects(shapely.box(-4, 1, 4, 7))
    assert result.seen.contains(shapely.box(-40, -10, 40, -5))
