"""The odds that two tracks are one vehicle, from place, time, lane, direction, speed and size.

One vehicle either stands or drives about as its lane does. Costs are negative log odds, as in
`births`, and every array has a row for each pair.
"""

from dataclasses import dataclass

import numpy as np

from onboard.fusion.anchors import Anchors
from onboard.fusion.births import LOG_CLUTTER, STANDING_SHARE, normal_cost, variance_along
from onboard.fusion.look import oriented_covariance, unlikeness
from onboard.fusion.stretch import UNKNOWN_VAR, Stretch, combined
from shared.arrays import Bools, Floats
from shared.columns import Columns
from shared.coordinates import left_of

# Most of the time traffic is far calmer than the filter must allow for. In m²/s³.
CALM_ACCELERATION = 0.6
# Sideways error per metre driven: by the vehicles' own axes, and along a known road.
CHORD_SD, ROAD_SD = 0.035, 0.008
# Over a shorter way the axes are surer than a mapped line, which has corners.
MIN_ON_ROAD_M = 15.0
LANE_KEEPING_SD_MPS, LANE_CHANGE_SD_MPS, LANE_CHANGE_SHARE = 0.18, 0.9, 0.06
# In or beside a lane that flows, standing is this much rarer than elsewhere.
STOPPED_SHARE = 0.05
CHANGED_GROUND_COST = 10.0
MAX_WRONG_WAY_COST = 6.0
# Over a long way, a doubtful thing is soon paired with some other vehicle.
WEAK_COST_PER_S = 0.7
CLOCK_SD_S = 0.01
TURN_SD, MAX_TURN_COST = 0.25, 4.0
WIDTH_SD_M, MAX_UNLIKE_COST = 0.35, 4.0
SAME_PASS_SHARE = 0.25  # of the time between two meetings, by which the scan line may be off
LOOKS_DIFFER_M = 0.25  # in the length of one vehicle, beyond what the point spacing explains

Estimate = tuple[Floats, Floats]  # mean and variance


@dataclass(frozen=True, eq=False)
class Comparison(Columns):
    cost: Floats
    miss_m: Floats  # of the second from where the first would be
    spread: Floats  # its covariance, apart from the sensors' offset
    overlap: Bools  # two vehicles could not both be there
    ahead_sd_m: Floats  # of that miss, if the vehicle drives
    speed_sd_mps: Floats  # of what was known of the speed beforehand; 0 if it stands


def compare(a: Anchors, b: Anchors, offset_covariance: Floats) -> Comparison:
    b = b.turned(np.where((a.axis * b.axis).sum(axis=1) < 0, -1.0, 1.0))
    way, speeds = _Way(a, b, offset_covariance), _Speeds(a, b)
    dt = way.seconds

    ground_changed = ~np.where(dt > 0, b.may_stand, a.may_stand) & (a.scanned == b.scanned)
    standing = speeds.standing_cost + CHANGED_GROUND_COST * ground_changed
    standing += normal_cost(way.ahead_m, way.ahead_var + way.ahead_offset_var)
    standing += normal_cost(way.aside_m, way.aside_var + way.aside_offset_var)
    standing += _lengths_disagree(a, b, np.zeros(len(dt)))

    change_var = CALM_ACCELERATION * np.abs(dt)
    driving, (speed_mps, speed_var) = speeds.driving(change_var)
    miss_m = way.ahead_m - speed_mps * dt
    driven_var = (
        way.ahead_var + (speed_var + change_var / 4) * dt**2 + (CLOCK_SD_S * speed_mps) ** 2
    )
    driving += _tolerant_cost(miss_m, driven_var + way.ahead_offset_var) + way.lane_cost
    driving += _lengths_disagree(a, b, way.ahead_m * dt / (dt**2 + 0.01))
    driving += WEAK_COST_PER_S * np.abs(dt) * ~(a.strong & b.strong)

    cost = _either(standing, driving) - speeds.apart_cost + LOG_CLUTTER + way.turn_cost
    cost += np.where(_in_one_pass(a, b), np.inf, _unlike(a, b))
    still = standing < driving
    miss_m, miss_var = np.where(still, [way.ahead_m, way.ahead_var], [miss_m, driven_var])
    within_length = np.abs(miss_m) + np.sqrt(miss_var) < np.maximum(a.length_m, b.length_m) / 2
    return Comparison(
        cost,
        miss_m[:, None] * way.axis + way.aside_m[:, None] * left_of(way.axis),
        oriented_covariance(way.axis, miss_var, way.kept_var),
        within_length & (np.abs(way.aside_m) < 0.7 * np.minimum(a.width_m, b.width_m)),
        np.sqrt(driven_var),
        np.sqrt(speed_var) * ~still,
    )


