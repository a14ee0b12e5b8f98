import itertools

import numpy as np
import pytest
from pytest import approx

from shared.errors import InputError
from simulators.scoring.measures import assign
from tests.simulators.scoring.avenue import iso, perfect, truth


def test_perfect_answer_scores_one():
    scores = perfect(truth(("camera", "lidar"))).scores()
    assert {name: each["f1"] for name, each in scores["detection"].items()} == {
        "vehicles": 1,
        "vehicles_not_parked": 1,
        "camera_sightings": 1,
        "lidar_sightings": 1,
    }
    assert (scores["identity"]["f1"], scores["identity"]["fused_rightly"]) == (1, 1)
    assert scores["placing"] == {"lane_right": 1, "parked_right": 1}
    assert scores["class"]["right_of_five"] == 1
    assert scores["speed_error_kmh"]["all"]["p95"] == 0


def test_missed_vehicles_lower_recall_only():
    answer = perfect(truth())
    answer.drop([row["vehicle_id"] for row in answer.always_in_view()[:3]])
    found = answer.scores()["detection"]
    assert (found["vehicles"]["missed"], found["vehicles"]["precision"]) == (3, 1)
    assert (found["camera_sightings"]["missed"], found["camera_sightings"]["false"]) == (60, 0)


def test_empty_answer_has_no_recall_and_no_precision_to_speak_of():
    answer = perfect(truth())
    answer.vehicles, answer.sightings, answer.traffic, answer.roads = [], [], [], []
    scores = answer.scores()
    assert (scores["detection"]["vehicles"]["recall"], scores["roads"]["completeness"]) == (0, 0)
    assert scores["detection"]["vehicles"]["precision"] is None


@pytest.mark.parametrize("aside_m", [0.3, 30], ids=["double", "phantom"])
def test_extra_vehicle_lowers_precision_only(aside_m):
    answer = perfect(truth())
    vehicle = answer.always_in_view()[0]
    extra = {"vehicle_id": "extra", "y_m": vehicle["y_m"] + aside_m}
    answer.sightings += [row | extra for row in answer.of(vehicle)]
    answer.vehicles.append(vehicle | extra)
    found = answer.scores()["detection"]
    assert (found["vehicles"]["false"], found["vehicles"]["recall"]) == (1, 1)
    assert found["camera_sightings"]["false"] == 20


def test_broken_track_is_a_double_and_costs_identity_its_shorter_part():
    answer = perfect(truth())
    due = answer.scores()["detection"]["camera_sightings"]["found"]
    vehicle = answer.always_in_view()[0]
    for row in answer.of(vehicle)[:6]:
        row["vehicle_id"] = "first part"
    answer.vehicles.append(vehicle | {"vehicle_id": "first part"})
    scores = answer.scores()
    assert (scores["identity"]["doubles"], scores["detection"]["vehicles"]["false"]) == (1, 1)
    assert scores["identity"]["f1"] == approx(1 - 6 / due, abs=1e-4)


def test_swapped_identities_lower_identity_but_not_detection():
    answer = perfect(truth())
    one, other = (answer.of(row) for row in answer.always_in_view()[:2])
    for a, b in zip(one[:8], other[:8], strict=True):
        a["vehicle_id"], b["vehicle_id"] = b["vehicle_id"], a["vehicle_id"]
    scores = answer.scores()
    due = scores["detection"]["camera_sightings"]["found"]
    assert [each["f1"] for each in scores["detection"].values()] == [1, 1, 1]
    assert scores["identity"]["f1"] == approx(1 - 16 / due, abs=1e-4)


def test_lidar_sighting_given_to_the_neighbour_is_a_wrong_fusion():
    answer = perfect(truth(("camera", "lidar")))
    fused = [row for row in answer.vehicles if row["sensors"] == "camera+lidar"]
    a, b = (answer.of(row)[-1] for row in fused[2:4])
    a["vehicle_id"], b["vehicle_id"] = b["vehicle_id"], a["vehicle_id"]
    assert answer.scores()["identity"]["fused_rightly"] == approx(1 - 2 / len(fused), abs=1e-4)


