from functools import cache

import numpy as np
import pytest
import shapely
from pytest import approx

from shared.coordinates import metric_crs, unit_vectors
from shared.errors import SkytallyError
from shared.messages import VEHICLE_CLASSES
from simulators.scenario import BUILT_IN, FOLDER, load_scenario
from simulators.traffic import sumo
from simulators.traffic.archive import read_archive, write_archive
from simulators.traffic.lanes import LaneIndex
from simulators.traffic.stage import set_stage


@pytest.fixture(autouse=True)
def without_sumo(monkeypatch):
    monkeypatch.setattr(sumo, "sumo_home", lambda: None)


@cache
def stage(name, seed=1):
    return set_stage(load_scenario(name), np.random.default_rng(seed))


def driving(name, time_s, seed=1):
    traffic = stage(name, seed).traffic
    states = traffic.at(time_s)
    return states.take(~traffic.fleet.parked[states.vehicle])


def along_route_m(name, states):
    route = shapely.LineString(stage(name).route_m)
    return shapely.line_locate_point(route, shapely.points(states.xy_m))


@pytest.mark.parametrize("name", BUILT_IN)
def test_speed_is_the_rate_of_position_and_changes_smoothly(name):
    traffic = stage(name).traffic
    for time_s in np.arange(0.1, 40, 3.7):
        now = traffic.at(time_s)
        now = now.take((traffic.runs.start_s < time_s - 0.1)[now.vehicle])
        before = traffic.of(now.vehicle, time_s - 0.02)
        moved_mps = np.linalg.norm(now.xy_m - before.xy_m, axis=1) / 0.02
        assert moved_mps == approx((now.speed_mps + before.speed_mps) / 2, abs=0.01)
        assert np.abs(now.speed_mps - before.speed_mps).max() / 0.02 < 10


@pytest.mark.parametrize("name", BUILT_IN)
def test_traffic_keeps_to_its_lanes_and_parked_vehicles_off_them(name):
    site, traffic = stage(name).site, stage(name).traffic
    lanes, states = LaneIndex(site), driving(name, 20)
    near = lanes.nearest(states.xy_m, unit_vectors(states.heading_rad))
    assert np.mean(near.aligned & (near.aside_m < 0.6)) > 0.85
    parked_m = traffic.of(np.flatnonzero(traffic.fleet.parked), 0).xy_m
    assert len(parked_m) > 10
    assert lanes.distance_m(parked_m).min() > 2.3
    assert metric_crs(site.crs, *site.origin_m) == site.crs
    assert {street.road_id for street in site.streets} == {road.id for road in site.road_map.roads}


def test_seed_chooses_other_traffic():
    assert set(stage("motorway", 1).traffic.runs.start_s) != set(
        stage("motorway", 2).traffic.runs.start_s
    )
    assert len(driving("motorway", 0, 1)) != len(driving("motorway", 0, 2))


def test_motorway_has_every_class_and_traffic_on_its_bridge():
    fleet = stage("motorway").traffic.fleet
    assert set(fleet.class_index) == set(range(len(VEHICLE_CLASSES)))
    assert (fleet.length_m > 16).sum() > 10
    assert max(driving("motorway", t).level_m.max() for t in range(40)) == approx(6.5, abs=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_jam_has_standing_and_flowing_traffic_one_way_and_a_breakdown_the_other(seed):
    states = driving("jam", 20, seed)
    states = states.take(np.abs(along_route_m("jam", states) - stage("jam").over_m) < 1000)
    east = np.sin(states.heading_rad) > 0
    assert (states.speed_mps[east] < 2).sum() > 15
    assert (states.speed_mps[east] > 12).sum() > 15
    assert (states.speed_mps[~east] == 0).any()
    assert np.median(states.speed_mps[~east]) > 20


@pytest.mark.parametrize("seed", range(4))
def test_disaster_has_queues_on_both_sides_and_nobody_between(seed):
    first, last = load_scenario("disaster").landscape.blocked
    states = stage("disaster", seed).traffic.at(40)
    along_m = along_route_m("disaster", states)
    assert not ((along_m > first.from_m) & (along_m < last.to_m)).any()
    for edge_m in (first.from_m, last.to_m):
        assert (np.abs(along_m - edge_m) < 80).sum() >= 3


def test_traffic_that_is_not_shipped_asks_for_sumo():
    with pytest.raises(SkytallyError, match=r"skytally\[sim\]"):
        set_stage(load_scenario("rural", traffic={"demand": 2}), np.random.default_rng(0))


def test_window_of_an_archive_moves_as_the_whole_does(tmp_path):
    whole = read_archive(FOLDER / "junction.npz")
    write_archive(whole.since(400).between(0, 10), tmp_path / "part.npz")
    part = read_archive(tmp_path / "part.npz")
    assert len(part.knots) < len(whole.knots) / 20
    for time_s in (0, 3.3, 10):
        assert part.at(time_s).xy_m == approx(whole.at(400 + time_s).xy_m)
