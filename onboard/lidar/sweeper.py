"""From a stream of points to sweeps of vehicles.

Points wait in a pool. In each round of scan time, the cells that the scan has left well behind are
searched together with their surroundings, reported, and then forgotten.
"""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from onboard.lidar.cloud import CELL_M, Cloud, cell_corner_m, cell_key
from onboard.lidar.corridor import Corridor
from onboard.lidar.look import Look
from onboard.lidar.share import CONTEXT_CELLS, Share
from onboard.lidar.staring import exposures, is_staring
from onboard.lidar.survey import Survey, silhouettes
from onboard.lidar.visits import PAUSE_S, Visits
from shared.arrays import Bools, Floats
from shared.messages import PointBatch, Sweep
from shared.roads.network import RoadNetwork
from shared.settings import LidarSettings

_ROUND_S = 1.25  # as long as a delay of two seconds allows, since each round has a fixed cost
_TILE_M = 200  # of untimed points
_SPARSE_SHARE = 0.1  # a swath always has sparse fringes
_MIN_CELLS = 4  # a smaller look cannot hold a vehicle and the ground round it


class Sweeper:
    """Finds the vehicles in batches of points. How the points are batched makes no difference."""

    def __init__(self, roads: RoadNetwork | None, settings: LidarSettings) -> None:
        self._roads = roads if roads and roads.roads else None
        self._settings = settings
        self._corridor = Corridor(self._roads)
        self._crs = ""
        self._epoch_ns: int | None = None
        self._timed = True
        self._staring = False
        self._round_s = 0.0  # when the last round was
        self._latest_s = 0.0  # the last batch's time
        self._completed_s = 0.0
        self._arrived: list[Cloud] = []  # later than the last round
        self._pool: list[Cloud] = []
        self._cells = self._sparse_cells = 0
        self._tile_row = -math.inf
        self._tile_cols: list[int] = []  # that have come in this row

    def step(self, batch: PointBatch) -> list[Sweep]:
        if self._epoch_ns is None:
            self._epoch_ns, self._timed = batch.time_ns, batch.timed
        now_s = (batch.time_ns - self._epoch_ns) / 1e9
        sweeps = []
        if batch.timed != self._timed or now_s < self._latest_s - _ROUND_S:  # another recording
            sweeps = self.finish()
            self._round_s = now_s
        self._crs, self._timed, self._latest_s = batch.crs, batch.timed, now_s
        self._take_in(batch, now_s)
        return sweeps + (self._rounds(now_s) if batch.timed else self._tile(batch, now_s))

    def finish(self) -> list[Sweep]:
        """Reports what is left."""
        end_s = max((float(cloud.time_s.max()) for cloud in self._arrived), default=self._latest_s)
        sweeps = self._rounds(end_s) if self._timed else []
        self._pool, self._arrived = self._pool + self._arrived, []
        self._completed_s = max(self._completed_s, end_s)
        self._tile_row, self._tile_cols = math.inf, []
        sweeps += self._sweep_pool(math.inf)
        self._tile_row = -math.inf
        return sweeps

    def warnings(self) -> list[str]:
        """What the operator should know about the flight so far."""
        if self._sparse_cells <= _SPARSE_SHARE * self._cells:
            return []
        return [
            f"{self._sparse_cells / self._cells:.0%} of the scanned ground has too few LiDAR "
            "points in one look to show a car, and counts as unseen; aim for 2 per square metre"
        ]

    def _take_in(self, batch: PointBatch, now_s: float) -> None:
        rows = self._corridor.select(batch.points)
        if not len(rows):
            return
        points = batch.points.take(rows)
        after_s = points.after_s.astype(float) if batch.timed else np.zeros(len(rows))
        self._arrived.append(
            Cloud(
                x_m=points.x_m,
                y_m=points.y_m,
                z_m=points.z_m,
                time_s=after_s + (now_s if batch.timed else 0.0),
                intensity=np.where(np.isfinite(points.intensity), points.intensity, np.float32(0)),
                last=points.last,
                cell=cell_key(points.x_m, points.y_m),
                swept=np.zeros(len(rows), bool),
                claimed=np.zeros(len(rows), bool),
            )
        )

    def _rounds(self, now_s: float) -> list[Sweep]:
        sweeps = []
        while self._round_s + _ROUND_S <= now_s:
            if not self._pool:  # skips the minutes between strips
                next_s = min([now_s - _ROUND_S, *(float(c.time_s.min()) for c in self._arrived)])
                self._round_s += max((next_s - self._round_s) // _ROUND_S, 0) * _ROUND_S
            self._round_s += _ROUND_S
            self._completed_s = max(self._completed_s, self._round_s)
            waiting, self._arrived = self._arrived, []
            for cloud in waiting:
                due = cloud.time_s < self._round_s
                for part, rows in ((self._pool, due), (self._arrived, ~due)):
                    if rows.any():
                        part.append(cloud if rows.all() else cloud.take(rows))
            sweeps += self._sweep_pool(self._round_s) or [self._nothing()]
        return sweeps

    def _tile(self, batch: PointBatch, now_s: float) -> list[Sweep]:
        self._completed_s = max(self._completed_s, now_s)
        x_m, y_m = batch.points.x_m[::16], batch.points.y_m[::16]
        known = np.isfinite(x_m + y_m)
        if known.any():
            col, row = (int(np.median(v[known]) // _TILE_M) for v in (x_m, y_m))
            self._tile_cols = [*self._tile_cols, col] if row == self._tile_row else [col]
            self._tile_row = row
        self._pool, self._arrived = self._pool + self._arrived, []
        return self._sweep_pool(math.inf) or [self._nothing()]

    def _sweep_pool(self, now_s: float) -> list[Sweep]:
        if not self._pool:
            return []
        visits = Visits(Cloud.join(self._pool))
        self._staring = self._timed and is_staring(visits, self._staring)
        if self._staring:
            frames, rest = exposures(visits.cloud.take(~visits.cloud.swept), now_s)
            sweeps = [
                sweep
                for frame in map(Visits, frames)
                for sweep in self._sweep(frame, np.zeros(len(frame.cell), bool))
            ]
        else:
            front = visits.end_s > now_s - PAUSE_S if self._timed else self._tile_front(visits)
            sweeps = list(self._sweep(visits, front))
            needed = visits.cells_from(~visits.swept) <= CONTEXT_CELLS
            visits.cloud.swept[:] = np.repeat(visits.swept, visits.size)
            rest = visits.cloud.take(visits.points_of(needed))
        self._pool = [rest] if len(rest) else []
        return sorted(sweeps, key=lambda sweep: sweep.time_ns)

    def _tile_front(self, visits: Visits) -> Bools:
        """The cells next to a tile that may yet come."""
        corners_m = cell_corner_m(visits.cell)
        front = np.zeros(len(corners_m), bool)
        for east_m in (-CELL_M, 0, CELL_M):
            for north_m in (0, CELL_M):
                col, row = ((corners_m + np.array([east_m, north_m])) // _TILE_M).T
                front |= row > self._tile_row
                front |= (row == self._tile_row) & ~np.isin(col, self._tile_cols)
        return front

    def _sweep(self, visits: Visits, front: Bools) -> Iterator[Sweep]:
        """Reports the visits that are clear of the scan's front, and marks them as swept."""
        from_front = visits.cells_from(front)
        ready = ~visits.swept & (from_front > CONTEXT_CELLS)
        looks = visits.looks((visits.cells_from(ready) <= CONTEXT_CELLS) & ~front)
        swept = visits.swept.copy()
        visits.swept |= ready
        for number in np.unique(looks[ready & (looks >= 0)]):
            members = looks == number
            if members.sum() < _MIN_CELLS:
                continue
            points = visits.points_of(members)
            survey = Survey(Look(visits.cloud.take(points), self._timed), self._roads)
            share = Share(survey, visits.cell[members], ready[members], from_front[members])
            visits.swept[members] = swept[members] | share.visits
            visits.cloud.claimed[points[share.claims]] = True
            self._cells += int(share.visits.sum())
            self._sparse_cells += int(share.visits.sum()) * survey.too_sparse
            if share.visits.any():
                times_s = (visits.start_s + visits.end_s)[members][share.visits] / 2
                yield self._report(survey, share, times_s)

    def _report(self, survey: Survey, share: Share, times_s: Floats) -> Sweep:
        look = survey.look
        within = cv2.resize(
            share.cells.view(np.uint8), look.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT
        )
        epoch_ns = self._ns(0.0 if self._timed else self._latest_s)
        return Sweep(
            time_ns=epoch_ns + round(times_s.mean() * 1e9),
            completed_ns=self._ns(self._completed_s),
            crs=self._crs,
            patches=survey.patches(within.view(bool)),
            silhouettes=silhouettes(share.finds, look.origin_m, epoch_ns, self._settings),
        )

    def _nothing(self) -> Sweep:
        now_ns = self._ns(self._completed_s)
        return Sweep(now_ns, now_ns, self._crs, (), silhouettes([], np.zeros(2), 0, self._settings))

    def _ns(self, time_s: float) -> int:
        return (self._epoch_ns or 0) + round(time_s * 1e9)
