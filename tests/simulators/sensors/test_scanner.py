import numpy as np
import pytest
import shapely
from pyproj import Transformer
from scipy.spatial.transform import Rotation

from shared.errors import InputError
from shared.messages import LidarPacket, Navigation
from simulators.exposure import Exposure
from simulators.specs import Lidar
from simulators.world.bodies import Garage
from simulators.world.relief import MEAN_HEIGHT_M
from simulators.world.solids import Block, Body
from tests.simulators.flying import (
    BRIDGE_LEVEL_M,
    CRS,
    ORIGIN_M,
    Driver,
    cloud,
    mission,
    motorway,
    of_type,
)

LINE_SPACING_M = 5**-0.5
LANES_Y_M = (-11, -7.5, -4, 4, 7.5, 11)
ROAD_M = MEAN_HEIGHT_M + 0.22  # in the middle lanes


def scan(drivers=(), lidar=None, **options):
    spec = Lidar(**{"product": "points", "swath_m": 40} | (lidar or {}))
    records = list(mission(drivers, lidar=spec, **options).records())
    return cloud(records), of_type(records, Exposure)


def raised(points, y_m):
    return points[(np.abs(points.y_m - y_m) < 1.5) & (points.z_m > ROAD_M + 0.3)]


def glimpses_of(exposures, vehicle):
    return [
        (look.glimpses.time_s[row], look.glimpses.visible_share[row])
        for look in exposures
        for row in np.flatnonzero(look.glimpses.vehicle == vehicle)
    ]


@pytest.mark.parametrize(
    ("length_m", "speed_mps", "course", "sensed_m"),
    [
        (4.36, 20, "along", 6.85),
        (4.36, 20, "against", 3.19),
        (5.23, 32, "along", 12.50),
        (5.23, 32, "against", 3.30),
    ],
)
def test_boxes_read_as_long_as_in_the_ohio_table(
    length_m, speed_mps, course, sensed_m, monkeypatch
):
    """A box's length is the mean of first hit to last hit, and of last miss to first miss.

    The first falls short by about a line spacing and the second is as much too long. The lines of a
    zigzag are unevenly spaced off its middle, so the mean of six boxes is compared.
    """
    outline, grey = (-length_m / 2, length_m / 2, 0.9, 0), (128, 128, 128, 60)
    box = Body([Block(0, 1.45, outline, outline, grey)])
    monkeypatch.setattr(Garage, "_build", lambda *_: box)
    cars = [
        Driver(1.37 * n - 3 - speed_mps / 2, y_m, speed_mps, length_m=length_m)
        for n, y_m in enumerate(LANES_Y_M)
    ]
    points, _ = scan(cars, platform={"course": course, "speed_mps": 55})
    lengths_m = []
    for car in cars:
        hits_m = raised(points, car.y_m).x_m
        lane = points[np.abs(points.y_m - car.y_m) < 0.6]
        misses_m = lane.x_m[lane.z_m <= ROAD_M + 0.3]
        before_m, after_m = misses_m[misses_m < hits_m.min()], misses_m[misses_m > hits_m.max()]
        lengths_m.append((np.ptp(hits_m) + after_m.min() - before_m.max()) / 2)
    assert np.mean(lengths_m) == pytest.approx(sensed_m, abs=LINE_SPACING_M)


def test_a_vehicle_that_crosses_the_flight_is_sheared_and_not_stretched():
    bus = Driver(-15, speed_mps=25, kind="bus")
    points, _ = scan([bus], {"points_m2": 40}, platform={"course": "across"}, seconds=0.8)
    body = raised(points, bus.y_m)
    left, right = (body[np.abs(body.y_m - bus.y_m - side_m) < 0.15] for side_m in (0.8, -0.8))
    shift_m = (left.x_m.min() - right.x_m.min()) / (left.y_m.mean() - right.y_m.mean())
    assert shift_m == pytest.approx(25 / 55, abs=0.12)
    assert np.ptp(left.x_m) == pytest.approx(12, abs=0.4)


