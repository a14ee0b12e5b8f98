"""One vehicle followed over frames by a constant-velocity Kalman filter, in metres."""

from dataclasses import dataclass

import numpy as np
from filterpy.kalman import KalmanFilter, rts_smoother

from onboard.fusion.look import Look, oriented_covariance
from shared.arrays import Floats

# Spectral densities of acceleration, m²/s³: brisk braking ahead, a town corner sideways.
ACCELERATION_AHEAD = 1.5
ACCELERATION_ASIDE = 1.0
# Slower than this a vehicle cannot swerve, its heading is its body's, and if unseen it stays put.
CREEP_MPS = 1.2
UNSEEN_WANDER_M2_PER_S = 0.05
_UNKNOWN_VELOCITY_M2_S2 = 30.0**2


@dataclass(slots=True)
class Step:
    """A track at one look.

    The filter works on ground that does not drift; `drift_m` leads from there to this look.
    """

    look: Look
    row: int | None  # among the look's detections; None if the vehicle was missed
    drift_m: Floats
    state: Floats  # x, y, vx, vy; filtered, and later smoothed
    covariance: Floats
    transition: Floats  # from the step before
    process_noise: Floats

    @property
    def xy_m(self) -> Floats:
        return self.state[:2] + self.drift_m


class Track:
    def __init__(self, number: int, look: Look, row: int, velocity_mps: Floats) -> None:
        self.id = number
        self.steps: list[Step] = []
        self.sightings = 0
        self.forgotten_motion = False  # it moved in steps that are no longer kept
        self._filter = KalmanFilter(dim_x=4, dim_z=2)
        self._filter.H = np.eye(2, 4)
        self._filter.x = np.r_[look.found.xy_m[row], velocity_mps]
        self._filter.P = np.diag([0, 0, _UNKNOWN_VELOCITY_M2_S2, _UNKNOWN_VELOCITY_M2_S2])
        self._filter.P[:2, :2] = look.noise[row]
        self._smoothed_until = look.index - 1
        self._record(look, row, np.zeros(2))

    @property
    def velocity_mps(self) -> Floats:
        return self.steps[-1].state[2:]

    @property
    def creeping(self) -> bool:
        return float(self.velocity_mps @ self.velocity_mps) < CREEP_MPS**2

    def predict(self, look: Look) -> tuple[Floats, Floats]:
        """Position and its covariance at `look`, before that look's drift. `update` must follow."""
        last = self.steps[-1]
        dt = look.seconds_after(last.look)
        transition, noise = np.eye(4), np.zeros((4, 4))
        if self.creeping and last.row is None:
            transition[2, 2] = transition[3, 3] = 0
            np.fill_diagonal(noise, [UNSEEN_WANDER_M2_PER_S * dt] * 2 + [CREEP_MPS**2 / 4] * 2)
        else:
            transition[0, 2] = transition[1, 3] = dt
            aside = ACCELERATION_ASIDE / 10 if self.creeping else ACCELERATION_ASIDE
            density = oriented_covariance(self.axis, ACCELERATION_AHEAD, aside)
            noise[:2, :2], noise[2:, 2:] = density * dt**3 / 3, density * dt
            noise[:2, 2:] = noise[2:, :2] = density * dt**2 / 2
        self._filter.F, self._filter.Q = transition, noise
        self._filter.predict()
        return self._filter.x[:2] + last.drift_m, self._filter.P[:2, :2]

    def update(self, look: Look, row: int | None) -> None:
        last = self.steps[-1]
        if row is None:
            self._record(look, None, last.drift_m + look.drift_at(last.xy_m))
            return
        drift_m = last.drift_m + look.found.drift_m[row]
        self._filter.update(look.found.xy_m[row] - drift_m, R=look.noise[row])
        self._record(look, row, drift_m)

    def step_at(self, look: Look) -> Step | None:
        """The track at a look between its first and its last sighting."""
        first = self.steps[0].look.index
        within = first <= look.index <= self.last_seen.index
        return self.steps[look.index - first] if within else None

    def smooth(self, until: Look) -> None:
        """Lets later sightings improve the steps up to `until`, each step once."""
        first = self.steps[0].look.index
        steps = self.steps[
            max(self._smoothed_until + 1 - first, 0) : self.last_seen.index + 1 - first
        ]
        if not steps or steps[0].look.index > until.index:
            return
        onward = [*steps[1:], steps[-1]]
        states, covariances, _, _ = rts_smoother(
            np.array([step.state for step in steps]),
            np.array([step.covariance for step in steps]),
            [step.transition for step in onward],
            [step.process_noise for step in onward],
        )
        for step, state, covariance in zip(steps, states, covariances, strict=True):
            if step.look.index <= until.index:
                step.state, step.covariance = state, covariance
                self._smoothed_until = step.look.index

    def _record(self, look: Look, row: int | None, drift_m: Floats) -> None:
        kalman = self._filter
        step = Step(look, row, drift_m, kalman.x.copy(), kalman.P.copy(), kalman.F, kalman.Q)
        self.steps.append(step)
        if row is not None:
            look.unclaimed[row] = False
            self.sightings += 1
            self.last_seen = look
            self.axis: Floats = look.axis[row]
            self.chip = look.found.appearance[row]
            self.length_m = float(look.found.length_m[row])
