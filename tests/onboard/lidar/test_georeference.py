from dataclasses import replace

import laspy
import numpy as np
import pytest

from onboard.lidar.chain import LidarChain
from onboard.lidar.georeference import PointPlacer
from onboard.navigation.poses import PoseBuffer
from onboard.navigation.stations import stations
from shared.coordinates import WGS84, transform
from shared.messages import Echoes, FlightEnd, FlightStart, LidarPacket, Navigation, Sweep
from shared.rig import Mount, Poses
from shared.settings import LidarSettings
from tests.onboard.navigation.flying import CRS, START_NS, navigation, ns, on_map

MOUNT = Mount((1.2, -0.4, 0.8), (0.7, -1.1, 2.0))


def packets(count=20, period_s=0.1, returns=200, mount=MOUNT):
    rng = np.random.default_rng(1)

    def column(low, high):
        return rng.uniform(low, high, returns).astype(np.float32)

    def echoes():
        measured = column(0, period_s), column(900, 1100), column(-0.5, 0.5), column(-0.3, 0.3)
        return Echoes(*measured, column(0, 1), np.ones(returns, bool))

    return [LidarPacket(int(ns(n * period_s)), echoes(), mount) for n in range(count)]


def true_points(sent):
    def of(packet):
        e = packet.echoes
        level = np.cos(e.ahead_rad)
        beam = [np.sin(e.ahead_rad), level * np.sin(e.across_rad), level * np.cos(e.across_rad)]
        time_s = (packet.time_ns - START_NS) / 1e9 + e.after_s.astype(float)
        place = on_map(time_s, np.column_stack(beam) * e.range_m[:, None], packet.mount)
        return np.column_stack([place, time_s, e.intensity])

    return by_intensity(np.vstack([of(packet) for packet in sent]))


def by_intensity(rows):
    return rows[rows[:, -1].argsort()]


def place(messages):
    poses = PoseBuffer()
    placer, batches = PointPlacer(poses), []
    for message in messages:
        if isinstance(message, Navigation):
            poses.add(message)
        batches += placer.step(message)
    return batches + placer.finish(), placer.warnings()


def assert_placed(batches, sent):
    def rows(batch):
        p = batch.points
        time_s = (batch.time_ns - START_NS) / 1e9 + p.after_s.astype(float)
        return np.column_stack([p.x_m, p.y_m, p.z_m, time_s, p.intensity])

    miss = np.abs(by_intensity(np.vstack([rows(batch) for batch in batches])) - true_points(sent))
    assert miss[:, :3].max() < 0.02 and miss[:, 3].max() < 1e-6
    assert [batch.time_ns for batch in batches] == sorted(batch.time_ns for batch in batches)


def arriving(messages, delay_s):
    return sorted(messages, key=lambda message: message.time_ns + delay_s(message) * 1e9)


@pytest.mark.parametrize("poses_late_s", [-3, 0, 3])
def test_echoes_land_where_earth_centred_geometry_puts_them(poses_late_s):
    sent = packets()
    messages = arriving(
        sent + navigation(0, 2.2), lambda m: isinstance(m, Navigation) * poses_late_s
    )
    batches, warnings = place(messages)
    assert_placed(batches, sent)
    assert {(b.crs, b.datum) for b in batches} == {(CRS, "ellipsoid")} and warnings == []


def test_shuffled_and_repeated_small_packets_of_two_scanners_are_each_placed_once():
    sent = packets(1000, 0.002, 3)
    sent[::2] = [replace(packet, mount=Mount()) for packet in sent[::2]]
    rng = np.random.default_rng(2)
    batches, warnings = place(arriving(sent + navigation(0, 2.2), lambda _: rng.uniform(0, 0.4)))
    assert_placed(batches, sent)
    assert len(batches) == 8 and warnings == []
    twice = [packet for packet in sent for _ in range(2)]
    assert_placed(place(navigation(0, 2.2) + twice)[0], sent)


