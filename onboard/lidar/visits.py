"""Tells the scanner's looks apart, by time alone.

A visit is the points that one cell received without a pause. Visits to neighbouring cells at about
the same time are linked, and a look is a connected sheet of them. That needs no strip number, scan
angle or model of the scanner.
"""

import numpy as np
from scipy.sparse import csgraph, csr_array

from onboard.lidar.cloud import ROW_STEP, Cloud
from shared.arrays import Bools, Floats, Ints

# Longer than the slowest mirror or head takes to come round, shorter than the time between looks.
PAUSE_S = 0.25
_TICK_BITS = 16
_NEIGHBOURS = np.array([r * ROW_STEP + c for r in (-1, 0, 1) for c in (-1, 0, 1) if r or c])


class Visits:
    def __init__(self, cloud: Cloud) -> None:
        since_s = cloud.time_s - cloud.time_s.min()
        ticks = since_s * (((1 << _TICK_BITS) - 1) / max(since_s.max(), 1.0))
        self.cloud = cloud = cloud.take(np.argsort(cloud.cell << _TICK_BITS | ticks.astype(int)))
        begins = (np.diff(cloud.cell) != 0) | (np.diff(cloud.time_s) > PAUSE_S)
        self.first = np.flatnonzero(np.r_[True, begins])  # each visit's first point
        self.size = np.diff(np.r_[self.first, len(cloud)])
        self.cell = cloud.cell[self.first]
        self.start_s = cloud.time_s[self.first]
        self.end_s = cloud.time_s[self.first + self.size - 1]
        self.swept: Bools = np.logical_and.reduceat(cloud.swept, self.first)
        self._from, self._to, self._forks = self._link()
        self._graph = self._graph_of(np.ones(len(self.cell), bool))

    def points_of(self, visits: Bools) -> Ints:
        return np.flatnonzero(np.repeat(visits, self.size))

    def cells_from(self, visits: Bools) -> Floats:
        """How many links each visit is from the nearest of these; infinite in another look."""
        if not visits.any():
            return np.full(len(visits), np.inf)
        sources = np.flatnonzero(visits)
        return np.asarray(csgraph.dijkstra(self._graph, indices=sources, min_only=True))

    def looks(self, among: Bools) -> Ints:
        """Numbers the looks that these visits form. -1 for the rest, and where two looks merge.

        At the edge of a conical scan the forward look turns into the backward one. A visit there
        is a fork: it is linked to two visits of one neighbour.
        """
        plain = among & ~self._forks
        look = np.where(plain, csgraph.connected_components(self._graph_of(plain))[1], -1)
        # A tree top that is met long before its foot makes forks too, but within one look.
        sizes = np.bincount(look[plain], minlength=len(look))
        links = (among & self._forks)[self._from] & plain[self._to]
        links &= sizes[look[self._to]] > len(_NEIGHBOURS)
        lowest, highest = np.full(len(look), len(look)), np.full(len(look), -1)
        np.minimum.at(lowest, self._from[links], look[self._to[links]])
        np.maximum.at(highest, self._from[links], look[self._to[links]])
        return np.where(lowest == highest, highest, look)

    def _link(self) -> tuple[Ints, Ints, Bools]:
        wanted = (self.cell[:, None] + _NEIGHBOURS).ravel()
        first = np.searchsorted(self.cell, wanted)
        count = np.searchsorted(self.cell, wanted, side="right") - first
        side = np.repeat(np.arange(len(wanted)), count)
        to = np.arange(len(side)) + np.repeat(first - np.cumsum(count) + count, count)
        of = side // len(_NEIGHBOURS)
        apart_s = np.maximum(self.start_s[of] - self.end_s[to], self.start_s[to] - self.end_s[of])
        linked = apart_s <= PAUSE_S
        per_side = np.bincount(side[linked], minlength=len(wanted)).reshape(len(self.cell), -1)
        return of[linked], to[linked], per_side.max(axis=1) > 1

    def _graph_of(self, visits: Bools) -> csr_array:
        kept = visits[self._from] & visits[self._to]
        starts = np.searchsorted(self._from[kept], np.arange(len(visits) + 1))
        links = np.ones(starts[-1]), self._to[kept].astype(np.int32), starts.astype(np.int32)
        return csr_array(links, shape=(len(visits), len(visits)))
