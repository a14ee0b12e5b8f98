import datetime
import sys

import dpkt
import numpy as np
import pytest
from scipy.spatial import KDTree

from onboard.lidar.georeference import PointPlacer
from onboard.navigation.poses import PoseBuffer
from onboard.sources.scans import open_scans, split_scans
from onboard.sources.scans.velodyne import VelodyneDecoder, past_hour_ns
from shared import wire
from shared.errors import InputError
from shared.messages import LidarPacket, Navigation
from shared.settings import LidarSettings
from tests.onboard.sources.scans.packets import (
    GROUND_M,
    START_S,
    payloads,
    write_capture,
    write_sbet,
)


def placed(source):
    poses = PoseBuffer()
    placer, batches = PointPlacer(poses), []
    for message in source:
        message = wire.decode(wire.encode(message))
        if isinstance(message, Navigation):
            poses.add(message)
        batches += placer.step(message)
    batches += placer.finish()
    assert placer.warnings() == []
    return batches


def opened(folder, **options):
    scans, others = split_scans([folder])
    assert others == []
    return open_scans(scans, **options)


def test_real_vlp16_payloads_give_the_points_of_another_decoder(real_data):
    folder = real_data / "lidar" / "packets" / "nebula_vlp16"
    data = (folder / "scan4_payloads_1206B.bin").read_bytes()
    parts = [data[at : at + 1206] for at in range(0, len(data), 1206)]
    decoder = VelodyneDecoder("VLP-16", LidarSettings(), min_range_m=0.1)
    echoes = decoder.decode([(past_hour_ns(part), part) for part in parts]).echoes
    level_m = echoes.range_m * np.cos(echoes.ahead_rad)
    x_m, y_m = level_m * np.cos(echoes.across_rad), -level_m * np.sin(echoes.across_rad)
    ours_m = np.column_stack([x_m, y_m, echoes.range_m * np.sin(echoes.ahead_rad)])
    cloud = next(folder.glob("*.pcd")).read_bytes().partition(b"DATA binary\n")[2]
    expected = np.frombuffer(cloud, "3f4,u1,u1,u2,f4,f4,f4,u4", 14831)

    # The other decoder leaves out the lasers' offsets along the axis, which are up to 11.2 mm,
    # and differs by up to 0.3 degrees of azimuth in the last blocks of each payload.
    miss_m, nearest = KDTree(ours_m).query(expected["f0"])
    early = expected["f7"] < 995_000
    assert len(ours_m) == pytest.approx(len(expected), rel=0.002)
    assert np.mean(miss_m[early] < 0.012) > 0.99 and miss_m.max() < 0.07
    assert np.mean((echoes.intensity[nearest] == expected["f1"])[early]) > 0.99
    assert 0 < np.mean(~echoes.last) < 0.02 and echoes.after_s.max() == pytest.approx(
        0.1, abs=0.002
    )


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
def test_capture_over_the_top_of_the_hour_lands_on_the_ground(tmp_path, writer):
    write_capture(tmp_path / "scan", payloads(400, roll_deg=15), writer=writer)
    write_sbet(tmp_path / "way", roll_deg=10)
    (tmp_path / "notes.txt").write_text("windy")
    source = opened(tmp_path, settings=LidarSettings(boresight_deg=(5, 0, 0)))
    batches = placed(source)
    z_m = np.concatenate([batch.points.z_m for batch in batches])
    assert len(z_m) > 40_000 and np.abs(z_m - GROUND_M).max() < 0.05
    assert batches[0].time_ns / 1e9 == pytest.approx(START_S, abs=1e-4)
    # Flying north, the swath lies east to west. It would not if the wander angle were left in.
    assert np.ptp(batches[0].points.x_m) > 100 and np.ptp(batches[0].points.y_m) < 42
    assert sum(isinstance(message, LidarPacket) for message in source) == len(source) == 6


