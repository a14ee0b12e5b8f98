"""The odds that two tracks are one vehicle, from place, time, lane, direction, speed and size.

Costs are negative log odds, as in `births`.
"""

from dataclasses import dataclass, replace

import numpy as np

from onboard.fusion.births import LOG_CLUTTER, STANDING_SHARE, normal_cost, variance_along
from onboard.fusion.history import History
from onboard.fusion.look import oriented_covariance, unlikeness
from onboard.fusion.scan import Scan
from onboard.fusion.stretch import UNKNOWN_VAR, Stretch, combined
from onboard.fusion.survey import Survey
from onboard.fusion.track import Step
from shared.arrays import Bools, Floats, Image, Ints
from shared.columns import Columns
from shared.coordinates import left_of

# A vehicle that stood there a frame earlier correlates more than this, parallax included.
MIN_UNCHANGED_STANDING = 0.35
# A vehicle of which nothing is known drives either way, about this fast.
ANY_SPEED_SD_MPS = 22.0
# Most of the time traffic is far calmer than the filter must allow for. In m²/s³.
CALM_ACCELERATION = 0.6
# Sideways error per metre driven: by the vehicles' own axes, and along a known road.
CHORD_SD, ROAD_SD = 0.035, 0.008
LANE_KEEPING_SD_MPS, LANE_CHANGE_SD_MPS, LANE_CHANGE_SHARE = 0.12, 0.9, 0.06
# In or beside a lane that flows, standing is this much rarer than elsewhere.
STOPPED_SHARE = 0.05
WRONG_WAY_COST = 6.0
WEAK_COST_PER_S = 0.7
CLOCK_SD_S = 0.01
TURN_SD = 0.25
WIDTH_SD_M = 0.35
MAX_SIZE_COST = 3.0
LOOKS_DIFFER_M = 0.25  # in the length of one vehicle, beyond what the point spacing explains
_NO_STRETCH = (1.0, np.inf, 0.0, 0.0, UNKNOWN_VAR)


@dataclass(frozen=True, eq=False)
class Anchors(Columns):
    """Tracks, each at one of its sightings. Signs are along `axis`."""

    time_s: Floats
    xy_m: Floats  # where the camera would put it
    axis: Floats
    noise: Floats
    speed_mps: Floats
    speed_var: Floats
    expected_mps: Floats  # from its lane
    expected_var: Floats
    may_stand: Bools
    strong: Bools
    length_m: Floats
    length_sd_m: Floats
    width_m: Floats
    imaged: Bools
    chip: Image
    scanned: Bools  # at this sighting
    gradient_s_m: Floats  # (n, 2)
    stretch: Floats  # the columns of a Stretch, if that is all that its speed rests on
    road: Ints  # a number for its road's line, or -1
    along_m: Floats
    left_m: Floats
    tangent: Floats

    @classmethod
    def of(cls, sightings: list[tuple[History, Step]], survey: Survey) -> "Anchors":
        rows = [_row(history, step) for history, step in sightings]
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        lanes = survey.lanes_at(columns["xy_m"], columns["axis"], columns["time_s"])
        unknown = ~(lanes.speed_var < ANY_SPEED_SD_MPS**2)
        return cls(
            **columns,
            expected_mps=np.where(unknown, 0.0, lanes.speed_mps),
            expected_var=np.where(unknown, ANY_SPEED_SD_MPS**2, lanes.speed_var),
            road=lanes.road,
            along_m=lanes.along_m,
            left_m=lanes.left_m,
            tangent=lanes.tangent,
        )

    @property
    def stretched(self) -> Bools:
        return np.isfinite(self.stretch[:, 1])

    def turned(self, sign: Floats) -> "Anchors":
        """With the axes, and all that is signed by them, reversed where `sign` is -1."""
        signs = np.ones_like(self.stretch)
        signs[:, 2:4] = sign[:, None]
        return replace(
            self,
            axis=self.axis * sign[:, None],
            speed_mps=self.speed_mps * sign,
            expected_mps=self.expected_mps * sign,
            stretch=self.stretch * signs,
        )

    def speed_beside(self, other: "Anchors") -> tuple[Floats, Floats]:
        """Its speed if it is the other vehicle, whose image would give a scan the true length."""
        lone = self.stretched & other.imaged
        speed_mps, variance = Stretch(*self.stretch.T).speed(
            other.length_m, other.length_sd_m, other.speed_mps, other.speed_var
        )
        return np.where(lone, speed_mps, self.speed_mps), np.where(lone, variance, self.speed_var)


