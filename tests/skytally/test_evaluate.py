import csv
import json

import numpy as np
import pytest

import skytally
from ground.records import columns
from shared.coordinates import WGS84, transform
from shared.errors import InputError
from simulators.scoring.table import as_text
from simulators.scoring.truth import write_truth
from tests.processes import run
from tests.simulators.scoring import avenue

IMAGE_LABELS = """image,cx,cy,length,width,angle_deg,class
a.jpg,100.5,50,30,14,,car
a.jpg,200,50,14,60,,bus
a.jpg,300,50,30,14,,car
b.jpg,100,50,30,14,,car
"""
# One right, one of the wrong class, a double, a phantom, and one in an image without labels.
FOUND = [
    ("a.jpg", 103, 52),
    ("a.jpg", 201, 70),
    ("a.jpg", 95, 50),
    ("b.jpg", 9, 9),
    ("c.jpg", 1, 1),
]


def write_csv(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, header)
        writer.writeheader()
        writer.writerows(rows)


def write_results(folder, vehicles, sightings, traffic=(), roads=(), crs=avenue.CRS):
    folder.mkdir(exist_ok=True)
    write_csv(folder / "vehicles.csv", columns.VEHICLES, vehicles)
    write_csv(folder / "sightings.csv", columns.SIGHTINGS, sightings)
    write_csv(folder / "traffic.csv", columns.TRAFFIC, traffic)
    features = [
        {
            "properties": {"road_id": road.id},
            "geometry": {"coordinates": transform(road.points, crs, WGS84).tolist()},
        }
        for road in roads
    ]
    (folder / "roads.geojson").write_text(json.dumps({"features": features}))
    (folder / "summary.json").write_text(json.dumps({"crs": crs}))
    return folder


@pytest.fixture
def flown(tmp_path):
    answer = avenue.perfect(avenue.truth(("camera", "lidar")))
    answer.drop([answer.always_in_view()[0]["vehicle_id"]])
    write_truth(answer.truth, tmp_path / "truth.json")
    write_results(tmp_path / "out", answer.vehicles, answer.sightings, answer.traffic, answer.roads)
    return answer


def test_command_prints_and_writes_the_scores_that_memory_gives(flown, tmp_path):
    done = run("evaluate", tmp_path / "out", "--truth", tmp_path / "truth.json")
    scores = json.loads((tmp_path / "out" / "evaluation.json").read_text())
    expected = flown.scores()
    assert scores["detection"]["vehicles"]["missed"] == 1
    for part in ("detection", "identity", "class", "roads"):
        assert scores[part] == expected[part]
    assert scores["traffic_total"]["all"] == pytest.approx(expected["traffic_total"]["all"], abs=2)
    assert as_text(scores) in done.stdout
    assert "lidar_sightings" in done.stdout


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("truth.json", lambda text: text[:5000], "cut short"),
        ("truth.json", lambda text: text.replace('"version":1', '"version":2'), "upgrade"),
        ("truth.json", lambda _: "{}", "not a truth file"),
        ("truth.json", lambda _: "a,b\n1,2", "image,cx,cy,length,width, or with x,y,epsg"),
        ("truth.json", lambda _: "x,y,epsg\n", "no labels"),
        ("truth.json", lambda _: "x,y,epsg\n1,east,25832", "line 2: y is 'east'"),
        ("truth.json", lambda _: "x,y,epsg\n1,2,3", "not a known coordinate system"),
        ("out/sightings.csv", lambda text: text.replace("2025-", "25/", 1), "line 2: time"),
        ("out/roads.geojson", lambda _: '{"features": []}', "roads.geojson lacks"),
        ("out/summary.json", lambda _: '{"crs": null}', "no georeference"),
        ("out/summary.json", lambda _: '{"crs": null, "flights": [{}, {}]}', "2 flights"),
    ],
)
def test_faulty_input_is_refused_with_its_cause(flown, tmp_path, name, spoil, cause):
    (tmp_path / name).write_text(spoil((tmp_path / name).read_text()))
    with pytest.raises(InputError, match=cause):
        skytally.evaluate(tmp_path / "out", tmp_path / "truth.json")


