"""The tiles of one flight as batches in the order of time.

Nothing says in which order a file holds its points, so all are decoded first, once, into buckets.
"""

import datetime
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from onboard.sources.points.census import MIN_POINTS_M2, Census, cell_keys
from onboard.sources.points.decoding import TileDecoder
from onboard.sources.points.gps_time import TileTimes, offsets_s
from onboard.sources.points.repeats import without_repeats
from onboard.sources.points.store import PointStore, grouped
from onboard.sources.points.systems import SystemChooser
from onboard.sources.points.tile import Tile
from shared.arrays import AnyArray, Floats
from shared.errors import InputError
from shared.messages import LidarPoints, PointBatch
from shared.rig import HeightDatum
from shared.timescale import SECOND_NS, UNKNOWN_DATE_NS, from_datetime

BATCHES_PER_S = 2
SQUARE_M = 200.0
# Squares have no time, but each needs one of its own; all of them fall into one traffic window.
SQUARE_STEP_NS = 1_000_000
# Eight million points a second, or 100 to the square metre. More adds nothing but memory.
MAX_BATCH_POINTS = 4_000_000
_NO_TIME = -(1 << 62)


@dataclass(frozen=True)
class _Buckets:
    store: PointStore
    timed: bool
    runs: list[tuple[int, AnyArray]]  # each batch's time, and where its points are