def _row(history: History, step: Step) -> dict[str, object]:
    look, row, track = step.look, step.row, history.track
    assert row is not None
    speed_mps, speed_var = history.along(step, look.axis[row])
    stretch, gradient_s_m = _NO_STRETCH, np.zeros(2)
    if isinstance(look, Scan):
        gradient_s_m = np.nan_to_num(look.silhouettes.gradient_s_m[row])
        if sum(track.sightings.values()) == 1:
            stretch = tuple(column[row] for column in vars(look.stretch).values())
    return {
        "time_s": step.time_s,
        "xy_m": look.found.xy_m[row] - step.offset_m,
        "axis": look.axis[row],
        "noise": look.noise[row],
        "speed_mps": speed_mps,
        "speed_var": speed_var,
        "may_stand": not look.found.unchanged[row] < MIN_UNCHANGED_STANDING,
        "strong": history.credible,
        "length_m": history.length_m,
        "length_sd_m": history.length_sd_m,
        "width_m": history.width_m,
        "imaged": track.imaged,
        "chip": track.chip,
        "scanned": isinstance(look, Scan),
        "gradient_s_m": gradient_s_m,
        "stretch": stretch,
    }


@dataclass(frozen=True, eq=False)
class Comparison(Columns):
    cost: Floats
    miss_m: Floats  # of the second from where the first would be
    spread: Floats  # its covariance, apart from the sensors' offset
    overlap: Bools  # two vehicles could not both be there
    ahead_sd_m: Floats  # of that miss, if the vehicle drives
    speed_sd_mps: Floats  # of what was known of the speed beforehand; 0 if it stands


def compare(a: Anchors, b: Anchors, offset_covariance: Floats) -> Comparison:
    """Row by row."""
    b = b.turned(np.where((a.axis * b.axis).sum(axis=1) < 0, -1.0, 1.0))
    dt = b.time_s - a.time_s
    axis = (a.axis + b.axis) / np.linalg.norm(a.axis + b.axis, axis=1, keepdims=True)
    ahead_m, aside_m, aside_share, turn_cost = _way_between(a, b, axis)
    offset = offset_covariance * (a.scanned != b.scanned)[:, None, None]
    ahead_var, aside_var = (variance_along(a.noise + b.noise, u) for u in (axis, left_of(axis)))
    ahead_offset, aside_offset = (variance_along(offset, u) for u in (axis, left_of(axis)))
    (a_mps, a_var), (b_mps, b_var) = a.speed_beside(b), b.speed_beside(a)
    # Two stretches of one vehicle rest on one length: the second tells only if they agree.
    twice = a.stretched & b.stretched
    b_mps, b_var = np.where(twice, [[0.0], [UNKNOWN_VAR]], [b_mps, b_var])

    # Either it stands, or it drives about as its lane does.
    surer = a.expected_var < b.expected_var
    lane_mps = np.where(surer, a.expected_mps, b.expected_mps)
    lane_var = np.where(surer, a.expected_var, b.expected_var)
    later_stands = np.where(dt > 0, b.may_stand, a.may_stand) | (a.scanned != b.scanned)
    share = STANDING_SHARE * np.maximum(np.exp(-0.5 * lane_mps**2 / lane_var), STOPPED_SHARE)
    stands, drives = np.log(share), np.log(1 - share)
    a_stands, b_stands = -normal_cost(a_mps, a_var), -normal_cost(b_mps, b_var)
    a_drives, b_drives = (
        -_tolerant_cost(mps - lane_mps, var + lane_var)
        for mps, var in ((a_mps, a_var), (b_mps, b_var))
    )
    apart = np.logaddexp(stands + a_stands, drives + a_drives)
    apart += np.logaddexp(stands + b_stands, drives + b_drives)
    standing = stands + a_stands + b_stands - normal_cost(ahead_m, ahead_var + ahead_offset)
    standing -= normal_cost(aside_m, aside_var + aside_offset) + 10.0 * ~later_stands

    change_var = CALM_ACCELERATION * np.abs(dt)
    speed_mps, speed_var = combined(a_mps, a_var, lane_mps, lane_var)
    driving = drives + a_drives - _tolerant_cost(b_mps - speed_mps, speed_var + b_var + change_var)
    speed_mps, speed_var = combined(speed_mps, speed_var + change_var / 2, b_mps, b_var)
    other_mps = np.where(surer, b.expected_mps, a.expected_mps)
    other_var = np.where(surer, b.expected_var, a.expected_var) + speed_var
    driving -= np.minimum((speed_mps - other_mps) ** 2 / (3 * other_var), WRONG_WAY_COST)
    miss_m = ahead_m - speed_mps * dt
    driven_var = ahead_var + (speed_var + change_var / 4) * dt**2 + (CLOCK_SD_S * speed_mps) ** 2
    kept_var = aside_var + (aside_share * ahead_m) ** 2 + (LANE_KEEPING_SD_MPS * dt) ** 2
    changed_var = kept_var + (LANE_CHANGE_SD_MPS * dt) ** 2
    driving += -_tolerant_cost(miss_m, driven_var + ahead_offset) + np.logaddexp(
        np.log(1 - LANE_CHANGE_SHARE) - normal_cost(aside_m, kept_var + aside_offset),
        np.log(LANE_CHANGE_SHARE) - normal_cost(aside_m, changed_var + aside_offset),
    )

    # Over a long way, a doubtful thing is soon paired with some other vehicle.
    driving -= WEAK_COST_PER_S * np.abs(dt) * ~(a.strong & b.strong)
    standing -= _lengths_disagree(a, b, np.zeros(len(dt)))
    driving -= _lengths_disagree(a, b, ahead_m * dt / (dt**2 + 0.01))
    cost = apart - np.logaddexp(standing, driving) + LOG_CLUTTER + turn_cost + _unlike(a, b)
    # One pass of a scan line meets a vehicle once.
    lag_s = (a.gradient_s_m * (b.xy_m - a.xy_m)).sum(axis=1)
    cost[a.scanned & b.scanned & (np.abs(dt - lag_s) <= 0.25 * np.abs(dt))] = np.inf
    still = standing > driving
    miss_m, miss_var = np.where(still, [ahead_m, ahead_var], [miss_m, driven_var])
    room_m = np.maximum(a.length_m, b.length_m) / 2 - np.sqrt(miss_var)
    return Comparison(
        cost,
        miss_m[:, None] * axis + aside_m[:, None] * left_of(axis),
        oriented_covariance(axis, miss_var, kept_var),
        (np.abs(miss_m) < room_m) & (np.abs(aside_m) < np.minimum(a.width_m, b.width_m) * 0.7),
        np.sqrt(driven_var),
        np.sqrt(speed_var) * ~still,
    )