def test_a_conical_scan_sees_a_vehicle_twice_and_its_speed_is_the_displacement():
    van = Driver(-20, speed_mps=20, kind="van")
    points, exposures = scan([van], {"pattern": "conical", "swath_m": 50}, seconds=2)
    body = raised(points, van.y_m)
    first, second = body[body.time_s < 1], body[body.time_s > 1]
    speed_mps = (second.x_m.mean() - first.x_m.mean()) / (
        second.time_s.mean() - first.time_s.mean()
    )
    assert speed_mps == pytest.approx(20, abs=0.5)
    times_s = [time_s for time_s, _ in glimpses_of(exposures, 0)]
    assert times_s == pytest.approx([first.time_s.mean(), second.time_s.mean()], abs=0.03)


def test_oblique_beams_hit_the_near_side_and_leave_the_ground_behind_unseen():
    bus = Driver(0, kind="bus")
    low = {"height_m": 60, "left_m": -40, "speed_mps": 30}
    points, _ = scan([bus], {"swath_m": 100, "points_m2": 20}, platform=low, seconds=0.6)
    beside = points[np.abs(points.x_m) < 5]
    aside_m, up_m = beside.y_m - bus.y_m, beside.z_m - ROAD_M
    wall = (up_m > 0.5) & (up_m < 1.2) & (np.abs(aside_m) < 2)
    assert wall.sum() > 20
    assert aside_m[wall] == pytest.approx(-2.55 / 2, abs=0.12)
    assert not ((aside_m > 1.4) & (aside_m < 2.5)).any()
    assert ((aside_m < -1.4) & (aside_m > -2.5)).sum() > 100


def test_a_lorry_has_a_gap_behind_its_cab_and_a_car_a_low_bonnet():
    drivers = [Driver(0, kind="truck"), Driver(0, 7.5)]
    points, _ = scan(drivers, {"points_m2": 60}, seconds=0.4)
    lorry, car = (points[np.abs(points.y_m - y_m) < 0.5] for y_m in (-7.5, 7.5))

    def heights_m(body, from_m, to_m):
        return body.z_m[(body.x_m > from_m) & (body.x_m < to_m)] - ROAD_M

    assert heights_m(lorry, -8, 4.8) == pytest.approx(3.9, abs=0.15)
    assert heights_m(lorry, 4.9, 6.5).min() < 1.3
    assert heights_m(lorry, 6.6, 7.3).min() > 2.8
    assert heights_m(car, -1, 0).max() == pytest.approx(1.45, abs=0.1)
    assert heights_m(car, 1.4, 2).max() < 1.1


def test_some_cars_are_holes_and_the_rest_lack_returns_from_their_glass():
    cars = [Driver(x_m, y_m) for x_m in range(-24, 25, 6) for y_m in LANES_Y_M]
    points, _ = scan(cars, {"points_m2": 10})
    counts = np.array(
        [
            ((np.abs(points.x_m - c.x_m) < 2) & (np.abs(points.y_m - c.y_m) < 0.7)).sum()
            for c in cars
        ]
    )
    shares = counts / (4 * 1.4 * 10)
    assert 0.03 < (shares < 0.2).mean() < 0.25
    assert 0.55 < np.median(shares) < 0.9


def test_canopy_gives_several_returns_and_some_reach_the_road():
    van = Driver(0, -13.5, kind="van")
    points, exposures = scan([van], {"swath_m": 50}, land={"overhung_share": 1})
    early = np.flatnonzero(~points["last"])
    in_crowns = early[points.z_m[early] > ROAD_M + 5]
    assert len(in_crowns) > 0.1 * len(points)
    assert (points.time_s[early + 1] == points.time_s[early]).all()
    assert (points.z_m[early + 1] < points.z_m[early]).all()
    below = points[in_crowns + 1]
    assert ((np.abs(below.y_m) < 15) & (np.abs(below.z_m - ROAD_M) < 0.3)).sum() > 30
    assert glimpses_of(exposures, 0)[0][1] < 0.5


