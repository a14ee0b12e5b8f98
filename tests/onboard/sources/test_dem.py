import numpy as np
import pytest

from onboard.sources.dem import read_dem
from shared.coordinates import WGS84, transform
from shared.errors import InputError
from tests.onboard.sources.photos.shooting import CRS, LAT, LON, ORIGIN_M, write_dem

HERE = np.array([[LON, LAT]])


@pytest.mark.parametrize("driver", ["GTiff", "AAIGrid", "HFA"])
def test_dem_is_cut_to_what_the_flight_can_see(tmp_path, driver):
    east_m = (np.arange(300) - 149.5) * 20
    path = write_dem(
        tmp_path / "dem.x", np.tile(400 + east_m / 100, (300, 1)), cell=20, driver=driver
    )
    dem = read_dem(path, HERE, 600)
    assert 50 < len(dem.height_m) < 70
    assert dem.at(transform(ORIGIN_M[None] + (310, 0), CRS, WGS84)) == pytest.approx(403.1)


def test_holes_take_the_nearest_height_even_if_undeclared(tmp_path):
    height_m = np.full((20, 20), 400.0)
    height_m[8:12, 8:12], height_m[0], height_m[1] = -9999, np.nan, 0
    dem = read_dem(write_dem(tmp_path / "dem.tif", height_m, nodata=0), HERE, 500)
    assert (dem.height_m == 400).all()


def test_flight_outside_the_dem_is_told_both_extents_and_both_systems(tmp_path):
    path = write_dem(tmp_path / "dem.tif", np.zeros((10, 10)), corner=(600_000, 5_000_000))
    words = "outside the DEM.*x 600000 to 600100.* in EPSG:32632 and the flight x 9 to 9.*EPSG:4326"
    with pytest.raises(InputError, match=words):
        read_dem(path, HERE, 100)


def test_dem_without_a_system_takes_the_option(tmp_path):
    path = write_dem(tmp_path / "dem.tif", np.ones((10, 10)), crs=None)
    with pytest.raises(InputError, match="--crs"):
        read_dem(path, HERE, 100)
    assert read_dem(path, HERE, 100, CRS).at(HERE) == 1


def test_file_that_is_no_raster_is_refused(tmp_path):
    (tmp_path / "dem.tif").write_text("heights")
    with pytest.raises(InputError, match=r"dem\.tif is not a whole, readable raster"):
        read_dem(tmp_path / "dem.tif", HERE, 100)