def test_hour_comes_from_the_trajectory_if_the_loggers_clock_is_wrong(tmp_path):
    write_capture(tmp_path / "a.pcap", payloads(80), clock_error_s=7300)
    write_sbet(tmp_path / "sbet.out")
    source = opened(tmp_path)
    assert source.span_ns[0] / 1e9 == pytest.approx(START_S, abs=1e-4)
    assert any("taken from the trajectory" in warning for warning in source.warnings)

    write_sbet(tmp_path / "sbet.out", START_S - 3700, seconds=3800, hz=1)
    with pytest.raises(InputError, match="cut the trajectory to the hour"):
        opened(tmp_path)


def test_logger_that_starts_in_1970_needs_the_date(tmp_path):
    write_capture(tmp_path / "a.pcap", payloads(80), clock_error_s=60 - START_S)
    write_sbet(tmp_path / "sbet.out")
    with pytest.raises(InputError, match="--date"):
        opened(tmp_path)
    source = opened(tmp_path, date=datetime.date(2024, 5, 17))
    assert source.span_ns[0] / 1e9 == pytest.approx(START_S, abs=1e-4)


def test_trajectory_of_another_time_is_refused_with_both_times(tmp_path):
    write_capture(tmp_path / "a.pcap", payloads(80))
    write_sbet(tmp_path / "sbet.out", START_S + 600.25)
    with pytest.raises(InputError, match=r"a.pcap runs from .*T09:59:59.*sbet.out from .*T10:10"):
        opened(tmp_path)


def test_product_byte_that_the_rate_belies_needs_the_setting(tmp_path):
    write_capture(tmp_path / "a.pcap", payloads(80, product=0x21))
    write_sbet(tmp_path / "sbet.out")
    with pytest.raises(InputError, match=r"name HDL-32E .* rate of VLP-16.* lidar.scanner"):
        opened(tmp_path)
    (batch,) = placed(opened(tmp_path, settings=LidarSettings(scanner="VLP-16")))
    assert np.abs(batch.points.z_m - GROUND_M).max() < 0.05


def test_cut_and_empty_captures_cost_only_what_is_missing(tmp_path):
    whole = write_capture(tmp_path / "a.pcap", payloads(160)).read_bytes()
    (tmp_path / "a.pcap").write_bytes(whole[: 24 + 100 * 1264 + 7])
    (tmp_path / "b.pcap").touch()
    write_sbet(tmp_path / "sbet.out")
    source = opened(tmp_path)
    assert len(source) == 2 and placed(source)
    assert "a.pcap is cut" in source.warnings[0] and "b.pcap is empty" in source.warnings[1]


def test_real_capture_is_dated_by_its_receiver(real_data, tmp_path):
    moment_s = datetime.datetime(2012, 12, 11, 22, 2, 44, tzinfo=datetime.UTC).timestamp()
    capture = real_data / "lidar" / "packets" / "rust-lidar-utils" / "hdl32_example.pcap"
    source = open_scans([capture, write_sbet(tmp_path / "sbet.out", moment_s - 5)])
    assert source.span_ns[0] / 1e9 == pytest.approx(moment_s + 0.47309, abs=1e-4)
    assert sum(len(batch.points) for batch in placed(source)) > 240_000
    assert not any("GNSS" in warning or "hour" in warning for warning in source.warnings)


@pytest.mark.parametrize(
    ("name", "cause"), [("velodyne_vlp16", "no trajectory"), ("ouster_example", "an Ouster")]
)
def test_real_capture_that_cannot_be_used_is_refused_by_its_cause(real_data, name, cause):
    with pytest.raises(InputError, match=f"{name}.pcap .*{cause}"):
        opened(real_data / "lidar" / "packets" / "rust-lidar-utils" / f"{name}.pcap")


def test_trajectory_is_no_input_beside_tiles_and_is_refused_alone(real_data):
    folder = real_data / "lidar" / "trajectory" / "leeward"
    assert split_scans([folder]) == ([], [folder])
    with pytest.raises(InputError, match="is a trajectory"):
        opened(folder / "sbet.out")


def test_missing_extra_is_named(tmp_path, monkeypatch):
    write_capture(tmp_path / "a.pcap", payloads(2))
    monkeypatch.setitem(sys.modules, "dpkt", None)
    with pytest.raises(InputError, match=r"skytally\[velodyne\]"):
        opened(tmp_path)
