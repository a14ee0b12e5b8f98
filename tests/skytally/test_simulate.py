import numpy as np
import pytest
import shapely

import skytally
from shared.errors import InputError
from shared.messages import FlightEnd, FlightStart
from shared.recording import Recording
from shared.roads.files import read_roads
from shared.roads.network import RoadNetwork
from simulators.flight import SimulatedFlight
from simulators.scenario import load_scenario
from simulators.traffic.sumo import sumo_home
from tests.conftest import missing
from tests.processes import run

SMALL = """base = "motorway"
duration_s = 1.2
[camera]
width_px = 480
height_px = 240
[lidar]
swath_m = 50
"""


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path / "small.toml"


def test_same_seed_gives_the_same_bytes_and_another_does_not(small, tmp_path):
    # One in a process of its own, where sets of names are in another order.
    assert run("simulate", small, "--seed", 7, "--out", tmp_path / "a.mcap").returncode == 0
    skytally.simulate(small, tmp_path / "b.mcap", seed=7)
    skytally.simulate(small, tmp_path / "c.mcap", seed=8)
    for ending in ("mcap", "truth.json"):
        once, again, other = ((tmp_path / f"{name}.{ending}").read_bytes() for name in "abc")
        assert once == again != other
    start, *_, end = Recording(tmp_path / "a.mcap")
    assert isinstance(start, FlightStart) and isinstance(end, FlightEnd)
    assert (start.simulated, start.sensors) == (True, ("camera", "lidar"))


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """The folder of files, and their truth."""
    folder = tmp_path_factory.mktemp("exported")
    (folder / "short.toml").write_text(
        'base = "motorway"\nduration_s = 5\n'
        "[camera]\nwidth_px = 800\nheight_px = 400\n[lidar]\nswath_m = 90"
    )
    files = folder / "files"
    return files, skytally.simulate(folder / "short.toml", folder / "a.mcap", seed=3, files=files)


def test_exported_roads_keep_their_attributes_and_files_are_not_overwritten(exported, small):
    files, _ = exported
    assert len(list((files / "frames").glob("*.jpg"))) == 10
    roads = {road.id: road for road in read_roads(files / "roads.geojson").roads}
    assert (roads["east"].oneway, roads["east"].lanes) == ("forward", 3)
    assert roads["bridge"].oneway is None
    with pytest.raises(InputError, match="files is not empty"):
        skytally.simulate(small, small.with_suffix(".mcap"), files=files)


def test_exported_orthoimages_and_points_give_fused_vehicles(exported, tmp_path):
    files, truth = exported
    inputs = [files / "frames", files / "points.laz"]
    skytally.process(inputs, tmp_path, roads=files / "roads.geojson")
    scores = skytally.evaluate(tmp_path, truth)
    assert scores["detection"]["vehicles_not_parked"]["f1"] > 0.85
    assert scores["identity"]["fused"] >= 10 and scores["identity"]["fused_rightly"] > 0.85
    assert scores["speed_error_kmh"]["camera+lidar"]["median"] < 1.5


def test_exported_points_alone_give_vehicles_speeds_and_flow(exported, tmp_path):
    files, truth = exported
    skytally.process(files / "points.laz", tmp_path, roads=files / "roads.geojson")
    scores = skytally.evaluate(tmp_path, truth)
    assert scores["against"]["sensors"] == "lidar"
    assert scores["detection"]["vehicles_not_parked"]["f1"] > 0.85
    assert scores["class"]["right_of_three"] > 0.7
    speeds, total = scores["speed_error_kmh"]["lidar"], scores["traffic_total"]["all"]
    assert speeds["count"] >= 10 and speeds["median"] < 20
    # A dozen vehicles, of which each that drives with the aircraft stands for two or three.
    assert abs(total["density_error"]) < 0.3 and abs(total["flow_error"]) < 0.3


def test_staring_scanner_is_scored_turn_by_turn(tmp_path):
    (tmp_path / "hover.toml").write_text(
        'base = "jam"\nduration_s = 1.5\ncamera = false\n'
        '[platform]\nkind = "drone"\ncourse = "hover"\nheight_m = 45\nspeed_mps = 12\n'
        '[lidar]\npattern = "spinning"\nswath_m = 40\npoints_m2 = 200\n'
    )
    truth = skytally.simulate(tmp_path / "hover.toml", tmp_path / "a.mcap", seed=2)
    skytally.process(tmp_path / "a.mcap", tmp_path / "out")
    scores = skytally.evaluate(tmp_path / "out", truth)
    sightings = scores["detection"]["lidar_sightings"]
    assert sightings["found"] >= 10 and sightings["precision"] > 0.8
    assert scores["detection"]["vehicles"]["f1"] > 0.7


def test_road_file_is_true_displaced_or_absent():
    def flight(road_file):
        return SimulatedFlight(load_scenario("jam", duration_s=1, lidar=False, road_file=road_file))

    def east(road_map):
        roads = RoadNetwork.from_map(road_map, road_map.crs).roads
        return shapely.LineString(next(road.points for road in roads if road.id == "east"))

    displaced = flight({"error_m": 5})
    true = east(displaced.truth().site.road_map)
    given = east(next(displaced.messages()).roads)
    assert given.distance(true.interpolate(1800)) == pytest.approx(5, abs=0.1)
    assert np.array_equal(east(flight(True).roads).coords, true.coords)
    assert next(flight(False).messages()).roads is None


def test_scenario_on_an_osm_extract_runs_through_the_system(real_data, tmp_path):
    if sumo_home() is None:
        missing("SUMO is not installed")
    extract = (real_data / "osm" / "north-bayreuth.osm.gz").as_posix()
    (tmp_path / "a70.toml").write_text(
        f'duration_s = 3\n[traffic]\nnetwork = "{extract}"\nstart_s = 150\n'
        "[camera]\nheight_px = 400"
    )
    truth = skytally.simulate(tmp_path / "a70.toml", tmp_path / "a70.mcap", seed=100)
    summary = skytally.process(tmp_path / "a70.mcap", tmp_path / "out")
    scores = skytally.evaluate(tmp_path / "out", truth)
    assert (summary["crs"], summary["simulated"]) == ("EPSG:32632", True)
    assert scores["detection"]["vehicles_not_parked"]["found"] >= 5
    assert scores["detection"]["vehicles_not_parked"]["recall"] > 0.8
    assert scores["speed_error_kmh"]["all"]["median"] < 3


def test_faulty_scenario_ends_the_command_with_key_and_reason_and_no_file(small, tmp_path):
    small.write_text(SMALL + "points_m2 = 0")
    done = run("simulate", small, "--out", tmp_path / "flight.mcap")
    assert done.returncode == 2
    assert "small.toml: lidar.points_m2 = 0: Input should be greater" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["small.toml"]


def test_fault_that_shows_only_on_the_network_names_the_scenario_too(small, tmp_path):
    small.write_text(SMALL + '[traffic]\nroad = "A 9"')
    with pytest.raises(InputError, match=r"small\.toml: traffic\.road = 'A 9'"):
        skytally.simulate(small, tmp_path / "flight.mcap")


def test_scenario_file_is_not_overwritten(small):
    with pytest.raises(InputError, match="would be overwritten"):
        skytally.simulate(small, small)
