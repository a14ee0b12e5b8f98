"""Tells queued vehicles from parked ones among those that were never seen to move.

A standing vehicle is queued if traffic uses its line: others drive over its place, or draw up
behind it or pull away ahead of it. The verdict passes along a file of vehicles and to the files
abreast. Several files abreast are a queue even if nothing moves, since kerbs park only one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from onboard.fusion.history import History
from onboard.roads.flow import Flow
from shared.arrays import Bools, Floats, Ints
from shared.coordinates import left_of

# A parked car stands 2.3 m or more from the middle of the nearest lane.
IN_LINE_M = 1.2
ALIGNED_COS = np.cos(np.radians(15))
MAX_GAP_M = 10.0
# Drivers wait further apart than they park.
MIN_QUEUE_GAP_M = 1.3
ABREAST_M = (2.6, 4.4)
CRAWL_MPS = 4.0
# Cars in a car park stand in many short files.
MAX_FILES_ABREAST = 6
MIN_JAM_FILE = 3
_NO_HEADING = np.zeros(2)


@dataclass(frozen=True)
class _Standing:
    xy_m: Floats
    axis: Floats
    length_m: Floats

    def relative(self, rows: Ints, xy_m: Floats) -> tuple[Floats, Floats]:
        """Points as metres ahead of and to the left of the vehicles in `rows`."""
        away, axis = xy_m - self.xy_m[rows], self.axis[rows]
        return (away * axis).sum(axis=1), (away * left_of(axis)).sum(axis=1)


def find_queued(histories: list[History], flow: Flow, drive_on_right: bool) -> dict[int, Floats]:
    """The headings of the queued vehicles by track id; zero where the direction is unknown.

    `flow` holds the ways of the vehicles that moved.
    """
    still = [history for history in histories if history.standing_speed]
    if not still:
        return {}
    standing = _Standing(
        np.array([history.xy_m[-1] for history in still]),
        np.array([history.axis for history in still]),
        np.array([history.length_m for history in still]),
    )
    files = _Files(standing)
    in_line = _votes(standing, flow.xy_m, flow.heading, reach_m=1.5)
    in_line += _votes(standing, *_crawling(histories), reach_m=MAX_GAP_M)
    # One vehicle leaving or taking a parking space does not make the whole row a queue.
    passed = _votes(standing, flow.xy_m, flow.heading, reach_m=1.5, aside_m=(1.9, ABREAST_M[1]))
    headings: dict[int, Floats] = {}
    for file, rows in enumerate(files.rows):
        vouched = in_line[rows].any(axis=1)
        row_of_parked = files.packed[file] and passed[rows].any(axis=1).mean() > 0.5
        if vouched.mean() > 0.5 or (vouched.any() and not row_of_parked):
            headings[file] = in_line[rows].sum(axis=0)
    headings |= {
        file: _heading_from_afar(standing, np.concatenate([files.rows[f] for f in jam]), flow)
        for jam in files.jams()
        if not any(file in headings for file in jam)
        for file in jam
    }
    files.spread_abreast(headings, drive_on_right)
    return {
        still[row].track.id: standing.axis[row] * np.sign(standing.axis[row] @ heading)
        for file, heading in headings.items()
        for row in files.rows[file]
    }


class _Files:
    """Standing vehicles grouped nose to tail, and which groups stand abreast."""

    def __init__(self, standing: _Standing) -> None:
        self._standing = standing
        pairs = KDTree(standing.xy_m).query_pairs(MAX_GAP_M + 18, output_type="ndarray")
        a, b = pairs[np.lexsort(pairs.T)].T
        aligned = np.abs((standing.axis[a] * standing.axis[b]).sum(axis=1)) > ALIGNED_COS
        a, b = a[aligned], b[aligned]
        ahead_m, left_m = standing.relative(a, standing.xy_m[b])
        _, back_left_m = standing.relative(b, standing.xy_m[a])
        # Measured from both, so that a bend and the error of one axis cancel.
        same_way = np.sign((standing.axis[a] * standing.axis[b]).sum(axis=1))
        aside_m = np.abs(left_m - same_way * back_left_m) / 2
        gap_m = np.abs(ahead_m) - (standing.length_m[a] + standing.length_m[b]) / 2
        follows = (aside_m < IN_LINE_M) & (gap_m < MAX_GAP_M)
        count, self.file = _components(len(standing.xy_m), a[follows], b[follows])
        self.rows = [np.flatnonzero(self.file == file) for file in range(count)]

        nearest_m = np.full(len(self.file), np.inf)
        np.minimum.at(nearest_m, np.r_[a[follows], b[follows]], np.tile(gap_m[follows], 2))
        self.packed = [bool(np.median(nearest_m[rows]) < MIN_QUEUE_GAP_M) for rows in self.rows]
        abreast = (aside_m > ABREAST_M[0]) & (aside_m < ABREAST_M[1]) & (gap_m < 2)
        abreast &= self.file[a] != self.file[b]
        self._abreast = np.r_[a[abreast], b[abreast]], np.r_[b[abreast], a[abreast]]

    def jams(self) -> list[list[int]]:
        """Groups of files that stand abreast as only traffic does."""
        long = np.array([len(rows) >= MIN_JAM_FILE for rows in self.rows]) & ~np.array(self.packed)
        a, b = (self.file[rows] for rows in self._abreast)
        count, group = _components(len(self.rows), a[long[a] & long[b]], b[long[a] & long[b]])
        groups = [np.flatnonzero(group == each).tolist() for each in range(count)]
        return [files for files in groups if 2 <= len(files) <= MAX_FILES_ABREAST]

    def spread_abreast(self, headings: dict[int, Floats], drive_on_right: bool) -> None:
        """Adds the files that wait beside queued ones."""
        own, beside = self._abreast
        for _ in range(MAX_FILES_ABREAST):
            for file, rows in enumerate(self.rows):
                touching = (self.file[own] == file) & np.isin(self.file[beside], list(headings))
                if file in headings or self.packed[file] or not touching.any():
                    continue
                mine, theirs = own[touching], beside[touching]
                heading = headings[int(self.file[theirs[0]])]
                away = self._standing.xy_m[mine[0]] - self._standing.xy_m[theirs[0]]
                offside = (away @ left_of(heading) > 0) == drive_on_right
                # Parking is by the kerb, so a file on that side must lie wholly beside the queue.
                if len(set(mine.tolist())) >= (0.5 if offside else 0.9) * len(rows):
                    headings[file] = heading


def _components(count: int, a: Ints, b: Ints) -> tuple[int, Ints]:
    graph = coo_array((np.ones(len(a)), (a, b)), shape=(count, count))
    groups, labels = connected_components(graph, directed=False)
    return groups, labels


def _crawling(histories: list[History]) -> tuple[Floats, Floats]:
    """Where vehicles that moved were at their slowest, if slow, and their headings there."""
    places: list[Floats] = [np.empty((0, 2))]
    headings = places.copy()
    for history in histories:
        speed_mps = np.linalg.norm(history.velocity_mps, axis=1)
        if history.moved and speed_mps.min() < CRAWL_MPS:
            slow = np.flatnonzero(speed_mps < CRAWL_MPS)[[0, -1]]
            places.append(history.xy_m[slow])
            headings.append(np.array([history.heading(history.steps[index]) for index in slow]))
    return np.vstack(places), np.vstack(headings)


def _votes(
    standing: _Standing,
    xy_m: Floats,
    heading: Floats,
    reach_m: float,
    aside_m: tuple[float, float] = (0.0, IN_LINE_M),
) -> Floats:
    """For each vehicle, the summed headings of the traffic within `reach_m` of its ends."""
    radius_m = reach_m + standing.length_m.max() / 2 + aside_m[1]
    near = KDTree(standing.xy_m).sparse_distance_matrix(
        KDTree(xy_m), radius_m, output_type="ndarray"
    )
    rows, samples = near["i"], near["j"]
    ahead_m, left_m = standing.relative(rows, xy_m[samples])
    counts: Bools = (
        (np.abs(ahead_m) < reach_m + standing.length_m[rows] / 2)
        & (np.abs(left_m) >= aside_m[0])
        & (np.abs(left_m) < aside_m[1])
        & (np.abs((standing.axis[rows] * heading[samples]).sum(axis=1)) > ALIGNED_COS)
    )
    votes = np.zeros_like(standing.xy_m)
    np.add.at(votes, rows[counts], heading[samples[counts]])
    return votes


def _heading_from_afar(standing: _Standing, rows: Ints, flow: Flow) -> Floats:
    """The way of the traffic that runs in a jam's lines beyond its ends, if there is any."""
    votes = _votes(standing, flow.xy_m, flow.heading, reach_m=50.0, aside_m=(0.0, 2.0))[rows]
    return votes.sum(axis=0) if votes.any() else _NO_HEADING