def _way_between(a: Anchors, b: Anchors, axis: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Metres ahead and aside, the error aside per metre ahead, and the cost of the turn."""
    move_m = b.xy_m - a.xy_m
    ahead_m, aside_m = (move_m * axis).sum(axis=1), (move_m * left_of(axis)).sum(axis=1)
    # Over a short way the axes are surer than a mapped line, which has corners.
    on_road = (a.road >= 0) & (a.road == b.road) & (np.abs(ahead_m) > 15)
    sign = np.sign((a.tangent * a.axis).sum(axis=1))
    turn = (left_of(a.axis) * b.axis).sum(axis=1)
    turn -= on_road * np.nan_to_num((left_of(a.tangent) * b.tangent).sum(axis=1))
    return (
        np.where(on_road, np.sign(ahead_m) * np.linalg.norm(move_m, axis=1), ahead_m),
        np.where(on_road, sign * (b.left_m - a.left_m), aside_m),
        np.where(on_road, ROAD_SD, CHORD_SD),
        np.minimum(0.5 * (turn / TURN_SD) ** 2, 4.0),
    )


def _lengths_disagree(a: Anchors, b: Anchors, speed_mps: Floats) -> Floats:
    (a_m, a_var), (b_m, b_var) = (Stretch(*e.stretch.T).true_length_m(speed_mps) for e in (a, b))
    misfit = (a_m - b_m) ** 2 / (a_var + b_var + LOOKS_DIFFER_M**2)
    return np.where(a.stretched & b.stretched, np.minimum(misfit / 2 - 0.7, 2.0), 0.0)


def _unlike(a: Anchors, b: Anchors) -> Floats:
    length_var = a.length_sd_m**2 + b.length_sd_m**2 + 0.1**2 * a.length_m * b.length_m
    size = (a.length_m - b.length_m) ** 2 / length_var + ((a.width_m - b.width_m) / WIDTH_SD_M) ** 2
    colour = unlikeness(a.chip, a.length_m, b.chip, b.length_m)
    return np.where(a.imaged & b.imaged, colour, np.minimum(size / 2 - 1, MAX_SIZE_COST))


def _tolerant_cost(miss: Floats, variance: Floats) -> Floats:
    """One miss in twenty is three times as large as the variance says."""
    usual, rare = normal_cost(miss, variance), normal_cost(miss, 9 * variance)
    return np.asarray(-np.logaddexp(np.log(0.95) - usual, np.log(0.05) - rare))
