import json

import numpy as np
import pytest

import skytally
from shared.coordinates import WGS84, transform
from tests.processes import rows


def road_file(path, crs, points, width_m, beside=None):
    line = {"type": "LineString", "coordinates": transform(np.array(points), crs, WGS84).tolist()}
    features = json.loads(beside.read_text())["features"] if beside else []
    features.append({"type": "Feature", "properties": {"width_m": width_m}, "geometry": line})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


@pytest.fixture(scope="module")
def ign(real_data, tmp_path_factory):
    folder, out = real_data / "lidar/ign_lidarhd", tmp_path_factory.mktemp("ign")
    skytally.process(folder, out, roads=folder / "roads.geojson")
    return folder, out


def test_street_seen_in_four_looks_lists_each_vehicle_once(ign):
    folder, out = ign
    scores = skytally.evaluate(out, folder / "labels.csv")
    assert scores["detection"]["vehicles"]["recall"] >= 0.9
    assert scores["detection"]["vehicles"]["precision"] >= 0.9
    assert scores["identity"]["doubles"] == 0 and scores["placing"]["parked_right"] == 1


@pytest.mark.parametrize("track", "ABC")
def test_moving_car_has_the_speed_of_its_displacement(ign, track):
    folder, out = ign
    sightings = rows(out / "sightings.csv")
    xy_m = np.array([(row["x_m"], row["y_m"]) for row in sightings], float)
    (number,) = {
        sightings[np.hypot(*(xy_m - (float(row["x"]), float(row["y"]))).T).argmin()]["vehicle_id"]
        for row in rows(folder / "labels.csv")
        if row["track"] == track
    }
    (vehicle,) = [row for row in rows(out / "vehicles.csv") if row["vehicle_id"] == number]
    (label,) = [row for row in rows(folder / "speeds.csv") if row["track"] == track]
    assert float(vehicle["speed_kmh"]) / 3.6 == pytest.approx(float(label["speed_m_s"]), abs=1)


def test_parked_cars_read_zero_within_their_deviations(ign):
    parked = [r for r in rows(ign[1] / "vehicles.csv") if r["parked"] == "true" and r["speed_kmh"]]
    assert len(parked) >= 14
    assert all(float(row["speed_kmh"]) < 2 * float(row["speed_sd_kmh"]) for row in parked)


def test_car_park_is_listed_but_is_no_traffic(real_data, tmp_path):
    folder, park = real_data / "lidar/fusa", [(277833.0, 6122254.0), (277833.0, 6122294.0)]
    roads = road_file(tmp_path / "roads.json", "EPSG:32754", park, 46, folder / "roads.geojson")
    skytally.process(folder, tmp_path, roads=roads)
    scores = skytally.evaluate(tmp_path, folder / "labels.csv")
    assert scores["detection"]["vehicles"]["recall"] >= 0.9
    assert scores["detection"]["vehicles_near_labels"]["precision"] >= 0.9
    assert scores["placing"]["parked_right"] >= 0.9


def test_empty_road_is_observed_and_has_no_traffic(real_data, tmp_path):
    line = [(870200.0, 6617108.5), (870300.0, 6617106.5)]
    roads = road_file(tmp_path / "roads.json", "EPSG:2154", line, 5)
    skytally.process(real_data / "lidar/empty_road", tmp_path, roads=roads, crs="EPSG:2154")
    traffic = rows(tmp_path / "traffic.csv")
    assert traffic and {row["vehicles"] for row in traffic} == {"0"}
