import numpy as np
import pytest
import shapely

from shared.errors import InputError
from simulators.sensors.aircraft import Aircraft
from simulators.specs import Platform
from simulators.world.dice import Dice
from simulators.world.relief import Relief
from tests.simulators.flying import ROUTE_M, START_NS, STEADY, motorway


def fly(seconds=10.0, route_m=ROUTE_M, relief_m=0, **platform):
    dice = Dice(1)
    relief = Relief(relief_m, dice)
    return Aircraft(Platform(**platform), motorway(), route_m, relief, START_NS, seconds, dice)


@pytest.mark.parametrize(
    ("course", "velocity_mps", "yaw_deg"),
    [
        ("along", (55, 0), 90),
        ("against", (-55, 0), 270),
        ("across", (0, 55), 0),
        ("hover", (0, 0), 90),
    ],
)
def test_each_course_passes_the_stated_place_at_half_time(course, velocity_mps, yaw_deg):
    aircraft = fly(**STEADY | {"course": course, "over_m": 2100, "left_m": 30, "crab_deg": 5})
    position_m, attitude_rad = aircraft.true.at(np.array([5.0, 6.0]))
    assert position_m[:2, 0] == pytest.approx((100, 30), abs=0.01)
    assert np.diff(position_m[:2])[:, 0] == pytest.approx(velocity_mps, abs=0.01)
    assert np.degrees(attitude_rad[2]) == pytest.approx(yaw_deg + 5)


def test_the_flight_follows_a_bend_at_its_speed_and_runs_on_past_the_ends():
    turn_rad = np.linspace(0, 1.2, 40)
    route_m = 1000 * np.c_[np.sin(turn_rad), np.cos(turn_rad)]
    xy_m = fly(40, route_m, **STEADY).true.position_m[:2].T
    assert np.hypot(*np.diff(xy_m, axis=0).T) * 50 == pytest.approx(55, abs=0.05)
    off_route_m = shapely.distance(shapely.LineString(route_m), shapely.points(xy_m))
    assert off_route_m[500:1500].max() < 8
    assert off_route_m[0] == pytest.approx(500, abs=5)


def test_navigation_errors_drift_slowly_and_jitter_a_little():
    aircraft = fly(1500, position_error_m=0.5, attitude_error_deg=0.1)
    error_m = aircraft.measured.position_m - aircraft.true.position_m
    error_deg = np.degrees(aircraft.measured.attitude_rad - aircraft.true.attitude_rad)[:2]
    for error, sd in ((error_m, 0.5), (error_deg, 0.1)):
        assert error.std() == pytest.approx(sd, rel=0.15)
        assert 0.04 * sd < np.diff(error[:, ::25]).std() < 0.2 * sd


def test_a_drone_has_its_own_defaults_which_keys_overrule():
    drone = Platform(kind="drone", height_m=90)
    assert (drone.speed_mps, drone.height_m) == (12, 90)


def test_a_flight_into_the_hills_or_off_the_route_is_refused():
    with pytest.raises(InputError, match=r"platform\.height_m.*fly higher"):
        fly(60, relief_m=60, height_m=40)
    with pytest.raises(InputError, match=r"platform\.over_m.*at most 4000"):
        fly(over_m=5000)
