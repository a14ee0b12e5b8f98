import laspy
import numpy as np
import pytest
import rasterio

from shared.errors import InputError
from shared.messages import CameraFrame
from simulators.exports import as_files, write_files
from simulators.specs import Camera, Lidar
from tests.simulators.flying import ORIGIN_M, cloud, mission, of_type

CAMERA, LIDAR = Camera(width_px=200, height_px=120, rate_hz=4), Lidar(swath_m=50)


@pytest.fixture(scope="module")
def records():
    camera, lidar = as_files(CAMERA, LIDAR)
    flown = mission(camera=camera, lidar=lidar, land={"overhung_share": 1}, seconds=0.5)
    return list(flown.records())


def test_the_strip_is_las_1_4_with_crs_gps_time_and_return_numbers(records, tmp_path):
    write_files(records, tmp_path)
    strip, points = laspy.read(tmp_path / "points.laz"), cloud(records)
    assert (str(strip.header.version), strip.header.parse_crs().to_epsg()) == ("1.4", 25832)
    assert strip.header.global_encoding.gps_time_type == laspy.header.GpsTimeType.STANDARD
    assert (
        np.abs(strip.xyz - np.c_[points.x_m, points.y_m, points.z_m] - (*ORIGIN_M, 0)).max() < 1e-3
    )
    # 2024-05-17T09:30:00Z is in GPS week 2314, and GPS time was then 18 s ahead.
    start_s = 2314 * 604_800 + 5 * 86_400 + 9.5 * 3600 + 18 - 1e9
    assert np.abs(strip.gps_time - start_s - points.time_s).max() < 1e-6
    number, count = np.array(strip.return_number), np.array(strip.number_of_returns)
    assert ((number == count) == points["last"]).all()
    assert ((number == 1) == (np.diff(strip.gps_time, prepend=0) > 0)).all()
    assert count.max() >= 3


def test_gdal_places_the_frames_as_their_messages_do(records, tmp_path):
    assert write_files(records, tmp_path) == [tmp_path / "frames", tmp_path / "points.laz"]
    for frame in of_type(records, CameraFrame):
        _, _, east_m, _, _, north_m = frame.georeference.affine
        with rasterio.open(tmp_path / "frames" / frame.name) as file:
            assert file.xy(10, 20) == pytest.approx((east_m + 4, north_m - 2), abs=1e-4)
    assert rasterio.CRS.from_wkt((tmp_path / "frames/000001.prj").read_text()).to_epsg() == 25832
    assert (tmp_path / "frames/frames.csv").read_text().split() == [
        "file,time",
        "000001.jpg,2024-05-17T09:30:00.000Z",
        "000002.jpg,2024-05-17T09:30:00.250Z",
    ]


def test_earlier_files_are_never_overwritten(records, tmp_path):
    (tmp_path / "points.laz").write_text("precious")
    with pytest.raises(InputError, match=r"points\.laz exists already"):
        write_files(records, tmp_path)
    with pytest.raises(InputError, match="cannot write to"):
        write_files(records, tmp_path / "points.laz")
    assert (tmp_path / "points.laz").read_text() == "precious"


@pytest.mark.parametrize(("sensor", "spec"), [("camera", CAMERA), ("lidar", LIDAR)])
def test_raw_data_is_refused_with_the_key_to_change(sensor, spec, tmp_path):
    with pytest.raises(InputError, match=f"set {sensor}.product"):
        write_files(mission(**{sensor: spec}, seconds=0.1).records(), tmp_path)
