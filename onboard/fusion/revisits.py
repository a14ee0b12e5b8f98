"""Parked vehicles long out of view, so that a later pass does not list them again."""

from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from onboard.fusion.history import History
from shared.arrays import Floats
from shared.messages import Sensor

# Two passes disagree by their georeferencing; the next bay is 2.3 m away or more.
SAME_PLACE_M = 1.1
SAME_AXIS_COS = np.cos(np.radians(25))
SAME_LENGTH_RATIO = 1.5
MAX_REMEMBERED = 50_000
_CELL_M = 8.0


@dataclass(frozen=True, eq=False)
class _Parked:
    id: int
    xy_m: Floats
    axis: Floats
    length_m: float
    sightings: dict[Sensor, int]


class Revisits:
    def __init__(self) -> None:
        self._cells: dict[tuple[int, int], list[_Parked]] = defaultdict(list)
        self._by_age: deque[_Parked] = deque()

    def remember(self, history: History) -> None:
        track = history.track
        parked = _Parked(track.id, history.xy_m[-1], history.axis, history.length_m, track.in_all)
        self._by_age.append(parked)
        self._cells[_cell(parked.xy_m)].append(parked)
        if len(self._by_age) > MAX_REMEMBERED:
            self._drop(self._by_age.popleft())

    def recognise(self, history: History) -> bool:
        """Gives the track of a vehicle that stands where one was parked that one's id."""
        xy_m = history.xy_m[0]
        corners = xy_m + SAME_PLACE_M * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
        for cell in sorted(self._cells.keys() & set(map(_cell, corners))):
            for parked in self._cells[cell]:
                if np.linalg.norm(parked.xy_m - xy_m) < SAME_PLACE_M and _alike(parked, history):
                    history.track.id, history.track.earlier_sightings = parked.id, parked.sightings
                    self._drop(parked)
                    return True
        return False

    def _drop(self, parked: _Parked) -> None:
        cell = _cell(parked.xy_m)
        self._cells[cell] = [each for each in self._cells[cell] if each is not parked]
        if not self._cells[cell]:
            del self._cells[cell]


def seen_again(parked: list[History]) -> list[tuple[History, History]]:
    """The pairs that are one vehicle, first at one time and then at another."""
    near = KDTree(np.reshape([each.xy_m[0] for each in parked], (-1, 2))).query_pairs(SAME_PLACE_M)
    pairs = ((parked[a], parked[b]) for a, b in sorted(near))
    return [
        (a, b)
        for a, b in pairs
        if _alike(a, b)
        and max(a.steps[0].time_ns, b.steps[0].time_ns)
        > min(a.steps[-1].time_ns, b.steps[-1].time_ns)
    ]


def _alike(one: _Parked | History, other: History) -> bool:
    ratio = one.length_m / other.length_m
    return abs(one.axis @ other.axis) > SAME_AXIS_COS and max(ratio, 1 / ratio) < SAME_LENGTH_RATIO


def _cell(xy_m: Floats) -> tuple[int, int]:
    return int(xy_m[0] // _CELL_M), int(xy_m[1] // _CELL_M)
