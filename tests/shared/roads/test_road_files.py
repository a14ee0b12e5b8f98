import gzip
import json
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import shapely

from shared.errors import InputError
from shared.roads.files import read_roads

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")

A, B, C, D = [11.5, 48.1], [11.501, 48.101], [11.502, 48.101], [11.503, 48.103]
METRES = [[691000.25, 5335000.0], [691100.0, 5335050.5]]
UTM = "EPSG:25832"


@pytest.fixture(autouse=True)
def nothing_is_printed(capfd):
    yield
    assert capfd.readouterr().err == ""


def feature(coordinates=(A, B), kind="LineString", **properties):
    geometry = {"type": kind, "coordinates": coordinates} if kind else None
    return {"type": "Feature", "properties": properties, "geometry": geometry}


@pytest.fixture
def geojson(tmp_path):
    def write(*features, encoding="utf-8", **members):
        text = json.dumps(
            {"type": "FeatureCollection", **members, "features": features}, ensure_ascii=False
        )
        (tmp_path / "roads.geojson").write_bytes(text.encode(encoding))
        return tmp_path / "roads.geojson"

    return write


def write_layer(path, geometry, crs=UTM, layer=None, **fields):
    columns = [
        np.array([value], dtype=object if isinstance(value, str) else None)
        for value in fields.values()
    ]
    shapes = np.array([geometry.wkb], dtype=object)
    pyogrio.raw.write(
        path, shapes, columns, list(fields), layer=layer, crs=crs, geometry_type=geometry.geom_type
    )
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_road_keeps_its_line_and_attributes_and_loses_its_height(geojson, encoding):
    line = feature([[*A, 510], [*B, 512]], ID=7, Name="Süd", ONEWAY="Yes", Lanes=2, WIDTH=7.5)
    road_map = read_roads(geojson(line, encoding=encoding), crs=UTM)
    [road] = road_map.roads
    assert (road_map.crs, road_map.source) == ("EPSG:4326", "roads.geojson")
    assert (road.id, road.name, road.oneway, road.lanes) == ("7", "Süd", "forward", 2)
    assert (road.width_m, road.maxspeed_kmh, road.points.tolist()) == (7.5, None, [A, B])


@pytest.mark.parametrize(
    ("key", "field", "meanings"),
    [
        ("oneway", "oneway", [(True, "forward"), (False, None), (None, None)]),
        ("oneway", "oneway", [(1, "forward"), (-1, "backward"), (0, None), (None, None)]),
        (
            "oneway",
            "oneway",
            [("no", None), ("TRUE", "forward"), (-1, "backward"), (True, "forward")],
        ),
        (
            "lanes",
            "lanes",
            [("2;3", 3), (2, 2), ("2-3", 3), (["1", "2"], 2), (0, None), (-1, None)],
        ),
        ("width", "width_m", [("7,5 m", 7.5), ("750 cm", 7.5), ("narrow", None), (-9999, None)]),
        ("width", "width_m", [("25 ft", 7.62), ("12'6\"", 3.81), ("7 Meter", 7), (6, 6)]),
        ("maxspeed", "maxspeed_kmh", [("65 mph", 104.607), ("none", None), ("50 km/h", 50)]),
        ("maxspeed", "maxspeed_kmh", [("DE:urban", 50), ("DE:zone30", 30), ("DE:motorway", None)]),
    ],
)
def test_values_as_people_write_them(geojson, key, field, meanings):
    roads = read_roads(geojson(*(feature(**{key: value}) for value, _ in meanings))).roads
    expected = [meaning for _, meaning in meanings]
    assert [getattr(road, field) for road in roads] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([7, None, 9], ["7", "1", "9"]),
        ([7, 7, 7], ["7", "7-2", "7-3"]),
        (["a", "a", "a-2"], ["a", "a-3", "a-2"]),
        ([None, 0], ["0-2", "0"]),
        (["007", 8], ["007", "8"]),
    ],
)
def test_ids_are_unique_and_those_given_are_kept(geojson, given, expected):
    roads = read_roads(geojson(*(feature(id=value) for value in given))).roads
    assert [road.id for road in roads] == expected


