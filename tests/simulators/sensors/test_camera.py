import cv2
import numpy as np
import pytest
import shapely
from pyproj import Geod, Transformer
from scipy.spatial.transform import Rotation

from shared.errors import InputError
from shared.messages import CameraFrame, Navigation
from simulators.exposure import Exposure
from simulators.specs import Camera, Lidar
from simulators.world.relief import MEAN_HEIGHT_M
from tests.simulators.flying import (
    BRIDGE_LEVEL_M,
    CRS,
    ORIGIN_M,
    Driver,
    cloud,
    mission,
    motorway,
    of_type,
    picture,
)

SMALL = {"width_px": 480, "height_px": 240}
CLEAN = {"noise": 0, "jpeg_quality": 100}
NOON = {"sun_elevation_deg": 90}
ROUGH = {"turbulence": 1.5, "crab_deg": 6, "height_m": 150}
CARS = [Driver(x_m, y_m) for x_m in (-34, 0, 33) for y_m in (-11, 7.5)]


def shoot(drivers=(), camera=None, seconds=0.1, **options):
    spec = Camera(**SMALL | (camera or {}))
    records = list(mission(drivers, camera=spec, seconds=seconds, **options).records())
    return of_type(records, CameraFrame), of_type(records, Exposure), records


def changed(drivers, camera=None, **options):
    """The pixels that the vehicles change, and the frame's truth."""
    (empty,), _, _ = shoot((), CLEAN | (camera or {}), **options)
    (frame,), (exposure,), _ = shoot(drivers, CLEAN | (camera or {}), **options)
    return cv2.absdiff(picture(frame), picture(empty)).max(axis=2), exposure


def on_map_m(frame, pixels):
    return (
        np.c_[pixels, np.ones(len(pixels))] @ np.reshape(frame.georeference.affine, (2, 3)).T
        - ORIGIN_M
    )


@pytest.mark.parametrize("product", ["raw", "ortho"])
def test_vehicles_are_in_the_picture_where_the_truth_says(product):
    land = NOON | {"relief_m": 20}
    platform = ROUGH | {"position_error_m": 2, "height_m": 500}
    difference, exposure = changed(
        CARS, {"product": product, "height_px": 400}, platform=platform, land=land
    )
    assert len(exposure.glimpses) == len(CARS)
    for col, row in exposure.glimpses.pixel:
        rows, cols = np.nonzero(difference > 12)
        near = np.hypot(cols - col, rows - row) < 16
        outline = np.c_[cols, rows][near].astype(np.float32)
        centre, sides, _ = cv2.minAreaRect(outline)
        assert centre == pytest.approx((col, row), abs=0.8)
        assert np.sort(sides) * 0.2 == pytest.approx((1.8, 4.4), abs=0.4)


@pytest.mark.parametrize("width_lies", ["along", "across"])
def test_opencv_projects_vehicles_to_the_same_pixels_from_the_lens_and_poses(width_lies):
    camera = {"width_lies": width_lies, "distortion": -0.06, "height_px": 440}
    (frame,), (exposure,), records = shoot(CARS, camera, platform=ROUGH)
    poses, lens = of_type(records, Navigation)[0].poses, frame.lens
    pose = poses.take(poses.time_ns == frame.time_ns)
    xy_m = ORIGIN_M + [(CARS[n].x_m, CARS[n].y_m) for n in exposure.glimpses.vehicle]
    lon, lat = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True).transform(*xy_m.T)
    ones = np.ones(len(xy_m))
    azimuth, _, far_m = Geod(ellps="WGS84").inv(pose.lon * ones, pose.lat * ones, lon, lat)
    down_m = ones * pose.height_m - (MEAN_HEIGHT_M + 0.18 + 1.45 / 2)
    local_m = np.c_[
        far_m * np.cos(np.radians(azimuth)), far_m * np.sin(np.radians(azimuth)), down_m
    ]
    attitude = Rotation.from_euler("ZYX", np.r_[pose.yaw_deg, pose.pitch_deg, pose.roll_deg], True)
    boresight = Rotation.from_euler("ZYX", lens.mount.boresight_deg[::-1], True)
    ahead, right, down = (
        boresight.inv().apply(attitude.inv().apply(local_m) - lens.mount.lever_arm_m).T
    )
    (col, row), focal = lens.principal_px, lens.focal_px
    matrix = np.array([[focal, 0, col], [0, focal, row], [0, 0, 1]])
    pixels, _ = cv2.projectPoints(
        np.c_[right, -ahead, down], np.zeros(3), np.zeros(3), matrix, np.array(lens.distortion)
    )
    assert len(xy_m) == len(CARS)
    assert exposure.glimpses.pixel == pytest.approx(pixels[:, 0], abs=0.15)


