"""The truth of a scan: the ground that each look swept, and the vehicles that it passed over."""

from functools import lru_cache

import numpy as np
import shapely

from shared.arrays import Bools, Floats
from simulators.exposure import Exposure, Glimpses
from simulators.sensors.casting import Moves, cast
from simulators.sensors.patterns import Spinning, Zigzag
from simulators.sensors.track import Pointing
from simulators.vehicles import States
from simulators.world.stance import Stances
from simulators.world.tiles import Mosaic
from simulators.world.world import World

_OPAQUE_CLOUD = 0.5
_OVERHEAD_M = 0.5  # what a ray meets this far before a vehicle's top hides it
_HOVERING_WIDTH_M = 0.1  # gives a look that stands still an area


class Looks:
    """Of a scanner that draws a line. In a hover it sees only what drives through that line."""

    def __init__(self, pattern: Zigzag, true: Pointing, world: World) -> None:
        self._pattern, self._world = pattern, world
        self._frame = lru_cache(maxsize=4)(true.frame)
        self._loci = np.stack([pattern.locus(look) for look in range(pattern.looks)])
        self._start_s = 0.0
        self._noted: list[list[tuple[int, float, float]]] = [[] for _ in range(pattern.looks)]

    def lines(self, time_s: float) -> tuple[Floats, Floats]:
        """The scanner's position, and directions along the lines that its looks draw."""
        eye_m, axes = self._frame(time_s)
        return eye_m, self._loci.reshape(-1, 3) @ axes

    def note(
        self,
        span_s: tuple[float, float],
        states: States,
        stances: Stances,
        moves: Moves,
        mosaic: Mosaic,
    ) -> None:
        """Finds the vehicles whose centres a look crosses in this time."""
        start_s, end_s = span_s
        centres_m = stances.origin_m + stances.size_m * (0, 0, 0.5)
        shifts_m = np.column_stack([moves.shift_m, np.zeros(len(states))])
        before, after = (
            self._towards(centres_m, start_s),
            self._towards(centres_m + shifts_m, end_s),
        )
        for look, noted in enumerate(self._noted):
            lead_before, lead_after = (self._pattern.lead(look, way) for way in (before, after))
            crossed = ((lead_before > 0) != (lead_after > 0)) & self._pattern.reaches(look, before)
            for n in np.flatnonzero(crossed).tolist():
                progress = float(lead_before[n] / (lead_before[n] - lead_after[n]))
                time_s = start_s + progress * (end_s - start_s)
                top_m = stances.take(np.array([n])).tops_m()[0] + progress * shifts_m[n]
                share = float(self._visible(look, top_m, time_s, mosaic).mean())
                noted.append((states.vehicle[n], time_s, share))

    def close(self, end_s: float) -> list[Exposure]:
        """One record for each look, of the time since the last call."""
        exposures = []
        for look, noted in enumerate(self._noted):
            vehicle, time_s, share = np.array(noted).reshape(-1, 3).T
            glimpses = Glimpses(
                vehicle.astype(np.int64), time_s, share, np.full((len(noted), 2), np.nan)
            )
            # A line that wavers over a vehicle still sees it only once.
            glimpses = glimpses.take(np.unique(glimpses.vehicle, return_index=True)[1])
            outline_m = self._swept_m(look, self._start_s, end_s)
            exposures.append(Exposure("lidar", "", self._start_s, end_s, outline_m, glimpses))
            noted.clear()
        self._start_s = end_s
        return exposures

    def _towards(self, points_m: Floats, time_s: float) -> Floats:
        eye_m, axes = self._frame(time_s)
        return np.asarray((points_m - eye_m) @ np.linalg.inv(axes))

    def _visible(self, look: int, top_m: Floats, time_s: float, mosaic: Mosaic) -> Bools:
        eye_m, axes = self._frame(time_s)
        ranges_m = np.linalg.norm(top_m - eye_m, axis=1)
        directions = (top_m - eye_m) / ranges_m[:, None]
        land_m = self._world.relief.height_m(top_m[:, :2])
        hits = cast(mosaic, np.broadcast_to(eye_m, top_m.shape), directions, land_m)
        clear = np.minimum(hits.range_m, hits.foliage_m) > ranges_m - _OVERHEAD_M
        clear &= self._world.sky.cloud(top_m[:, :2], eye_m[:2], time_s) < _OPAQUE_CLOUD
        return np.asarray(clear & self._pattern.reaches(look, directions @ axes.T))

    def _swept_m(self, look: int, start_s: float, end_s: float) -> Floats:
        first_m, last_m = (
            self._world.relief.meet(eye_m, self._loci[look] @ axes)[:, :2]
            for eye_m, axes in map(self._frame, (start_s, end_s))
        )
        swept = shapely.Polygon(np.vstack([first_m, last_m[::-1]]))
        if not swept.is_valid:
            pairs = np.stack([first_m[:-1], first_m[1:], last_m[1:], last_m[:-1]], axis=1)
            pieces = shapely.convex_hull(shapely.multipoints(pairs))
            swept = shapely.union_all(shapely.buffer(pieces, _HOVERING_WIDTH_M, quad_segs=1))
        return np.asarray(shapely.get_coordinates(swept.exterior)[:-1])


class Turns(Looks):
    """Of a spinning fan, which keeps looking at the same ground. Each turn is like a frame."""

    def __init__(self, pattern: Spinning, true: Pointing, world: World) -> None:
        super().__init__(pattern, true, world)
        self._fan = pattern
        self._exposures: list[Exposure] = []

    def note(
        self,
        span_s: tuple[float, float],
        states: States,
        stances: Stances,
        moves: Moves,
        mosaic: Mosaic,
    ) -> None:
        """Finds the vehicles whose centres are under the fan. One between two beams is unseen."""
        start_s, end_s = span_s
        for time_s in self._fan.downward_s(start_s, end_s).tolist():
            shifts_m = np.column_stack([moves.shift_m, np.zeros(len(states))])
            tops_m = stances.tops_m() + (time_s - start_s) / (end_s - start_s) * shifts_m[:, None]
            under = self._fan.reaches(0, self._towards(tops_m.mean(axis=1), time_s))
            tops_m, count = tops_m[under], int(under.sum())
            clear = self._visible(0, tops_m.reshape(-1, 3), time_s, mosaic)
            share = clear.reshape(tops_m.shape[:2]).mean(axis=1)
            share *= self._fan.strikes(self._towards(tops_m, time_s))
            glimpses = Glimpses(
                states.vehicle[under], np.full(count, time_s), share, np.full((count, 2), np.nan)
            )
            outline_m = self._world.relief.meet(*self.lines(time_s))[:, :2]
            self._exposures.append(Exposure("lidar", "", time_s, time_s, outline_m, glimpses))

    def close(self, end_s: float) -> list[Exposure]:
        exposures, self._exposures = self._exposures, []
        return exposures


def looks_for(pattern: Zigzag, true: Pointing, world: World) -> Looks:
    if isinstance(pattern, Spinning):
        return Turns(pattern, true, world)
    return Looks(pattern, true, world)