@dataclass(frozen=True)
class PointSource:
    """May be read more than once."""

    crs: str
    datum: HeightDatum | None
    corners_m: Floats
    warnings: list[str]
    _buckets: _Buckets

    @property
    def timed(self) -> bool:
        return self._buckets.timed

    def __len__(self) -> int:
        return len(self._buckets.runs)

    @property
    def span_ns(self) -> tuple[int, int]:
        return self._buckets.runs[0][0], self._buckets.runs[-1][0] + SECOND_NS // BATCHES_PER_S

    def __iter__(self) -> Iterator[PointBatch]:
        for time_ns, runs in self._buckets.runs:
            every = -(-int(runs["count"].sum()) // MAX_BATCH_POINTS)
            tiles = [self._buckets.store.read(part, every) for part in grouped(runs, "tile")]
            for points in tiles:
                time_s = points["time_s"]
                start_s = np.floor(time_s[0] * BATCHES_PER_S) / BATCHES_PER_S
                points["time_s"] = time_s - start_s if self.timed else 0
            points = without_repeats(tiles, self.timed)
            columns = LidarPoints(
                x_m=points["x_m"].copy(),
                y_m=points["y_m"].copy(),
                z_m=points["z_m"].copy(),
                after_s=points["time_s"].astype(np.float32),
                intensity=points["intensity"].astype(np.float32),
                last=points["last"].copy(),
            )
            yield PointBatch(time_ns, self.crs, columns, self.datum, self.timed)


def open_points(
    paths: Sequence[Path],
    *,
    crs: str | None = None,
    date: datetime.date | None = None,
    near_ns: int | None = None,
    working_crs: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> PointSource:
    """Raises InputError unless a file can be used. `progress` gets points read, and in all.

    `near_ns` and `working_crs` are the time and the CRS of the same flight's other sensor.
    """
    warnings: list[str] = []
    faults: list[str] = []
    tiles = list(_open_tiles(paths, faults))
    systems = SystemChooser(tiles, crs, working_crs, warnings)
    store, census, datums = PointStore(), Census(), set()
    done, total = 0, sum(tile.header.point_count for tile in tiles)
    for number, tile in enumerate(tiles):
        decoder, kept = TileDecoder(tile, systems), 0
        try:
            for points in decoder:
                keys = np.nan_to_num(np.floor(points["time_s"] * BATCHES_PER_S), nan=_NO_TIME)
                store.add(points, keys.astype(np.int64), number)
                census.add(points)
                kept += len(points)
                if progress:
                    progress(min(done + decoder.decoded, total), total)
            if not kept:
                raise InputError(f"{tile.path} holds only noise and withheld points; give others")
        except InputError as error:
            faults.append(str(error))
        else:
            datums.add(decoder.datum)
            warnings += [f"{tile.path} {tile.fault}"] if tile.fault else []
            if decoder.wild:
                warnings.append(f"{tile.path} has {decoder.wild} points far out, which are dropped")
        done += tile.header.point_count
    if not datums or systems.crs is None:
        others = f" (and no other of the {len(paths)} files is usable)" if paths[1:] else ""
        raise InputError(faults[0] + others)

    warnings[:0] = [f"skipped a tile: {fault}" for fault in faults]
    if (points_m2 := census.points_m2()) < MIN_POINTS_M2:
        warnings.append(
            f"the cloud has about {points_m2:.2g} points per square metre, too sparse for "
            f"vehicles, which need {MIN_POINTS_M2:g} or more; its counts cannot be trusted"
        )
    buckets = _arrange(store, tiles, date, near_ns, warnings)
    if any(runs["count"].sum() > MAX_BATCH_POINTS for _, runs in buckets.runs):
        unit = f"{1 / BATCHES_PER_S:g} s" if buckets.timed else f"square of {SQUARE_M:g} m"
        warnings.append(f"the cloud is thinned to {MAX_BATCH_POINTS} points in each {unit}")
    printable = [text.encode(errors="replace").decode() for text in warnings]
    datum = datums.pop() if len(datums) == 1 else None
    return PointSource(systems.crs, datum, census.corners_m, printable, buckets)


def _open_tiles(paths: Sequence[Path], faults: list[str]) -> Iterator[Tile]:
    for path in paths:
        try:
            yield Tile(path)
        except InputError as error:
            faults.append(str(error))


def _arrange(
    store: PointStore,
    tiles: list[Tile],
    date: datetime.date | None,
    near_ns: int | None,
    warnings: list[str],
) -> _Buckets:
    """By time if most points have one, else by place."""
    runs = store.runs()
    timed, untimed = runs[runs["key"] != _NO_TIME], runs[runs["key"] == _NO_TIME]
    names = [str(tiles[number].path) for number in np.unique(untimed["tile"])]
    lacking = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")
    if timed["count"].sum() < untimed["count"].sum():
        warnings.append(
            f"no usable gps_time in {lacking}: vehicles are counted, but speeds and the "
            "moving-observer correction of density are unavailable"
        )
        day_ns = date and from_datetime(datetime.datetime.combine(date, datetime.time()))
        return _by_square(store, near_ns or day_ns or UNKNOWN_DATE_NS)
    if len(untimed):
        warnings.append(
            f"{untimed['count'].sum()} points of {lacking} are skipped: they have no usable "
            "gps_time as the others have"
        )
    parts = list(grouped(timed, "tile"))
    times = [
        TileTimes(tiles[part["tile"][0]].header, _typical_s(part), part["key"] / BATCHES_PER_S)
        for part in parts
    ]
    for part, by_s in zip(parts, offsets_s(times, date, near_ns, warnings), strict=True):
        part["key"] += (by_s * BATCHES_PER_S).astype(np.int64)
    step_ns, batches = SECOND_NS // BATCHES_PER_S, grouped(np.concatenate(parts), "key")
    return _Buckets(store, True, [(int(part["key"][0]) * step_ns, part) for part in batches])


def _by_square(decoded: PointStore, start_ns: int) -> _Buckets:
    store = PointStore()
    for run in decoded.runs():
        points = decoded.read(run[None])
        store.add(points, cell_keys(points, SQUARE_M), run["tile"])
    decoded.close()
    squares = enumerate(grouped(store.runs(), "key"))
    return _Buckets(store, False, [(start_ns + n * SQUARE_STEP_NS, part) for n, part in squares])


def _typical_s(runs: AnyArray) -> float:
    return float(runs["key"][runs["count"].argmax()] / BATCHES_PER_S)