@pytest.mark.parametrize("name", [41, "way/41"])
def test_a_features_own_id_counts(geojson, name):
    assert read_roads(geojson(feature() | {"id": name})).roads[0].id == str(name)


def test_parts_are_joined_where_they_meet_and_one_way_parts_are_never_turned(geojson):
    path = geojson(
        feature([[B, C], [A, B]], "MultiLineString", id="joined", oneway="yes"),
        feature([[A, B], [C, D]], "MultiLineString", id="apart"),
        feature([[A, B], [C, B]], "MultiLineString", id="opposed", oneway="yes"),
    )
    assert {road.id: road.points.tolist() for road in read_roads(path).roads} == {
        "joined": [A, B, C],
        "apart": [A, B],
        "apart-2": [C, D],
        "opposed": [A, B],
        "opposed-2": [C, B],
    }


def test_whatever_is_no_line_is_skipped(geojson):
    others = [feature([A, A]), feature([A]), feature([]), feature(A, "Point"), feature(kind=None)]
    [road] = read_roads(geojson(*others, feature([A, A, B]))).roads
    assert road.points.tolist() == [A, B]


@pytest.mark.parametrize(
    "faulty",
    [feature() | {"type": "feature"}, feature(kind="Line"), feature([["11.5", "48.1"], B])],
)
def test_a_faulty_feature_is_refused_and_not_dropped(geojson, faulty):
    with pytest.raises(InputError, match=r"roads\.geojson, feature 2"):
        read_roads(geojson(feature(), faulty))


@pytest.mark.parametrize("line", [METRES, [[5, -20], [120, -35]]])
def test_geojson_in_metres_has_no_crs_of_its_own(geojson, line):
    assert read_roads(geojson(feature(line))).crs is None
    assert read_roads(geojson(feature(line)), crs=UTM).crs == UTM


def test_geojson_may_name_its_crs(geojson):
    named = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}
    assert read_roads(geojson(feature(METRES), crs=named), crs="EPSG:32633").crs == UTM


def test_latitude_first_is_refused_where_it_shows(geojson):
    with pytest.raises(InputError, match="latitude first"):
        read_roads(geojson(feature([[36.2, -115.1], [36.201, -115.1]])))


@pytest.mark.parametrize(
    "name", ["a.shp", "a.gpkg", "a.fgb", "odd #1?.gpkg", "odd!.shp", "a;b.gpkg"]
)
def test_other_formats_with_and_without_a_crs(tmp_path, name):
    line = shapely.LineString(METRES)
    made = write_layer(tmp_path / name.replace("!", "").replace(";", ""), line, NAME="Süd")
    for part in list(tmp_path.iterdir()):
        part.rename((tmp_path / name).with_suffix(part.suffix))
    road_map = read_roads(tmp_path / name, crs="EPSG:32633")
    [road] = road_map.roads
    assert (road_map.crs, road.name, road.points.tolist()) == (UTM, "Süd", METRES)
    bare = write_layer(tmp_path / f"bare{made.suffix}", line, crs=None)
    assert (read_roads(bare).crs, read_roads(bare, crs=UTM).crs) == (None, UTM)


def test_a_shapefile_in_a_folder_in_a_zip(tmp_path):
    write_layer(tmp_path / "a.shp", shapely.LineString(METRES), fclass="primary", oneway="T")
    with zipfile.ZipFile(tmp_path / "download.ZIP", "w") as archive:
        for part in tmp_path.glob("a.*"):
            archive.write(part, f"export/{part.name}")
        archive.writestr("__MACOSX/export/._a.shp", "x")
    road_map = read_roads(tmp_path / "download.ZIP")
    assert (road_map.crs, [road.oneway for road in road_map.roads]) == (UTM, ["backward"])


