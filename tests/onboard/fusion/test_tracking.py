from dataclasses import replace

import numpy as np
import pytest

from tests.onboard.fusion.scenes import Car, driving, fuse, lane, views


def speeds(outcome):
    return np.array([each.speed_mps for each in outcome.vehicles if each.speed_mps is not None])


@pytest.mark.parametrize("fps", [1, 2, 10])
def test_motorway_cars_that_outrun_their_spacing_keep_their_identity(fps):
    outcome = fuse(views(lane(0, 36, 31) + lane(3.5, 42, 47), fps=fps))
    # Every car that is within the 300 m at some frame, give or take one at the edge.
    flown_s = 10 - 1 / fps
    assert len(outcome.at(0)) == pytest.approx((300 + 36 * flown_s) / 31, abs=1.5)
    assert len(outcome.at(3.5)) == pytest.approx((300 + 42 * flown_s) / 47, abs=1.5)
    assert [v.speed_mps for v in outcome.at(0) if v.sightings > 2] == pytest.approx(
        [36] * sum(v.sightings > 2 for v in outcome.at(0)), abs=0.4
    )


def test_slow_platoon_under_a_fast_aircraft_does_not_alias():
    outcome = fuse(views(lane(0, 6, 11), flight_mps=45))
    assert len(speeds(outcome)) > 50
    assert np.abs(speeds(outcome) - 6).max() < 0.6


def test_row_of_identical_parked_cars_stands_still():
    outcome = fuse(views(lane(0, 0, 5.5, 10, 290, alike=True)))
    assert len(outcome.vehicles) == 51
    assert speeds(outcome).max() < 0.05


def test_jumps_of_the_frames_place_do_not_read_as_speed():
    outcome = fuse(views([driving(100, 0, 0), driving(20, 20, 15)], jump_m=1.5))
    assert sorted(speeds(outcome)) == pytest.approx([0, 15], abs=0.2)


def test_car_under_a_bridge_is_one_vehicle_and_still_counts_as_present():
    outcome = fuse(views([driving(10, 0, 25, hidden=lambda t: 3.9 < t < 5.6)]))
    (vehicle,) = outcome.vehicles
    assert vehicle.sightings == 16
    hidden = outcome.observations[9].vehicles
    assert hidden.xy_m[0, 0] % 1000 == pytest.approx(10 + 25 * 4.5, abs=0.5)
    assert np.isnan(hidden.pixel).all()


def test_sighting_before_an_early_miss_is_kept():
    (vehicle,) = fuse(views([driving(10, 0, 20, hidden=lambda t: t == 0.5)])).vehicles
    assert vehicle.sightings == 19


def test_braking_car_is_followed_to_its_stop():
    def braking(t):
        t = min(t, 5)
        return 50 + 15 * t - 1.5 * t**2, 0

    outcome = fuse(views([Car(braking)]))
    (vehicle,) = outcome.vehicles
    assert not vehicle.parked and vehicle.heading_deg == pytest.approx(90, abs=5)
    measured = [each.vehicles.speed_mps[0] for each in outcome.observations]
    assert measured == pytest.approx(np.maximum(15 - 1.5 * np.arange(20), 0), abs=0.8)


def test_flicker_and_weak_standing_detections_are_no_vehicles():
    flicker = driving(150, 0, 0, hidden=lambda t: t != 4)
    faint = driving(100, 20, 0, score=0.3)
    assert fuse(views([flicker, faint])).vehicles == []


def test_thing_that_slides_sideways_by_parallax_has_not_driven():
    roof_vent = Car(lambda t: (100 + 0.9 * t, 0), score=0.45)
    seen = list(views([roof_vent]))
    for view in seen:
        view.detections.axis_rad[:] = np.radians(50)
    assert fuse(seen).vehicles == []


def test_vehicle_in_a_single_frame_has_no_speed():
    (vehicle,) = fuse(views([driving(100, 0, 30)], seconds=0.5)).vehicles
    assert (vehicle.speed_mps, vehicle.speed_sd_mps, vehicle.parked) == (None, None, False)


def test_stated_deviations_hold_the_true_speed():
    outcome = fuse(views(lane(0, 28, 40) + lane(-8, -22, 30), seconds=20))
    timed = [each for each in outcome.vehicles if each.speed_mps is not None]
    errors = [each.speed_mps - (28 if each.heading_deg < 180 else 22) for each in timed]
    deviations = np.array([each.speed_sd_mps for each in timed])
    assert (np.abs(errors) < 2 * deviations).mean() >= 0.95
    assert np.median(deviations) < 0.6


def test_assumed_scale_widens_the_deviation_of_a_speed():
    (vehicle,) = fuse(views([driving(20, 0, 25)], 4), speed_sd_share=0.1).vehicles
    assert vehicle.speed_sd_mps == pytest.approx(2.5, abs=0.1)


@pytest.mark.parametrize(("later_shade", "parked"), [(60, [True]), (220, [False, False])])
def test_car_in_one_photo_of_each_of_two_flight_lines_is_parked(later_shade, parked):
    (first,) = views([driving(20, 0, 0, shade=60)], 0.5)
    (second,) = views([driving(20, 0, 0, shade=later_shade)], 0.5)
    outcome = fuse([first, replace(second, time_ns=25 * 10**9)])
    assert [vehicle.parked for vehicle in outcome.vehicles] == parked
