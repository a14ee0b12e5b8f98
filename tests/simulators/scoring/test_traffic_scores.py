from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from shared.messages import Road
from simulators.scoring.coverage import looks_of
from tests.simulators.scoring import avenue
from tests.simulators.scoring.avenue import DENSITY, FLOW, ORIGIN_M, perfect, traffic_row, truth


def totals(answer, direction):
    return answer.scores()["traffic_total"][f"avenue {direction}"]


@pytest.mark.parametrize("sensors", [("camera",), ("lidar",), ("camera", "lidar")])
@pytest.mark.parametrize("direction", DENSITY)
def test_true_density_and_flow_are_those_of_the_even_spacing(sensors, direction):
    total = totals(perfect(truth(sensors, parked_m=[(250, -5.25)])), direction)
    assert total["true_density"] == approx(DENSITY[direction], rel=0.02)
    assert total["true_flow"] == approx(FLOW[direction], rel=0.02)


def test_turns_of_a_spinning_scanner_count_like_frames_also_beside_a_camera():
    filmed = truth()
    turns = tuple(replace(frame, sensor="lidar", name="") for frame in filmed.exposures)
    alone, both = looks_of(filmed.exposures), looks_of(filmed.exposures + turns)
    assert not both.scanned.any()
    assert both.weight_s == approx(np.tile(alone.weight_s, 2))


def test_plain_count_of_a_scan_is_shown_to_be_half_the_density():
    answer = perfect(truth(("lidar",)))
    met = sum(row["y_m"] < ORIGIN_M[1] for row in answer.sightings)
    for row in answer.traffic:
        row["density_veh_km"] = met / 0.5
    assert totals(answer, "forward")["density_error"] == approx(-0.5, abs=0.02)


def test_each_place_is_observed_when_the_scan_line_passes_it():
    looks = looks_of(truth(("lidar",)).exposures)
    xy_m = np.array([(10, 0.0), (135, -40), (495, 20)])
    assert looks.time_at(np.array([0, 2, 9]), xy_m) == approx(xy_m[:, 0] / avenue.SCAN_MPS)


def test_two_looks_of_a_conical_scan_are_not_mistaken_for_each_other():
    def arc(x_m, bulge_m):
        return [(x_m, -60), (x_m + bulge_m, 0), (x_m, 60)]

    scans = [
        replace(scan, outline_m=np.array(arc(50 * k, bulge) + arc(50 * k + 50, bulge)[::-1]))
        for k, scan in enumerate(truth(("lidar",)).exposures)
        for bulge in (60, -60)
    ]
    assert looks_of(scans).travel_m == approx(np.tile((50, 0), (20, 1)))


def test_road_found_in_flight_is_scored_by_where_it_lies():
    answer = perfect(truth())
    line_m = np.array([(500, 3.0), (0, 3.0)]) + ORIGIN_M
    answer.roads = [Road("track-1", line_m, oneway="forward", derived=True)]
    answer.traffic = [traffic_row("track-1", "forward", m, 12, 720) for m in range(0, 500, 100)]
    total = totals(answer, "backward")
    assert (total["density_error"], total["flow_error"]) == approx((0.2, 0), abs=0.01)


def test_rows_are_judged_one_by_one_against_their_deviations():
    answer = perfect(truth())
    answer.traffic[0]["density_veh_km"] += 5
    answer.traffic[1]["density_veh_km"] -= 5
    answer.traffic.append(traffic_row("avenue", "forward", 1000, 23, 1800, lane=2))
    scores = answer.scores()
    assert scores["traffic_total"]["all"]["density_error"] == approx(0, abs=0.01)
    assert scores["traffic_row_error"]["density_veh_km"]["within_2_sd"] == 0.8
    assert scores["traffic_row_error"]["density_veh_km_per_lane"]["bias"] == approx(3, abs=0.1)


def test_row_for_road_that_no_sensor_saw_is_counted_apart():
    answer = perfect(truth())
    answer.traffic.append(traffic_row("avenue", "forward", 0, 0, 0))
    assert answer.scores()["traffic_rows"] == {"scored": 10, "never_observed": 1}


def test_roads_are_scored_by_length_within_the_observed_area():
    answer = perfect(truth())
    whole = answer.scores()["roads"]
    assert (whole["completeness"], whole["correctness"]) == (1, 1)
    half_m, field_m = np.array([[(-900, 2.0), (250, 2)], [(100, 40.0), (342, 40)]]) + ORIGIN_M
    answer.roads = [replace(answer.roads[0], points=half_m), Road("hedge", field_m)]
    answer.traffic = []
    roads = answer.scores()["roads"]
    assert (roads["completeness"], roads["correctness"]) == approx((0.5, 0.5), abs=0.02)