class _Way:
    """From the first place to the second, along the road if both are on one."""

    def __init__(self, a: Anchors, b: Anchors, offset_covariance: Floats) -> None:
        self.seconds, move_m = b.time_s - a.time_s, b.xy_m - a.xy_m
        self.axis = (a.axis + b.axis) / np.linalg.norm(a.axis + b.axis, axis=1, keepdims=True)
        ways = self.axis, left_of(self.axis)
        ahead_m, aside_m = ((move_m * way).sum(axis=1) for way in ways)
        on_road = (a.road >= 0) & (a.road == b.road) & (np.abs(ahead_m) > MIN_ON_ROAD_M)
        sign = np.sign((a.tangent * a.axis).sum(axis=1))
        self.ahead_m = np.where(on_road, np.copysign(np.hypot(*move_m.T), ahead_m), ahead_m)
        self.aside_m = np.where(on_road, sign * (b.left_m - a.left_m), aside_m)

        offset = offset_covariance * (a.scanned != b.scanned)[:, None, None]
        self.ahead_var, self.aside_var = (variance_along(a.noise + b.noise, way) for way in ways)
        self.ahead_offset_var, self.aside_offset_var = (variance_along(offset, way) for way in ways)
        self.kept_var = self.aside_var + (np.where(on_road, ROAD_SD, CHORD_SD) * ahead_m) ** 2
        self.kept_var += (LANE_KEEPING_SD_MPS * self.seconds) ** 2
        kept_var = self.kept_var + self.aside_offset_var
        changed_var = kept_var + (LANE_CHANGE_SD_MPS * self.seconds) ** 2
        self.lane_cost = _either(
            normal_cost(self.aside_m, kept_var) - np.log(1 - LANE_CHANGE_SHARE),
            normal_cost(self.aside_m, changed_var) - np.log(LANE_CHANGE_SHARE),
        )

        turn = (left_of(a.axis) * b.axis).sum(axis=1)
        turn -= on_road * np.nan_to_num((left_of(a.tangent) * b.tangent).sum(axis=1))
        self.turn_cost = np.minimum(0.5 * (turn / TURN_SD) ** 2, MAX_TURN_COST)


