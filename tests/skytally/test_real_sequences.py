import numpy as np
import pytest

import skytally
from benchmarks.real import SEQUENCES, speeds_at, standing_boxes
from tests.processes import rows


@pytest.fixture(scope="module")
def results(real_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("sequences")
    for name, gsd_m in SEQUENCES.items():
        skytally.process(real_data / "sequences" / name, out / name, gsd_m=gsd_m, fps=2)
    return out


@pytest.mark.parametrize("name", SEQUENCES)
def test_sequence_gives_plausible_vehicles_and_traffic(results, name):
    vehicles = rows(results / name / "vehicles.csv")
    speeds_kmh = [float(row["speed_kmh"]) for row in vehicles if row["speed_kmh"]]
    assert len(vehicles) >= 12 and 20 < max(speeds_kmh) < 130
    totals = [row for row in rows(results / name / "traffic.csv") if row["lane"] == "all"]
    assert len({row["road_id"] for row in totals}) >= 2
    assert any(float(row["flow_veh_h"]) > 300 for row in totals)
    assert all(float(row["density_veh_km"]) < 600 for row in totals)


@pytest.mark.parametrize("name", ["MunichStreet01", "MunichCrossroad01"])
def test_labelled_standing_vehicles_read_under_2_kmh(real_data, results, name):
    places = standing_boxes(real_data / "sequences" / name)
    found = speeds_at(
        places, *(rows(results / name / f"{n}.csv") for n in ("vehicles", "sightings"))
    )
    assert len(found) >= 0.85 * len(places) > 8
    assert max(found) < 2


def test_queue_at_the_red_light_is_traffic_and_the_row_beside_it_is_parked(results):
    vehicles = rows(results / "MunichStreet01" / "vehicles.csv")

    def parked_share(west, east, south, north):
        inside = [
            row["parked"] == "true"
            for row in vehicles
            if west < float(row["x_m"]) < east and south < float(row["y_m"]) < north
        ]
        assert len(inside) >= 6
        return np.mean(inside)

    assert parked_share(40, 75, -36, -29.5) == 0
    assert parked_share(95, 150, -28.5, -24) > 0.9
