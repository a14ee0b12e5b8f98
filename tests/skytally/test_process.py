import datetime
import shutil

import cv2
import numpy as np
import pytest
import rasterio
import shapely
from scipy.spatial import KDTree
from shapely.ops import substring

import skytally
from shared.timescale import from_datetime
from simulators.motorway import CRS
from tests.processes import rows, run

DAY = datetime.date(2025, 6, 17)


def true_time_ns(flight, text):
    since_midnight = from_datetime(datetime.datetime.fromisoformat(text)) % (86_400 * 10**9)
    return flight.start_ns + since_midnight


def true_traffic(flight, row):
    """Density and flow of a row's stretch and time, over the part of it that was in view."""
    (road,) = [road for road in flight.road_map.roads if road.id == row["road_id"]]
    line = shapely.LineString(road.points)
    stretch = substring(line, float(row["from_m"]), float(row["to_m"]))
    lanes = stretch.buffer(6, cap_style="flat")
    start_ns, end_ns = (true_time_ns(flight, row[name]) for name in ("start", "end"))
    speeds_kmh, seen_km = [], 0.0
    for time_ns in (t for t in flight.frame_times_ns if start_ns <= t < end_ns):
        view = shapely.Polygon(flight.footprint(time_ns))
        seen_km += stretch.intersection(view).length / 1000
        seen = lanes.intersection(view)
        speeds_kmh += [
            3.6 * v.speed_mps
            for v in flight.truth(time_ns)
            if v.road_id == road.id and shapely.contains_xy(seen, v.x_m, v.y_m)
        ]
    return len(speeds_kmh) / seen_km, sum(speeds_kmh) / seen_km


@pytest.fixture(scope="module")
def measured(survey, tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    roads = survey / "roads.geojson"
    summary = skytally.process(survey / "frames", out, roads=roads, crs=CRS, fps=2, date=DAY)
    return out, summary


def test_each_vehicle_has_its_true_place_speed_and_lane(flight, measured):
    out, summary = measured
    assert (summary["crs"], summary["warnings"]) == (CRS, [])
    errors_kmh, right_lane, identities = [], [], []
    listed = rows(out / "vehicles.csv")
    for row in listed:
        truth = flight.truth(true_time_ns(flight, row["time"]))
        place = float(row["x_m"]), float(row["y_m"])
        distance_m, nearest = KDTree([(v.x_m, v.y_m) for v in truth]).query(place)
        if distance_m < 2.5 and row["speed_kmh"]:
            true = truth[nearest]
            identities.append(true.id)
            errors_kmh.append(abs(float(row["speed_kmh"]) - 3.6 * true.speed_mps))
            right_lane.append((row["road_id"], row["lane"]) == (true.road_id, str(true.lane)))
    assert len(identities) > 0.85 * len(listed) > 60
    assert len(set(identities)) >= 0.98 * len(identities)
    assert np.median(errors_kmh) < 1 and np.mean(right_lane) > 0.95


def test_density_and_flow_of_each_segment_agree_with_the_truth(flight, measured):
    cells = rows(measured[0] / "traffic.csv")
    cells = [row for row in cells if row["lane"] == "all" and float(row["observed_m"]) > 90]
    assert len(cells) >= 8
    for row in cells:
        figures = float(row["density_veh_km"]), float(row["flow_veh_h"])
        assert figures == pytest.approx(true_traffic(flight, row), rel=0.1)


def test_geotiffs_give_what_world_files_give(survey, measured, tmp_path):
    (tmp_path / "frames").mkdir()
    for path in (survey / "frames").glob("*.jpg"):
        with rasterio.open(path) as source:
            profile = {"width": source.width, "height": source.height, "count": 3, "crs": CRS}
            transform = source.transform
        target = tmp_path / "frames" / f"{path.stem}.tif"
        with rasterio.open(target, "w", dtype="uint8", transform=transform, **profile) as tiff:
            tiff.write(cv2.imread(path)[..., ::-1].transpose(2, 0, 1))
    skytally.process(tmp_path / "frames", tmp_path, roads=survey / "roads.geojson", fps=2, date=DAY)
    flows = [
        [float(row["flow_veh_h"]) for row in rows(folder / "traffic.csv")]
        for folder in (tmp_path, measured[0])
    ]
    assert flows[0] == pytest.approx(flows[1], rel=0.01)


def test_recording_carries_its_roads_and_gives_the_same_files(survey, measured, tmp_path):
    recording, roads = tmp_path / "flight.mcap", survey / "roads.geojson"
    skytally.import_flight(survey / "frames", recording, roads=roads, crs=CRS, fps=2, date=DAY)
    skytally.process(recording, tmp_path)
    for name in ("vehicles.csv", "sightings.csv", "traffic.csv"):
        assert (tmp_path / name).read_bytes() == (measured[0] / name).read_bytes()


def test_detect_gives_pixels_sizes_and_axes(flight, survey, tmp_path):
    done = run("detect", survey / "frames" / "00001.jpg", "--gsd", 0.2, "--out", tmp_path / "d.csv")
    assert done.returncode == 0
    header = (tmp_path / "d.csv").read_text().splitlines()[0]
    assert header == "image,col,row,length_m,width_m,heading_deg,class,score"
    truth, matrix = flight.truth(flight.start_ns), flight.world_from_pixel(flight.start_ns)
    tree, cars = KDTree([(v.x_m, v.y_m) for v in truth]), []
    for row in rows(tmp_path / "d.csv"):
        distance_m, nearest = tree.query((matrix @ (float(row["col"]), float(row["row"]), 1))[:2])
        if distance_m < 2 and truth[nearest].vehicle_class == "car":
            length_error_m = float(row["length_m"]) - truth[nearest].length_m
            cars.append((distance_m, abs(length_error_m), abs(float(row["heading_deg"]) - 90)))
    assert len(cars) > 25
    assert (np.median(cars, axis=0) < (0.3, 0.5, 8)).all()


def test_unreadable_frame_is_skipped_by_name_and_keeps_its_place_in_time(survey, tmp_path):
    frames = shutil.copytree(survey / "frames", tmp_path / "frames")
    (frames / "00003.jpg").write_bytes((frames / "00003.jpg").read_bytes()[:9000])
    done = run("process", frames, "--crs", CRS, "--fps", 2, "--out", tmp_path / "out")
    assert done.returncode == 0 and done.stderr.count("00003.jpg") == 1
    assert "00003.jpg" in (tmp_path / "out" / "summary.json").read_text()
    times = {row["frame"]: row["time"][17:] for row in rows(tmp_path / "out" / "sightings.csv")}
    assert "00003.jpg" not in times and times["00004.jpg"] == "01.500Z"