def test_a_bridge_and_a_lorry_lean_away_from_the_camera_by_their_height():
    hover = {"course": "hover", "height_m": 100, "left_m": 7.5}
    options = {"camera": {"product": "ortho"} | CLEAN, "platform": hover, "land": NOON}
    (frame,), _, _ = shoot(site=motorway(bridge_x_m=30), **options)
    (bare,), _, _ = shoot(**options)
    (lorry,), _, _ = shoot([Driver(-30, 7.5, kind="truck")], **options)
    row = round((frame.georeference.affine[5] - ORIGIN_M[1] - 7.5) / 0.2)

    def far_edge_m(other):
        cols = np.flatnonzero(cv2.absdiff(picture(other), picture(bare))[row].max(axis=1) > 15)
        return np.abs(on_map_m(frame, np.c_[cols, np.full(len(cols), row)])[:, 0]).max()

    # The camera is 0.6 m ahead of the navigation unit and 0.7 m below it.
    deck_edge_m, deck_m = 30 + 3.2 + 0.45 + 1.4, BRIDGE_LEVEL_M + 0.3
    assert far_edge_m(frame) == pytest.approx(
        0.6 + (deck_edge_m - 0.6) / (1 - deck_m / 99.3), abs=0.3
    )
    assert far_edge_m(lorry) == pytest.approx((38.25 + 0.6) / (1 - 4.1 / 99.3) - 0.6, abs=0.3)


def test_a_shadow_falls_away_from_the_sun():
    land = {"sun_elevation_deg": 45, "sun_azimuth_deg": 180}
    difference, exposure = changed([Driver(0, kind="bus")], {"product": "ortho"}, land=land)
    col, row = exposure.glimpses.pixel[0]
    rows = np.flatnonzero(difference[:, round(col) - 20] > 20)
    assert (row - rows.min()) * 0.2 == pytest.approx(2.55 / 2 + 2.9, abs=0.4)
    assert (rows.max() - row) * 0.2 == pytest.approx(2.55 / 2, abs=0.4)


def test_a_bridge_hides_the_vehicle_under_it_and_not_the_one_on_it():
    drivers = [Driver(0), Driver(1.6, 7, heading_deg=0, level_m=BRIDGE_LEVEL_M), Driver(300)]
    difference, exposure = changed(drivers, site=motorway(bridge_x_m=0))
    under, on = (
        difference[r - 3 : r + 4, c - 3 : c + 4] for c, r in exposure.glimpses.pixel.astype(int)
    )
    assert exposure.glimpses.visible_share.tolist() == [0, 1]
    assert under.max() == 0
    assert on.max() > 30


def test_a_vehicle_cut_by_the_border_is_partly_visible():
    _, (exposure,), _ = shoot()
    east_m = shapely.Polygon(exposure.outline_m).intersection(shapely.box(0, -8, 99, -7)).bounds[2]
    _, (exposure,), _ = shoot([Driver(east_m - 2, kind="truck")])
    assert exposure.glimpses.visible_share == pytest.approx([0.6], abs=0.1)


def test_cloud_whitens_the_frame_and_hides_the_vehicles():
    (frame,), (exposure,), _ = shoot(CARS, land={"cloud_share": 1})
    assert picture(frame).min() > 170
    assert exposure.glimpses.visible_share.tolist() == [0] * len(CARS)


def test_georeferencing_error_is_new_in_each_orthoimage():
    camera = {"product": "ortho", "georeference_error_m": 0.4, "rate_hz": 30, "width_px": 128}
    frames, exposures, _ = shoot([Driver(0)], camera, 1.5, platform={"course": "hover"})
    places_m = np.vstack(
        [on_map_m(f, e.glimpses.pixel) for f, e in zip(frames, exposures, strict=True)]
    )
    assert len(frames) == 45
    assert places_m.mean(axis=0) == pytest.approx((0, -7.5), abs=0.2)
    assert np.diff(places_m, axis=0).std() / 2**0.5 == pytest.approx(0.4, rel=0.25)


def test_boresight_errors_put_the_sensors_decimetres_apart():
    lidar = Lidar(product="points", points_m2=60, swath_m=30, footprint_m=0)
    platform = {"boresight_error_deg": 0.03}
    (frame,), exposures, records = shoot(
        [Driver(0, kind="bus")], {"product": "ortho"}, 0.4, lidar=lidar, platform=platform
    )
    points = cloud(records)
    bus = points[(points.z_m > MEAN_HEIGHT_M + 1.3)]
    scanned_m = [(axis.min() + axis.max()) / 2 for axis in (bus.x_m, bus.y_m)]
    assert 0.25 < np.linalg.norm(on_map_m(frame, exposures[0].glimpses.pixel) - scanned_m) < 0.7


@pytest.mark.parametrize(("gsd_m", "height_m"), [(0.03, 60), (0.3, 900)])
def test_the_frame_covers_its_pixels_times_their_size(gsd_m, height_m):
    camera = {"gsd_m": gsd_m, "distortion": 0, "width_px": 301, "height_px": 203}
    (frame,), (exposure,), _ = shoot(camera=camera, platform={"height_m": height_m})
    assert picture(frame).shape == (203, 301, 3)
    assert np.ptp(exposure.outline_m, axis=0) == pytest.approx((301 * gsd_m, 203 * gsd_m), rel=0.02)


def test_a_lens_too_wide_to_build_is_refused():
    with pytest.raises(InputError, match=r"camera\.gsd_m.*fly higher"):
        mission(camera=Camera(), platform={"kind": "drone"})
