import numpy as np

from onboard.nodes.intake import Intake
from shared.messages import CameraFrame, Echoes, FlightEnd, FlightStart, LidarPacket, Navigation
from tests.onboard.navigation.flying import navigation


def frame(name):
    return CameraFrame(0, name, np.zeros(1, np.uint8), gsd_m=0.1)


def filled(start):
    intake = Intake(max_wait_s=5, idle_end_s=30)
    intake.put(start, 0)
    for second in range(10):
        intake.put(frame(str(second)), second)
    intake.put(FlightEnd(), 10)
    return intake


def test_frames_that_waited_too_long_are_dropped_and_counted():
    intake = filled(FlightStart())
    start, *frames, end = iter(lambda: intake.take(11.5), None)
    assert isinstance(start, FlightStart)
    assert [each.name for each in frames] == ["7", "8", "9"]
    assert end.frames_shed == 7 and "7 frames were dropped" in end.warnings[0]


def test_newest_frame_is_kept_however_late():
    intake = filled(FlightStart())
    assert [each.name for each in list(iter(lambda: intake.take(99), None))[1:-1]] == ["9"]


def test_sender_that_waits_loses_nothing_and_is_made_to_wait():
    intake = filled(FlightStart(may_shed=False))
    intake.take(99)
    assert not intake.wants_more
    *frames, end = iter(lambda: intake.take(99), None)
    assert (len(frames), end.frames_shed) == (10, 0)


def test_silent_sensor_ends_its_flight_and_resumes_as_it_began():
    intake, start = Intake(max_wait_s=5, idle_end_s=30), FlightStart("patrol", simulated=True)
    intake.put(start, 0)
    assert (intake.take(0), intake.take(100)) == (start, None)
    intake.put(frame("a"), 100)
    assert intake.take(100).name == "a"
    assert [intake.take(now) for now in (129, 131, 200)] == [None, FlightEnd(), None]
    intake.put(frame("b"), 300)
    assert intake.take(300) == start and intake.take(300).name == "b"


def scanning(seconds):
    """Packets at 100 Hz, each followed by poses."""
    intake, poses = Intake(5, 30, "lidar"), navigation(0, 0.1)[0]
    echoes = Echoes(*np.ones((5, 1000), np.float32), np.ones(1000, bool))
    for number in range(100 * seconds):
        assert intake.wants_more
        intake.put(LidarPacket(number, echoes), number / 100)
        intake.put(poses, number / 100)
    intake.put(FlightEnd(), seconds)
    return intake


def test_seconds_of_packets_may_wait_without_loss():
    intake = scanning(4)
    *messages, end = iter(lambda: intake.take(4.5), None)
    assert len(messages) == 800 and end.warnings == ()


def test_scan_is_shed_in_one_piece_and_poses_never():
    intake = scanning(6)
    *messages, end = iter(lambda: intake.take(6.005), None)
    assert [m.time_ns for m in messages if isinstance(m, LidarPacket)] == [*range(351, 600)]
    assert sum(isinstance(message, Navigation) for message in messages) == 600
    assert end == FlightEnd(("351 LiDAR messages were dropped because the lidar node fell behind",))


def test_poses_do_not_hide_that_the_sensor_has_fallen_silent():
    intake, poses = Intake(max_wait_s=5, idle_end_s=30), navigation(0, 0.1)[0]
    intake.put(frame("a"), 0)
    intake.take(0)
    for now_s, expected in [(29, [poses]), (31, [FlightEnd(), poses]), (99, [poses])]:
        intake.put(poses, now_s)
        assert [intake.take(now_s) for _ in expected] == expected
