import numpy as np

from onboard.nodes.intake import Intake
from shared.messages import CameraFrame, FlightEnd, FlightStart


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
