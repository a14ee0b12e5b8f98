"""Vehicles that move on uniform cubic B-splines.

Such a curve is smooth, never overshoots its knots (a vehicle that stops does not roll back), and
has the speed as its exact derivative.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from shared.arrays import AnyArray, Floats, Ints
from shared.columns import Columns
from shared.coordinates import left_of, unit_vectors
from simulators.traffic.lanes import LaneIndex
from simulators.vehicles import Fleet, States

_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_FOR_EVER_S = 1e6
# SUMO keeps to the exact middle of a lane. Drivers favour a side, and drift about it.
_LANE_HABIT_M = 0.25
_LANE_DRIFT_M = 0.15
_DRIFT_WAVELENGTH_M = (300.0, 900.0)


@dataclass(frozen=True, eq=False)
class Runs(Columns):
    """A row for each vehicle. It exists from its second knot to its last but one."""

    start_s: Floats
    step_s: Floats
    knots: Ints


@dataclass(frozen=True, eq=False)
class Trajectories:
    fleet: Fleet
    runs: Runs
    knots: Floats  # (n, 4): x, y, level and unwrapped heading, one vehicle after the other

    @classmethod
    def through(cls, fleet: Fleet, start_s: Floats, step_s: float, paths: Sequence[Floats]) -> Self:
        """Each path is two or more samples, `step_s` apart, with the columns of `knots`."""
        padded = [np.pad(path, ((1, 1), (0, 0)), "reflect", reflect_type="odd") for path in paths]
        counts = np.array([len(path) for path in padded], np.int64)
        runs = Runs(start_s, np.full(len(paths), step_s), counts)
        return cls(fleet, runs, np.vstack([np.empty((0, 4)), *padded]))

    @classmethod
    def standing(cls, fleet: Fleet, xy_m: Floats, heading_rad: Floats) -> Self:
        places = np.column_stack([xy_m, np.zeros(len(fleet)), heading_rad])
        paths = list(np.repeat(places[:, None], 2, axis=1))
        return cls.through(fleet, np.full(len(fleet), -_FOR_EVER_S), 2 * _FOR_EVER_S, paths)

    @cached_property
    def end_s(self) -> Floats:
        return self.runs.start_s + (self.runs.knots - 3) * self.runs.step_s

    @cached_property
    def _first_knot(self) -> Ints:
        return np.cumsum(self.runs.knots) - self.runs.knots

    @cached_property
    def _owner(self) -> Ints:
        return np.repeat(np.arange(len(self.runs)), self.runs.knots)

    def at(self, time_s: float) -> States:
        present = (self.runs.start_s <= time_s) & (time_s <= self.end_s)
        return self.of(np.flatnonzero(present), time_s)

    def of(self, vehicle: Ints, time_s: Floats | float) -> States:
        """Each vehicle at a time of its own. Outside its run, it is at the nearer end."""
        step_s, spans = self.runs.step_s[vehicle], self.runs.knots[vehicle] - 3
        steps = np.clip((time_s - self.runs.start_s[vehicle]) / step_s, 0, spans)
        span = np.minimum(steps.astype(np.int64), spans - 1)
        part = (steps - span)[:, None]
        nearby = self.knots[(self._first_knot[vehicle] + span)[:, None] + np.arange(4)]
        # About the second knot, so that a standing vehicle's speed is exactly 0.
        a, b, c, d = np.einsum("pk,nkc->pnc", _BASIS, nearby - nearby[:, 1:2])
        value = nearby[:, 1] + a + part * (b + part * (c + part * d))
        rate = b + part * (2 * c + 3 * part * d)
        speed_mps = np.hypot(rate[:, 0], rate[:, 1]) / step_s
        return States(vehicle, value[:, :2], value[:, 2], value[:, 3] % (2 * np.pi), speed_mps)

    def between(self, from_s: float, to_s: float) -> Self:
        """No more than is needed for the times from `from_s` to `to_s`."""
        runs = self.runs
        first = np.maximum(np.floor((from_s - runs.start_s) / runs.step_s), 0).astype(np.int64)
        last = np.minimum(np.ceil((to_s - runs.start_s) / runs.step_s) + 2, runs.knots - 1)
        counts = last.astype(np.int64) - first + 1
        kept = counts >= 4
        place = np.arange(len(self.knots)) - (self._first_knot + first)[self._owner]
        knots = self.knots[kept[self._owner] & (place >= 0) & (place < counts[self._owner])]
        runs = Runs(runs.start_s + first * runs.step_s, runs.step_s, counts)
        return type(self)(self.fleet.take(kept), runs.take(kept), knots)

    def since(self, zero_s: float) -> Self:
        """With times counted from `zero_s`."""
        return replace(self, runs=replace(self.runs, start_s=self.runs.start_s - zero_s))

    def wandering(self, random: np.random.Generator) -> Self:
        """With each vehicle a little off the middle of its lane."""
        habit, phase, wave = random.random((3, len(self.runs)))[:, self._owner]
        driven_m = np.cumsum(np.hypot(*np.diff(self.knots[:, :2], axis=0, prepend=0).T))
        turns = phase + driven_m / np.interp(wave, (0, 1), _DRIFT_WAVELENGTH_M)
        aside_m = _LANE_HABIT_M * (2 * habit - 1) + _LANE_DRIFT_M * np.sin(2 * np.pi * turns)
        knots = self.knots.copy()
        knots[:, :2] += aside_m[:, None] * left_of(unit_vectors(knots[:, 3]))
        return replace(self, knots=knots)

    def on(self, lanes: LaneIndex) -> Self:
        """With each vehicle at the level of its lane."""
        knots = self.knots.copy()
        knots[:, 2] = lanes.nearest(knots[:, :2], unit_vectors(knots[:, 3])).level_m
        return replace(self, knots=knots)

    def beside(self, other: Self) -> Self:
        """Both sets of vehicles, these first."""
        return type(self)(
            Fleet(**_stacked(self.fleet, other.fleet)),
            Runs(**_stacked(self.runs, other.runs)),
            np.vstack([self.knots, other.knots]),
        )


def _stacked(first: Columns, second: Columns) -> dict[str, AnyArray]:
    names = [field.name for field in fields(first)]
    return {name: np.r_[getattr(first, name), getattr(second, name)] for name in names}
