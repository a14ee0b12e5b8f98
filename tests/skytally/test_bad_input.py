import json
import shutil
import socket
import sys

import pytest
import structlog

from skytally import cli
from tests.processes import run, write_config

PLAIN = "--gsd 0.2 --fps 2"
PLACED = "--crs EPSG:25832 --fps 2"


@pytest.fixture(scope="module")
def desk(survey, tmp_path_factory):
    desk = tmp_path_factory.mktemp("desk")
    shutil.copytree(survey / "frames", desk / "placed")
    shutil.copytree(survey / "frames", desk / "plain", ignore=shutil.ignore_patterns("*.jgw"))
    for name in ("empty", "cut"):
        (desk / name).mkdir()
    (desk / "cut" / "1.jpg").write_bytes((desk / "plain" / "000001.jpg").read_bytes()[:9000])
    (desk / "zero.jpg").touch()
    (desk / "notes.jpg").write_text("not a picture")
    (desk / "notes.mcap").write_text("not a recording")
    (desk / "typo.toml").write_text("[camera]\ntreshold = 0.5")
    (desk / "model.toml").write_text('[camera]\nmodel = "notes.jpg"')
    line = {"type": "LineString", "coordinates": [[2.35, 48.85], [2.36, 48.86]]}
    (desk / "paris.geojson").write_text(json.dumps(line))
    return desk


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"process nowhere {PLAIN} --out o", ["nowhere", "does not exist"]),
        (f"process empty {PLAIN} --out o", ["empty is empty"]),
        (f"process zero.jpg {PLAIN} --out o", ["zero.jpg is empty"]),
        (f"process notes.jpg {PLAIN} --out o", ["notes.jpg is not an image"]),
        (f"process cut {PLAIN} --out o", ["no frame of cut is usable", "1.jpg"]),
        ("process plain --fps 2 --out o", ["000001.jpg", "--gsd"]),
        ("process plain --gsd 0.2 --out o", ["--fps"]),
        ("process plain --gsd 13 --fps 2 --out o", ["--gsd 13", "0.13"]),
        ("process placed --fps 2 --out o", ["--crs"]),
        (
            f"process placed {PLACED} --roads paris.geojson --out o",
            ["paris.geojson do not overlap", "2.35", "EPSG:4326", "EPSG:25832"],
        ),
        (f"import placed {PLACED} --roads paris.geojson --out o", ["do not overlap"]),
        (f"process plain {PLAIN} --roads paris.geojson --out o", ["no georeference"]),
        (f"process placed {PLACED} --roads notes.jpg --out o", ["notes.jpg"]),
        (f"process plain {PLAIN} --out notes.jpg", ["notes.jpg", "a file has that name"]),
        (f"process plain {PLAIN} --config typo.toml --out o", ["did you mean camera.threshold"]),
        (f"process plain {PLAIN} --config model.toml --out o", ["not a vehicle detector"]),
        ("detect notes.jpg --gsd 0.2 --out o", ["notes.jpg is not an image"]),
        ("detect plain/000001.jpg --gsd 0.2 --out plain/000001.jpg", ["would be overwritten"]),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")  # a user would see them
def test_bad_input_gets_one_message_and_status_2(desk, command, words, monkeypatch, capfd, request):
    """In this process, since a new one would spend a second on its imports each time."""
    monkeypatch.chdir(desk)
    monkeypatch.setattr(sys, "argv", ["skytally", *command.split()])
    request.addfinalizer(structlog.reset_defaults)
    with pytest.raises(SystemExit) as ended:
        cli.main()
    (message,) = capfd.readouterr().err.splitlines()
    assert ended.value.code == 2
    assert [word for word in words if word not in message] == []
    assert not (desk / "o").exists()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("replay notes.mcap", "notes.mcap"),
        ("replay nowhere.mcap", "nowhere.mcap"),
        ("replay plain", "skytally import"),
        ("onboard --config nowhere.toml", "nowhere.toml"),
    ],
)
def test_live_command_with_bad_input_gets_one_message_and_status_2(desk, command, words):
    done = run(*command.split(), cwd=desk)
    (message,) = done.stderr.splitlines()
    assert done.returncode == 2 and words in message


def test_onboard_on_a_port_in_use_gives_one_message(tmp_path):
    config = write_config(tmp_path)
    address = config.read_text().split('fusion = "')[1].split('"')[0]
    with socket.create_server(("127.0.0.1", int(address.rpartition(":")[2]))):
        done = run("onboard", "--config", config)
    (message,) = done.stderr.splitlines()
    assert done.returncode == 2 and f"cannot listen on {address}" in message
