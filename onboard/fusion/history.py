"""What a track's sightings say about the vehicle as a whole."""

from dataclasses import dataclass

import numpy as np

from onboard.fusion.look import CENTRE_SD_M
from onboard.fusion.track import CREEP_MPS, Step, Track
from shared.arrays import Floats
from shared.coordinates import unit_vectors
from shared.messages import VEHICLE_CLASSES

# A parked car's roof wanders by this much through parallax as the aircraft passes.
MOVED_M = 2.5
# Steady motion along its own axis is evidence that a roof vent cannot give.
MOVING_SCORE_SHARE = 0.6
STANDING_SCORE_SHARE = 0.85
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
    moved = track.forgotten_motion or _has_moved(steady_m[whole], seconds[whole], length)
    standing = not moved and len(seen) > 1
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
        credible=_is_credible(track, score, moved),
        standing_speed=_trend(steady_m[whole] @ axis, seconds[whole]) if standing else None,
    )


def _has_moved(xy_m: Floats, seconds: Floats, length_m: float) -> bool:
    if len(xy_m) < 2:
        return False
    if len(xy_m) >= 6:  # one stray sighting is no journey
        xy_m = np.median([xy_m[:-2], xy_m[1:-1], xy_m[2:]], axis=0)
        seconds = seconds[1:-1]
    way_m = float(np.linalg.norm(xy_m - xy_m[0], axis=1).max()) - 0.1 * length_m
    return way_m > MOVED_M or way_m > max(0.5, 0.5 * (seconds[-1] - seconds[0]))


def _is_credible(track: Track, score_share: Floats, moved: bool) -> bool:
    if moved and len(score_share) > 2:
        return bool(score_share.mean() >= MOVING_SCORE_SHARE)
    # What stands should be found in every frame that shows its place; a miss scores nothing.
    missed = sum(step.row is None and bool(step.look.shows(step.xy_m)) for step in track.steps)
    if len(score_share) == 2 and not moved and missed == 0 and len(track.steps) == 2:
        return bool(score_share.mean() >= 1.2)
    chances = len(score_share) + min(missed, len(score_share) + 2)
    return bool(score_share.sum() / chances >= STANDING_SCORE_SHARE)


def _trend(along_m: Floats, seconds: Floats) -> tuple[float, float]:
    """The speed of a standing vehicle, by a straight line through all its sightings."""
    spread = seconds - seconds.mean()
    slope = float(spread @ along_m / (spread @ spread))
    scatter_m = max(float(np.std(along_m - slope * spread)), CENTRE_SD_M)
    return abs(slope), float(np.hypot(scatter_m / np.linalg.norm(spread), SPEED_FLOOR_MPS))


def _weighted_median(values: Floats, weight: Floats) -> float:
    order = values.argsort()
    return float(values[order[np.searchsorted(weight[order].cumsum(), weight.sum() / 2)]])