def test_water_returns_nothing_and_debris_is_rough():
    blocked = [
        {"kind": "flood", "from_m": 1975, "to_m": 1995},
        {"kind": "debris", "from_m": 2005, "to_m": 2025},
    ]
    points, _ = scan(land={"blocked": blocked})
    lanes = points[np.abs(points.y_m + 7.5) < 4]
    flooded, clear, buried = (lanes[np.abs(lanes.x_m - x_m) < 2] for x_m in (-15, 0, 15))
    assert len(flooded) == 0
    assert buried.z_m.std() > 2 * clear.z_m.std()


def test_a_bridge_hides_what_is_under_it_and_carries_what_is_on_it():
    drivers = [Driver(0), Driver(1.6, 7, heading_deg=0, kind="van", level_m=BRIDGE_LEVEL_M)]
    points, exposures = scan(drivers, site=motorway(bridge_x_m=0), seconds=0.5)
    deck = points[(np.abs(points.x_m) < 3) & (np.abs(points.y_m) < 15)]
    assert deck.z_m.min() == pytest.approx(ROAD_M + BRIDGE_LEVEL_M, abs=0.2)
    assert deck.z_m.max() == pytest.approx(ROAD_M + BRIDGE_LEVEL_M + 2.5, abs=0.25)
    assert [glimpses_of(exposures, vehicle)[0][1] for vehicle in (0, 1)] == [0, 1]


def test_asphalt_is_cambered_and_darker_than_markings_and_grass():
    points, _ = scan(lidar={"swath_m": 50})
    lane, line, grass, inner, outer, rail = (
        points[np.abs(points.y_m - y_m) < 0.06] for y_m in (-7.5, -12.75, -19, -3, -12, -15.95)
    )
    assert line.intensity.mean() > 1.3 * lane.intensity.mean() < grass.intensity.mean()
    assert (inner.z_m.mean() - outer.z_m.mean()) / 9 == pytest.approx(0.025, abs=0.004)
    assert rail.z_m.max() - outer.z_m.mean() == pytest.approx(0.75, abs=0.15)


@pytest.mark.parametrize("pattern", ["zigzag", "conical", "spinning"])
def test_each_pattern_gives_the_density_and_swath_asked_for(pattern):
    lidar = {"pattern": pattern, "points_m2": 8, "swath_m": 40}
    points, exposures = scan(lidar=lidar, platform={"height_m": 80, "speed_mps": 30}, seconds=2)
    middle = points[(np.abs(points.x_m) < 6) & (np.abs(points.y_m) < 4)]
    assert len(middle) / (12 * 8) == pytest.approx(8, rel=0.1)
    assert np.ptp(points.y_m) == pytest.approx(40, abs=1)
    swept_m2 = [shapely.Polygon(look.outline_m).area for look in exposures]
    fan_m2 = 40 * 2 * 80 * np.tan(np.radians(15))
    expected_m2 = {"zigzag": [40 * 30] * 2, "conical": [40 * 30] * 4, "spinning": [fan_m2] * 20}
    assert swept_m2 == pytest.approx(expected_m2[pattern], rel=0.03)


def test_truth_of_a_hovering_spinning_scanner_holds_the_vehicles_that_each_turn_hits():
    # From 120 m the beams are 4.2 m apart, and none points straight down.
    between, beyond = Driver(0.3, 7.5, kind="other"), Driver(40, 11, kind="van")
    drivers = [Driver(-10, speed_mps=20, kind="bus"), Driver(20, 4, kind="van"), between, beyond]
    lidar = {"pattern": "spinning", "points_m2": 50}
    points, exposures = scan(drivers, lidar, platform={"kind": "drone", "course": "hover"})
    assert len(exposures) == 10 and not any(look.swept for look in exposures)
    for vehicle, driver in enumerate(drivers):
        hit_s = raised(points, driver.y_m).time_s
        hit = [look.start_s for look in exposures if (np.abs(hit_s - look.start_s) < 0.01).any()]
        assert [time_s for time_s, share in glimpses_of(exposures, vehicle) if share] == hit
        assert len(hit) == (10 if vehicle < 2 else 0)
    assert len(glimpses_of(exposures, 2)) == 10


