import shutil

import pytest

import skytally

# It starts at midnight, as frames do whose time is given by --fps and --date.
SCENARIO = """base = "jam"
start = 2024-05-17T00:00:00Z
duration_s = 8
lidar = false
[camera]
product = "ortho"
width_px = 1200
height_px = 400
"""


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    """A flight as an operator may have it: JPEGs with only world files, and a road file in degrees.

    Beside them lies flight.truth.json.
    """
    folder = tmp_path_factory.mktemp("survey")
    (folder / "jam.toml").write_text(SCENARIO)
    files = tmp_path_factory.mktemp("files")
    skytally.simulate(folder / "jam.toml", folder / "flight.mcap", seed=11, files=files)
    shutil.copytree(
        files, folder, ignore=shutil.ignore_patterns("*.prj", "*.csv"), dirs_exist_ok=True
    )
    return folder