@pytest.mark.parametrize("of_detect", [True, False])
@pytest.mark.parametrize("spreadsheet", [True, False])
def test_image_labels_score_detections_and_sightings_alike(tmp_path, of_detect, spreadsheet):
    text = IMAGE_LABELS.replace(",", ";").replace("0.5", "0,5") if spreadsheet else IMAGE_LABELS
    (tmp_path / "labels.csv").write_text(text, encoding="utf-16" if spreadsheet else "utf-8")
    results = tmp_path / "found"
    if of_detect:
        rows = [{"image": name, "col": col, "row": row, "class": "car"} for name, col, row in FOUND]
        write_csv(results, rows[0], rows)
    else:
        sightings = [
            {"vehicle_id": number, "frame": name, "col": col, "row": row}
            for number, (name, col, row) in enumerate([*FOUND, ("", "", "")])
        ]
        write_results(results, [{"vehicle_id": n, "class": "car"} for n in range(6)], sightings)
    scores = skytally.evaluate(results, tmp_path / "labels.csv")
    found = scores["detection"]["sightings"]
    assert (found["found"], found["false"], found["missed"]) == (2, 2, 2)
    assert scores["class"]["confusion"]["bus"]["car"] == 1
    assert set(scores) == {"against", "detection", "class"}


def test_ground_labels_count_each_vehicle_once_and_give_speeds_from_tracks(tmp_path):
    # Adjusted standard GPS time, 18 leap seconds ahead of UTC.
    gps_s = avenue.START_NS / 1e9 - 315_964_800 - 1e9 + 18
    (tmp_path / "labels.csv").write_text(
        "x,y,epsg,gps_time,kind,state,track\n"
        "690000,5355000,25832,,van,parked,\n690000,5355000,25832,,van,parked,\n"
        "690006,5355000,25832,,car,parked,\n"
        f"690020,5355004,25832,{gps_s},car,moving,A\n"
        f"690030,5355004,25832,{gps_s + 1},car,moving,A\n"
        f"690060,5355004,25832,{gps_s + 700},car,moving,B\n"
    )
    places = [(1, 0.5, 0), (2, 21, 4), (2, 31, 4), (3, 60, 4), (4, 300, 0), (5, 29, 4)]
    sightings = [
        dict(zip(("x_m", "y_m"), np.add(avenue.ORIGIN_M, xy), strict=True))
        | {"vehicle_id": number, "time": avenue.iso(0)}
        for number, *xy in places
    ]
    facts = {"class": "car", "parked": "false", "speed_kmh": 38, "speed_sd_kmh": 1.5}
    vehicles = {row["vehicle_id"]: row | facts for row in sightings}
    results = write_results(tmp_path / "out", vehicles.values(), sightings)
    scores = skytally.evaluate(results, tmp_path / "labels.csv")
    found = scores["detection"]
    assert [found["vehicles"][name] for name in ("found", "false", "missed")] == [2, 3, 2]
    assert (found["vehicles_near_labels"]["false"], scores["identity"]["doubles"]) == (2, 1)
    speed = scores["speed_error_kmh"]["all"]
    assert (speed["count"], speed["bias"], speed["within_2_sd"]) == (1, 2, 1)
    assert (scores["class"]["right_of_five"], scores["placing"]["parked_right"]) == (0.5, 0.5)


def test_image_names_in_a_spreadsheets_code_page_are_matched(tmp_path):
    write_csv(
        tmp_path / "found.csv", ("image", "col", "row"), [{"image": "Łódź.jpg", "col": 9, "row": 9}]
    )
    labels = "image;cx;cy;length;width\nC:\\flight\\ŁÓDŹ.JPG;10;10;30;14"
    (tmp_path / "labels.csv").write_text(labels, encoding="cp1250")
    scores = skytally.evaluate(tmp_path / "found.csv", tmp_path / "labels.csv")
    assert scores["detection"]["sightings"]["f1"] == 1
