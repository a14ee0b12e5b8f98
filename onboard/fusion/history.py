"""What a track's sightings say about the vehicle as a whole."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from onboard.fusion.look import CENTRE_SD_M
from onboard.fusion.track import CREEP_MPS, Step, Track
from onboard.roads.flow import Flow
from shared.arrays import Floats
from shared.coordinates import left_of, unit_vectors
from shared.messages import VEHICLE_CLASSES

# A vehicle has moved if it once went this fast along its own axis for about this long.
SPURT_MPS = 0.6
SPURT_S = 2.5
MIN_SPURT_M = 0.6
LENGTH_JITTER = 0.1
MAX_SKEW = 0.25
# What seems to slide faster than this without driving is high above the road: most likely a roof.
MAX_STANDING_DRIFT_MPS = 0.45
# Mean score that a track needs, as a share of the detector's threshold. Driving is evidence that
# a roof vent cannot give, while a short or sliding track has only its score to vouch for it.
MOVING_SCORE_SHARE = 0.8
STANDING_SCORE_SHARE = 1.0
DOUBTFUL_SCORE_SHARE = 1.2
# Parallax of the roof and what registration leaves, which no number of frames averages away.
SPEED_FLOOR_MPS = 0.1
SCALE_SD = 0.004


@dataclass(frozen=True, eq=False)
class History:
    track: Track
    steps: list[Step]  # from the first sighting to the last
    xy_m: Floats
    velocity_mps: Floats
    axis: Floats  # its body's mean direction, of either sign
    length_m: float
    width_m: float
    class_index: int
    moved: bool
    credible: bool  # a vehicle, and not a false alarm that repeats
    standing_speed: tuple[float, float] | None  # m/s and deviation, if it was seen to stand

    @cached_property
    def way(self) -> Flow:
        return Flow.along(self.track.id, self.xy_m, self.steps[0].look.index)

    def speed(self, step: Step) -> tuple[float, float]:
        """Speed and its deviation in m/s at one step; NaN from a single sighting."""
        if self.track.sightings < 2:
            return np.nan, np.nan
        if self.standing_speed:
            return self.standing_speed
        if step.covariance[2, 2] > 100:  # a first step that has not been smoothed yet
            step = self.steps[1]
        heading = self.heading(step)
        speed_mps = abs(float(step.state[2:] @ heading))
        variance = heading @ step.covariance[2:, 2:] @ heading
        return speed_mps, float(
            np.sqrt(variance + SPEED_FLOOR_MPS**2 + (SCALE_SD * speed_mps) ** 2)
        )

    def heading(self, step: Step) -> Floats:
        """A unit vector. Its sign means nothing unless the vehicle has moved."""
        if not self.moved:
            return self.axis
        speed_mps = float(np.hypot(*step.state[2:]))
        if speed_mps > 2 * CREEP_MPS:
            return step.state[2:] / speed_mps
        axis: Floats = self.axis if step.row is None else step.look.axis[step.row]
        # It points the way it came, or the way it will leave.
        here_m = step.xy_m
        way = (here_m - self.xy_m[0]) @ axis + (self.xy_m[-1] - here_m) @ axis
        near = np.linalg.norm(self.xy_m - here_m, axis=1) < 15
        return axis if (self.velocity_mps[near].sum(axis=0) @ axis or way) >= 0 else -axis


def review(track: Track) -> History:
    steps = track.steps[: track.last_seen.index + 1 - track.steps[0].look.index]
    seen = [(step, step.look, step.row) for step in steps if step.row is not None]
    score, length_m, width_m, axis_rad, class_index, cut, seconds = np.array(
        [
            (
                look.found.score[row] / look.view.threshold,
                look.found.length_m[row],
                look.found.width_m[row],
                look.found.axis_rad[row],
                look.found.class_index[row],
                look.cut[row],
                look.seconds_after(steps[0].look),
            )
            for _, look, row in seen
        ]
    ).T
    steady_m = np.array([look.found.xy_m[row] - step.drift_m for step, look, row in seen])
    states = np.array([step.state for step in steps])
    weight = score * np.where(cut, 0.05, 1.0)
    axis = unit_vectors(np.angle(weight @ np.exp(2j * axis_rad)) / 2)
    length = _weighted_median(length_m, weight)

    whole = cut == 0 if (cut == 0).sum() >= 3 else np.ones(len(cut), bool)
    moved = track.forgotten_motion or _has_moved(
        steady_m[whole], axis_rad[whole], seconds[whole], length
    )
    standing = not moved and len(seen) > 1
    ahead, aside = (
        _trend(steady_m[whole] @ way, seconds[whole]) if standing else (0.0, 0.0)
        for way in (axis, left_of(axis))
    )
    return History(
        track=track,
        steps=steps,
        xy_m=states[:, :2] + np.array([step.drift_m for step in steps]),
        velocity_mps=states[:, 2:],
        axis=axis,
        length_m=length,
        width_m=_weighted_median(width_m, weight),
        class_index=int(
            np.bincount(class_index.astype(int), weight, len(VEHICLE_CLASSES)).argmax()
        ),
        moved=moved,
        credible=_is_credible(track, score, moved, np.hypot(ahead[0], aside[0])),
        standing_speed=ahead if standing else None,
    )


def _has_moved(xy_m: Floats, axis_rad: Floats, seconds: Floats, length_m: float) -> bool:
    """Whether it drove. Parallax moves things too, but slowly, steadily and in any direction."""
    if len(xy_m) < 2:
        return False
    if len(xy_m) >= 6:  # one stray sighting is no journey
        xy_m = np.median([xy_m[:-2], xy_m[1:-1], xy_m[2:]], axis=0)
        axis_rad, seconds = axis_rad[1:-1], seconds[1:-1]
    later = np.minimum(np.searchsorted(seconds, seconds[:-1] + SPURT_S), len(seconds) - 1)
    move_m, axis = xy_m[later] - xy_m[:-1], unit_vectors(axis_rad[:-1])
    ahead_m, aside_m = (np.abs((move_m * way).sum(axis=1)) for way in (axis, left_of(axis)))
    needed_m = np.maximum(SPURT_MPS * (seconds[later] - seconds[:-1]), MIN_SPURT_M)
    spurt = (ahead_m > needed_m + LENGTH_JITTER * length_m) & (aside_m < 0.5 * ahead_m)
    if (spurt & (ahead_m > 3 * needed_m)).any():
        return True
    # At a crawl only the heading tells driving from parallax, and it needs the whole way.
    net_m = xy_m[-1] - xy_m[0]
    skew_m = np.abs(left_of(axis) @ net_m).mean()
    return bool(spurt.any() and skew_m < MAX_SKEW * np.hypot(*net_m) + CENTRE_SD_M)


def _is_credible(track: Track, score_share: Floats, moved: bool, drift_mps: float) -> bool:
    """A miss in a frame that shows the vehicle's place scores nothing."""
    missed = sum(step.row is None and bool(step.look.shows(step.xy_m)) for step in track.steps)
    seen = len(score_share)
    # A vehicle that was seen often and then hidden, by a bridge or a tree, is none the less real.
    mean = score_share.sum() / (seen + min(missed, 2 + seen // 4))
    if seen <= 2 or (not moved and drift_mps > MAX_STANDING_DRIFT_MPS):
        return bool(mean >= DOUBTFUL_SCORE_SHARE)
    return bool(mean >= (MOVING_SCORE_SHARE if moved else STANDING_SCORE_SHARE))


def _trend(along_m: Floats, seconds: Floats) -> tuple[float, float]:
    """The speed of a standing vehicle, by a straight line through all its sightings."""
    spread = seconds - seconds.mean()
    slope = float(spread @ along_m / (spread @ spread))
    scatter_m = max(float(np.std(along_m - slope * spread)), CENTRE_SD_M)
    return abs(slope), float(np.hypot(scatter_m / np.linalg.norm(spread), SPEED_FLOOR_MPS))


def _weighted_median(values: Floats, weight: Floats) -> float:
    order = values.argsort()
    return float(values[order[np.searchsorted(weight[order].cumsum(), weight.sum() / 2)]])
