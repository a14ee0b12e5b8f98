import re
from pathlib import Path

import pytest

from shared.errors import InputError
from shared.settings import Settings, load_settings


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "skytally.toml"
    path.write_text(text, encoding=encoding)
    return load_settings(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_file_overrides_only_what_it_names(tmp_path, encoding):
    settings = load(tmp_path, '[aircraft]\r\nid = "Möwe"\r\n', encoding)
    assert settings.aircraft.id == "Möwe"
    assert settings.sockets == Settings().sockets


def test_paths_are_relative_to_the_file(tmp_path):
    settings = load(tmp_path, '[aircraft]\nroads = "maps/a9.gpkg"')
    assert settings.aircraft.roads == tmp_path / "maps" / "a9.gpkg"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[camera]\ntreads = 2", "unknown setting camera.treads (did you mean camera.threads?)"),
        ("[camera]\nthreshold = 35", "camera.threshold = 35: Input should be less than 1"),
        ('[sockets]\nground = "10.0.0.1"', "sockets.ground = '10.0.0.1': expected an address"),
        ("[camera", "not valid TOML"),
    ],
)
def test_faulty_file_is_refused_with_key_and_reason(tmp_path, text, cause):
    with pytest.raises(InputError, match="skytally.toml.*" + re.escape(cause)):
        load(tmp_path, text)


def test_manual_lists_every_setting():
    manual = (Path(__file__).parents[2] / "docs" / "settings.md").read_text(encoding="utf-8")
    keys = [f"{name}.{key}" for name, section in Settings().model_dump().items() for key in section]
    assert [key for key in keys if f"`{key}`" not in manual] == []