class _Speeds:
    """What the two speeds cost if they are of two vehicles, or of one that stands or drives."""

    def __init__(self, a: Anchors, b: Anchors) -> None:
        lanes = np.array([[a.expected_mps, a.expected_var], [b.expected_mps, b.expected_var]])
        self._lane, self._other_lane = np.where(a.expected_var < b.expected_var, lanes, lanes[::-1])
        flowing = np.exp(-0.5 * self._lane[0] ** 2 / self._lane[1])
        share = STANDING_SHARE * np.maximum(flowing, STOPPED_SHARE)
        self._stands_cost, self._drives_cost = -np.log(share), -np.log(1 - share)

        # Two stretches of one vehicle rest on one length: the second tells only if they agree.
        twice, nothing = a.stretched & b.stretched, [[0.0], [UNKNOWN_VAR]]
        self._a, a_cost = _speed_if_same(a, b)
        b_same, b_cost = _speed_if_same(b, a)
        self._b, b_own = (np.where(twice, nothing, e) for e in (b_same, (b.speed_mps, b.speed_var)))
        self.apart_cost = (
            self._alone(a.speed_mps, a.speed_var) + self._alone(*b_own) - a_cost - b_cost
        )
        self.standing_cost = self._stands_cost + normal_cost(*self._a) + normal_cost(*self._b)

    def driving(self, change_var: Floats) -> tuple[Floats, Estimate]:
        """The cost, and the mean speed between the two sightings."""
        (b_mps, b_var), (other_mps, other_var) = self._b, self._other_lane
        speed_mps, variance = combined(*self._a, *self._lane)
        cost = self._in_lane(*self._a) + _tolerant_cost(
            b_mps - speed_mps, variance + b_var + change_var
        )
        speed_mps, variance = combined(speed_mps, variance + change_var / 2, b_mps, b_var)
        wrong_way = (speed_mps - other_mps) ** 2 / (3 * (other_var + variance))
        return cost + np.minimum(wrong_way, MAX_WRONG_WAY_COST), (speed_mps, variance)

    def _in_lane(self, speed_mps: Floats, variance: Floats) -> Floats:
        cost = _tolerant_cost(speed_mps - self._lane[0], variance + self._lane[1])
        return np.asarray(self._drives_cost + cost)

    def _alone(self, speed_mps: Floats, variance: Floats) -> Floats:
        standing = self._stands_cost + normal_cost(speed_mps, variance)
        return _either(standing, self._in_lane(speed_mps, variance))


def _speed_if_same(one: Anchors, other: Anchors) -> tuple[Estimate, Floats]:
    """A scan's speed with the other's imaged length, and the cost of that change of scale.

    With a short enough length any long silhouette has the scan's own speed, and seems sure of it.
    """
    scaled = one.stretched & other.imaged & (one.speed_var < UNKNOWN_VAR)
    anew = Stretch(*one.stretch.T).speed(
        other.length_m, other.length_sd_m, other.speed_mps, other.speed_var
    )
    speed_mps, variance = np.where(scaled, anew, (one.speed_mps, one.speed_var))
    return (speed_mps, variance), np.where(scaled, np.log(one.length_m / other.length_m), 0.0)


def _in_one_pass(a: Anchors, b: Anchors) -> Bools:
    """One pass of a scan line meets a vehicle once."""
    lag_s, between_s = (a.gradient_s_m * (b.met_m - a.met_m)).sum(axis=1), b.met_s - a.met_s
    return np.asarray(np.abs(between_s - lag_s) <= SAME_PASS_SHARE * np.abs(between_s))


def _lengths_disagree(a: Anchors, b: Anchors, speed_mps: Floats) -> Floats:
    (a_m, a_var), (b_m, b_var) = (Stretch(*e.stretch.T).true_length_m(speed_mps) for e in (a, b))
    misfit = (a_m - b_m) ** 2 / (a_var + b_var + LOOKS_DIFFER_M**2)
    return np.where(a.stretched & b.stretched, np.minimum(misfit / 2 - 0.7, 2.0), 0.0)


def _unlike(a: Anchors, b: Anchors) -> Floats:
    length_var = a.length_sd_m**2 + b.length_sd_m**2 + 0.1**2 * a.length_m * b.length_m
    size = (a.length_m - b.length_m) ** 2 / length_var + ((a.width_m - b.width_m) / WIDTH_SD_M) ** 2
    # Over seconds the light and the angle of view change, so colour counts for half.
    colour = np.minimum(unlikeness(a.chip, a.length_m, b.chip, b.length_m), MAX_UNLIKE_COST) / 2
    return np.where(a.imaged & b.imaged, colour, np.minimum(size / 2 - 1, MAX_UNLIKE_COST))


def _tolerant_cost(miss: Floats, variance: Floats) -> Floats:
    """One miss in twenty is three times as large as the variance says."""
    usual, rare = normal_cost(miss, variance), normal_cost(miss, 9 * variance)
    return _either(usual - np.log(0.95), rare - np.log(0.05))


def _either(one_cost: Floats, other_cost: Floats) -> Floats:
    return np.asarray(-np.logaddexp(-one_cost, -other_cost))