def test_what_cannot_be_placed_is_counted_in_one_warning():
    sent = packets(50)
    sent[0].echoes.range_m[:7] = np.nan
    late = sent.pop(5)
    messages = arriving(sent + navigation(0, 2.1) + navigation(3, 5.2), lambda _: 0)
    batches, (warning,) = place([*messages, late])
    lost = 10_000 - sum(len(batch.points) for batch in batches)
    assert warning.startswith(f"{lost} of 10000 LiDAR returns could not be placed: 7 had no usable")
    assert "200 came too late" in warning and f"{lost - 207} had no pose" in warning
    assert lost - 207 == pytest.approx(0.91 * 2000, abs=60)


def test_batch_in_another_crs_is_brought_into_the_flights():
    first, second, *_ = place(navigation(0, 2.2) + packets())[0]
    x, y = transform(np.column_stack([second.points.x_m, second.points.y_m]), CRS, "EPSG:32633").T
    other = replace(second, crs="EPSG:32633", points=replace(second.points, x_m=x, y_m=y))
    _, back = place([first, other])[0]
    assert back.crs == CRS and back.points.x_m == pytest.approx(second.points.x_m, abs=0.003)


def test_real_points_lie_at_their_stated_scan_angles_from_the_real_trajectory(real_data):
    folder = real_data / "lidar" / "trajectory" / "leeward"
    sbet, cloud = (
        np.fromfile(folder / "sbet.out").reshape(-1, 17),
        laspy.read(folder / "points.las"),
    )
    lat, lon, roll, pitch, heading = np.degrees(sbet[:, [1, 2, 7, 8, 9]]).T
    times_ns = ns(sbet[:, 0])
    buffer, order = PoseBuffer(), np.argsort(cloud.gps_time)
    buffer.add(
        Navigation(0, Poses(times_ns, lon, lat, sbet[:, 3], roll, pitch, heading), "ellipsoid")
    )
    poses, known = buffer.at(ns(cloud.gps_time[order]), 0.1)
    at = stations(poses, Mount(), buffer.first_zone())
    beam = np.linalg.solve(at.grid_from_sensor, (cloud.xyz[order] - at.place_m)[..., None])[..., 0]
    assert known.all() and buffer.first_zone() == "EPSG:32611"
    # LAS counts whole degrees to the right of nadir, roll included.
    right_deg = np.degrees(np.arctan2(beam[:, 1], beam[:, 2])) - poses.roll_deg
    assert np.abs(right_deg - cloud.scan_angle_rank[order]).max() < 0.7


def passed_on(messages):
    chain = LidarChain(LidarSettings())
    return [each for message in messages for each in chain.step(message)]


def test_data_outside_a_flight_opens_one_of_this_sensor_but_poses_do_not():
    assert passed_on([*navigation(0, 1), FlightEnd()]) == []
    start, *sweeps, end = passed_on([*navigation(0, 2.2), *packets(), FlightEnd()])
    assert (start.sensors, start.via, end.via) == (("lidar",), "lidar", "lidar")
    assert sweeps and {(type(sweep), sweep.crs) for sweep in sweeps} == {(Sweep, CRS)}
    (warning,) = end.warnings  # these few pulses show no car
    assert "too few LiDAR points" in warning and "georeference" in end.stage_seconds


def test_points_in_degrees_are_made_metric_and_an_unknown_crs_is_named():
    batch = place(navigation(0, 2.2) + packets())[0][0]
    lon, lat = transform(np.column_stack([batch.points.x_m, batch.points.y_m]), CRS, WGS84).T
    (back,) = place([replace(batch, crs=WGS84, points=replace(batch.points, x_m=lon, y_m=lat))])[0]
    assert back.crs == CRS and back.points.y_m == pytest.approx(batch.points.y_m, abs=0.003)
    _, end = passed_on([replace(batch, crs="EPSG:1"), FlightEnd()])
    assert "skipped LiDAR points: cannot convert EPSG:1" in end.warnings[0]


def test_flight_of_other_sensors_is_ignored_and_the_next_is_not():
    both = FlightStart("both", sensors=("camera", "lidar"))
    start, end = passed_on([FlightStart(), *packets(), both, *packets(), FlightEnd()])
    assert start == replace(both, via="lidar") and "4000 had no pose" in end.warnings[0]