def test_scan_met_twice_in_one_look_is_one_false_sighting():
    answer = perfect(truth(("lidar",)))
    answer.sightings.append(answer.sightings[4] | {"x_m": answer.sightings[4]["x_m"] + 1})
    assert answer.scores()["detection"]["lidar_sightings"]["false"] == 1


def test_hidden_and_far_parked_vehicles_count_neither_way():
    hidden = perfect(truth()).always_in_view()[0]["vehicle_id"]
    answer = perfect(truth(parked_m=[(200, 40), (300, -8.5)], hidden=[hidden]))
    far, kerbside = (row["vehicle_id"] for row in answer.vehicles if row["parked"])
    reported = answer.scores()["detection"]
    answer.drop([hidden, far])
    assert answer.scores()["detection"] == reported
    assert reported["vehicles"]["f1"] == 1
    answer.drop([kerbside])
    found = answer.scores()["detection"]
    assert (found["vehicles"]["missed"], found["vehicles_not_parked"]["missed"]) == (1, 0)


def test_navigation_error_is_forgiven_but_shown_and_a_wild_one_is_not():
    answer = perfect(truth())
    for row in answer.sightings:
        row["y_m"] += 2.0  # nearer to the next lane than to its own
    scores = answer.scores()
    assert scores["identity"]["f1"] == 1
    assert scores["position_error_m"]["camera"]["median"] == approx(2.0, abs=0.02)
    for row in answer.sightings:
        row["y_m"] += 10
    assert answer.scores()["detection"]["vehicles"]["recall"] == 0


def test_speed_errors_are_told_by_source_with_the_vehicles_that_have_none():
    answer = perfect(truth(("camera", "lidar")))
    fused = [row for row in answer.vehicles if row["sensors"] == "camera+lidar"]
    for row in fused:
        row["speed_kmh"] -= 3
    fused[0]["speed_kmh"], fused[1]["speed_sd_kmh"] = None, 1.6
    speeds = answer.scores()["speed_error_kmh"]
    assert (speeds["camera"]["median"], speeds["camera"]["within_2_sd"]) == (0, 1)
    assert (speeds["camera+lidar"]["bias"], speeds["camera+lidar"]["without"]) == (-3, 1)
    assert speeds["camera+lidar"]["within_2_sd"] == approx(1 / (len(fused) - 1), abs=1e-4)


def test_wrong_class_lane_and_length_are_counted():
    answer = perfect(truth())
    answer.always_in_view()[0].update({"class": "van", "lane": 3, "length_m": 8.5})
    scores = answer.scores()
    count = scores["detection"]["vehicles"]["found"]
    assert scores["class"]["confusion"]["car"]["van"] == 1
    assert scores["class"]["right_of_three"] == approx(1 - 1 / count, abs=1e-4)
    assert scores["placing"]["lane_right"] == approx(1 - 1 / count, abs=1e-4)
    assert scores["length_error_m"]["all"]["bias"] == approx(4 / count, abs=1e-3)


def test_results_of_another_time_are_refused():
    answer = perfect(truth())
    for row in answer.sightings:
        row["time"] = iso(3600)
    with pytest.raises(InputError, match="this flight's truth"):
        answer.scores()


@pytest.mark.parametrize("seed", range(5))
def test_assignment_is_as_good_as_trying_every_choice(seed):
    random = np.random.default_rng(seed)
    gains = random.random((5, 5)) * (random.random((5, 5)) < 0.5)
    left, right = np.nonzero(gains)
    best = max(gains[range(5), order].sum() for order in itertools.permutations(range(5)))
    assert gains[left, right][assign(left, right, gains[left, right])].sum() == approx(best)
