import math
import socket
import sys
import time

import numpy as np
import pytest
from pymavlink.dialects.v10 import common as mavlink1
from pymavlink.dialects.v20 import common as mavlink2

from onboard.lidar.georeference import PointPlacer
from onboard.navigation.poses import PoseBuffer
from shared.errors import InputError
from shared.messages import FlightEnd, FlightStart, LidarPacket, Navigation
from tests.onboard.sources.live.rig import beats, free_udp_port, listening_to, sending
from tests.onboard.sources.scans.packets import HEIGHT_M, PERIOD_S, START_S, payloads


def telemetry(number, dialect=mavlink2, system=1):
    """A fiftieth of a second of an aircraft that flies north, and of its gimbal."""
    link, gimbal = dialect.MAVLink(None, system, 1), dialect.MAVLink(None, system, 154)
    boot_ms, height_mm = 60_000 + 20 * number, round(HEIGHT_M * 1000)
    messages = [link.attitude_encode(boot_ms, math.radians(10), 0, 0, 0, 0, 0)]
    if number % 5 == 0:
        place = 480_000_000 + 18 * number, 90_000_000 * system, 500_000, height_mm
        messages += [
            link.system_time_encode(round(START_S * 1e6) + 20_000 * number, boot_ms),
            link.global_position_int_encode(boot_ms, *place, 0, 0, 0, 0),
        ]
    swing = gimbal.attitude_encode(boot_ms, 1, 1, 1, 0, 0, 0).pack(gimbal)
    return b"".join(message.pack(link) for message in messages) + b"noise" + swing


@pytest.mark.parametrize("scanner_ahead_s", [0, 1234], ids=["on GNSS time", "free running"])
def test_scanner_and_autopilot_meet_on_the_autopilots_clock(scanner_ahead_s):
    scanner, autopilot = (("127.0.0.1", free_udp_port()) for _ in range(2))

    def fly(stop):
        scan = payloads(10**9, START_S + scanner_ahead_s, roll_deg=13)
        with socket.socket(type=socket.SOCK_DGRAM) as radio:
            for number in beats(0.02, stop):
                radio.sendto(telemetry(number) + telemetry(number, system=2), autopilot)
                for _ in range(int((number + 1) * 0.02 / PERIOD_S) - int(number * 0.02 / PERIOD_S)):
                    radio.sendto(next(scan)[1], scanner)

    sources = {
        "velodyne": f"udp://127.0.0.1:{scanner[1]}",
        "mavlink": f"udp://127.0.0.1:{autopilot[1]}",
    }
    lidar = {"scanner": "VLP-16", "boresight_deg": (3, 0, 0)}
    with listening_to(sources=sources, lidar=lidar) as heard, sending(fly):
        heard.until(10, Navigation, "lidar")
        heard.until(len(heard.of(LidarPacket, "lidar")) + 2, LidarPacket, "lidar")

    start = heard.of(FlightStart, "lidar")[-1]
    flight = heard.got["lidar"][heard.got["lidar"].index(start) :]
    assert start.sensors == ("lidar",) and heard.got["camera"] == []
    poses = PoseBuffer()
    placer, batches = PointPlacer(poses), []
    for message in flight:
        if isinstance(message, Navigation):
            poses.add(message)
        batches += placer.step(message)
    batches += placer.finish()
    z_m = np.concatenate([batch.points.z_m for batch in batches])
    assert len(z_m) > 20_000 and np.abs(z_m).max() < 0.05 and batches[0].datum == "takeoff"
    assert 0 < batches[0].time_ns / 1e9 - START_S < 600
    warnings = " ".join(flight[-1].warnings)
    assert "system 1 is used" in warnings
    assert not scanner_ahead_s or "timed by their arrival" in warnings


def test_mavlink_over_tcp_is_dialled_again_and_never_written_to():
    answers = []

    def serve(stop):
        server.accept()[0].close()
        with server.accept()[0] as link:
            for number in beats(0.02, stop):
                link.sendall(telemetry(number, mavlink1))
            link.shutdown(socket.SHUT_WR)
            answers.append(link.recv(100))

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with listening_to(sources={"mavlink": address}) as heard, sending(serve):
            poses = heard.until(3, Navigation)[-1].poses
    # 900 steps of latitude a second, between the positions as well.
    since_s = poses.time_ns / 1e9 - START_S
    assert poses.lat == pytest.approx(48 + 900e-7 * since_s, abs=2e-7) and len(poses) >= 5
    assert poses.roll_deg == pytest.approx(10) and poses.height_m == pytest.approx(HEIGHT_M)
    assert answers == [b""] and heard.of(Navigation, "lidar")
    assert not heard.of(FlightStart | FlightEnd)


def test_autopilot_without_gnss_time_is_timed_by_this_computer():
    port = free_udp_port()

    def fly(stop):
        link = mavlink2.MAVLink(None, 1, 1)
        with socket.socket(type=socket.SOCK_DGRAM) as radio:
            for number in beats(0.05, stop):
                for message in (
                    link.system_time_encode(0, 50 * number),
                    link.attitude_encode(50 * number, 0, 0, 0, 0, 0, 0),
                    link.global_position_int_encode(50 * number, 1, 1, 0, 0, 0, 0, 0, 0),
                ):
                    radio.sendto(message.pack(link), ("127.0.0.1", port))

    before_ns = time.time_ns()
    with listening_to(sources={"mavlink": f"udp://127.0.0.1:{port}"}) as heard, sending(fly):
        assert before_ns < heard.until(1, Navigation)[0].time_ns < time.time_ns()


@pytest.mark.parametrize("source", ["velodyne", "mavlink", "video"])
def test_port_in_use_is_refused_with_its_setting(source):
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        sources = {source: f"udp://127.0.0.1:{other.getsockname()[1]}"}
        with (
            pytest.raises(InputError, match=f"in use; set sources.{source}"),
            listening_to(sources=sources),
        ):
            pass


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymavlink.dialects.v20.common", None)
    sources = {"mavlink": f"udp://127.0.0.1:{free_udp_port()}"}
    with pytest.raises(InputError, match=r"skytally\[mavlink\]"), listening_to(sources=sources):
        pass
