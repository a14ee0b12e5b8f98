import numpy as np
import pytest
import shapely
from scipy.ndimage import map_coordinates

from shared import wire
from shared.errors import InputError
from shared.messages import CameraFrame, LidarPacket, Navigation
from simulators.exposure import Exposure
from simulators.specs import Camera, Lidar
from tests.simulators.flying import ORIGIN_M, START_NS, Driver, cloud, mission, of_type

CAMERA, LIDAR = Camera(width_px=320, height_px=200, rate_hz=3), Lidar(swath_m=40)
FULL = {"relief_m": 15, "trees": 2, "houses": 3, "decoys": 3, "cloud_shadow_share": 0.3}


def flight(seed=1, camera=CAMERA, lidar=LIDAR):
    drivers, platform = [Driver(-10, speed_mps=30)], {"turbulence": 1, "position_error_m": 0.3}
    return mission(
        drivers, camera=camera, lidar=lidar, platform=platform, land=FULL, seed=seed, seconds=0.75
    )


def sent(flown, kind=(Navigation, CameraFrame, LidarPacket)):
    return [b"".join(wire.encode(message)) for message in of_type(flown.records(), kind)]


def test_the_same_seed_gives_the_same_bytes_and_another_does_not():
    flown = flight()
    first = sent(flown)
    assert sent(flown) == first == sent(flight())
    assert not set(first) & set(sent(flight(seed=2)))


def test_one_sensor_sees_the_same_with_and_without_the_other():
    assert sent(flight(camera=None), LidarPacket) == sent(flight(), LidarPacket)
    assert sent(flight(lidar=None), CameraFrame) == sent(flight(), CameraFrame)


def test_poses_cover_each_frame_and_packet_before_it_comes():
    records, poses_ns = list(flight().records()), []
    for record in records:
        if isinstance(record, Navigation):
            poses_ns += record.poses.time_ns.tolist()
        elif isinstance(record, CameraFrame):
            assert poses_ns[0] < record.time_ns < poses_ns[-1]
        elif isinstance(record, LidarPacket):
            end_ns = record.time_ns + round(1e9 * float(record.echoes.after_s.max()))
            assert poses_ns[0] < record.time_ns < end_ns <= poses_ns[-1]
    assert set(np.diff(poses_ns)) == {20_000_000}
    frames_s = [(frame.time_ns - START_NS) / 1e9 for frame in of_type(records, CameraFrame)]
    assert frames_s == pytest.approx([0, 1 / 3, 2 / 3])
    assert [e.end_s for e in of_type(records, Exposure) if e.sensor == "lidar"] == [0.75]


def test_the_elevation_model_is_that_of_the_open_fields():
    flown = mission(lidar=Lidar(product="points", points_m2=0.5), land={"relief_m": 40})
    points, terrain = cloud(flown.records()), flown.terrain
    points = points[np.abs(points.y_m) > 25]
    step_m, _, east_m, _, _, north_m = terrain.georeference.affine
    places = north_m - ORIGIN_M[1] - points.y_m, points.x_m + ORIGIN_M[0] - east_m
    errors_m = map_coordinates(terrain.height_m, np.divide(places, step_m), order=1) - points.z_m
    assert np.ptp(points.z_m) > 2
    assert np.abs(np.median(errors_m)) < 0.15
    assert errors_m.std() < 0.3


def test_blocked_ground_covers_the_stated_stretch_of_the_route():
    (flood,) = mission(land={"blocked": [{"kind": "flood", "from_m": 2100, "to_m": 2250}]}).blocked
    under = flood.intersection(shapely.LineString([(-2000, 0), (2000, 0)]))
    assert under.bounds[::2] == pytest.approx((100, 250), abs=2)
    with pytest.raises(InputError, match=r"landscape\.blocked.*less than 3997"):
        mission(land={"blocked": [{"kind": "debris", "from_m": 4100, "to_m": 4200}]})
