import re
from pathlib import Path

import pytest

from shared.errors import InputError
from simulators.scenario import RoadFile, Scenario, TrafficSpec, load_scenario


def load(tmp_path, text):
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    return load_scenario(tmp_path / "mine.toml")


def test_file_changes_only_the_keys_of_its_base_that_it_names(tmp_path):
    scenario = load(tmp_path, 'base = "junction"\nlidar = true\n[camera]\nrate_hz = 1')
    base = load_scenario("junction")
    assert (scenario.name, scenario.camera.rate_hz) == ("mine", 1)
    assert (scenario.camera.gsd_m, scenario.traffic) == (base.camera.gsd_m, base.traffic)
    assert (base.lidar, scenario.lidar.pattern) == (None, "zigzag")


def test_sensor_and_road_file_can_be_switched_off():
    scenario = load_scenario("motorway", camera=False, road_file=False)
    assert (scenario.camera, scenario.road_file) == (None, None)
    assert scenario.lidar


def test_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "town.osm").touch()
    assert (
        load(tmp_path, '[traffic]\nnetwork = "town.osm"').traffic.network == tmp_path / "town.osm"
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[camera]\ngsd = 0.1", "unknown setting camera.gsd (did you mean camera.gsd_m?)"),
        ("[platform]\nheight_m = -5", "platform.height_m = -5: Input should be greater than"),
        ('[lidar]\npattern = "spiral"', "lidar.pattern = 'spiral': Input should be 'zigzag'"),
        ("duration_s = nan", "duration_s = nan: Input should be a finite number"),
        ("camera = false\nlidar = false", "camera and lidar are both off"),
        ('camera = "off"', "camera = 'off': expected a table"),
        ('[traffic]\nnetwork = "autobahn"', "autobahn, nor is it one of motorway, jam"),
        ('[traffic]\nfcd = "lost.xml"', "traffic.fcd = 'lost.xml': there is no file"),
        ('[traffic]\nfcd = "mine.toml"\ndemand = 2', "traffic: demand and heavy_share cannot"),
        ('[[landscape.blocked]]\nkind = "flood"', "landscape.blocked.0.from_m is missing"),
        ("start = 1970-01-01T00:00:00Z", "expected a time from 1981"),
        ("[traffic", "not valid TOML"),
    ],
)
def test_faulty_file_is_refused_with_key_and_reason(tmp_path, text, cause):
    with pytest.raises(InputError, match="mine.toml.*" + re.escape(cause)):
        load(tmp_path, f'base = "motorway"\n{text}')


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "traffic is missing"), ('base = "town"', "base = 'town': expected one")],
)
def test_file_needs_a_base_or_traffic_of_its_own(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)


def test_manual_lists_every_key():
    manual = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text(encoding="utf-8")
    keys = [*Scenario.model_fields, *(f"traffic.{key}" for key in TrafficSpec.model_fields)]
    keys += [f"road_file.{key}" for key in RoadFile.model_fields]
    assert [key for key in keys if f"`{key}`" not in manual] == []
