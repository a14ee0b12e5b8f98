import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from shared import sockets
from shared.errors import InputError, SkytallyError
from shared.messages import CameraFrame, Echoes, FlightEnd, FlightStart, LidarPacket, Navigation
from shared.rig import Poses
from shared.settings import SocketSettings
from shared.timescale import SECOND_NS
from simulators import replay as replaying
from simulators.faults import Faults, deliveries
from simulators.replay import laps, replay
from tests.processes import PATIENCE_S, free_addresses


def flight(ticks=3, sensors=("camera", "lidar")):
    yield FlightStart(sensors=sensors)
    for time_ns in range(100 * SECOND_NS, (200 + ticks) * SECOND_NS // 2, SECOND_NS // 2):
        yield Navigation(time_ns, Poses(np.array([time_ns]), *np.zeros((6, 1))), "ellipsoid")
        yield CameraFrame(time_ns, "", np.zeros(1, np.uint8), gsd_m=0.2)
        yield LidarPacket(time_ns, Echoes(*np.zeros((5, 0), np.float32), np.zeros(0, bool)))
    yield FlightEnd()


def played(messages, listening, speed=0, stop=None):
    """What each listening node received, up to the flight's end."""
    addresses = dict(zip(("camera", "lidar"), free_addresses(2), strict=True))

    def node(name):
        with sockets.listening(addresses[name]) as inbox:
            received = [sockets.receive(inbox, 1000 * PATIENCE_S)]
            while not isinstance(received[-1], FlightEnd | None):
                received.append(sockets.receive(inbox, 1000 * PATIENCE_S))
        return received

    with ThreadPoolExecutor() as pool:
        nodes = pool.map(node, listening)
        replay(messages, SocketSettings(**addresses), speed, stop or threading.Event())
        return list(nodes)


def frame_times(faults):
    sent = deliveries(flight(400), faults)
    return np.array([(due, each.time_ns) for due, each in sent if isinstance(each, CameraFrame)])


def test_each_node_gets_its_own_data_and_the_poses():
    camera, lidar = played(flight(2), ["camera", "lidar"])
    assert [*map(type, camera)] == [FlightStart, *[Navigation, CameraFrame] * 2, FlightEnd]
    assert [*map(type, lidar)] == [FlightStart, *[Navigation, LidarPacket] * 2, FlightEnd]
    assert not camera[0].may_shed


def test_flight_without_a_camera_needs_no_camera_node():
    (lidar,) = played(flight(2, ("lidar",)), ["lidar"])
    assert len(lidar) == 6


def test_missing_node_is_named(monkeypatch):
    monkeypatch.setattr(replaying, "CONNECT_S", 0.2)
    with pytest.raises(SkytallyError, match="no lidar node"):
        played(flight(2, ("lidar",)), [])


def test_messages_wait_for_their_time_divided_by_the_speed(monkeypatch):
    monkeypatch.setattr(replaying, "time", SimpleNamespace(monotonic=lambda: 50.0))
    waits_s = []
    stop = SimpleNamespace(is_set=lambda: False, wait=waits_s.append)
    (camera,) = played(flight(3, ("camera",)), ["camera"], speed=4, stop=stop)
    assert sorted(set(waits_s)) == [0, 0.125, 0.25]
    assert camera[0].may_shed


def test_interrupted_replay_ends_the_flight_at_every_node():
    stop = threading.Event()

    def interrupted():
        yield from islice(flight(), 2)
        stop.set()
        yield from islice(flight(), 2, None)

    for received in played(interrupted(), ["camera", "lidar"], stop=stop):
        assert received[-1].warnings == ("the replay was interrupted",)


def test_each_lap_is_a_flight_later_than_the_last():
    messages = list(islice(laps(flight), 33))
    poses = [each for each in messages if isinstance(each, Navigation)]
    assert [type(each) for each in messages[10:12]] == [FlightEnd, FlightStart]
    assert [each.time_ns / SECOND_NS for each in poses[::3]] == [100, 102, 104]
    assert all(each.poses.time_ns[0] == each.time_ns for each in poses)


def test_loop_of_an_empty_flight_ends():
    assert len(list(laps(lambda: flight(0)))) == 2


def test_loss_takes_its_share_and_leaves_the_order():
    times_ns = frame_times(Faults(loss=0.25))[:, 1]
    assert 270 < len(times_ns) < 330
    assert (np.diff(times_ns) > 0).all()


def test_delay_is_bounded_and_leaves_the_order_of_one_sensor():
    due_ns, times_ns = frame_times(Faults(delay_s=2)).T
    assert len(times_ns) == 400
    assert (np.diff(times_ns) > 0).all()
    assert SECOND_NS < np.mean(due_ns - times_ns) < np.max(due_ns - times_ns) <= 2 * SECOND_NS


def test_reordering_swaps_neighbours_and_loses_nothing():
    times_ns = frame_times(Faults(reorder=0.2))[:, 1]
    assert len(set(times_ns)) == 400
    assert 45 < (np.diff(times_ns) < 0).sum() < 90


def test_faults_follow_the_seed_and_spare_the_start_and_the_end():
    once, again, other = (frame_times(Faults(0.1, 1, 0.1, seed)).tolist() for seed in (1, 1, 2))
    assert once == again != other
    for faults in (Faults(loss=1), Faults(delay_s=9, reorder=1)):
        kinds = [type(message) for _, message in deliveries(flight(), faults)]
        assert (kinds[0], kinds[-1]) == (FlightStart, FlightEnd)


def test_share_given_in_percent_is_refused():
    with pytest.raises(InputError, match="--loss 10 is out of range; give 0 to 1"):
        Faults(loss=10)
