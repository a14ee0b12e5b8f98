from dataclasses import replace

import numpy as np
import pytest

from onboard.navigation.poses import PoseBuffer
from onboard.navigation.queues import InOrder
from shared.messages import Navigation
from tests.onboard.navigation.flying import navigation, ns, poses_at

ASKED_S = np.linspace(1.003, 1.903, 91)


def filled(messages):
    buffer = PoseBuffer()
    for message in messages:
        buffer.add(message)
    return buffer


def assert_true_poses(buffer, tolerance_deg=0.001):
    (poses, known), true = buffer.at(ns(ASKED_S), 0.6), poses_at(ASKED_S)
    assert known.all()
    assert np.abs([poses.lat - true.lat, poses.lon - true.lon]).max() < 1e-8
    assert np.abs(poses.height_m - true.height_m).max() < 1e-3
    assert np.abs((poses.yaw_deg - true.yaw_deg + 180) % 360 - 180).max() < tolerance_deg


def test_yaw_is_interpolated_across_north():
    poses, _ = filled(navigation(0, 3)).at(ns([0.495, 0.505]), 0.6)
    assert (poses.yaw_deg + 180) % 360 - 180 == pytest.approx([-0.03, 0.03], abs=1e-4)


def test_shuffled_repeated_and_lost_messages_give_the_same_poses():
    messages = navigation(0, 3)
    del messages[14]
    buffer = filled(np.random.default_rng(0).permutation(messages * 2))
    assert_true_poses(buffer, tolerance_deg=0.03)
    assert buffer.warnings() == []


def test_long_gap_is_not_bridged_and_nothing_is_extrapolated():
    buffer = filled(navigation(0, 1) + navigation(2, 3))
    _, known = buffer.at(ns([-0.1, 0.5, 0.99, 1.5, 2.0, 3.1]), 0.6)
    assert known.tolist() == [False, True, True, False, True, False]


def test_null_and_jumping_fixes_are_rejected_and_counted():
    messages = navigation(0, 3)
    messages[11].poses.lon[3] = messages[11].poses.lat[3] = 0
    messages[12].poses.roll_deg[:2] = np.nan
    messages[14].poses.lat[4:9] += 0.0004  # 45 m
    messages[16].poses.height_m[0] += 80
    buffer = filled(messages)
    assert_true_poses(buffer, tolerance_deg=0.01)
    (warning,) = buffer.warnings()
    assert "3 that were null" in warning and "6 that jumped" in warning


def test_fixes_a_second_apart_in_a_tight_turn_are_no_jumps():
    time_s = np.arange(40.0)
    turn_rad = 0.12 * time_s  # 60 m/s on a radius of 500 m
    poses = replace(
        poses_at(time_s), lon=11 + 0.0078 * np.cos(turn_rad), lat=55 + 0.0045 * np.sin(turn_rad)
    )
    buffer = filled([Navigation(0, poses, "geoid")])
    assert all(buffer.at(ns([second + 0.5]), 1.1)[1][0] for second in range(39))


def test_data_waits_for_a_missing_message_until_it_is_well_overtaken():
    buffer, span_ns = filled(navigation(0, 1) + navigation(1.1, 1.5)), ns([0.9, 1.2]).tolist()
    assert buffer.is_settled(*ns([0.2, 0.9]).tolist()) and not buffer.is_settled(*span_ns)
    assert filled(navigation(0, 1) + navigation(1.1, 2.5)).is_settled(*span_ns)


def test_old_fixes_are_forgotten_but_not_for_one_wrong_clock():
    buffer = filled(navigation(0, 3) + navigation(9000, 9000.1) + navigation(3, 4))
    assert_true_poses(buffer)
    buffer.add(navigation(100, 100.1)[0])
    buffer.add(navigation(101, 101.1)[0])
    assert not buffer.at(ns([1.5]), 0.6)[1].any()


def released(times_s):
    queue = InOrder(64)
    return [queue.step(int(ns(time_s)), time_s) for time_s in times_s] + [queue.finish()]


def test_data_on_its_beat_is_not_delayed_and_a_gap_is_waited_for():
    assert released([0.5, 0, 1, 1.5, 2, 3, 2.5, 4, 4.5, 5]) == [
        *([], [], [0], [0.5, 1, 1.5], [2]),
        *([], [2.5, 3]),
        *([], [], [4, 4.5, 5], []),
    ]


def test_frames_four_seconds_apart_may_change_places():
    steps = released([4, 0, 8, 12, 20, 16, 24])
    assert [time_s for step in steps for time_s in step] == [0, 4, 8, 12, 16, 20, 24]


def test_one_timestamp_in_the_future_does_not_hold_up_the_rest():
    assert released([0, 1, 2, 9999, 3, 4])[3:] == [[], [3], [4], [9999]]
