import numpy as np
import pytest

from onboard.fusion.chain import FusionChain
from shared.messages import FlightEnd, FlightStart, Road
from shared.roads.line import RoadLine
from shared.settings import FusionSettings
from tests.onboard.fusion.scenes import ORIGIN, Car, fuse, lane, views


def road(y=0.0, **attributes):
    return Road("A1", ORIGIN + np.array([[-500.0, y], [5000, y]]), **attributes)


def dual_carriageway():
    return lane(-6.5, 25, 50) + lane(-3, 33, 50) + lane(3, -33, 50) + lane(6.5, -25, 50)


def lanes_by_offset(outcome, offsets):
    return [{(v.direction, v.lane) for v in outcome.at(y) if v.sightings > 2} for y in offsets]


def test_empty_road_is_observed_as_far_as_the_frame_shows_it():
    outcome = fuse(views([], seconds=2), [road(lanes=4)])
    spans = outcome.observations[0].coverage
    assert [(span.direction, span.lanes) for span in spans] == [("forward", 2), ("backward", 2)]
    assert (spans[0].from_m, spans[0].to_m) == pytest.approx((502, 798))


def test_carriageway_with_a_lane_outside_the_frame_is_not_observed():
    outcome = fuse(views([], seconds=2), [road(y=55, lanes=4)])
    assert [span.direction for span in outcome.observations[0].coverage] == ["forward"]


@pytest.mark.parametrize(
    ("attributes", "map_error_m"),
    [({"lanes": 4}, 0), ({"lanes": 4}, 3), ({"width_m": 16.0}, 3), ({}, 3), ({"lanes": 2}, 1)],
)
def test_lanes_count_from_the_kerb_whatever_the_road_file_says(attributes, map_error_m):
    outcome = fuse(views(dual_carriageway()), [road(map_error_m, **attributes)])
    assert lanes_by_offset(outcome, [-6.5, -3, 3, 6.5]) == [
        {("forward", 1)},
        {("forward", 2)},
        {("backward", 2)},
        {("backward", 1)},
    ]
    assert outcome.density_veh_km() == pytest.approx(40, rel=0.03)


def test_kerb_is_on_the_left_where_traffic_keeps_left():
    cars = lane(6.5, 25, 50) + lane(3, 33, 50)
    outcome = fuse(views(cars), [road(lanes=4)], drive_on="left")
    assert lanes_by_offset(outcome, [6.5, 3]) == [{("forward", 1)}, {("forward", 2)}]


def test_carriageways_and_directions_come_from_the_tracks():
    outcome = fuse(views(dual_carriageway()))
    east, west = sorted(outcome.roads, key=lambda each: each.points[0, 0])
    assert (east.lanes, west.lanes) == (2, 2)
    assert east.points[:, 1] - ORIGIN[1] == pytest.approx(-4.75, abs=0.4)
    assert west.points[:, 1] - ORIGIN[1] == pytest.approx(4.75, abs=0.4)
    assert np.ptp(east.points[:, 0]) > 280
    assert outcome.density_veh_km() == pytest.approx(40, rel=0.03)


def test_derived_road_follows_a_bend():
    def on_bend(radius_m, start):
        def place(t):
            angle = start + 12 * t / radius_m
            return 150 + radius_m * np.sin(angle), -100 + radius_m * np.cos(angle)

        return Car(place, shade=round(40 + 100 * abs(start)) % 255)

    cars = [
        on_bend(radius, start) for radius in (100, 103.5) for start in np.arange(-2.4, 1.2, 0.3)
    ]
    (bend,) = fuse(views(cars)).roads
    radius_m = np.linalg.norm(bend.points - ORIGIN - (150, -100), axis=1)
    assert bend.lanes == 2 and RoadLine(bend).geometry.length > 200
    assert radius_m == pytest.approx(101.75, abs=0.6)


def test_long_flight_without_a_road_file_covers_the_road_once_and_counts_each_car_once():
    outcome = fuse(views(lane(0, 20, 50, -2000, 6000), seconds=130, flight_mps=40))
    assert len(outcome.observations) == 260
    assert all(observation.settled for observation in outcome.observations)
    covered_m = [sum(s.to_m - s.from_m for s in each.coverage) for each in outcome.observations]
    assert np.percentile(covered_m, 5) > 250 and max(covered_m) < 305
    assert outcome.density_veh_km() == pytest.approx(20, rel=0.03)
    assert len(outcome.vehicles) == pytest.approx((300 + 20 * 129.5) / 50, abs=1.5)


def test_car_parked_through_a_long_hover_stays_one_vehicle():
    outcome = fuse(views(lane(20, 0, 50, 100, 120), seconds=200, fps=1))
    assert [(vehicle.sightings, vehicle.parked) for vehicle in outcome.vehicles] == [(200, True)]


def test_look_is_reported_two_looks_later_with_speeds():
    chain = FusionChain(FusionSettings())
    reports = [chain.step(view) for view in views(dual_carriageway(), seconds=1.5)]
    assert reports[:2] == [[], []]
    (observation,) = reports[2][0].observations
    assert (observation.frame, observation.settled) == ("0.jpg", False)
    assert observation.coverage and observation.vehicles.speed_mps.min() > 24


def test_flight_that_shows_no_road_says_why_it_has_no_figures():
    (warning,) = fuse(views([], seconds=2)).reports[-1].end.warnings
    assert "give a road file" in warning


def test_time_running_backwards_begins_a_new_flight_of_the_same_kind():
    chain = FusionChain(FusionSettings())
    seen = list(views(dual_carriageway(), seconds=2))
    messages = [FlightStart(simulated=True), *seen, *seen, FlightEnd()]
    ended = [report.flight for message in messages for report in chain.step(message) if report.end]
    assert len({flight.id for flight in ended}) == 2
    assert all(flight.simulated for flight in ended)
