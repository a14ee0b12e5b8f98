import resource
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from structlog.testing import capture_logs

from onboard.nodes.intake import Intake
from onboard.nodes.recordings import Recordings
from shared.messages import CameraFrame, Echoes, FlightEnd, FlightStart, LidarPacket, Navigation
from shared.recording import Recording
from shared.rig import Poses

BOTH = FlightStart("both", sensors=("camera", "lidar"))


@pytest.fixture(autouse=True)
def disk(monkeypatch):
    usage = SimpleNamespace(free=10**12)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    return usage


def fix(time_ns):
    return Navigation(time_ns, Poses(np.array([time_ns]), *np.ones((6, 1))), "geoid")


def frame(time_ns):
    return CameraFrame(time_ns, "a", np.zeros(10_000, np.uint8), gsd_m=0.1)


def packet(time_ns):
    return LidarPacket(time_ns, Echoes(*np.ones((5, 1), np.float32), np.ones(1, bool)))


def record(folder, *turns):
    recordings = Recordings(folder, None)
    for sensor, messages in turns:
        for message in messages:
            recordings.step(sensor, message)
    recordings.close()
    return [
        " ".join(str(getattr(each, "time_ns", type(each).__name__[6:])) for each in Recording(path))
        for path in sorted(folder.glob("*.mcap"))
    ]


def test_each_flight_is_one_file_even_if_a_node_is_a_flight_behind(tmp_path):
    camera = [fix(1), BOTH, fix(2), frame(3), FlightEnd(), BOTH, fix(5), frame(6), FlightEnd()]
    lidar = [fix(1), BOTH, fix(2), packet(4), FlightEnd(), BOTH, fix(5), packet(7), FlightEnd()]
    files = record(tmp_path, ("camera", camera), ("lidar", lidar))
    assert files == ["Start 1 2 3 4 End", "Start 5 6 7 End"]


def test_shed_frames_are_kept_and_a_silent_camera_stays_in_its_flight(tmp_path):
    intake, camera = Intake(max_wait_s=1, idle_end_s=30), []
    intake.witness = camera.append
    for message in (BOTH, frame(1), frame(2)):
        intake.put(message, 0)
    assert [intake.take(5), intake.take(5).time_ns] == [BOTH, 2]
    assert intake.take(60).frames_shed == 1
    intake.put(frame(3), 61)
    assert [intake.take(61), intake.take(61).time_ns] == [BOTH, 3]
    assert record(tmp_path, ("lidar", [BOTH]), ("camera", camera)) == ["Start 1 2 3 End"]


def test_publisher_needs_no_start_and_data_that_its_node_ignores_is_left_out(tmp_path):
    turns = ("camera", [frame(1)]), ("lidar", [FlightStart(), packet(2)])
    assert record(tmp_path, *turns) == ["Start 1 End"]


def test_recording_stops_before_it_takes_the_outboxs_room(tmp_path, disk):
    def frames():
        yield frame(1)
        disk.free = 10**6
        yield from (frame(2), frame(3))

    with capture_logs() as logs:
        assert record(tmp_path, ("camera", frames())) == ["Start 1"]
    (warning,) = (line["event"] for line in logs if line["log_level"] == "warning")
    assert "the measuring goes on" in warning and "make room" in warning


def test_write_that_fails_keeps_what_came_before(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with capture_logs() as logs:
        resource.setrlimit(resource.RLIMIT_FSIZE, (25_000, limits[1]))
        try:
            files = record(tmp_path, ("camera", map(frame, range(1, 6))))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert files == ["Start 1 2"] and "cannot write" in logs[-1]["event"]
