from dataclasses import replace

import numpy as np
import pytest
import shapely

from onboard.lidar.sweeper import Sweeper
from shared import wire
from shared.settings import LidarSettings
from tests.onboard.lidar.scanner import START_NS, Box, Flight, lorry

CARS = [Box(x, -5, speed=25) for x in (-30, -8, 14)] + [Box(x, 5, speed=-25) for x in (-60, 20, 90)]


@pytest.fixture(scope="module")
def flight():
    return Flight(CARS)


def test_the_size_of_the_batches_makes_no_difference(flight):
    live, from_file = (flight.sweep(flight.batches(batch_s)) for batch_s in (0.1, 0.9))
    assert live.count == len(CARS)
    assert from_file.xy_m == pytest.approx(live.xy_m, abs=0.01)
    assert from_file.seen.symmetric_difference(live.seen).area < 1


def test_sweeps_survive_the_wire(flight):
    sweeps = flight.sweep().sweeps
    assert [len(wire.decode(wire.encode(s)).silhouettes) for s in sweeps] == [
        len(s.silhouettes) for s in sweeps
    ]


def test_patches_abut_without_overlap_and_span_the_corridor(flight):
    result = flight.sweep()
    assert all(patch.is_valid for patch in result.patches)
    assert sum(patch.area for patch in result.patches) == pytest.approx(result.seen.area)
    assert result.seen.contains(shapely.box(-95, -15.5, 95, 15.5))
    assert shapely.box(-102, -24, 102, 24).contains(result.seen)


def test_each_vehicle_lies_in_a_patch_of_its_own_sweep_and_comes_within_two_seconds(flight):
    for sweep in flight.sweep().sweeps:
        ground = shapely.union_all([shapely.Polygon(p.outline_m) for p in sweep.patches])
        assert shapely.intersects_xy(ground, *sweep.silhouettes.xy_m.T).all()
        assert (sweep.completed_ns - sweep.silhouettes.time_ns < 2e9).all()


@pytest.mark.parametrize("course_deg", [0, 180, 60])
def test_the_gradient_of_time_points_the_way_of_the_flight(course_deg):
    flight = Flight([Box(0, 2)], course_deg=course_deg, length=90)
    result = flight.sweep()
    angle = np.radians(course_deg + flight.turn_deg)
    expected = np.array([np.cos(angle), np.sin(angle)]) / flight.speed
    assert result.gradient_s_m[0] == pytest.approx(expected, abs=4e-4)
    largest = max((p for s in result.sweeps for p in s.patches), key=lambda p: len(p.outline_m))
    assert largest.gradient_s_m == pytest.approx(expected, abs=4e-4)


@pytest.mark.parametrize("x", [-12, -6, 0, 6])
def test_a_lorry_stretched_over_several_sweeps_is_reported_once_and_whole(x):
    result = Flight(lorry(x, -5, speed=42), length=260, density=3).sweep()
    assert result.length_m == pytest.approx([16.5 / (1 - 42 / 55)], abs=1.5)
    assert not result.cut[0]


def test_a_row_of_cars_across_the_borders_of_sweeps_is_counted_once():
    cars = [Box(x + y / 7, y) for x in np.arange(-85, 85, 6.7) for y in (-3.5, 0, 3.5)]
    result = Flight(cars, speed=30).sweep()
    assert [len(result.of(car)) for car in cars] == [1] * len(cars)
    assert result.count == len(cars)


@pytest.mark.parametrize("left_m", [0, 42])
def test_a_conical_scan_gives_two_looks_whose_displacement_is_the_speed(left_m):
    car = Box(0, -3, speed=12)
    flight = Flight([car], "conical", swath=110, length=230, over=(0, left_m), density=4)
    result = flight.sweep()
    assert len(result.of(car)) == result.count == 2
    assert np.diff(result.xy[:, 0]) / np.diff(result.t) == pytest.approx([12], abs=0.5)


def test_a_hovering_scanner_gives_a_sweep_for_each_turn():
    car = Box(0, -3, speed=14)
    result = Flight([car], "spinning", speed=0, duration=1.5, swath=45, altitude=60).sweep()
    assert len(result.of(car, 0.5)) == result.count == pytest.approx(15, abs=1)