def test_truth_of_a_hovering_line_scanner_holds_what_drives_through_its_line():
    drivers = [Driver(-10, speed_mps=20, kind="van"), Driver(10, 4, kind="van")]
    points, exposures = scan(drivers, platform={"kind": "drone", "course": "hover"})
    ((time_s, share),) = glimpses_of(exposures, 0)
    assert (time_s, share) == pytest.approx((raised(points, -7.5).time_s.mean(), 1), abs=0.04)
    assert glimpses_of(exposures, 1) == [] and len(raised(points, 4)) == 0


@pytest.mark.parametrize("pattern", ["zigzag", "conical", "spinning"])
def test_a_sparse_scan_from_a_hovering_drone_may_send_empty_packets(pattern):
    lidar = {"pattern": pattern, "points_m2": 0.2, "swath_m": 10}
    drone = {"kind": "drone", "course": "hover", "speed_mps": 1, "turbulence": 1}
    points, exposures = scan([Driver(0, 0.5)], lidar, platform=drone, seconds=2)
    assert 0 < len(points) < 20
    assert all(shapely.Polygon(look.outline_m).is_valid for look in exposures)


def test_packets_and_poses_give_the_same_points_by_textbook_geodesy():
    """Through earth-centred coordinates, so grid convergence and scale play no part here."""
    rough = {"turbulence": 2, "crab_deg": 8, "position_error_m": 1, "attitude_error_deg": 0.2}
    options = {"platform": rough, "seconds": 0.1, "land": {"relief_m": 20}}
    records = list(mission(lidar=Lidar(pattern="conical"), **options).records())
    points, _ = scan(lidar={"pattern": "conical", "swath_m": 150}, **options)
    (packet,), (navigation,) = of_type(records, LidarPacket), of_type(records, Navigation)
    echoes, poses = packet.echoes, navigation.poses
    lon, lat, height_m, *attitude_deg = (
        np.interp(echoes.after_s, (poses.time_ns - packet.time_ns) / 1e9, getattr(poses, name))
        for name in ("lon", "lat", "height_m", "yaw_deg", "pitch_deg", "roll_deg")
    )
    across, ahead = echoes.across_rad.astype(float), echoes.ahead_rad.astype(float)
    beam = np.c_[np.sin(ahead), np.cos(ahead) * np.sin(across), np.cos(ahead) * np.cos(across)]
    boresight = Rotation.from_euler("ZYX", packet.mount.boresight_deg[::-1], degrees=True)
    body_m = boresight.apply(beam * echoes.range_m[:, None]) + packet.mount.lever_arm_m
    local_m = Rotation.from_euler("ZYX", np.transpose(attitude_deg), degrees=True).apply(body_m)
    earth_m = Rotation.from_euler("ZY", np.c_[lon, -lat - 90], degrees=True).apply(local_m)
    geocentric = Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True)
    earth_m += np.transpose(geocentric.transform(lon, lat, height_m))
    lon, lat, z_m = geocentric.transform(*earth_m.T, direction="INVERSE")
    xy_m = np.transpose(Transformer.from_crs("EPSG:4326", CRS, always_xy=True).transform(lon, lat))
    assert np.abs(xy_m - ORIGIN_M - np.c_[points.x_m, points.y_m]).max() < 0.01
    assert np.abs(z_m - points.z_m).max() < 0.01


@pytest.mark.parametrize(
    ("lidar", "key"), [({"swath_m": 1500}, "swath_m"), ({"points_m2": 400}, "points_m2")]
)
def test_a_scanner_that_cannot_be_built_is_refused_by_its_key(lidar, key):
    with pytest.raises(InputError, match=f"lidar.{key}"):
        mission(lidar=Lidar(**lidar))