def test_the_road_layers_of_a_geopackage_are_joined_in_one_crs(tmp_path):
    path = tmp_path / "town.gpkg"
    write_layer(path, shapely.LineString([A, B]), "EPSG:4326", "main_roads")
    write_layer(path, shapely.LineString([[500000, 0], [500000, 100]]), "EPSG:32632", "streets")
    write_layer(path, shapely.LineString([A, C]), "EPSG:4326", "rivers")
    write_layer(path, shapely.Point(A), "EPSG:4326", "road_signs")
    first, second = read_roads(path).roads
    assert (first.id, second.id) == ("main_roads-1", "streets-1")
    assert second.points[0] == pytest.approx([9, 0])


@pytest.mark.parametrize("name", ["map.osm", "map.osm.gz"])
def test_openstreetmap_gives_the_visible_ways_for_cars(tmp_path, name):
    ways = [
        {"highway": "motorway", "ref": "A 9", "lanes": "3"},
        {"highway": "motorway", "oneway": "no"},
        {"highway": "primary", "junction": "roundabout", "name": "Ring"},
        {"highway": "residential", "oneway": "-1", "bridge": "yes"},
        {"highway": "primary", "tunnel": "yes"},
        {"highway": "footway"},
        {"highway": "service", "service": "parking_aisle"},
        {"railway": "rail"},
    ]
    text = '<?xml version="1.0"?>\n<osm version="0.6">'
    text += '<node id="9" lat="48.1" lon="11.5"/><node id="-2" lat="48.101" lon="11.501"/>'
    for number, tags in enumerate(ways, start=1):
        text += f'<way id="{number}"><nd ref="9"/><nd ref="-2"/>'
        text += "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()) + "</way>"
    data = f"{text}</osm>".encode()
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    roads = read_roads(tmp_path / name).roads
    assert [(road.id, road.name, road.oneway, road.lanes) for road in roads] == [
        ("1", "A 9", "forward", 3),
        ("2", "", None, None),
        ("3", "Ring", "forward", None),
        ("4", "", "backward", None),
    ]
    assert roads[0].points == pytest.approx(np.array([A, B]))


def test_a_users_own_road_classes_are_kept(geojson):
    classes = ["primary", "collector", None, "footway"]
    path = geojson(*(feature(id=str(name), highway=name) for name in classes))
    assert [road.id for road in read_roads(path).roads] == ["primary", "collector", "None"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.geojson", None, "does not exist"),
        ("a.geojson", "", "is empty"),
        ("a.geojson", '{"type": "FeatureCollection",\n"features": [', "line 2.*not valid JSON"),
        ("a.geojson", '{"type": "FeatureCollection", "features": []}', "no lines"),
        ("a.geojson", '{"type": "Point", "coordinates": [1, 2]}', "no lines"),
        ("a.json", '{"roads": 3}', "format is unknown"),
        ("a.txt", "hello", "format is unknown"),
        ("a.gpkg", "SQLite format 3\0" + "x" * 200, "cannot be read as roads"),
        ("a.zip", "PK\3\4", "cannot be read as roads"),
        ("a.osm", '<osm version="0.6"><node id="1" lat', "cannot be read as roads"),
    ],
)
def test_an_unusable_file_is_refused_by_name(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_roads(tmp_path / name)


def test_a_shapefile_without_its_index_says_so(tmp_path):
    path = write_layer(tmp_path / "a.shp", shapely.LineString(METRES))
    (tmp_path / "a.shx").unlink()
    with pytest.raises(InputError, match=r"\.shx file is missing"):
        read_roads(path)


def test_real_files(real_data):
    arizona = read_roads(real_data / "osm" / "arizona_highways.osm").roads
    assert {road.oneway for road in arizona} == {"forward"}
    assert {round(road.maxspeed_kmh or 0) for road in arizona} == {0, 72, 105}
    bayreuth = read_roads(real_data / "osm" / "north-bayreuth.osm.gz").roads
    assert {"A 9", "A 70"} <= {road.name for road in bayreuth}
    vegas = read_roads(real_data / "roads" / "spacenet" / "AOI_2_Vegas_img0.geojson")
    assert (vegas.crs, len(vegas.roads), vegas.roads[0].id) == ("EPSG:4326", 38, "5508")
