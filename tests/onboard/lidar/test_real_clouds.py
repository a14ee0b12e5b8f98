import numpy as np
import pytest

from benchmarks.lidar_labels import SITES, score, sweep
from shared.messages import Road
from shared.roads.network import RoadNetwork


@pytest.fixture(scope="module")
def ign(real_data):
    return sweep(real_data / "lidar" / "ign_lidarhd")


@pytest.mark.parametrize("site", SITES)
def test_labelled_vehicles_are_found_and_little_else(real_data, site):
    recall, precision = score(real_data / "lidar" / site)
    assert recall >= 0.9
    assert precision >= 0.9


@pytest.mark.parametrize(
    ("looks", "speed_mps"),
    [
        ([(770507.6, 6277592.1), (770503.8, 6277595.7)], 5.3),
        ([(770520.6, 6277581.5), (770513.7, 6277586.9)], 8.0),
        ([(770623.9, 6277499.8), (770614.0, 6277507.2)], 7.4),
    ],
    ids="ABC",
)
def test_two_looks_at_a_moving_car_give_its_speed(ign, looks, speed_mps):
    later_strip = ign.take(ign.time_ns > ign.time_ns.min() + 60 * 10**9)
    rows = [np.hypot(*(later_strip.xy_m - place).T).argmin() for place in looks]
    seen = later_strip.take(np.array(rows))
    moved_m, time_s = np.hypot(*np.diff(seen.xy_m.T)), np.diff(seen.time_ns) / 1e9
    assert moved_m / time_s == pytest.approx([speed_mps], abs=0.5)


def test_the_empty_village_road_has_no_vehicle(real_data):
    road = Road("village", np.array([(870200, 6617108.5), (870300, 6617106.5)]), width_m=5)
    found = sweep(real_data / "lidar" / "empty_road", RoadNetwork([road]), crs="EPSG:2154")
    assert not (found.score >= 0.5).any()


def test_parked_cars_that_glass_breaks_up_are_found_whole_with_no_road_file(real_data):
    found = sweep(real_data / "lidar" / "ahn3_amsterdam", RoadNetwork(), crs="EPSG:28992")
    for place in [(119333.0, 485111.5), (119344.0, 485116.5)]:  # model-labelled; three strips
        near = (np.hypot(*(found.xy_m - place).T) < 1) & (found.score >= 0.5)
        assert found.length_m[near] == pytest.approx([4.4] * 3, abs=0.7)
