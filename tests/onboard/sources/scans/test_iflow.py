import numpy as np
import pytest

from onboard.sources.scans import open_scans, split_scans
from shared.errors import InputError

CRS = "EPSG:26917"


@pytest.fixture
def strip(tmp_path):
    """Heights rise to the east and intensities to the north, on grids that do not coincide."""
    x, y = (grid.ravel() for grid in np.meshgrid(np.arange(180, 220, 0.5), np.arange(10, 30, 0.5)))
    np.savetxt(tmp_path / "a.XYZ", np.c_[x + 330_000, y + 4_430_000, x / 10], "%.2f")
    np.savetxt(tmp_path / "a.xyi", np.c_[x + 330_000.1, y + 4_430_000, y * 2][::-1], "%.2f")
    (tmp_path / "I-70.clp").write_text("330180 4430020\n330180 4430020\n330220 4430020\n")
    return tmp_path


def opened(folder, crs=CRS):
    return open_scans(split_scans([folder])[0], crs=crs)


def test_heights_get_the_nearest_intensity_and_the_centreline_is_the_road(strip):
    source = opened(strip)
    batches = list(source)
    assert [len(batch.points) for batch in batches] == [1600, 1600] and not batches[0].timed
    for points in (batch.points for batch in source):
        assert points.z_m == pytest.approx((points.x_m - 330_000) / 10, abs=1e-4)
        assert points.intensity == pytest.approx((points.y_m - 4_430_000) * 2)
    (road,) = source.roads.roads
    assert (road.id, len(road.points), source.roads.crs) == ("I-70", 2, CRS)


def test_feet_become_metres(tmp_path):
    (tmp_path / "a.xyz").write_text("1820000 720000 1000\n1820010 720000 1000\n")
    (batch,) = opened(tmp_path, "EPSG:3735")
    assert batch.points.z_m == pytest.approx(304.8, abs=0.01)
    assert np.ptp(batch.points.x_m) == pytest.approx(3.048, abs=0.01)


def test_incomplete_line_is_skipped_and_named(strip):
    with (strip / "a.XYZ").open("a") as file:
        file.write("\n330200.00 44300")
    source = opened(strip)
    assert sum(len(batch.points) for batch in source) == 3200
    assert "line 3202" in source.warnings[0]


def test_damaged_first_row_is_not_taken_for_a_title(strip):
    (strip / "a.XYZ").write_text("Strip 5\n330200 4430010 n/a\n" + (strip / "a.XYZ").read_text())
    assert "1 lines that are not 3 numbers, such as line 2" in opened(strip).warnings[0]


def test_what_is_lacking_is_named(strip):
    with pytest.raises(InputError, match=r"a.XYZ names no coordinate system.*--crs"):
        opened(strip, None)
    with pytest.raises(InputError, match="no place in EPSG:4326"):
        opened(strip, "EPSG:4326")
    with pytest.raises(InputError, match=r"give the .xyz file too"):
        opened(strip / "a.xyi")
    (strip / "a.XYZ").write_text("")
    with pytest.raises(InputError, match="write X Y Z"):
        opened(strip)