def test_a_slow_line_scanner_looks_once():
    car = Box(0, 3)
    result = Flight([car], speed=3, length=30, swath=40, line_hz=10).sweep()
    assert len(result.of(car)) == result.count == 1


def test_a_second_strip_minutes_later_is_another_look(flight):
    first = flight.batches()
    result = flight.sweep(first + [replace(b, time_ns=b.time_ns + 600 * 10**9) for b in first])
    assert result.count == 2 * len(CARS)
    assert len(result.sweeps) < 16
    assert (np.diff([sweep.completed_ns for sweep in result.sweeps]) >= 0).all()


def test_a_clock_that_steps_back_loses_no_vehicle(flight):
    first = flight.batches()
    result = flight.sweep(first + [replace(b, time_ns=b.time_ns - 60 * 10**9) for b in first])
    assert result.count == 2 * len(CARS)
    assert (np.diff([sweep.completed_ns for sweep in result.sweeps]) >= 0).all()


@pytest.mark.parametrize("turn_deg", [0, 25])
def test_the_ground_of_a_lost_batch_is_not_seen_and_is_no_dark_car(turn_deg):
    flight = Flight(turn_deg=turn_deg)
    batches = flight.batches()
    lost = flight.to_scene(np.column_stack([batches[18].points.x_m, batches[18].points.y_m]))
    result = flight.sweep(batches[:18] + batches[19:])
    assert result.count == 0
    assert not result.seen.intersects(
        shapely.LineString([(lost[:, 0].mean(), y) for y in (-15, 15)])
    )
    assert result.seen.contains(shapely.box(lost[:, 0].max() + 2, -12, 90, 12))


def test_away_from_the_roads_an_empty_sweep_comes_about_every_second(flight):
    sweeps = flight.sweep(roads=flight.roads(off_m=500)).sweeps
    assert np.diff([sweep.completed_ns for sweep in sweeps]) == pytest.approx([1e9], rel=0.3)
    assert not any(sweep.patches for sweep in sweeps)


@pytest.mark.parametrize("turn_deg", [0, 60, 135])
def test_untimed_tiles_give_each_vehicle_once_and_no_gradient(turn_deg):
    # Four tiles meet at the scene's origin.
    boxes = [Box(x, y) for x in (-20, -0.3, 30) for y in (0.2, 4)] + lorry(1, -4)
    flight = Flight(boxes, turn_deg=turn_deg, length=120)
    result = flight.sweep(flight.tiles())
    assert result.count == 7
    assert not result.cut.any()
    assert np.isnan(result.gradient_s_m).all()
    assert (result.time_ns == START_NS).all()
    assert result.seen.contains(shapely.box(-55, -14, 55, 14))
    assert sum(patch.area for patch in result.patches) == pytest.approx(result.seen.area)


def test_times_that_ten_points_share_will_do(flight):
    batches = flight.batches()
    for batch in batches:
        batch.points.after_s[:] = np.repeat(batch.points.after_s[::10], 10)[: len(batch.points)]
    assert flight.sweep(batches).count == len(CARS)


@pytest.mark.parametrize("mapped", [True, False])
def test_wild_points_and_empty_batches_do_no_harm(flight, mapped):
    batches = flight.batches()
    for batch in batches:
        points = batch.points
        points.x_m[:3], points.y_m[3] = (np.nan, 0.0, 1e30), np.inf
        points.z_m[50::400], points.z_m[51::400], points.z_m[52::400] = np.nan, -900, 9000
        points.intensity[::97], points.after_s[7] = np.nan, np.nan
    batches.insert(5, replace(batches[5], points=batches[5].points.take(np.arange(0))))
    assert flight.sweep(batches, flight.roads() if mapped else None).count == len(CARS)


def test_a_scan_too_sparse_for_cars_sees_nothing_and_says_so():
    sweeper = Sweeper(None, LidarSettings())
    batches = Flight(CARS, density=0.3, line_hz=30).batches()
    sweeps = [sweep for batch in batches for sweep in sweeper.step(batch)] + sweeper.finish()
    assert not any(sweep.patches or len(sweep.silhouettes) for sweep in sweeps)
    assert "too few LiDAR points" in sweeper.warnings()[0]


def test_a_flight_with_no_points_has_no_sweeps():
    assert Sweeper(None, LidarSettings()).finish() == []
