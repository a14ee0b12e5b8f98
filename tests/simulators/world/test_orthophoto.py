import numpy as np
import pytest
import rasterio

from shared.coordinates import transform
from shared.errors import InputError
from shared.messages import CameraFrame
from simulators.specs import Camera
from tests.simulators.flying import CRS, ORIGIN_M, mission, of_type, picture


def write_photo(path, crs=CRS, dtype="uint8", east_m=0.0):
    """Red to the north of the road and blue to the south; it ends 20 m east of the middle."""
    corners_m = ORIGIN_M + np.array(
        [[-200 + east_m, 100], [20 + east_m, 100], [-200 + east_m, -100]]
    )
    first, right, below = transform(corners_m, CRS, crs or CRS)
    (a, d), (b, e) = (right - first) / 200, (below - first) / 200
    bands = np.zeros((3, 200, 200), dtype)
    bands[0, :100] = bands[2, 100:] = 200 if dtype == "uint8" else 3000
    affine = rasterio.Affine(a, b, first[0], d, e, first[1])
    with rasterio.open(path, "w", "GTiff", 200, 200, 3, crs, affine, dtype) as file:
        file.write(bands)
    return path


def view(path):
    camera = Camera(product="ortho", gsd_m=0.4, width_px=240, height_px=200)
    flown = mission(camera=camera, land={"orthophoto": path}, seconds=0.1)
    return picture(of_type(flown.records(), CameraFrame)[0]).astype(int)


@pytest.mark.parametrize(("crs", "dtype"), [(CRS, "uint8"), ("EPSG:4326", "uint16")])
def test_the_photo_is_the_ground_under_the_roads_as_far_as_it_reaches(crs, dtype, tmp_path):
    image = view(write_photo(tmp_path / "photo.tif", crs, dtype))
    north, road, south, beyond = image[20, 60], image[120, 60], image[185, 60], image[20, 220]
    assert north[2] > 120 > 40 > north[0]
    assert south[0] > 120 > 40 > south[2]
    assert np.ptp(road) < 20
    assert beyond[1] > 40


def test_a_photo_of_another_place_is_refused_with_both_extents(tmp_path):
    with pytest.raises(InputError, match=r"photo\.tif covers \[12\..*route lies in \[11\."):
        view(write_photo(tmp_path / "photo.tif", east_m=50_000))


def test_a_photo_with_no_coordinate_system_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"photo\.tif has no coordinate system"):
        view(write_photo(tmp_path / "photo.tif", crs=None))


@pytest.mark.parametrize("kept_bytes", [0, 100, 30_000])
def test_a_cut_photo_is_refused_by_name(kept_bytes, tmp_path):
    path = write_photo(tmp_path / "photo.tif")
    path.write_bytes(path.read_bytes()[:kept_bytes])
    with pytest.raises(InputError, match=r"photo\.tif cannot be read"):
        view(path)
